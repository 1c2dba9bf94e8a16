"""From a table to the solver's integer codes.

A ``RowSummary`` yields the ``Design``, which then turns the rows into numbers. Summaries of several
parts of a table merge, which is how Dask shares this code.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._groups.bands import BandSide
from ..._groups.factor import Factor
from ..._groups.matching import UNKNOWN, Matcher, without_respellings
from ..._groups.rules import missing_error
from ..._groups.sides import LevelSide
from ..._support.types import Array, Level, Name
from ..._support.warn import warn
from ..._tables.levels import brief, distinct_levels
from ...solver.local import LocalRows
from ...solver.losses import Loss, loss_for
from ...solver.rows import Layout
from ..settings import Settings
from .cuts import quantile_cuts
from .previous import check_previous
from .roles import ColumnRoles
from .summary import FactorizedRows, RowSummary
from .target import Target, infer_target

FEW_LEVELS = 10  # a column with fewer is small
_FINE_BANDS = 256  # that an ordered number starts from
_FINE_LEEWAY = 0.5


@dataclass(frozen=True)
class Design:
    """What each of the solver's coefficients stands for. ``scale`` is 0 for a constant column.

    ``empty`` are the numeric columns that have no value at all. ``ranks`` has the place of each
    level of an ordered factor, or -1 for the missing one, under the factor's index.
    """

    roles: ColumnRoles
    target: Target
    factors: list[Factor]
    ranks: dict[int, Array]
    centre: Array
    scale: Array
    empty: list[Name]

    @classmethod
    def of(cls, roles: ColumnRoles, parts: Sequence[RowSummary], settings: Settings) -> "Design":
        summary = RowSummary.merge(parts)
        if not summary.labels:
            raise ValueError("There is nothing to fit: X has no rows, or every weight is zero.")
        target = _target(summary, settings)
        if settings.previous:
            check_previous(settings.previous, roles, target, settings)
        if settings.rules.handle_missing == "error":
            for position, levels in zip(roles.encoded, summary.levels, strict=True):
                if levels[:1] == [None]:  # it sorts first
                    raise missing_error(roles.inputs[position])
        for name, kind in sorted(summary.rounded.items(), key=str):
            warn(
                f"Column {name!r} has ids that are too long for {kind}, so neighbouring ones may "
                "have merged. Read it as text or integers."
            )
        factors, ranks = [], {}
        for j, at in enumerate(roles.encoded):
            build = _band_factor if at in roles.cut else _level_factor
            factors.append(factor := build(roles, j, summary, settings))
            if at in roles.cut:
                ranks[j] = factor.cells[0] - 1
            elif at in roles.orders:
                ranks[j] = _ranks(factor, roles.orders[at])
        weight, mean, square = summary.moments.T
        spread = np.sqrt(square / np.where(weight > 0, weight, 1))
        varies = spread > 1e-13 * np.abs(mean)
        scale = np.divide(1, spread, out=np.zeros_like(spread), where=varies)
        empty = [roles.inputs[at] for at, w in zip(roles.numeric, weight, strict=True) if not w]
        return cls(roles, target, factors, ranks, mean, scale, empty)

    def with_pairs(self, pairs: list[Factor]) -> "Design":
        return replace(self, factors=self.factors + pairs)

    @cached_property
    def layout(self) -> Layout:
        sizes, n_pairs = tuple(map(len, self.factors)), len(self.factors) - len(self.roles.encoded)
        return Layout(sizes, len(self.centre), self.target.n_outputs, n_pairs)

    @property
    def loss(self) -> Loss:
        return loss_for(self.target.kind, self.target.tweedie_power or 2.0)

    def rows(self, part: FactorizedRows) -> LocalRows:
        """The part as the solver wants it, reusing (and so overwriting) the part's arrays.

        Numeric columns are standardised, with gaps at their mean. A level that the design lacks
        has no weight, and gets code 0.
        """

        def recode(j: int) -> None:
            factor = self.factors[j]
            if isinstance(side := factor.sides[0], BandSide):
                part.codes[j] = np.maximum(factor.find([side.positions(part.measures[j])]), 0)
            else:
                part.codes[j] = _positions(part.values[j], factor).take(part.codes[j])

        part.threads.map(recode, range(len(self.factors)))
        for x, centre, scale in zip(part.numeric, self.centre, self.scale, strict=True):
            x[:] = (np.where(np.isnan(x), centre, x) - centre) * scale
        arrays = part.codes, part.numeric, self.target.encode(part.y, part.weight), part.weight
        return LocalRows(self.layout, self.loss, *arrays, part.threads)


def _target(summary: RowSummary, settings: Settings) -> Target:
    requested, allowed = settings.target_type, settings.target_types
    target = infer_target(summary.labels, summary.declared, requested, allowed)
    if settings.solver == "scip":
        settings.check_unconstrained("solver='scip'")
        if target.kind != "continuous":
            raise ValueError(
                f"solver='scip' needs the squared loss of a continuous target, but y is "
                f"{target.kind}. Use solver='bcd', or target_type='continuous'."
            )
    if settings.monotonic and target.kind == "multiclass":
        raise ValueError("monotonic_cst needs one effect per level, but y is multiclass.")
    return replace(
        target, tweedie_power=settings.tweedie_power if target.kind == "amount" else None
    )


def _level_factor(roles: ColumnRoles, j: int, summary: RowSummary, settings: Settings) -> Factor:
    """The levels that occur, those that ``ordered`` lists, and those of ``previous``."""
    at = roles.encoded[j]
    name, levels = roles.inputs[at], without_respellings(summary.levels[j])
    if at in roles.orders:
        levels = LevelSide(name, distinct_levels(roles.orders[at])).extended(levels).levels
    if settings.previous and (old := settings.previous.encoded.get(name)):
        levels = LevelSide(name, old.levels).extended(levels).levels
    return Factor.whole(LevelSide(name, levels))


def _band_factor(roles: ColumnRoles, j: int, summary: RowSummary, settings: Settings) -> Factor:
    at = roles.encoded[j]
    name, has_gaps = roles.inputs[at], bool(summary.levels[j])
    if settings.previous and (old := settings.previous.encoded.get(name)):
        if not isinstance(old_side := old.factor.sides[0], BandSide):
            raise ValueError(f"Column {name!r} has levels in previous, so ordered must list them.")
        cuts, has_gaps = old_side.cuts, has_gaps or old.levels[0] is None
    else:
        cuts = quantile_cuts(summary.spreads[j], roles.cut[at], _FINE_BANDS, _FINE_LEEWAY)
    side = BandSide(name, roles.cut[at], cuts)
    return Factor((side,), np.arange(0 if has_gaps else 1, len(side.levels)))


def _ranks(factor: Factor, order: list[Level]) -> Array:
    ranks = np.full(len(factor), UNKNOWN)
    ranks[_positions(order, factor)] = np.arange(len(order))
    for i in np.flatnonzero(ranks == UNKNOWN):
        if factor.levels[i] is not None:
            raise ValueError(
                f"Column {factor.name!r} has the level {brief(factor.levels[i])}, which ordered "
                "does not list."
            )
    return ranks


def _positions(values: list[Level], factor: Factor) -> Array:
    return np.maximum(Matcher(factor.levels).find_all(values)[0], 0)
