"""Fuse the levels of high-cardinality categorical columns into a few readable groups."""

from ._encoder import FusedLevelEncoder
from ._mapping import LevelMapping
from ._predictors import FusedLevelClassifier, FusedLevelRegressor
from ._version import __version__

__all__ = [
    "FusedLevelClassifier",
    "FusedLevelEncoder",
    "FusedLevelRegressor",
    "LevelMapping",
    "__version__",
]
