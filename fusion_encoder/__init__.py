"""Fuse the levels of high-cardinality categorical columns into a few readable groups."""

from ._bands import Bands
from ._encoder import FusedLevelEncoder
from ._mapping import LevelMapping
from ._predictors import FusedLevelClassifier, FusedLevelRegressor
from ._support.warn import FusionWarning
from ._version import __version__

__all__ = [
    "Bands",
    "FusedLevelClassifier",
    "FusedLevelEncoder",
    "FusedLevelRegressor",
    "FusionWarning",
    "LevelMapping",
    "__version__",
]
