"""A Dask DataFrame, prepared for fitting. The functions at the end run on the workers."""

import copy
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.utils import check_random_state

from fusion_encoder._groups.rules import EncodingRules
from fusion_encoder._groups.spelling import is_plain, parse
from fusion_encoder._serving import arrays
from fusion_encoder._serving.plan import Plan
from fusion_encoder._support.arguments import is_name
from fusion_encoder._support.extras import require
from fusion_encoder._support.threads import Threads
from fusion_encoder._support.types import Floats, Ints, Level, Name
from fusion_encoder._tables.conversions import converted
from fusion_encoder._tables.factorize import from_pandas
from fusion_encoder._tables.levels import level_key
from fusion_encoder._tables.table import Table
from fusion_encoder._training.crossfit.held_out import TrainingCodes
from fusion_encoder._training.data.base import T, TrainingData
from fusion_encoder._training.data.copies import Copies
from fusion_encoder._training.data.splits import assign_folds, join_copies
from fusion_encoder._training.design.converting import choose_conversions
from fusion_encoder._training.design.roles import ColumnRoles
from fusion_encoder._training.design.summary import FactorizedRows, RowSummary
from fusion_encoder._training.design.terms import Design
from fusion_encoder._training.settings import Settings
from fusion_encoder.solver.local import LocalRows

from ._reading import Partition, check_aligned, read_partitions
from ._rows import RemoteRows, Shard, gathered

dd = require("dask.dataframe", "dask")
dask, distributed = require("dask", "dask"), require("distributed", "dask")

_BUCKETS = 2**14  # groups are hashed into these, which are then dealt into folds
_SAMPLE_ROWS = 200_000  # these come to the client


@dataclass(frozen=True, eq=False, kw_only=True)
class DaskData(TrainingData):
    """``partitions``, ``shards`` and ``folds`` are futures, one for each partition.

    ``meta`` and ``kept_meta`` are empty frames.
    """

    client: Any
    partitions: list[Any]
    shards: list[Any]
    meta: Any
    kept_meta: Any
    divisions: Any
    folds: list[Any]
    random: np.random.RandomState  # never advanced, so that the folds are the same whenever drawn

    @classmethod
    def read(cls, settings: Settings, X: Any, keep: list[Name], *aligned: Any) -> Self:
        """``aligned`` are y, the weights and the groups: each a column's name, a Series or None.

        The columns in ``keep`` are no input, and follow the encoded ones in the output.
        """
        if settings.solver != "bcd" or not isinstance(settings.cv, int):
            raise ValueError("A Dask fit needs solver='bcd', and a number of folds as cv.")
        try:
            client = distributed.get_client()
        except ValueError:
            raise RuntimeError("A Dask fit needs a client: create a distributed.Client.") from None
        check_aligned(X, aligned)
        whole = dd.utils.make_meta(X)
        meta = whole.drop(columns=[*keep, *filter(is_name, aligned)])
        if isinstance(aligned[0], dd.Series) and aligned[0].name in meta.columns:
            raise ValueError(
                f"X still holds the target {aligned[0].name!r}. Drop it, or pass its name as y."
            )
        dtypes = Table(meta)
        partitions = client.compute(read_partitions(X, dtypes.names, keep, aligned))

        def ask(question: Callable[[Table], T]) -> list[T]:
            return list(
                client.gather(client.map(partial(_ask_table, question), partitions, pure=False))
            )

        conversions = choose_conversions(dtypes, settings, ask)
        roles = ColumnRoles.of(converted(dtypes, conversions), settings, conversions)
        factorized = client.map(partial(_factorize, roles, settings.rules), partitions, pure=False)
        merged: list[RowSummary] = []
        for some in gathered(client, client.map(FactorizedRows.summary, factorized, pure=False)):
            merged = [RowSummary.merge(merged + some)]
        design = Design.of(roles, merged[0], settings)
        shards = client.map(partial(_to_shard, design), factorized, pure=False)
        data = cls(
            settings=settings,
            design=design,
            rows=RemoteRows(client, shards, design.layout, design.loss, settings.threads),
            n_rows=merged[0].n_rows,
            sample_rows=_SAMPLE_ROWS,
            grouped=aligned[2] is not None,
            read_again=lambda other: cls.read(other, X, keep, *aligned),
            client=client,
            partitions=partitions,
            shards=shards,
            meta=meta,
            kept_meta=whole[keep],
            divisions=X.divisions if X.known_divisions else None,
            random=np.random.RandomState(check_random_state(settings.random_state).randint(2**31)),
            folds=[],
        )
        return replace(data, folds=data._assign_folds())

    @property
    def n_validation_folds(self) -> int:
        return int(self.settings.cv)

    @property
    def n_folds(self) -> int:
        return self.n_validation_folds

    def train_rows(self, fold: int) -> RemoteRows:
        shards = self._map(partial(_side, fold, False), self.shards, self.folds)
        return self._remote(shards, self.design)

    def test_rows(self, fold: int) -> RemoteRows:
        shards = self._map(partial(_side, fold, True), self.shards, self.folds)
        return self._remote(shards, self.design)

    def ask_folds(self, question: Callable[[LocalRows, Floats], T]) -> Iterator[T]:
        answers = self._map(partial(_ask_folds, question, self.n_folds), self.shards, self.folds)
        for batch in gathered(self.client, answers):
            yield from batch

    def ask_parts(self, question: Callable[[Table, LocalRows], T]) -> Iterator[T]:
        answers = self._map(
            partial(_ask, self.design.roles, question), self.partitions, self.shards
        )
        for batch in gathered(self.client, answers):
            yield from batch

    def recoded(self, design: Design, recode: Callable[[Table, LocalRows], LocalRows]) -> Self:
        shards = self._map(partial(_recode, design.roles, recode), self.partitions, self.shards)
        return replace(self, design=design, shards=shards, rows=self._remote(shards, design))

    def encoded(self, plan: Plan, training_codes: TrainingCodes) -> Any:
        """The training rows, lazily encoded."""
        n_folds = self.settings.cv if self.settings.cross_fit else 0
        encode = dask.delayed(partial(_encode, plan, training_codes, n_folds))
        folds = self.folds
        parts = [encode(*each) for each in zip(self.partitions, self.shards, folds, strict=True)]
        with dask.config.set({"dataframe.convert-string": False}):  # leave other columns alone
            empty = arrays.transform(plan, Table(self.meta), as_trained=True)
            meta = with_kept(empty, self.kept_meta)
            return dd.from_delayed(parts, meta, self.divisions, verify_meta=False)

    def _keeping_together(self, copies: Copies, keyed: Self) -> Self:
        return replace(self, copies=copies, folds=replace(keyed, copies=copies)._assign_folds())

    def _assign_folds(self) -> list[Any]:
        """Return a future for each partition, with the fold of each of its rows."""
        n_folds, random = self.settings.cv, copy.deepcopy(self.random)
        if not self.grouped:
            seed, classes = int(random.randint(2**31)), bool(self.design.target.classes)
            split = partial(_row_folds, n_folds, seed, classes, self.copies)
            return self._map(split, self.partitions, self.shards)
        buckets = self._map(_buckets, self.partitions)
        counts = self._map(partial(np.bincount, minlength=_BUCKETS), buckets)
        sizes = np.sum([sum(batch) for batch in gathered(self.client, counts)], axis=0)
        return self._map(partial(np.take, assign_folds(_BUCKETS, n_folds, random, -sizes)), buckets)

    def _remote(self, shards: list[Any], design: Design) -> RemoteRows:
        return RemoteRows(self.client, shards, design.layout, design.loss, self.settings.threads)

    def _map(self, function: Any, *futures: list[Any]) -> list[Any]:
        return list(self.client.map(function, *futures, pure=False))


