"""Apply the test for interactions in ``search`` to a sample of the training rows."""

from collections.abc import Iterable
from functools import cache
from itertools import combinations, compress

import numpy as np

from ..._groups.bands import BandSide
from ..._groups.factor import Side, factor_name
from ..._support.types import Floats, Name
from ..._tables.measures import measure_kind
from ...solver.problem import Problem
from ...solver.shrinkage import Prior
from ..design.banding import pair_bands
from ..fit_problem import FitProblem
from ..options import MOST_ADDED
from ..thresholds import SEARCHED_VALUES
from .search import InteractionTest, Pair, PairTester, SideRows, search_pairs

# A number in a pair has up to this many bands in the test and in a joint fit. More would leave too
# few rows in each cell.
_BANDS = 6
# A pair that is fitted after the columns takes the first of these numbers of bands at which its
# grid has at most _CELLS_PER_ROW cells for each training row.
_FINER_BANDS = (48, 24, 12)
_CELLS_PER_ROW = 4


class PairFinder:
    """Tests for interactions on a sample of the residuals of the additive ridge fit.

    A pair is given as the positions of its two columns in ``roles.sides``. An encoded column takes
    part with its levels, and a number, a date or a cycle with a few bands of similar weight.
    """

    def __init__(self, fit_problem: FitProblem, prior: Prior) -> None:
        data = fit_problem.data
        design = fit_problem.design
        problem = fit_problem.originals
        self._roles = design.roles
        self._settings = data.settings
        self._n_rows = data.n_rows
        self._unexplained = prior.unexplained

        self._banded = dict(design.roles.cut)
        for at, name in enumerate(design.roles.inputs):
            if at not in design.roles.encoded and (kind := measure_kind(data.table, at)):
                self._banded[at] = BandSide(name, kind, [])
        size = min(data.sample_rows, SEARCHED_VALUES // len(design.roles.inputs))
        sample = data.sample_originals(size, self._banded)
        self._measures = dict(zip(self._banded, sample.measures, strict=True))
        for name, cycle in design.cycles.items():
            assert design.calendar
            at = design.roles.sides.index(name)
            times = self._measures[design.roles.inputs.index(design.calendar.name)]
            self._banded[at] = BandSide(name, "number", [])
            self._measures[at] = design.calendar.position(cycle, times)

        # Each column's levels or bands, and its data for the test, by its position in the table.
        self._sides: dict[int, Side] = {}
        self._rows: SideRows = {}
        leverages = _leverages(problem, prior)
        for at, term, codes, leverage in zip(
            design.roles.encoded, design.columns, sample.codes, leverages, strict=False
        ):
            self._sides[at] = term.factor.sides[0]
            self._rows[at] = codes, leverage
        uninformative = problem.identifiers | (np.array(problem.layout.n_levels) == 1)
        self._left_out = set(compress(design.roles.encoded, uninformative))
        self._left_out -= set(design.roles.profiles)
        self._bands = cache(
            lambda at, n: pair_bands(self._banded[at], self._measures[at], sample.weight, n)
        )
        for at, values in self._measures.items():
            bands = self._bands(at, _BANDS)
            no_leverage = np.full((design.layout.n_outputs, len(bands.levels)), np.nan)
            self._sides[at] = bands
            self._rows[at] = bands.positions(values).astype(np.uint32), no_leverage

        self._expansion = data.expansion(sample, prior.ridge.coef)

    def search(self) -> list[Pair]:
        """Return pairs with a significant interaction, the strongest first.

        They are more than can be added, for profiles to draw on and validation to choose from.
        """
        most = max(self._settings.max_pairs, 2 * MOST_ADDED)
        return search_pairs(self._tester(), self._candidates(), most, self._settings)

    def strongest_with(self, at: int, most: int) -> list[Pair]:
        """Return the ``most`` strongest pairs that include column ``at``, significant or not."""
        tester = self._tester()
        pairs = [pair for pair in self._candidates() if at in pair]
        return sorted(pairs, key=lambda pair: -tester.run([pair])[0].z)[:most]

    def test_in_turn(self, pairs: list[Pair]) -> list[InteractionTest]:
        """Test each of the ``pairs`` after subtracting the effects of those before it."""
        tester, tests = self._tester(), []
        for pair in pairs:
            tests += tester.run([pair])
            tester.take_out(pair, tests[-1].shrinkage)
        return tests

    def named(self, names: Iterable[tuple[Name, Name]]) -> list[Pair]:
        """Return those of the named pairs whose columns can both be a side."""
        position = {self._roles.sides[at]: at for at in self._sides}
        found = [(position[a], position[b]) for a, b in names if a in position and b in position]
        return [(min(pair), max(pair)) for pair in found]

    def sides(self, pair: Pair, finer: bool = False) -> tuple[Side, ...]:
        """Return the levels or bands of each of the pair's two columns.

        These are the ones used in the test, unless ``finer`` is set and exactly one column is a
        number or date. That column then gets as many bands as the number of rows allows.
        """
        sides = [self._sides[at] for at in pair]
        is_banded = [at in self._measures for at in pair]
        if finer and sum(is_banded) == 1:
            k = is_banded.index(True)
            most_bands = _CELLS_PER_ROW * self._n_rows / len(sides[1 - k].levels)
            if n_bands := next((n for n in _FINER_BANDS if n <= most_bands), None):
                sides[k] = self._bands(pair[k], n_bands)
        return tuple(sides)

    def _tester(self) -> PairTester:
        """Return a new test, from whose residuals no pair's effects have been subtracted."""
        return PairTester(self._rows, *self._expansion, self._unexplained)

    def _candidates(self) -> list[Pair]:
        """Return the pairs to test, in sorted order.

        Six kinds are left out:

        - a pair with an identifier or a constant column, whose cells say nothing new;
        - a pair whose output would have the name of another pair;
        - for the encoder, a pair of two numbers or dates, which a booster's trees combine better;
        - a pair with a monotone column, because it could undo that column's direction;
        - a pair with a date other than ``time``, since every later row may lie beyond its bands;
        - a pair with ``time`` if recent effects are searched for, which do its job more smoothly.
        """
        roles = self._roles
        pairs = []
        taken = set()
        usable = self._sides.keys() - roles.directions.keys() - self._left_out
        usable -= {at for at, side in self._banded.items() if side.kind != "number"} - {roles.time}
        if roles.time is not None and self._settings.profiles == "auto":
            usable.discard(roles.time)
        for a, b in combinations(sorted(usable), 2):
            name = factor_name([roles.sides[a], roles.sides[b]])
            both_banded = a in self._banded and b in self._banded
            if name not in taken and (self._settings.predicts or not both_banded):
                taken.add(name)
                pairs.append((a, b))
        return pairs


def _leverages(problem: Problem, prior: Prior) -> list[Floats]:
    """Return 1 / (curvature + shrinkage) for each level in the ridge fit.

    There is an array of shape (outputs, levels) for each encoded column.
    """
    weight = problem.expand(prior.ridge.coef)[1] + problem.ridge_weights(prior.shrinkage)
    return [1 / np.maximum(weight[:, span], 1e-100) for span in problem.layout.columns]
