"""The warning of a solver that stopped early. It is apart, since serving needs no scikit-learn."""

from sklearn.exceptions import ConvergenceWarning

from .warn import FusionWarning


class FusionConvergenceWarning(FusionWarning, ConvergenceWarning):  # type: ignore[misc]
    """A filter for either this library's warnings or scikit-learn's category catches this one."""
