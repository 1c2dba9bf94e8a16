"""Fit and transform Dask DataFrames, on a ``distributed`` cluster. Needs the ``dask`` extra.

Rows stay on the workers. The client runs the same descent and tuning as a local fit, on sums.
"""

import zlib
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from fusion_encoder import FusedLevelEncoder
from fusion_encoder._contents import Contents
from fusion_encoder._crossfit import held_out_groups, row_groups
from fusion_encoder._design import Design, Part, Roles, Survey
from fusion_encoder._extras import require
from fusion_encoder._fitting import Fit, fit_rows
from fusion_encoder._levels import level_key
from fusion_encoder._table import Table
from fusion_encoder._tuning import Fold
from fusion_encoder._types import Array
from fusion_encoder.solver.losses import LOSSES

from ._dask_rows import GATHER_BATCH, RemoteRows, Shard

dd = require("dask.dataframe", "dask")
dask, distributed = require("dask", "dask"), require("distributed", "dask")

__all__ = ["fit", "fit_transform", "transform"]


def fit(
    encoder: FusedLevelEncoder, X: Any, y: Any, sample_weight: Any = None, groups: Any = None
) -> FusedLevelEncoder:
    """Fit ``encoder`` on the current client's cluster, and return it: an ordinary fitted encoder.

    ``y``, ``sample_weight`` and ``groups`` are each the name of a column of ``X``, which is then
    no input, or a Dask Series partitioned like ``X``. The encoder's ``cv`` must be a count.
    """
    encoder._adopt_fit(_Training(encoder, X, y, sample_weight, groups).fit())
    return encoder


def fit_transform(
    encoder: FusedLevelEncoder, X: Any, y: Any, sample_weight: Any = None, groups: Any = None
) -> Any:
    """Fit ``encoder`` now, as :func:`fit` does, and return the cross-fitted rows lazily."""
    training = _Training(encoder, X, y, sample_weight, groups)
    result = training.fit()
    encoded = training.encode(result)
    encoder._adopt_fit(result)
    return encoded


def transform(encoder: FusedLevelEncoder, X: Any) -> Any:
    """Encode new rows lazily, partition by partition, with any Dask scheduler."""
    check_is_fitted(encoder)
    encode = partial(_transform, encoder.mapping_._contents)
    return X.map_partitions(encode, meta=encode(dd.utils.make_meta(X)))


def _transform(contents: Contents, frame: Any) -> Any:
    return contents.transform(Table(frame), as_trained=True)


@dataclass(frozen=True)
class _Partition:
    """Raw rows on a worker, and the fold of each."""

    frame: Any
    y: Any
    weight: Any
    fold: Array

    def part(self, roles: Roles) -> Part:
        return Part(Table(self.frame), self.y, self.weight, roles, 1)

    def __sizeof__(self) -> int:
        return int(self.frame.memory_usage().sum() + 24 * len(self.frame))


