"""The end of a fit's last descent."""

from sklearn.exceptions import ConvergenceWarning

from .._support.warn import warn
from ..solver.descent import Descent


def finish(descent: Descent) -> None:
    if not descent.finish():
        warn(
            "Block coordinate descent ran out of sweeps while groups were still changing. The "
            "result is usable; a larger lambda_fusion or shrinkage converges sooner.",
            ConvergenceWarning,
        )
