"""A Dask DataFrame, prepared for fitting. The functions at the end run on the workers."""

import zlib
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from fusion_encoder._contents import Contents
from fusion_encoder._crossfit import CrossFolds, row_groups
from fusion_encoder._design import Design, Part, Roles, Survey
from fusion_encoder._extras import require
from fusion_encoder._factorize import from_pandas
from fusion_encoder._fitting import Fit, Training
from fusion_encoder._levels import level_key
from fusion_encoder._settings import Settings
from fusion_encoder._splits import deal
from fusion_encoder._table import Table
from fusion_encoder._threads import Threads
from fusion_encoder._tuning import Fold
from fusion_encoder._types import Array
from fusion_encoder.solver.losses import LOSSES

from ._dask_rows import GATHER_BATCH, RemoteRows, Shard

dd = require("dask.dataframe", "dask")
dask, distributed = require("dask", "dask"), require("distributed", "dask")


class DaskTraining(Training):
    """``aligned`` are y, the weights and the groups: each a column's name, a Series or None."""

    def __init__(self, settings: Settings, kinds: tuple[str, ...], X: Any, *aligned: Any) -> None:
        if settings.solver != "bcd" or not isinstance(settings.cv, int):
            raise ValueError("A Dask fit needs solver='bcd', and a number of folds as cv.")
        try:
            self._client = distributed.get_client()
        except ValueError:
            raise RuntimeError("A Dask fit needs a client: create a distributed.Client.") from None
        names = ("y", "sample_weight", "groups")
        sources = [_per_partition(X, *pair) for pair in zip(names, aligned, strict=True)]
        self._meta = dd.utils.make_meta(X).drop(columns=[v for v in aligned if _is_name(v)])
        if isinstance(aligned[0], dd.Series) and aligned[0].name in self._meta.columns:
            raise ValueError(
                f"X still holds the target {aligned[0].name!r}. Drop it, or pass its name as y."
            )
        self.settings, self._grouped = settings, aligned[2] is not None
        self._divisions = X.divisions if X.known_divisions else None
        roles = Roles.of(Table(self._meta), settings.cols)
        read = dask.delayed(partial(_read_partition, roles))
        parts = zip(range(X.npartitions), X.to_delayed(), *sources, strict=True)
        self._partitions = self._client.compute([read(*part) for part in parts])

        surveys = self._map(_survey, self._partitions)
        merged: list[Survey] = []
        for start in range(0, len(surveys), GATHER_BATCH):
            batch = self._client.gather(surveys[start : start + GATHER_BATCH])
            merged = [Survey.merge(merged + batch)]
        self.design = Design.of(roles, merged, settings, kinds)
        self._shards = self._map(partial(_to_shard, self.design), self._partitions)
        self.rows = self._remote(self._shards)
        seed = int(check_random_state(settings.random_state).randint(2**31))
        split = partial(_fold_ids, settings.cv, seed, bool(self.design.target.classes))
        self._folds = self._map(split, self._partitions, self._shards)

    def tuning_folds(self) -> list[Fold]:
        def side(k: int, test: bool) -> RemoteRows:
            return self._remote(self._map(partial(_side, k, test), self._shards, self._folds))

        return [(partial(side, k, False), partial(side, k, True)) for k in range(self.settings.cv)]

    def cross_folds(self) -> CrossFolds:
        return CrossFolds([train for train, _ in self.tuning_folds()], True, self._grouped)

    def encoded(self, fit: Fit) -> Any:
        """The training rows, lazily encoded; cross-fitted if ``fit`` was."""
        encode = dask.delayed(partial(_encode, fit.contents, fit.held_out))
        inputs = zip(self._partitions, self._shards, self._folds, strict=True)
        parts = [encode(*each) for each in inputs]
        with dask.config.set({"dataframe.convert-string": False}):  # leave other columns alone
            meta = fit.contents.transform(Table(self._meta), as_trained=True)
            return dd.from_delayed(parts, meta, self._divisions, verify_meta=False)

    def _remote(self, shards: list[Any]) -> RemoteRows:
        return RemoteRows(self._client, shards, self.design.layout, LOSSES[self.design.target.kind])

    def _map(self, function: Any, *futures: list[Any]) -> list[Any]:
        return list(self._client.map(function, *futures, pure=False))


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


@dataclass(frozen=True)
class _Partition:
    """Raw rows on a worker."""

    roles: Roles
    number: int
    frame: Any
    y: Any
    weight: Any
    groups: Any

    def part(self) -> Part:
        return Part(Table(self.frame), self.y, self.weight, self.roles, Threads())

    def __sizeof__(self) -> int:
        return int(self.frame.memory_usage().sum() + 24 * len(self.frame))


def _read_partition(roles: Roles, number: int, frame: Any, *aligned: Any) -> _Partition:
    y, weight, groups = (frame[value] if _is_name(value) else value for value in aligned)
    if groups is not None and len(groups) != len(frame):
        raise ValueError(f"A partition of groups has {len(groups)} rows, X's {len(frame)}.")
    return _Partition(roles, number, frame[roles.inputs], y, weight, groups)


def _survey(partition: _Partition) -> Survey:
    return partition.part().survey()


def _to_shard(design: Design, partition: _Partition) -> Shard:
    return Shard(design.rows(partition.part()))


def _fold_ids(n_folds: int, seed: int, classes: bool, partition: _Partition, shard: Shard) -> Array:
    if partition.groups is None:
        random = np.random.RandomState([seed, partition.number])
        labels = shard.rows.y.astype(np.uint8) if classes else None
        return (deal(len(shard.rows.y), n_folds, random, labels) + partition.number) % n_folds
    # A group may span partitions, so take a hash that every worker agrees on. Python's is that for
    # numbers only.
    codes, values = from_pandas(partition.groups, "groups")
    texts = (repr(hash(v) if type(v) in (int, float) else level_key(v)) for v in values)
    return np.array([zlib.crc32(text.encode(), seed) % n_folds for text in texts], np.int32)[codes]


def _side(k: int, test: bool, shard: Shard, fold: Array) -> Shard:
    return Shard(shard.rows.take(np.flatnonzero((fold == k) == test)))


def _encode(
    contents: Contents,
    held_out: list[list[Array]] | None,
    partition: _Partition,
    shard: Shard,
    fold: Array,
) -> Any:
    table = Table(partition.frame)
    tests = [np.flatnonzero(fold == k) for k in range(len(held_out or ()))]
    groups = row_groups(contents, table, shard.rows, tests, held_out, Threads())
    return contents.transform(table, as_trained=True, groups=groups)
