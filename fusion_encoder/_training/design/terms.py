"""From a table to the solver's integer codes.

A ``RowSummary`` yields the ``Design``, which then turns the rows into numbers. Summaries of several
parts of a table merge, which is how Dask shares this code.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._groups.bands import BandSide
from ..._groups.column import ColumnGroups
from ..._groups.factor import Factor
from ..._groups.matching import UNKNOWN, Matcher, without_respellings
from ..._groups.refining import parents, refined
from ..._groups.rules import missing_error
from ..._groups.sides import LevelSide
from ..._support.types import Floats, Ints, Level, Name
from ..._support.warn import warn
from ..._tables.levels import brief, distinct_levels
from ..._tables.table import HUGE, is_bounded
from ...solver.local import MANY_NUMBERS, LocalRows
from ...solver.losses import Loss, loss_for
from ...solver.rows import Layout
from ..policy import FitPolicy
from ..settings import Settings
from .banding import fine_bands
from .cuts import QuantileSketch
from .previous import check_previous
from .roles import ColumnRoles
from .summary import FactorizedRows, RowSummary
from .target import Target, infer_target


@dataclass(frozen=True, eq=False)
class Term:
    """One factor in a fit.

    An ordered one has each level's ``rank``, which is -1 outside the order, and the
    ``direction`` of its effects, if any. ``earlier`` are its groups in ``previous``.
    """

    factor: Factor
    earlier: ColumnGroups | None = None
    rank: Ints | None = None
    direction: int = 0

    @property
    def fixed(self) -> bool:
        """Whether the user gave its cuts."""
        return bool(self.factor.bands and self.factor.bands.fixed)

    @property
    def given_groups(self) -> Ints:
        """If so, a label for each level: one per given band, and one per level outside them."""
        assert self.rank is not None
        return np.where(self.rank < 0, self.rank.max() + np.cumsum(self.rank < 0), self.rank)


@dataclass(frozen=True)
class Design:
    """What each of the solver's coefficients stands for. ``scale`` is 0 for a constant column.

    ``empty`` are the numeric columns that have no value at all. ``condenses`` says that the
    numeric columns are to become a few, for which single precision will do.
    """

    roles: ColumnRoles
    target: Target
    columns: list[Term]
    pairs: list[Term]
    centre: Floats
    scale: Floats
    empty: list[Name]
    condenses: bool

    @classmethod
    def of(cls, roles: ColumnRoles, summary: RowSummary, settings: Settings) -> "Design":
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
        columns = [_term(roles, j, summary, settings) for j in range(len(roles.encoded))]
        weight, mean, square = summary.moments.T
        spread = np.sqrt(square / np.where(weight > 0, weight, 1))
        varies = spread > 1e-13 * np.abs(mean)
        scale = np.divide(1, spread, out=np.zeros_like(spread), where=varies)
        empty = [roles.inputs[at] for at, w in zip(roles.numeric, weight, strict=True) if not w]
        condenses = len(mean) > MANY_NUMBERS and FitPolicy.of(settings).rough
        return cls(roles, target, columns, [], mean, scale, empty, condenses)

    @cached_property
    def terms(self) -> list[Term]:
        """In the solver's order."""
        return self.columns + self.pairs

    @cached_property
    def layout(self) -> Layout:
        sizes = tuple(len(term.factor) for term in self.terms)
        return Layout(sizes, len(self.centre), self.target.n_outputs)

    @property
    def loss(self) -> Loss:
        return loss_for(self.target.kind, self.target.tweedie_power or 2.0)

    def rows(self, part: FactorizedRows) -> LocalRows:
        """The part as the solver wants it, reusing (and so overwriting) the part's codes.

        Numeric columns are standardised, with gaps at their mean. A level that the design lacks
        has no weight, and gets code 0.
        """

        def recode(j: int) -> None:
            factor = self.columns[j].factor
            if side := factor.bands:
                part.codes[j] = np.maximum(factor.find([side.positions(part.measures[j])]), 0)
            else:
                part.codes[j] = _positions(part.values[j], factor).take(part.codes[j])

        part.threads.map(recode, range(len(self.columns)))
        numeric = np.empty((len(self.centre), len(part.y)), np.float32 if self.condenses else float)

        def standardise(j: int) -> None:
            x, centre = part.numeric[j], self.centre[j]
            x = x if is_bounded(x) else np.where(abs(x) < HUGE, x, centre)
            np.multiply(x - centre, self.scale[j], out=numeric[j], casting="same_kind")

        part.threads.map(standardise, range(len(numeric)))
        arrays = part.codes, numeric, self.target.encode(part.y, part.weight), part.weight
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
    if any(settings.monotonic.values()) and target.kind == "multiclass":
        raise ValueError("monotonic_cst needs one effect per level, but y is multiclass.")
    return replace(
        target, tweedie_power=settings.tweedie_power if target.kind == "amount" else None
    )


def _term(roles: ColumnRoles, j: int, summary: RowSummary, settings: Settings) -> Term:
    at = roles.encoded[j]
    name, direction = roles.inputs[at], roles.directions.get(at, 0)
    earlier = settings.inherited.encoded.get(name)
    if at in roles.cut:
        return _band_term(roles.cut[at], summary.sketches[j], summary.levels[j], earlier, direction)
    if earlier and earlier.factor.bands:
        raise ValueError(f"Column {name!r} has bands in previous, so ordered cannot list levels.")
    # The levels that occur, those that ``ordered`` lists, and those of ``previous``.
    side = LevelSide(name, without_respellings(summary.levels[j]))
    if at in roles.orders:
        side = LevelSide(name, distinct_levels(roles.orders[at])).extended(side.levels)
    if earlier:
        side = LevelSide(name, earlier.levels).extended(side.levels)
    factor = Factor.whole(side)
    if at not in roles.orders:
        return Term(factor, earlier)
    rank = np.full(len(factor), UNKNOWN)
    rank[_positions(roles.orders[at], factor)] = np.arange(len(roles.orders[at]))
    if earlier is None:  # or else an unlisted level joins the group that suits it
        unlisted = [v for v in factor.levels_at(np.flatnonzero(rank < 0)) if v is not None]
        if unlisted:
            raise ValueError(
                f"Column {name!r} has the level {brief(unlisted[0])}, which ordered does not list. "
                "List every level in order, or give a number's cuts as Bands(cuts=[...])."
            )
    return Term(factor, earlier, rank, direction)


def _band_term(
    requested: BandSide,
    sketch: QuantileSketch,
    outside: list[Level],
    earlier: ColumnGroups | None,
    direction: int,
) -> Term:
    """``outside`` are the missing and special values that occur."""
    side = fine_bands(requested.with_special(v for v in outside if v is not None), sketch)
    keys = np.union1d(side.band_positions, side.positions_of(outside))
    if earlier:  # its groups on the fine bands, on which a free fit can cut elsewhere
        if (old := earlier.factor.bands) is None:
            raise ValueError(
                f"Column {side.name!r} has levels in previous, so ordered must list them."
            )
        parent = parents(side, old)
        earlier = refined(earlier, 0, side, parent, 1 / np.bincount(parent)[parent])
        keys = np.union1d(keys, earlier.factor.keys)
    band = parents(side, requested)[keys] if side.fixed else keys
    rank = np.where(np.isin(keys, side.band_positions), band - 1, UNKNOWN)
    return Term(Factor((side,), keys), earlier, rank, direction)


def _positions(values: list[Level], factor: Factor) -> Ints:
    return np.maximum(Matcher(factor.levels).find_all(values)[0], 0)
