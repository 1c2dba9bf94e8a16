"""A Dask DataFrame, prepared for fitting. The functions at the end run on the workers."""

import zlib
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from fusion_encoder._groups.codebook import Codebook
from fusion_encoder._groups.rules import EncodingRules
from fusion_encoder._groups.spelling import is_plain, parse
from fusion_encoder._serving import arrays
from fusion_encoder._serving.plan import compile_plan
from fusion_encoder._support.arguments import is_name
from fusion_encoder._support.extras import require
from fusion_encoder._support.threads import Threads
from fusion_encoder._support.types import Array, Level, Name
from fusion_encoder._tables.factorize import from_pandas
from fusion_encoder._tables.levels import level_key
from fusion_encoder._tables.table import Table
from fusion_encoder._training.data.copies import Copies
from fusion_encoder._training.crossfit.held_out import CrossFolds, HeldOut, row_codes
from fusion_encoder._training.data.splits import deal, join_copies
from fusion_encoder._training.design.roles import ColumnRoles
from fusion_encoder._training.design.summary import FactorizedRows, RowSummary
from fusion_encoder._training.design.terms import Design
from fusion_encoder._training.fitting import FitResult, T, Training
from fusion_encoder._training.settings import Settings
from fusion_encoder._training.tuning.candidates import Goal
from fusion_encoder._training.tuning.validation import Fold
from fusion_encoder.solver.local import LocalRows

from ._reading import Partition, check_aligned, read_partitions
from ._rows import RemoteRows, Shard, gathered

dd = require("dask.dataframe", "dask")
dask, distributed = require("dask", "dask"), require("distributed", "dask")

_BUCKETS = 2**14  # groups are hashed into these, which are then dealt into folds


class DaskTraining(Training):
    """``aligned`` are y, the weights and the groups: each a column's name, a Series or None.

    The columns in ``keep`` are no input, and follow the encoded ones in the output.
    """

    sample_rows = 200_000  # these come to the client

    def __init__(
        self, settings: Settings, goal: Goal, X: Any, keep: list[Name], *aligned: Any
    ) -> None:
        if settings.solver != "bcd" or not isinstance(settings.cv, int):
            raise ValueError("A Dask fit needs solver='bcd', and a number of folds as cv.")
        try:
            self._client = distributed.get_client()
        except ValueError:
            raise RuntimeError("A Dask fit needs a client: create a distributed.Client.") from None
        check_aligned(X, aligned)
        meta = dd.utils.make_meta(X)
        self._meta, self._kept_meta = (
            meta.drop(columns=[*keep, *filter(is_name, aligned)]),
            meta[keep],
        )
        if isinstance(aligned[0], dd.Series) and aligned[0].name in self._meta.columns:
            raise ValueError(
                f"X still holds the target {aligned[0].name!r}. Drop it, or pass its name as y."
            )
        self.settings, self.goal, self.grouped = settings, goal, aligned[2] is not None
        self._divisions = X.divisions if X.known_divisions else None
        roles = ColumnRoles.of(Table(self._meta), settings)
        self._partitions = self._client.compute(read_partitions(X, roles, keep, aligned))

        factorized = self._map(partial(_factorize, settings.rules), self._partitions)
        merged: list[RowSummary] = []
        for summaries in gathered(self._client, self._map(FactorizedRows.summary, factorized)):
            merged = [RowSummary.merge(merged + summaries)]
        self.design = Design.of(roles, merged, settings)
        self._shards = self._map(partial(_to_shard, self.design), factorized)
        self.rows = self._remote(self._shards)

    def tuning_folds(self) -> list[Fold]:
        def side(k: int, test: bool) -> RemoteRows:
            return self._remote(self._map(partial(_side, k, test), self._shards, self._folds))

        return [(partial(side, k, False), partial(side, k, True)) for k in range(self.settings.cv)]

    def cross_folds(self) -> CrossFolds:
        return CrossFolds(
            [train for train, _ in self.tuning_folds()], True, not self.copies, self.grouped
        )

    def ask_parts(self, question: Callable[[Table, LocalRows], T]) -> Iterator[T]:
        answers = self._map(partial(_ask, question), self._partitions, self._shards)
        for batch in gathered(self._client, answers):
            yield from batch

    def adopt(self, design: Design, recode: Callable[[Table, LocalRows], LocalRows]) -> None:
        self.design = design
        self._shards = self._map(partial(_recode, recode), self._partitions, self._shards)
        self.rows = self._remote(self._shards)

    def encoded(self, fit: FitResult) -> Any:
        """The training rows, lazily encoded; cross-fitted if ``fit`` was."""
        encode = dask.delayed(partial(_encode, fit.fine, fit.held_out))
        folds = self._folds if fit.held_out else [None] * len(self._shards)
        inputs = zip(self._partitions, self._shards, folds, strict=True)
        parts = [encode(*each) for each in inputs]
        with dask.config.set({"dataframe.convert-string": False}):  # leave other columns alone
            meta = with_kept(
                arrays.transform(compile_plan(fit.codebook), Table(self._meta), as_trained=True),
                self._kept_meta,
            )
            return dd.from_delayed(parts, meta, self._divisions, verify_meta=False)

    @cached_property
    def _folds(self) -> list[Any]:
        """For each partition, its rows' folds."""
        n_folds, random = self.settings.cv, check_random_state(self.settings.random_state)
        if not self.grouped:
            seed, classes = int(random.randint(2**31)), bool(self.design.target.classes)
            split = partial(_deal_rows, n_folds, seed, classes, self.copies)
            return self._map(split, self._partitions, self._shards)
        buckets = self._map(_buckets, self._partitions)
        counts = self._map(partial(np.bincount, minlength=_BUCKETS), buckets)
        sizes = np.sum([sum(batch) for batch in gathered(self._client, counts)], axis=0)
        return self._map(partial(np.take, deal(_BUCKETS, n_folds, random, -sizes)), buckets)

    def _remote(self, shards: list[Any]) -> RemoteRows:
        layout, loss = self.design.layout, self.design.loss
        return RemoteRows(self._client, shards, layout, loss, self.settings.threads)

    def _map(self, function: Any, *futures: list[Any]) -> list[Any]:
        return list(self._client.map(function, *futures, pure=False))


