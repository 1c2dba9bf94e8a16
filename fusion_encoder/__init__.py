"""Fuse the levels of high-cardinality categorical columns into a few readable groups."""

import importlib
from typing import TYPE_CHECKING, Any

from ._bands import Bands
from ._mapping import LevelMapping
from ._support.warn import FusionWarning
from ._version import __version__

if TYPE_CHECKING:
    from ._encoder import FusedLevelEncoder
    from ._predictors import FusedLevelClassifier, FusedLevelRegressor

__all__ = [
    "Bands",
    "FusedLevelClassifier",
    "FusedLevelEncoder",
    "FusedLevelRegressor",
    "FusionWarning",
    "LevelMapping",
    "__version__",
]

# These are imported on first use, since they need scikit-learn and serving a mapping does not.
_ESTIMATORS = {
    "FusedLevelClassifier": "._predictors",
    "FusedLevelEncoder": "._encoder",
    "FusedLevelRegressor": "._predictors",
}


def __getattr__(name: str) -> Any:
    if name not in _ESTIMATORS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_ESTIMATORS[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_ESTIMATORS})
