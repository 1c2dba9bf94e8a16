"""Define the terms of the model, and convert a table's rows into the solver's arrays.

The ``Design`` is made from a ``RowSummary`` alone, and then encodes the rows. The summaries of the
parts of a table can be merged, so Dask uses the same code.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._groups.bands import BandSide
from ..._groups.calendar import Calendar
from ..._groups.column import ColumnGroups
from ..._groups.factor import Factor
from ..._groups.matching import UNKNOWN, Matcher, without_respellings
from ..._groups.refining import parents, refined
from ..._groups.rules import missing_error
from ..._groups.sides import LevelSide
from ..._support.types import Floats, Ints, Level, Name
from ..._tables.levels import brief, distinct_levels
from ..._tables.table import HUGE, is_bounded
from ...solver.local import MANY_NUMBERS, LocalRows
from ...solver.losses import Loss, loss_for
from ...solver.rows import Layout
from ..settings import Settings
from .banding import fine_bands
from .cuts import QuantileSketch
from .previous import check_previous
from .roles import ColumnRoles
from .summary import FactorizedRows, RowSummary
from .target import Target, infer_target


@dataclass(frozen=True, eq=False)
class Term:
    """One categorical term of the model: an encoded column, or a pair of columns.

    Attributes
    ----------
    factor
        The term's levels, each of which has an effect.
    earlier
        The term's groups in ``previous``, if it has any.
    rank : array of shape (levels,), or None
        For an ordered term, each level's position in the order, or -1 for a level outside it, such
        as the missing value. If the user gave cuts, the narrow bands within one given band share a
        rank.
    direction
        1 if the effects must rise along the order, -1 if they must fall, and 0 if they are free.
    """

    factor: Factor
    earlier: ColumnGroups | None = None
    rank: Ints | None = None
    direction: int = 0

    @property
    def fixed(self) -> bool:
        """Whether the term is a banded column whose cuts the user gave."""
        return bool(self.factor.bands and self.factor.bands.fixed)

    @property
    def given_groups(self) -> Ints:
        """Return each level's group (levels,) in a term whose cuts the user gave.

        Each given band is a group, and after those, so is each level outside the order.
        """
        assert self.rank is not None
        return np.where(self.rank < 0, self.rank.max() + np.cumsum(self.rank < 0), self.rank)


@dataclass(frozen=True)
class Design:
    """The structure of the model, which says what each of the solver's coefficients stands for.

    Attributes
    ----------
    roles
        The use of each input column.
    target
        The type of y, and its classes if it has any.
    columns
        A term for each of ``roles.encoded``, in that order.
    pairs
        A term for each pair of columns. There are none until ``interactions.pairs`` adds them.
    centre, scale : arrays of shape (numeric columns,)
        A numeric column x enters the model as (x − centre) · scale. These are its weighted mean and
        the reciprocal of its standard deviation, except that a constant column has the scale 0.
    empty
        The names of the numeric columns that have only missing values.
    precision
        The type of the numeric columns. Single precision halves the time of a pass over many, and
        is enough for a booster's groups.
    calendar
        The time's bands and cycles, once ``derived.calendar`` has chosen them.
    """

    roles: ColumnRoles
    target: Target
    columns: list[Term]
    pairs: list[Term]
    centre: Floats
    scale: Floats
    empty: list[Name]
    precision: type[np.floating]
    calendar: Calendar | None = None

    @classmethod
    def of(cls, roles: ColumnRoles, summary: RowSummary, settings: Settings) -> "Design":
        """Return the design for the summarised rows, or raise ValueError if they do not suit."""
        if not summary.labels:
            raise ValueError("There is nothing to fit: X has no rows, or every weight is zero.")
        target = _target(summary, settings)
        if settings.previous:
            check_previous(settings.previous, roles, target, settings)
        if settings.rules.handle_missing == "error":
            for position, levels in zip(roles.encoded, summary.levels, strict=True):
                if levels[:1] == [None]:  # the missing level sorts first
                    raise missing_error(roles.inputs[position])
        columns = [_term(roles, j, summary, settings) for j in range(len(roles.encoded))]
        weight, mean, sum_of_squares = summary.moments.T
        std = np.sqrt(sum_of_squares / np.where(weight > 0, weight, 1))
        varies = std > 1e-13 * np.abs(mean)  # by more than rounding error
        is_wide = len(mean) > MANY_NUMBERS and not settings.is_exact
        return cls(
            roles=roles,
            target=target,
            columns=columns,
            pairs=[],
            centre=mean,
            scale=np.divide(1, std, out=np.zeros_like(std), where=varies),
            empty=[roles.inputs[at] for at, w in zip(roles.numeric, weight, strict=True) if not w],
            precision=np.float32 if is_wide else np.float64,
        )

    @cached_property
    def cycles(self) -> dict[Name, str]:
        """Return the calendar's cycles, by the names of their outputs."""
        return self.calendar.outputs(self.roles.inputs) if self.calendar else {}

    @cached_property
    def terms(self) -> list[Term]:
        """Return all terms in the order of the solver's coefficients: columns, then pairs."""
        return self.columns + self.pairs

    @cached_property
    def layout(self) -> Layout:
        """The solver needs a categorical column. Without a term, it gets a constant one."""
        sizes = tuple(len(term.factor) for term in self.terms) or (1,)
        return Layout(sizes, len(self.centre), self.target.n_outputs)

    @property
    def loss(self) -> Loss:
        return loss_for(self.target.kind, self.target.tweedie_power or 2.0)

    def rows(self, part: FactorizedRows) -> LocalRows:
        """Return ``part`` of the table as rows for the solver.

        Each code becomes the index of the row's level in its term. A level that the design lacks
        occurs only in rows without weight, and gets code 0. Numeric columns are standardised, after
        their missing, infinite and huge values have been replaced by the mean.
        """
        codes = np.zeros_like(part.codes)

        def recode(j: int) -> None:
            factor = self.columns[j].factor
            if side := factor.bands:
                codes[j] = np.maximum(factor.find([side.positions(part.measures[j])]), 0)
            else:
                codes[j] = _positions(part.values[j], factor).take(part.codes[j])

        part.threads.map(recode, range(len(self.columns)))
        numeric = np.empty((len(self.centre), len(part.y)), self.precision)

        def standardise(j: int) -> None:
            x = part.numeric[j]
            centre = self.centre[j]
            x = x if is_bounded(x) else np.where(abs(x) < HUGE, x, centre)
            np.multiply(x - centre, self.scale[j], out=numeric[j], casting="same_kind")

        part.threads.map(standardise, range(len(numeric)))
        y = self.target.encode(part.y, part.weight)
        return LocalRows(self.layout, self.loss, codes, numeric, y, part.weight, part.threads)


