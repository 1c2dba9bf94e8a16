"""Choose the pairs of columns that a fit uses, and add their cells to the training data.

A cell is one combination of the two columns' levels or bands, and is identified by an integer key.
The functions that take a ``Table`` and its ``LocalRows`` are called on each part of the data where
that part is kept, which may be a Dask worker.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._groups.bands import BandSide, band_values
from ..._groups.column import ColumnGroups
from ..._groups.factor import Factor, Side, cell_keys, find_keys
from ..._support.types import Floats, Ints
from ..._tables.table import Table
from ...solver.local import LocalRows
from ...solver.shrinkage import Prior
from ..data.base import Data, TrainingData
from ..design.terms import Design, Term
from ..fit_problem import FitProblem
from ..options import MOST_ADDED
from .finder import PairFinder
from .search import Pair

Sides = tuple[Side, ...]


class CandidatePair(NamedTuple):
    """A pair of columns that the fit will use or consider.

    Attributes
    ----------
    sides
        The levels or bands of each of the two columns.
    required
        For a pair that is fitted after the columns: True if it must become an output, False if
        validation decides, and None if it serves only to estimate profiles.
    earlier
        The pair's groups in ``previous``, if it has any.
    """

    sides: Sides
    required: bool | None = None
    earlier: ColumnGroups | None = None


def candidate_pairs(fit_problem: FitProblem, prior: Prior) -> list[CandidatePair]:
    """Return the encoder's pairs: those of ``previous``, the user's, and those of a search."""
    settings, roles = fit_problem.data.settings, fit_problem.design.roles
    pairs = kept_pairs(fit_problem.data)
    searches = settings.searches_interactions or roles.profiles
    partners = [
        (column.factor.inputs[0], partner)
        for column in settings.inherited.derived
        for partner in (column.curves.partners if column.curves else ())
    ]
    if not (searches or roles.pairs or partners):
        return pairs
    finder = PairFinder(fit_problem, prior)
    searched = finder.search() if searches else []
    wanted: dict[Pair, bool | None] = dict.fromkeys(roles.pairs, True)
    wanted |= dict.fromkeys(searched if settings.max_pairs else (), False)

    for_profiles = (searched if settings.profiles else []) + sorted(finder.named(partners))
    for at in roles.profiles:
        if not any(at in pair for pair in for_profiles):
            for_profiles += finder.strongest_with(at, MOST_ADDED)
    kept = [{side.name for side in pair.sides} for pair in pairs]
    for pair in for_profiles:
        if {roles.sides[at] for at in pair} not in kept:
            wanted.setdefault(pair, None)
    return pairs + [CandidatePair(finder.sides(p, finer=True), how) for p, how in wanted.items()]


def with_pairs(data: Data, pairs: list[CandidatePair], whole_grids: bool = False) -> Data:
    """Return ``data`` with a term for each of ``pairs``, and each row's cell in those terms.

    A term's levels are the cells that have weight, and any that ``previous`` knows. With
    ``whole_grids``, a level that is paired with a number has a cell for every band, even if empty.
    """
    if not pairs:
        return data
    found = data.ask_parts(partial(_occurring_keys, data.design, [pair.sides for pair in pairs]))
    known = [p.earlier.factor.keys_on(p.sides) if p.earlier else np.zeros(0, int) for p in pairs]
    terms = []
    for pair, *parts in zip(pairs, known, *found, strict=True):
        keys = _distinct(np.concatenate(parts))
        factor = Factor(pair.sides, keys).named_apart(data.design.roles.inputs)
        if pair.earlier:
            factor = replace(factor, mark=pair.earlier.factor.mark)
        terms.append(Term(_with_every_band(factor) if whole_grids else factor, pair.earlier))
    return with_terms(data, terms)


def with_terms(data: Data, pairs: list[Term]) -> Data:
    """Return ``data``, which has no pairs yet, with the terms ``pairs`` and each row's cells."""
    design = replace(data.design, pairs=pairs)
    return data.recoded(design, partial(_paired_rows, design))