def with_kept(encoded: Any, kept: Any) -> Any:
    """Append the columns of ``kept``, a frame of the same rows, to ``encoded``."""
    for name, column in kept.items():
        if name in encoded.columns:
            raise ValueError(f"keep has {name!r}, which the output holds already.")
        encoded[name] = column.array  # by position, since the index may repeat
    return encoded


def _ask_table(question: Callable[[Table], T], partition: Partition) -> T:
    return question(Table(partition.frame))


def _table(roles: ColumnRoles, partition: Partition) -> Table:
    return converted(Table(partition.frame), roles.conversions, quiet=True)


def _factorize(roles: ColumnRoles, rules: EncodingRules, partition: Partition) -> FactorizedRows:
    table = _table(roles, partition)
    return FactorizedRows(table, partition.y, partition.weight, roles, rules, Threads())


def _to_shard(design: Design, factorized: FactorizedRows) -> Shard:
    return Shard(design.rows(factorized.copy()))  # Dask may run a task twice on the same input


def _ask(
    roles: ColumnRoles,
    question: Callable[[Table, LocalRows], T],
    partition: Partition,
    shard: Shard,
) -> T:
    return question(_table(roles, partition), shard.rows)


def _ask_folds(
    question: Callable[[LocalRows, Floats], T], n_folds: int, shard: Shard, fold: Ints
) -> T:
    return question(shard.rows, (fold != np.arange(-1, n_folds)[:, None]).astype(float))


def _recode(
    roles: ColumnRoles,
    recode: Callable[[Table, LocalRows], LocalRows],
    partition: Partition,
    shard: Shard,
) -> Shard:
    return Shard(_ask(roles, recode, partition, shard))


def _row_folds(
    n_folds: int,
    seed: int,
    classes: bool,
    copies: Copies | None,
    partition: Partition,
    shard: Shard,
) -> Ints:
    random = np.random.RandomState([seed, partition.number])
    labels = shard.rows.y.astype(np.uint8) if classes else None
    fold = (assign_folds(len(shard.rows.y), n_folds, random, labels) + partition.number) % n_folds
    return join_copies(fold, copies.keys(shard.rows), n_folds) if copies else fold


def _buckets(partition: Partition) -> Ints:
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


def _side(k: int, test: bool, shard: Shard, fold: Ints) -> Shard:
    return Shard(shard.rows.take(np.flatnonzero((fold == k) == test), k))


def _encode(
    plan: Plan,
    training_codes: TrainingCodes,
    n_folds: int,
    partition: Partition,
    shard: Shard,
    fold: Ints,
) -> Any:
    table, tests = Table(partition.frame), [np.flatnonzero(fold == k) for k in range(n_folds)]
    codes = training_codes.row_codes(plan, table, shard.rows, tests, Threads())
    return with_kept(arrays.transform(plan, table, as_trained=True, codes=codes), partition.kept)