def _target(summary: RowSummary, settings: Settings) -> Target:
    """Return the type of target, and raise ValueError if the other arguments cannot take it."""
    target = infer_target(
        summary.labels, summary.declared, settings.target_type, settings.target_types
    )
    if settings.solver == "scip":
        settings.check_unconstrained("solver='scip'")
        if target.kind != "continuous":
            raise ValueError(
                f"solver='scip' needs the squared loss of a continuous target, but y is "
                f"{target.kind}. Use solver='bcd', or target_type='continuous'."
            )
    if any(settings.monotonic_cst.values()) and target.kind == "multiclass":
        raise ValueError("monotonic_cst needs one effect per level, but y is multiclass.")
    power = settings.tweedie_power if target.kind == "amount" else None
    return replace(target, tweedie_power=power)


def _term(roles: ColumnRoles, j: int, summary: RowSummary, settings: Settings) -> Term:
    """Return the term of the column ``roles.encoded[j]``."""
    at = roles.encoded[j]
    name = roles.inputs[at]
    direction = roles.directions.get(at, 0)
    earlier = settings.inherited.encoded.get(name)
    if at in roles.cut:
        return _band_term(roles.cut[at], summary.sketches[j], summary.levels[j], earlier, direction)
    if earlier and earlier.factor.bands:
        raise ValueError(f"Column {name!r} has bands in previous, so ordered cannot list levels.")
    # The term has the levels that occur, those that ``ordered`` lists, and those of ``previous``.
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
    if earlier is None:  # in a retraining, an unlisted level joins the group that fits it best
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
    """Return the term of an ordered column of numbers or dates, whose levels are narrow bands.

    ``requested`` has the cuts and special values that the column must have, and ``sketch`` its
    distribution. ``outside`` lists the missing and special values that occur, which become levels
    outside the order. ``earlier`` and ``direction`` are as in ``Term``.
    """
    side = fine_bands(requested.with_special(v for v in outside if v is not None), sketch)
    keys = np.union1d(side.band_positions, side.positions_of(outside))
    if earlier:
        # The earlier groups are restated on the narrow bands. The free fit, with which a retraining
        # is compared, can then cut elsewhere.
        if (old := earlier.factor.bands) is None:
            raise ValueError(
                f"Column {side.name!r} has levels in previous, so ordered must list them."
            )
        parent = parents(side, old)
        equal_shares = 1 / np.bincount(parent)[parent]
        earlier = refined(earlier, 0, side, parent, equal_shares)
        keys = np.union1d(keys, earlier.factor.keys)
    band = parents(side, requested)[keys] if side.fixed else keys
    rank = np.where(np.isin(keys, side.band_positions), band - 1, UNKNOWN)
    return Term(Factor((side,), keys), earlier, rank, direction)


def _positions(values: list[Level], factor: Factor) -> Ints:
    """Return the index of each of ``values`` among the factor's levels, or 0 if it is absent."""
    return np.maximum(Matcher(factor.levels).find_all(values)[0], 0)
