"""The end of a fit's last descent."""

from sklearn.exceptions import ConvergenceWarning

from ..._support.warn import warn
from ...solver.descent import Descent


def finish(descent: Descent, rough: bool = False) -> None:
    """A ``rough`` fit's groups are as final, but its effects have only about three digits."""
    if not descent.finish(1e-7 if rough else 1e-20):
        warn(
            "Block coordinate descent ran out of sweeps while groups were still changing. The "
            "result is usable; a larger lambda_fusion or shrinkage converges sooner.",
            ConvergenceWarning,
        )