def _with_every_band(factor: Factor) -> Factor:
    """Return the pair ``factor`` with a cell for every band of each level that it has.

    It is returned unchanged unless exactly one of its sides is banded.
    """
    if (k := factor.band_axis) is None:
        return factor
    side = factor.sides[k]
    assert isinstance(side, BandSide)
    axes = [np.unique(cells) for cells in factor.cells]
    axes[k] = np.array(side.band_positions)
    grid = cell_keys(factor.sides, [axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")])
    return replace(factor, keys=_distinct(np.concatenate([factor.keys, grid])))


def kept_pairs(data: TrainingData) -> list[CandidatePair]:
    """Return those pairs of ``previous`` that this design can still fit.

    A banded side needs its column or its cycle, and keeps its cuts. Any other side needs its column
    to be encoded, and takes that column's current levels.
    """
    design, earlier = data.design, data.settings.inherited.pairs
    own = {t.factor.name: t.factor.sides[0] for t in design.columns if not t.factor.bands}
    now: dict[Side, Side] = {}
    for side in (side for column in earlier for side in column.factor.sides):
        if isinstance(side, BandSide) and side.name in design.roles.sides:
            now[side] = side
        elif side.name in own:
            now[side] = own[side.name]
    kept = []
    for column in earlier:
        if all(side in now for side in column.factor.sides):
            sides = tuple(now[side] for side in column.factor.sides)
            kept.append(CandidatePair(sides, True, column))
    return kept


def _row_keys(
    design: Design, pairs: Sequence[Sides], table: Table, rows: LocalRows
) -> Iterator[Ints]:
    """Yield for each of ``pairs`` an array (rows,) with the key of each row's cell."""
    positions = {t.factor.sides[0]: c for t, c in zip(design.columns, rows.codes, strict=False)}
    for sides in pairs:
        for side in sides:
            if side not in positions and isinstance(side, BandSide):
                positions[side] = side.positions(_values(design, side, table))
        yield cell_keys(sides, [positions[side] for side in sides])


def _values(design: Design, side: BandSide, table: Table) -> Floats:
    """Return each row's value in the column or the cycle that ``side`` reads."""
    if (calendar := design.calendar) and side.name in design.cycles:
        times = table.floats(table.names.index(calendar.name))
        return calendar.position(design.cycles[side.name], times)
    return band_values(table, table.names.index(side.name), side.kind, lenient=True, quiet=True)


def _occurring_keys(
    design: Design, pairs: Sequence[Sides], table: Table, rows: LocalRows
) -> list[Ints]:
    """Return for each of ``pairs`` the sorted keys of the cells that have weight in ``rows``."""
    return [_distinct(keys[rows.weight > 0]) for keys in _row_keys(design, pairs, table, rows)]


def _distinct(keys: Ints) -> Ints:
    """Return the distinct values of ``keys``, which are not negative, in increasing order."""
    keys = np.sort(keys)  # several times quicker than numpy's hashing ``unique``
    return keys[np.diff(keys, prepend=-1) > 0]


def _paired_rows(design: Design, table: Table, rows: LocalRows) -> LocalRows:
    """Return ``rows`` with further codes, which give each row's cell in each pair of ``design``.

    A cell that its pair lacks occurs only in rows without weight, and gets code 0.
    """
    codes = np.empty((len(design.terms), len(rows.y)), np.uint32)
    n_columns = len(design.columns)
    codes[:n_columns] = rows.codes[:n_columns]
    keys = _row_keys(design, [pair.factor.sides for pair in design.pairs], table, rows)
    for out, pair, row_keys in zip(codes[n_columns:], design.pairs, keys, strict=True):
        out[:] = np.maximum(find_keys(pair.factor.keys, row_keys), 0)
    return rows.with_codes(design.layout, codes)
