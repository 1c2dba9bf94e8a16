"""A Dask DataFrame, prepared for fitting. The functions at the end run on the workers."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, Self, TypeAlias

import numpy as np
from sklearn.utils import check_random_state

from fusion_encoder._groups.rules import EncodingRules
from fusion_encoder._serving import arrays
from fusion_encoder._serving.plan import Plan
from fusion_encoder._support.arguments import is_name
from fusion_encoder._support.extras import require
from fusion_encoder._support.threads import Threads
from fusion_encoder._support.types import Bools, Floats, Ints, Name
from fusion_encoder._tables.conversions import converted
from fusion_encoder._tables.factorize import from_pandas
from fusion_encoder._tables.table import Table
from fusion_encoder._training.crossfit.held_out import TrainingCodes
from fusion_encoder._training.data.base import T, TrainingData
from fusion_encoder._training.data.copies import Copies
from fusion_encoder._training.data.forward_folds import ForwardFolds
from fusion_encoder._training.data.splits import assign_folds, group_hashes, join_copies
from fusion_encoder._training.data.timeline import Timeline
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


@dataclass(frozen=True)
class _RandomFolds:
    """Ordinary folds, with the methods of ``ForwardFolds``. A row's place is its fold."""

    n_folds: int

    @property
    def n_validation_folds(self) -> int:
        return self.n_folds

    def trains(self, k: int, places: Ints) -> Bools:
        return np.asarray(places != k)

    def tests(self, k: int, places: Ints) -> Bools:
        return np.asarray(places == k)

    holds_out = tests


_Folds: TypeAlias = _RandomFolds | ForwardFolds


@dataclass(frozen=True, eq=False, kw_only=True)
class DaskData(TrainingData):
    """``partitions``, ``shards`` and ``places`` are futures, one for each partition.

    ``places`` say which folds each row is in. ``meta`` and ``kept_meta`` are empty frames.
    """

    client: Any
    partitions: list[Any]
    shards: list[Any]
    meta: Any
    kept_meta: Any
    divisions: Any
    places: list[Any]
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
            places=[],
        )
        return replace(data, places=data._assign_folds())

    @property
    def n_validation_folds(self) -> int:
        return self._folds.n_validation_folds

    @property
    def n_folds(self) -> int:
        return self._folds.n_folds

    @property
    def _folds(self) -> _Folds:
        return self.forward_folds or _RandomFolds(self.settings.cv)

    def train_rows(self, fold: int) -> RemoteRows:
        shards = self._map(partial(_side, self._folds.trains, fold), self.shards, self.places)
        return self._remote(shards, self.design)

    def test_rows(self, fold: int) -> RemoteRows:
        shards = self._map(partial(_side, self._folds.tests, fold), self.shards, self.places)
        return self._remote(shards, self.design)

    def ask_folds(self, question: Callable[[LocalRows, Floats], T]) -> Iterator[T]:
        answers = self._map(partial(_ask_folds, question, self._folds), self.shards, self.places)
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
        folds = self._folds if self.settings.cross_fit else None
        encode = dask.delayed(partial(_encode, plan, training_codes, folds))
        parts = list(map(encode, self.partitions, self.shards, self.places))
        with dask.config.set({"dataframe.convert-string": False}):  # leave other columns alone
            empty = arrays.transform(plan, Table(self.meta), as_trained=True)
            meta = with_kept(empty, self.kept_meta)
            return dd.from_delayed(parts, meta, self.divisions, verify_meta=False)

    def _keeping_together(self, copies: Copies, keyed: Self) -> Self:
        return replace(self, copies=copies, places=replace(keyed, copies=copies)._assign_folds())

    def _looking_forward(self, timeline: Timeline) -> Self:
        hashes = [self._map(_group_hashes, self.partitions)] if self.grouped else []

        def submit(question: Any) -> list[Any]:
            task = partial(_ask_groups, self.design.roles, question)
            return self._map(task, self.partitions, self.shards, *hashes)

        def ask(question: Any) -> Iterator[Any]:
            return chain.from_iterable(gathered(self.client, submit(question)))

        cv = self.settings.cv
        folds = ForwardFolds.of_groups(timeline, cv, ask) if hashes else ForwardFolds(timeline, cv)
        return replace(self, forward_folds=folds, places=submit(folds.places))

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
    question: Callable[[LocalRows, Floats], T], folds: _Folds, shard: Shard, places: Any
) -> T:
    by_fold = [folds.trains(k, places) for k in range(folds.n_folds)]
    return question(shard.rows, np.vstack([np.ones(len(shard.rows.y)), *by_fold]))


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


def _group_hashes(partition: Partition) -> Ints:
    return group_hashes(*from_pandas(partition.groups, "groups"))


def _buckets(partition: Partition) -> Ints:
    return (_group_hashes(partition) % _BUCKETS).astype(np.int32)


def _ask_groups(
    roles: ColumnRoles,
    question: Callable[[Table, LocalRows, Ints | None], T],
    partition: Partition,
    shard: Shard,
    hashes: Ints | None = None,
) -> T:
    return question(_table(roles, partition), shard.rows, hashes)


def _side(marks: Callable[[int, Any], Bools], k: int, shard: Shard, places: Any) -> Shard:
    return Shard(shard.rows.take(np.flatnonzero(marks(k, places)), k))


def _encode(
    plan: Plan,
    training_codes: TrainingCodes,
    folds: _Folds | None,
    partition: Partition,
    shard: Shard,
    places: Any,
) -> Any:
    table = Table(partition.frame)
    tests = []
    if folds:
        tests = [np.flatnonzero(folds.holds_out(k, places)) for k in range(folds.n_folds)]
    codes = training_codes.row_codes(plan, table, shard.rows, tests, Threads())
    return with_kept(arrays.transform(plan, table, as_trained=True, codes=codes), partition.kept)
