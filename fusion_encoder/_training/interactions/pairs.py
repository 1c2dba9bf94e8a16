"""Add pairs to a fit. Functions that take a table and rows run where those are kept."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import combinations
from typing import NamedTuple, TypeVar

import numpy as np

from ..._groups.bands import BandSide, band_values
from ..._groups.codebook import Codebook
from ..._groups.column import ColumnGroups
from ..._groups.factor import Factor, Side, cell_keys, factor_name, find_keys
from ..._support.types import Floats, Ints
from ..._tables.table import Table
from ...solver.descent import ridge_fit
from ...solver.local import LocalRows
from ...solver.problem import Problem
from ...solver.shrinkage import Prior, extend_prior
from ..data.base import TrainingData
from ..data.sample import at_random
from ..design.banding import pair_bands
from ..design.terms import Design, Term
from ..posing import Posed
from ..settings import Settings
from .search import Pair, PairTest, SideRows, Verdict, search_pairs

Data = TypeVar("Data", bound=TrainingData)
Sides = tuple[Side, ...]


class ChosenPair(NamedTuple):
    sides: Sides
    verdict: Verdict
    earlier: ColumnGroups | None = None


def choose_pairs(posed: Posed, prior: Prior, settings: Settings) -> list[ChosenPair]:
    """The pairs of ``previous``, and those that were asked for or that a search finds."""
    kept = _kept_pairs(posed.design, settings.previous) if settings.previous else []
    if settings.searches_pairs or posed.design.roles.pairs:
        return kept + _tested_pairs(posed, prior, settings)
    return kept


def with_pairs(data: Data, pairs: list[ChosenPair]) -> Data:
    """A pair's cells are those that have weight, and any that ``previous`` knows."""
    found = data.ask_parts(partial(_occurring_keys, data.design, [pair.sides for pair in pairs]))
    known = [p.earlier.factor.keys_on(p.sides) if p.earlier else np.zeros(0, int) for p in pairs]
    cells = zip(pairs, reduce(_merge_keys, found, known), strict=True)
    terms = [Term(Factor(pair.sides, keys), pair.earlier) for pair, keys in cells]
    design = replace(data.design, pairs=terms)
    return data.recoded(design, partial(_paired_rows, design))


def paired_prior(posed: Posed, plain: Prior, pairs: list[ChosenPair]) -> Prior:
    """The prior with the pairs, given the ``plain`` one from before."""
    z, shrinkage = np.transpose([pair.verdict for pair in pairs])
    return extend_prior(posed.originals, plain, shrinkage, np.maximum(z, 0) ** 2 / 2)


def _tested_pairs(posed: Posed, prior: Prior, settings: Settings) -> list[ChosenPair]:
    data, design, roles, problem = posed.data, posed.design, posed.design.roles, posed.originals
    sample = posed.sample or data.sample(at_random, data.sample_rows, banded=True)
    sides = {at: t.factor.sides[0] for at, t in zip(roles.encoded, design.columns, strict=True)}
    fitted = zip(roles.encoded, sample.codes, _leverages(problem, prior), strict=True)
    found = {at: SideRows(codes, leverage) for at, codes, leverage in fitted}
    for (at, side), values in zip(roles.banded.items(), sample.measures, strict=True):
        sides[at] = bands = pair_bands(side, values, sample.weight)
        unfitted = np.full((design.layout.n_outputs, len(bands.levels)), np.nan)
        found[at] = SideRows(bands.positions(values).astype(np.uint32), unfitted)
    rows = data.rows_of(sample)
    # Where little is unexplained, what an unfinished fit leaves over would pass for a pair.
    finished = ridge_fit(problem, prior.shrinkage, prior.ridge.copy(), 1e-5 * prior.unexplained)
    rows.expand(finished.coef, 0.0)
    pairs, once = roles.pairs, np.ones(len(rows.y))
    if isinstance(settings.interactions, int):
        # A row counts once here, or its repeats would pass for evidence of a pair.
        test = PairTest(found, *rows.expansion, once, prior.unexplained)
        candidates = _candidates(design, sorted(sides), settings)
        pairs = search_pairs(test, candidates, settings.interactions, settings.threads)
    if not pairs:
        return []
    repeats = rows.weight if problem.repeats else once
    verdicts = PairTest(found, *rows.expansion, repeats, prior.unexplained).in_turn(pairs)
    return [ChosenPair((sides[a], sides[b]), verdict) for (a, b), verdict in verdicts.items()]


def _kept_pairs(design: Design, previous: Codebook) -> list[ChosenPair]:
    """Those whose columns are still here. A pair's groups are the evidence for it."""
    own = {t.factor.name: t.factor.sides[0] for t in design.columns if not t.factor.bands}
    now: dict[Side, Side] = {}
    for side in previous.sides:
        if isinstance(side, BandSide) and side.name in design.roles.inputs:
            now[side] = side
        elif side.name in own:
            now[side] = own[side.name]
    kept = []
    for column in previous.pairs:
        if all(side in now for side in column.factor.sides):
            verdict = Verdict(np.inf if column.n_groups > 1 else 0.0, column.shrinkage)
            kept.append(ChosenPair(tuple(now[s] for s in column.factor.sides), verdict, column))
    return kept


def _candidates(design: Design, columns: list[int], settings: Settings) -> list[Pair]:
    """The pairs worth testing, less any whose name is taken.

    A booster's trees combine two numbers better than a pair does. A monotone column gets no pair,
    which could undo its direction.
    """
    roles, pairs = design.roles, []
    taken = set(roles.inputs)
    for a, b in combinations([at for at in columns if at not in roles.directions], 2):
        name = factor_name([roles.inputs[a], roles.inputs[b]])
        numbers = a in roles.banded and b in roles.banded
        if name not in taken and (settings.predicts or not numbers):
            taken.add(name)
            pairs.append((a, b))
    return pairs


def _leverages(problem: Problem, prior: Prior) -> list[Floats]:
    weight = problem.expand(prior.ridge.coef)[1] + problem.ridge_weights(prior.shrinkage)
    return [1 / np.maximum(weight[:, span], 1e-100) for span in problem.layout.columns]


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
