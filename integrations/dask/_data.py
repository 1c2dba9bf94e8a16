"""A Dask DataFrame, prepared for fitting. The functions at the end run on the workers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, Self

import numpy as np
from sklearn.utils import check_random_state

from fusion_encoder._groups.rules import EncodingRules
from fusion_encoder._serving import arrays
from fusion_encoder._serving.plan import Plan
from fusion_encoder._support.arguments import is_name
from fusion_encoder._support.extras import require
from fusion_encoder._support.threads import Threads
from fusion_encoder._support.types import Ints, Name
from fusion_encoder._tables.conversions import converted
from fusion_encoder._tables.factorize import from_pandas
from fusion_encoder._tables.table import Table
from fusion_encoder._training.crossfit.held_out import TrainingCodes
from fusion_encoder._training.data.base import PartFunction, T, TrainingData
from fusion_encoder._training.data.folds import Folds
from fusion_encoder._training.data.places import Places, group_keys
from fusion_encoder._training.design.converting import choose_conversions
from fusion_encoder._training.design.far_times import without_far_times
from fusion_encoder._training.design.roles import ColumnRoles
from fusion_encoder._training.design.summary import FactorizedRows, RowSummary
from fusion_encoder._training.design.terms import Design
from fusion_encoder._training.settings import Settings
from fusion_encoder.solver.local import LocalRows

from ._reading import Partition, check_aligned, read_partitions
from ._rows import RemoteRows, Shard, gathered

dd = require("dask.dataframe", "dask")
dask, distributed = require("dask", "dask"), require("distributed", "dask")

_SAMPLE_ROWS = 200_000  # these come to the client


@dataclass(frozen=True, eq=False, kw_only=True)
class DaskData(TrainingData):
    """``partitions``, ``shards`` and ``places`` are futures, one for each partition.

    ``meta`` and ``kept_meta`` are empty frames of the inputs and of the columns to keep.
    """

    client: Any
    partitions: list[Any]
    shards: list[Any]
    meta: Any
    kept_meta: Any
    divisions: Any
    places: list[Any]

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
        conversions = without_far_times(dtypes, settings, conversions, ask)
        table = converted(dtypes, conversions)
        roles = ColumnRoles(table, settings, conversions)
        design, shards, n_rows = _designed(client, partitions, roles, settings)
        seed = int(check_random_state(settings.random_state).randint(2**31))
        place = partial(_places, seed)
        return cls(
            settings=settings,
            table=table,
            design=design,
            rows=RemoteRows(client, shards, design.layout, design.loss, settings.threads),
            n_rows=n_rows,
            sample_rows=_SAMPLE_ROWS,
            folds=Folds(settings.cv, grouped=aligned[2] is not None),
            client=client,
            partitions=partitions,
            shards=shards,
            meta=meta,
            kept_meta=whole[keep],
            divisions=X.divisions if X.known_divisions else None,
            places=client.map(place, partitions, shards, pure=False),
        )

    def ask_places(self, question: PartFunction[T]) -> Iterator[T]:
        return chain.from_iterable(gathered(self.client, self._on_parts(question)))

    def recoded(self, design: Design, recode: Callable[[Table, LocalRows], LocalRows]) -> Self:
        shards = self._on_parts(partial(_recode, recode))
        return replace(self, design=design, shards=shards, rows=self._remote(shards, design))

    def with_roles(self, roles: ColumnRoles) -> Self:
        design, shards, _ = _designed(self.client, self.partitions, roles, self.settings)
        return replace(self, design=design, shards=shards, rows=self._remote(shards, design))

    def placed(self, place: PartFunction[Places]) -> Self:
        return replace(self, places=self._on_parts(place))

    def encoded(self, plan: Plan, training_codes: TrainingCodes) -> Any:
        """The training rows, lazily encoded."""
        encode = dask.delayed(partial(_encode, self.design.roles, plan, training_codes))
        parts = list(map(encode, self.partitions, self.shards, self.places))
        with dask.config.set({"dataframe.convert-string": False}):  # leave other columns alone
            empty = arrays.transform(plan, Table(self.meta), as_trained=True)
            meta = with_kept(empty, self.kept_meta)
            return dd.from_delayed(parts, meta, self.divisions, verify_meta=False)

    def _side(self, select: Callable[[int, Places], Ints], fold: int) -> RemoteRows:
        shards = self._map(partial(_side, select, fold), self.shards, self.places)
        return self._remote(shards, self.design)

    def _on_parts(self, function: PartFunction[Any]) -> list[Any]:
        """Return a future for each partition, with the result of ``function`` on it."""
        task = partial(_on_part, self.design.roles, function)
        return self._map(task, self.partitions, self.shards, self.places)

    def _remote(self, shards: list[Any], design: Design) -> RemoteRows:
        return RemoteRows(self.client, shards, design.layout, design.loss, self.settings.threads)

    def _map(self, function: Any, *futures: list[Any]) -> list[Any]:
        return list(self.client.map(function, *futures, pure=False))


def _designed(
    client: Any, partitions: list[Any], roles: ColumnRoles, settings: Settings
) -> tuple[Design, list[Any], int]:
    """Return the design, a future ``Shard`` for each partition, and the number of rows."""
    factorized = client.map(partial(_factorize, roles, settings.rules), partitions, pure=False)
    merged: list[RowSummary] = []
    for some in gathered(client, client.map(FactorizedRows.summary, factorized, pure=False)):
        merged = [RowSummary.merge(merged + some)]
    design = Design.of(roles, merged[0], settings)
    return design, client.map(partial(_to_shard, design), factorized, pure=False), merged[0].n_rows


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
    return Shard(design.rows(factorized))


def _places(seed: int, partition: Partition, shard: Shard) -> Places:
    groups = partition.groups
    keys = None if groups is None else group_keys(*from_pandas(groups, "groups"))
    return Places.of(len(shard.rows.y), keys, np.random.RandomState([seed, partition.number]))


def _on_part(
    roles: ColumnRoles,
    function: PartFunction[T],
    partition: Partition,
    shard: Shard,
    places: Places,
) -> T:
    return function(_table(roles, partition), shard.rows, places)


def _recode(
    recode: Callable[[Table, LocalRows], LocalRows], table: Table, rows: LocalRows, places: Places
) -> Shard:
    return Shard(recode(table, rows))


def _side(select: Callable[[int, Places], Ints], fold: int, shard: Shard, places: Places) -> Shard:
    return Shard(shard.rows.take(select(fold, places)))


def _encode(
    roles: ColumnRoles,
    plan: Plan,
    training_codes: TrainingCodes,
    partition: Partition,
    shard: Shard,
    places: Places,
) -> Any:
    table = _table(roles, partition)
    codes = training_codes.row_codes(plan, table, shard.rows, places)
    return with_kept(arrays.transform(plan, table, as_trained=True, codes=codes), partition.kept)
