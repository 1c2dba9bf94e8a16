"""Which pairs of columns act together, judged on a sample of the rows."""

from itertools import combinations

import numpy as np

from ..._groups.factor import Side, factor_name
from ..._support.types import Floats
from ...solver.descent import ridge_fit
from ...solver.problem import Problem
from ...solver.shrinkage import Prior
from ..data.sample import at_random
from ..design.banding import pair_bands
from ..fit_problem import FitProblem
from .search import InteractionTest, Pair, PairTester, SideRows, search_pairs

# A number in a pair has this many bands in the test, and in a joint fit: each more makes every cell
# rarer. A booster's pair may go on to finer ones, while its grid has at most so many cells a row.
_BANDS = 6
_FINER_BANDS, _CELLS_PER_ROW = (48, 24, 12), 4
# The values of numeric columns that the search reads, but from so many rows at least.
_MOST_VALUES, _LEAST_ROWS = 10_000_000, 20_000
_SORTED_ROWS = 5000


class PairFinder:
    """A pair is two positions among the table's columns."""

    def __init__(self, fit_problem: FitProblem, prior: Prior) -> None:
        data, design, problem = fit_problem.data, fit_problem.design, fit_problem.originals
        self._roles, self._settings, self._n_rows = design.roles, data.settings, data.n_rows
        affordable = max(_MOST_VALUES // max(len(design.roles.banded), 1), _LEAST_ROWS)
        sample = fit_problem.sample or data.sample(
            at_random, min(data.sample_rows, affordable), True
        )
        # Among many numbers, sorting each in full would take longer than testing it.
        some = slice(None, None, len(sample.y) // _SORTED_ROWS + 1 if design.condenses else 1)
        self._weight, self._unexplained = sample.weight, prior.unexplained
        self._measures = dict(zip(design.roles.banded, sample.measures, strict=True))
        self._repeats = sample.weight if problem.repeats else np.ones(len(sample.y))
        self._sides: dict[int, Side] = {}
        self._finer: dict[tuple[int, int], Side] = {}
        self._rows: dict[int, SideRows] = {}
        fitted = design.roles.encoded, design.columns, sample.codes, _leverages(problem, prior)
        for at, term, codes, leverage in zip(*fitted, strict=True):
            self._sides[at], self._rows[at] = term.factor.sides[0], SideRows(codes, leverage)
        for at, values in self._measures.items():
            self._sides[at] = bands = pair_bands(
                design.roles.banded[at], values[some], sample.weight[some], _BANDS
            )
            unfitted = np.full((design.layout.n_outputs, len(bands.levels)), np.nan)
            self._rows[at] = SideRows(bands.positions(values).astype(np.uint32), unfitted)
        rows = data.rows_of(sample)
        # Where little is unexplained, what an unfinished fit leaves over would pass for a pair.
        finished = ridge_fit(problem, prior.shrinkage, prior.ridge.copy(), 1e-5 * prior.unexplained)
        rows.expand(finished.coef, 0.0)
        self._expansion = rows.expansion

    def search(self, most: int) -> list[Pair]:
        """A row counts once here, or its repeats would pass for evidence of a pair."""
        return search_pairs(self._test(once=True), self._candidates(), most, self._settings)

    def strongest_with(self, at: int, most: int) -> list[Pair]:
        """However weak they are."""
        test, pairs = self._test(once=True), [pair for pair in self._candidates() if at in pair]
        return sorted(pairs, key=lambda pair: -test.run([pair])[0].z)[:most]

    def test_in_turn(self, pairs: list[Pair]) -> list[InteractionTest]:
        return list(self._test(once=False).in_turn(pairs).values()) if pairs else []

    def sides(self, pair: Pair, finer: bool = False) -> tuple[Side, ...]:
        sides, numbers = [self._sides[at] for at in pair], [at in self._measures for at in pair]
        if finer and sum(numbers) == 1:
            k = numbers.index(True)
            room = _CELLS_PER_ROW * self._n_rows / len(sides[1 - k].levels)
            if n_bands := next((n for n in _FINER_BANDS if n <= room), None):
                at = pair[k]
                if (at, n_bands) not in self._finer:
                    bands = pair_bands(
                        self._roles.banded[at], self._measures[at], self._weight, n_bands
                    )
                    self._finer[at, n_bands] = bands
                sides[k] = self._finer[at, n_bands]
        return tuple(sides)

    def _test(self, once: bool) -> PairTester:
        repeats = np.ones(len(self._repeats)) if once else self._repeats
        return PairTester(self._rows, *self._expansion, repeats, self._unexplained)

    def _candidates(self) -> list[Pair]:
        """The pairs worth testing, less any whose name is taken.

        A booster's trees combine two numbers better than a pair does. A monotone column gets no
        pair, which could undo its direction.
        """
        roles, pairs = self._roles, []
        taken = set(roles.inputs)
        for a, b in combinations(sorted(self._sides.keys() - roles.directions.keys()), 2):
            name = factor_name([roles.inputs[a], roles.inputs[b]])
            numbers = a in roles.banded and b in roles.banded
            if name not in taken and (self._settings.predicts or not numbers):
                taken.add(name)
                pairs.append((a, b))
        return pairs


def _leverages(problem: Problem, prior: Prior) -> list[Floats]:
    weight = problem.expand(prior.ridge.coef)[1] + problem.ridge_weights(prior.shrinkage)
    return [1 / np.maximum(weight[:, span], 1e-100) for span in problem.layout.columns]
