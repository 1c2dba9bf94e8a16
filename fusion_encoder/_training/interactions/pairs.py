"""Add pairs to a fit. Functions that take a table and rows run where those are kept."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

import numpy as np

from ..._groups.bands import BandSide, band_values
from ..._groups.column import ColumnGroups
from ..._groups.factor import Side, cell_keys, factor_name, find_keys
from ..._support.types import Array
from ..._tables.table import Table
from ...solver.descent import ridge_fit
from ...solver.local import LocalRows
from ...solver.problem import Problem
from ...solver.shrinkage import Prior, extend_prior
from ..data.sample import Sample
from ..design.cuts import Spread, quantile_cuts
from ..design.terms import Design
from ..settings import Settings
from ..tuning.candidates import Goal
from .search import Pair, PairTest, SideRows, Verdict, search_pairs

_BANDS = 6
_OVERLAP = (
    2.0  # pairs explain much the same residuals, so each starts with this much more shrinkage
)
Sides = tuple[Side, ...]


def choose_pairs(
    design: Design, problem: Problem, prior: Prior, sample: Sample, settings: Settings, goal: Goal
) -> dict[Sides, Verdict]:
    """The sides of the pairs that were asked for, or else of those that a search finds."""
    roles = design.roles
    sides = {at: factor.sides[0] for at, factor in zip(roles.encoded, design.factors, strict=True)}
    fitted = zip(roles.encoded, sample.codes, _leverages(problem, prior), strict=True)
    found = {at: SideRows(codes, leverage) for at, codes, leverage in fitted}
    for (at, kind), values in zip(roles.banded.items(), sample.measures, strict=True):
        cuts = quantile_cuts(Spread.of(values, sample.weight), kind, _BANDS)
        sides[at] = bands = BandSide(roles.inputs[at], kind, cuts)
        unfitted = np.full((design.layout.n_outputs, len(bands.levels)), np.nan)
        found[at] = SideRows(bands.positions(values).astype(np.uint32), unfitted)
    rows = sample.rows(problem, settings.threads)
    # Where little is unexplained, what an unfinished fit leaves over would pass for a pair.
    finished = ridge_fit(problem, prior.shrinkage, prior.ridge.copy(), 1e-5 * prior.unexplained)
    rows.expand(finished.coef, 0.0)
    test = PairTest(found, *rows.expansion, prior.unexplained)
    if settings.searches_pairs:
        assert isinstance(settings.interactions, int)
        candidates = _candidates(design, sorted(sides), goal)
        verdicts = search_pairs(test, candidates, settings.interactions, settings.threads)
    else:
        verdicts = {pair: test.run([pair])[0] for pair in roles.pairs}
    return {(sides[a], sides[b]): verdict for (a, b), verdict in verdicts.items()}


def kept_pairs(design: Design, settings: Settings) -> dict[Sides, ColumnGroups]:
    """The pairs of ``previous`` whose columns are still here, by their sides in this fit."""
    if settings.previous is None:
        return {}
    own = {factor.name: factor.sides[0] for factor in design.factors if not factor.bands}
    now: dict[Side, Side] = {}
    for side in settings.previous.sides:
        if isinstance(side, BandSide) and side.name in design.roles.inputs:
            now[side] = side
        elif side.name in own:
            now[side] = own[side.name]
    pairs = (c for c in settings.previous.pairs if all(side in now for side in c.factor.sides))
    return {tuple(now[side] for side in column.factor.sides): column for column in pairs}


def earlier_verdict(column: ColumnGroups) -> Verdict:
    """What a kept pair starts from. Its groups are the evidence for it."""
    return Verdict(np.inf if column.n_groups > 1 else 0.0, column.shrinkage / _OVERLAP)


def _candidates(design: Design, columns: list[int], goal: Goal) -> list[Pair]:
    """The pairs worth testing, less any whose name is taken."""
    roles, pairs = design.roles, []
    taken = set(roles.inputs)
    for a, b in combinations(columns, 2):
        name = factor_name([roles.inputs[a], roles.inputs[b]])
        numbers = a in roles.banded and b in roles.banded
        if name not in taken and (goal.pairs_numbers or not numbers):
            taken.add(name)
            pairs.append((a, b))
    return pairs


def _leverages(problem: Problem, prior: Prior) -> list[Array]:
    weight = problem.expand(prior.ridge.coef)[1] + problem.ridge_weights(prior.shrinkage)
    return [1 / np.maximum(weight[:, span], 1e-100) for span in problem.layout.columns]


def _row_keys(
    design: Design, pairs: Sequence[Sides], table: Table, rows: LocalRows
) -> Iterator[Array]:
    positions = {
        factor.sides[0]: codes for factor, codes in zip(design.factors, rows.codes, strict=False)
    }
    for sides in pairs:
        for side in sides:
            if side not in positions and isinstance(side, BandSide):
                positions[side] = side.positions(
                    band_values(table, table.names.index(side.name), side.kind, True, True)
                )
        yield cell_keys(sides, [positions[side] for side in sides])


def occurring_keys(
    design: Design, pairs: Sequence[Sides], table: Table, rows: LocalRows
) -> list[Array]:
    """For each pair, the keys of its cells that have weight."""
    return [_distinct(keys[rows.weight > 0]) for keys in _row_keys(design, pairs, table, rows)]


def merge_keys(some: list[Array], more: list[Array]) -> list[Array]:
    return [_distinct(np.concatenate(both)) for both in zip(some, more, strict=True)]


def _distinct(keys: Array) -> Array:
    keys = np.sort(keys)  # several times quicker than numpy's hashing ``unique``
    return keys[np.diff(keys, prepend=-1) > 0]


def paired_rows(design: Design, table: Table, rows: LocalRows) -> LocalRows:
    """``rows`` with codes for the pairs of ``design``. A cell without weight gets code 0."""
    pairs = design.factors[len(rows.codes) :]
    codes = np.empty((len(design.factors), len(rows.y)), np.uint32)
    codes[: len(rows.codes)] = rows.codes
    keys = _row_keys(design, [pair.sides for pair in pairs], table, rows)
    for out, pair, row_keys in zip(codes[len(rows.codes) :], pairs, keys, strict=True):
        out[:] = np.maximum(find_keys(pair.keys, row_keys), 0)
    return rows.with_codes(design.layout, codes)


def paired_prior(problem: Problem, plain: Prior, verdicts: Iterable[Verdict]) -> Prior:
    """The prior of ``problem``, given the ``plain`` one from before it had pairs."""
    z, shrinkage = np.transpose(list(verdicts))
    return extend_prior(problem, plain, _OVERLAP * shrinkage, np.maximum(z, 0) ** 2 / 2)
