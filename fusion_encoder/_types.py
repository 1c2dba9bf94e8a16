"""Type names shared across the package."""

from typing import Any, TypeAlias

Array: TypeAlias = Any  # a numpy array; docstrings give shape and dtype
Name: TypeAlias = str | int
Level: TypeAlias = Any  # a value as `_levels.to_level` returns it; None is the missing level
