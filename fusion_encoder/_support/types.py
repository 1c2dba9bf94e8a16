"""Type names shared across the package."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Arrays by what they hold. Docstrings give the shapes.
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Values: TypeAlias = NDArray[Any]  # a column of the user's, or an output: any dtype
Name: TypeAlias = str | int
Level: TypeAlias = Any  # a value as `levels.to_level` returns it; None is the missing level


class Frame(Protocol):
    """A pandas, polars or Arrow table."""

    @property
    def columns(self) -> Any: ...


class Splitter(Protocol):
    """A cross-validator, such as scikit-learn's ``KFold``."""

    def split(self, *arguments: Any, **options: Any) -> Iterable[Any]: ...


TableLike: TypeAlias = Frame | ArrayLike | Sequence[Sequence[Any]]
ColumnsArgument: TypeAlias = Name | Iterable[Name] | None
PenaltyArgument: TypeAlias = float | Iterable[float] | Literal["auto"]
CvArgument: TypeAlias = int | Splitter | Iterable[tuple[ArrayLike, ArrayLike]]
PairsArgument: TypeAlias = Literal["auto"] | int | Iterable[Sequence[Name]] | None
OrderedArgument: TypeAlias = Name | Iterable[Name] | Mapping[Any, Any] | None
DelayArgument: TypeAlias = dt.timedelta | np.timedelta64 | str | float | None
