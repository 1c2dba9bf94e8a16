"""Choose pairs, and add them to the data. Functions of a table and rows run where those are."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Literal, NamedTuple

import numpy as np

from ..._groups.bands import BandSide, band_values
from ..._groups.column import ColumnGroups
from ..._groups.factor import Factor, Side, cell_keys, find_keys
from ..._support.types import Ints, Name
from ..._tables.table import Table
from ...solver.local import LocalRows
from ...solver.shrinkage import Prior, extend_prior
from ..data.base import Data
from ..design.terms import Design, Term
from ..fit_problem import FitProblem
from ..policy import FitPolicy
from ..settings import Settings
from .finder import PairFinder
from .search import InteractionTest, Pair

_MOST_CANDIDATES = 24  # for profiles to draw on, and for validation to choose among
_WEAK_PARTNERS = 3  # for a profile that was asked for, if the search finds none

Sides = tuple[Side, ...]


class CandidatePair(NamedTuple):
    """``output`` says whether it must or may become one; if neither, it only serves profiles."""

    sides: Sides
    output: Literal["required", "optional"] | None = None
    earlier: ColumnGroups | None = None
    test: InteractionTest = InteractionTest(0.0, 0.0)

    @property
    def inputs(self) -> tuple[Name, ...]:
        return tuple(side.name for side in self.sides)


def choose_pairs(
    fit_problem: FitProblem, prior: Prior, settings: Settings, policy: FitPolicy
) -> tuple[list[CandidatePair], list[CandidatePair]]:
    """The pairs to fit together with the columns, and those to look at afterwards."""
    roles = fit_problem.design.roles
    kept = _kept_pairs(fit_problem.design, settings.inherited.pairs)
    asked = settings.searches_interactions or roles.pairs or roles.profiles or roles.partners
    if not asked and (policy.pairs_follow or not kept):
        return [], kept

    finder, searched = PairFinder(fit_problem, prior), list[Pair]()
    most = settings.max_pairs
    if settings.searches_interactions or roles.profiles:
        wide = policy.pairs_follow or settings.profiles
        searched = finder.search(max(most, _MOST_CANDIDATES) if wide else most)
    partners = (searched if settings.profiles else []) + roles.partners
    for at in roles.profiles:
        if not any(at in pair for pair in partners):
            partners += finder.strongest_with(at, _WEAK_PARTNERS)
    if not settings.searches_pairs:
        searched = []

    joint, later = [], list(kept) if policy.pairs_follow else []
    if policy.pairs_follow:
        later += [CandidatePair(finder.sides(pair, finer=True), "required") for pair in roles.pairs]
        later += [CandidatePair(finder.sides(pair, finer=True), "optional") for pair in searched]
    else:
        pairs = roles.pairs or searched[:most]
        joint = kept + [CandidatePair(finder.sides(pair)) for pair in pairs]
        position = roles.inputs.index
        tested = [(position(c.inputs[0]), position(c.inputs[1])) for c in joint]
        joint = [
            c._replace(test=v) for c, v in zip(joint, finder.test_in_turn(tested), strict=True)
        ]
    for pair in partners:
        candidate = CandidatePair(finder.sides(pair, finer=True))
        if not any(set(candidate.inputs) == set(other.inputs) for other in later):
            later.append(candidate)
    return joint, later


def with_pairs(data: Data, pairs: list[CandidatePair], whole_grids: bool = False) -> Data:
    """A pair's cells are those that have weight, and any that ``previous`` knows.

    With ``whole_grids``, each level that is paired with a number gets all of its bands.
    """
    if not pairs:
        return data
    found = data.ask_parts(partial(_occurring_keys, data.design, [pair.sides for pair in pairs]))
    known = [p.earlier.factor.keys_on(p.sides) if p.earlier else np.zeros(0, int) for p in pairs]
    terms = []
    for pair, keys in zip(pairs, reduce(_merge_keys, found, known), strict=True):
        factor = Factor(pair.sides, keys)
        terms.append(Term(_with_every_band(factor) if whole_grids else factor, pair.earlier))
    return with_terms(data, terms)


def with_terms(data: Data, pairs: list[Term]) -> Data:
    design = replace(data.design, pairs=pairs)
    return data.recoded(design, partial(_paired_rows, design))


def _with_every_band(factor: Factor) -> Factor:
    if (k := factor.band_axis) is None:
        return factor
    side = factor.sides[k]
    assert isinstance(side, BandSide)
    axes = [np.unique(cells) for cells in factor.cells]
    axes[k] = np.array(side.band_positions)
    grid = cell_keys(factor.sides, [axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")])
    return Factor(factor.sides, _distinct(np.concatenate([factor.keys, grid])))


def paired_prior(fit_problem: FitProblem, plain: Prior, pairs: list[CandidatePair]) -> Prior:
    """The prior with the pairs, given the ``plain`` one from before."""
    z, shrinkage = np.transpose([pair.test for pair in pairs])
    return extend_prior(fit_problem.originals, plain, shrinkage, np.maximum(z, 0) ** 2 / 2)


def _kept_pairs(design: Design, earlier: list[ColumnGroups]) -> list[CandidatePair]:
    """Those whose columns are still here."""
    own = {t.factor.name: t.factor.sides[0] for t in design.columns if not t.factor.bands}
    now: dict[Side, Side] = {}
    for side in (side for column in earlier for side in column.factor.sides):
        if isinstance(side, BandSide) and side.name in design.roles.inputs:
            now[side] = side
        elif side.name in own:
            now[side] = own[side.name]
    kept = []
    for column in earlier:
        if all(side in now for side in column.factor.sides):
            sides = tuple(now[side] for side in column.factor.sides)
            kept.append(CandidatePair(sides, "required", column))
    return kept


def _row_keys(
    design: Design, pairs: Sequence[Sides], table: Table, rows: LocalRows
) -> Iterator[Ints]:
    positions = {t.factor.sides[0]: c for t, c in zip(design.columns, rows.codes, strict=True)}
    for sides in pairs:
        for side in sides:
            if side not in positions and isinstance(side, BandSide):
                at = table.names.index(side.name)
                values = band_values(table, at, side.kind, lenient=True, quiet=True)
                positions[side] = side.positions(values)
        yield cell_keys(sides, [positions[side] for side in sides])


def _occurring_keys(
    design: Design, pairs: Sequence[Sides], table: Table, rows: LocalRows
) -> list[Ints]:
    """For each pair, the keys of its cells that have weight."""
    return [_distinct(keys[rows.weight > 0]) for keys in _row_keys(design, pairs, table, rows)]


def _merge_keys(some: list[Ints], more: list[Ints]) -> list[Ints]:
    return [_distinct(np.concatenate(both)) for both in zip(some, more, strict=True)]


def _distinct(keys: Ints) -> Ints:
    keys = np.sort(keys)  # several times quicker than numpy's hashing ``unique``
    return keys[np.diff(keys, prepend=-1) > 0]


def _paired_rows(design: Design, table: Table, rows: LocalRows) -> LocalRows:
    """``rows`` with codes for the pairs of ``design``. A cell without weight gets code 0."""
    codes = np.empty((len(design.terms), len(rows.y)), np.uint32)
    codes[: len(rows.codes)] = rows.codes
    keys = _row_keys(design, [pair.factor.sides for pair in design.pairs], table, rows)
    for out, pair, row_keys in zip(codes[len(rows.codes) :], design.pairs, keys, strict=True):
        out[:] = np.maximum(find_keys(pair.factor.keys, row_keys), 0)
    return rows.with_codes(design.layout, codes)