def with_kept(encoded: Any, kept: Any) -> Any:
    """Append the columns of ``kept``, a frame of the same rows, to ``encoded``."""
    for name, column in kept.items():
        if name in encoded.columns:
            raise ValueError(f"keep has {name!r}, which the output holds already.")
        encoded[name] = column.array  # by position, since the index may repeat
    return encoded


def _factorize(rules: EncodingRules, partition: Partition) -> FactorizedRows:
    table = Table(partition.frame)
    return FactorizedRows(table, partition.y, partition.weight, partition.roles, rules, Threads())


def _to_shard(design: Design, factorized: FactorizedRows) -> Shard:
    return Shard(design.rows(factorized.copy()))  # Dask may run a task twice on the same input


def _ask(question: Callable[[Table, LocalRows], T], partition: Partition, shard: Shard) -> T:
    return question(Table(partition.frame), shard.rows)


def _recode(
    recode: Callable[[Table, LocalRows], LocalRows], partition: Partition, shard: Shard
) -> Shard:
    return Shard(_ask(recode, partition, shard))


def _deal_rows(
    n_folds: int,
    seed: int,
    classes: bool,
    copies: Copies | None,
    partition: Partition,
    shard: Shard,
) -> Array:
    random = np.random.RandomState([seed, partition.number])
    labels = shard.rows.y.astype(np.uint8) if classes else None
    fold = (deal(len(shard.rows.y), n_folds, random, labels) + partition.number) % n_folds
    return join_copies(fold, copies.keys(shard.rows), n_folds) if copies else fold


def _buckets(partition: Partition) -> Array:
    """A hash of each row's group that every worker agrees on. Python's is that for numbers only."""
    codes, values = from_pandas(partition.groups, "groups")
    values = [_unspelt(value) for value in values]
    texts = (repr(hash(v) if type(v) in (int, float) else level_key(v)) for v in values)
    return np.array([zlib.crc32(text.encode()) % _BUCKETS for text in texts], np.int32)[codes]


def _unspelt(value: Level) -> Level:
    """7 for "7", since partitions of one CSV file can differ in type."""
    if type(value) is str and (parsed := parse(value)) is not None and is_plain(value, parsed):
        return parsed
    return value


def _side(k: int, test: bool, shard: Shard, fold: Array) -> Shard:
    return Shard(shard.rows.take(np.flatnonzero((fold == k) == test)))


def _encode(
    codebook: Codebook,
    held_out: HeldOut | None,
    partition: Partition,
    shard: Shard,
    fold: Array,
) -> Any:
    table = Table(partition.frame)
    tests = [np.flatnonzero(fold == k) for k in range(len(held_out or ()))]
    codes = row_codes(codebook, table, shard.rows, tests, held_out, Threads())
    return with_kept(
        arrays.transform(compile_plan(codebook), table, as_trained=True, codes=codes),
        partition.kept,
    )