class _Training:
    def __init__(self, encoder: FusedLevelEncoder, X: Any, *aligned: Any) -> None:
        if not isinstance(encoder, FusedLevelEncoder) or not isinstance(X, dd.DataFrame):
            raise TypeError("The first arguments must be a FusedLevelEncoder and a Dask DataFrame.")
        settings = self.settings = encoder._settings()
        if settings.solver != "bcd" or not isinstance(settings.cv, int):
            raise ValueError("A Dask fit needs solver='bcd', and a number of folds as cv.")
        try:
            self.client = distributed.get_client()
        except ValueError:
            raise RuntimeError("A Dask fit needs a client: create a distributed.Client.") from None
        names = ("y", "sample_weight", "groups")
        sources = [_per_partition(X, *pair) for pair in zip(names, aligned, strict=True)]
        self.meta = dd.utils.make_meta(X).drop(columns=[v for v in aligned if _is_name(v)])
        if isinstance(aligned[0], dd.Series) and aligned[0].name in self.meta.columns:
            raise ValueError(
                f"X still holds the target {aligned[0].name!r}. Drop it, or pass its name as y."
            )
        self.divisions = X.divisions if X.known_divisions else None
        self.grouped = aligned[2] is not None
        roles = Roles.of(Table(self.meta), settings.cols)
        seed = int(check_random_state(settings.random_state).randint(2**31))
        read = dask.delayed(partial(_read_partition, roles.inputs, settings.cv, seed))
        parts = zip(range(X.npartitions), X.to_delayed(), *sources, strict=True)
        self.partitions = self.client.compute([read(*part) for part in parts])

        surveys = self._map(partial(_survey, roles), self.partitions)
        merged: list[Survey] = []
        for start in range(0, len(surveys), GATHER_BATCH):
            merged = [
                Survey.merge(merged + self.client.gather(surveys[start : start + GATHER_BATCH]))
            ]
        self.design = Design.of(roles, merged, settings, encoder._target_types)
        self.shards = self._map(partial(_to_shard, self.design), self.partitions)
        self.fold_ids = self._map(_fold_ids, self.partitions)

    def fit(self) -> Fit:
        return fit_rows(self.design, self._remote(self.shards), self._folds, self.settings)

    def encode(self, result: Fit) -> Any:
        tables = None
        if self.settings.cross_fit:
            trains = [train for train, _ in self._folds()]
            tables = held_out_groups(result, trains, not self.grouped, self.settings)
        encode = dask.delayed(partial(_encode, result.contents, tables))
        parts = [encode(*pair) for pair in zip(self.partitions, self.shards, strict=True)]
        with dask.config.set({"dataframe.convert-string": False}):  # leave other columns alone
            meta = _transform(result.contents, self.meta)
            return dd.from_delayed(parts, meta, self.divisions, verify_meta=False)

    def _folds(self) -> list[Fold]:
        def side(k: int, test: bool) -> RemoteRows:
            return self._remote(self._map(partial(_side, k, test), self.shards, self.fold_ids))

        return [(partial(side, k, False), partial(side, k, True)) for k in range(self.settings.cv)]

    def _remote(self, shards: list[Any]) -> RemoteRows:
        return RemoteRows(self.client, shards, self.design.layout, LOSSES[self.design.target.kind])

    def _map(self, function: Any, *futures: list[Any]) -> list[Any]:
        return list(self.client.map(function, *futures, pure=False))


def _is_name(value: Any) -> bool:
    return isinstance(value, str | int)


def _per_partition(X: Any, argument: str, value: Any) -> list[Any]:
    if isinstance(value, dd.Series):
        if value.npartitions != X.npartitions:
            raise ValueError(f"{argument} has {value.npartitions} partitions, X {X.npartitions}.")
        return list(value.to_delayed())
    if value is not None and not (_is_name(value) and value in X.columns):
        raise ValueError(f"{argument} must name a column of X, or be a Dask Series.")
    return [value] * X.npartitions


def _read_partition(
    inputs: list[Any], n_folds: int, seed: int, number: int, frame: Any, *aligned: Any
) -> _Partition:
    y, weight, groups = (frame[value] if _is_name(value) else value for value in aligned)
    if groups is None:
        fold = (np.random.default_rng([seed, number]).permutation(len(frame)) + number) % n_folds
    else:  # by a hash that every worker agrees on; Python's is that for numbers only
        if len(groups) != len(frame):
            raise ValueError(f"A partition of groups has {len(groups)} rows, X's {len(frame)}.")
        codes, values = Table(groups.to_frame("groups")).factorize(0)
        texts = (repr(hash(v) if type(v) in (int, float) else level_key(v)) for v in values)
        fold = np.array([zlib.crc32(text.encode(), seed) % n_folds for text in texts], int)[codes]
    return _Partition(frame[inputs], y, weight, fold.astype(np.int32))


def _survey(roles: Roles, partition: _Partition) -> Survey:
    return partition.part(roles).survey()


def _to_shard(design: Design, partition: _Partition) -> Shard:
    return Shard(design.rows(partition.part(design.roles)))


def _fold_ids(partition: _Partition) -> Array:
    return partition.fold


def _side(k: int, test: bool, shard: Shard, fold: Array) -> Shard:
    return Shard(shard.rows.take(np.flatnonzero((fold == k) == test)))


def _encode(
    contents: Contents, tables: list[list[Array]] | None, partition: _Partition, shard: Shard
) -> Any:
    held_out = None
    if tables is not None:
        held_out = [(np.flatnonzero(partition.fold == k), table) for k, table in enumerate(tables)]
    table = Table(partition.frame)
    return contents.transform(table, True, groups=row_groups(contents, table, shard.rows, held_out))
