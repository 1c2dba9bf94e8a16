"""Partitions of X, each with its own rows of y, the weights and the groups."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from fusion_encoder._support.arguments import is_name
from fusion_encoder._support.extras import require
from fusion_encoder._support.types import Name

dask, dd = require("dask", "dask"), require("dask.dataframe", "dask")

_ARGUMENTS = "y", "sample_weight", "groups"


@dataclass(frozen=True)
class Partition:
    """Raw rows on a worker."""

    number: int
    frame: Any
    y: Any
    weight: Any
    groups: Any
    kept: Any

    def __sizeof__(self) -> int:
        return int(self.frame.memory_usage().sum() + 24 * len(self.frame))


def check_aligned(X: Any, aligned: Sequence[Any]) -> None:
    for argument, value in zip(_ARGUMENTS, aligned, strict=True):
        if isinstance(value, dd.Series):
            if value.npartitions != X.npartitions:
                raise ValueError(
                    f"{argument} has {value.npartitions} partitions, X {X.npartitions}."
                )
        elif value is not None and not (is_name(value) and value in X.columns):
            raise ValueError(f"{argument} must name a column of X, or be a Dask Series.")


def read_partitions(X: Any, inputs: list[Name], keep: list[Name], aligned: Sequence[Any]) -> Any:
    """A delayed ``Partition`` for each of X's.

    X and the Series become one expression before it is simplified. So they share any shuffle,
    whose order may differ each time that it runs, and still only their own columns are read.
    """
    series = {
        f"fusion_encoder.{argument}": value
        for argument, value in zip(_ARGUMENTS, aligned, strict=True)
        if isinstance(value, dd.Series)
    }
    names = [
        f"fusion_encoder.{argument}" if isinstance(value, dd.Series) else value
        for argument, value in zip(_ARGUMENTS, aligned, strict=True)
    ]
    if series:
        attach = partial(_attach, list(series))
        meta = attach(*map(dd.utils.make_meta, [X, *series.values()]))
        X = dd.map_partitions(
            attach, X, *series.values(), meta=meta, align_dataframes=False, enforce_metadata=False
        )
    # Optimised any further, Parquet's partitions would be merged.
    parts = X.simplify().to_delayed(optimize_graph=False)
    read = dask.delayed(partial(_read, inputs, keep, names))
    return [read(number, part) for number, part in enumerate(parts)]


def _attach(names: list[str], frame: Any, *series: Any) -> Any:
    columns = {}
    for name, values in zip(names, series, strict=True):
        if not values.index.equals(frame.index):
            unique = values.index.is_unique and frame.index.is_unique
            if not (unique and len(values) == len(frame) and frame.index.isin(values.index).all()):
                argument = name.partition(".")[2]
                raise ValueError(
                    f"A partition of {argument} has another index than X's, so their rows cannot "
                    f"be paired. Keep {argument} as a column of X, and pass its name."
                )
            values = values.reindex(frame.index)
        columns[name] = values.array
    return frame.assign(**columns)


def _read(
    inputs: list[Name], keep: list[Name], names: list[Name | None], number: int, frame: Any
) -> Partition:
    y, weight, groups = (None if name is None else frame[name] for name in names)
    return Partition(number, frame[inputs], y, weight, groups, frame[keep])
