"""Decide what each input column is used for, from the arguments, its dtype and ``previous``."""

from collections.abc import Iterable

from ..._bands import Bands
from ..._groups.bands import BandSide
from ..._groups.column import ColumnGroups
from ..._groups.factor import factor_name
from ..._groups.kinds import Kind
from ..._support.types import Level, Name
from ..._support.warn import warn
from ..._tables.conversions import Conversion
from ..._tables.levels import distinct_levels, to_level
from ..._tables.measures import measure_kind
from ..._tables.table import Table
from ..settings import Settings
from .banding import requested_bands
from .cycles import pairable_cycles
from .positions import listed_columns, position_of, time_column


class ColumnRoles:
    """The use that a fit makes of each column of the table.

    Every integer that stands for a column here is its position in the table.

    Attributes
    ----------
    inputs
        The names of all columns.
    sides
        Those names, and then those of the time's cycles. A pair's positions are in this list.
    named
        False if the table is an array, whose columns are called "x0", "x1" and so on.
    encoded
        The columns whose levels are grouped, in the order in which they are fitted.
    numeric
        The columns that are not encoded and enter the model as linear terms, in that order too.
    time
        The column that says when each row happened, if there is one.
    reasons
        For each encoded column, the phrase with which ``explain()`` says why it is encoded.
    guessed
        Whether no column is categorical or was asked for, so that a search must find any ids.
    orders
        The levels in order, for each ordered column that is not cut into bands.
    cut
        The required cuts and special values, for each ordered column that is cut into bands.
    directions
        For each monotone column, 1 if its effects must rise and -1 if they must fall.
    pairs
        The pairs that ``interactions`` lists, without those that ``previous`` already has.
    similar_names, profiles
        The columns that the arguments of these names list.
    integer_ids
        The encoded columns whose numbers pass through as well.
    conversions
        How each column that comes out as numbers is read.
    """

    def __init__(
        self,
        table: Table,
        settings: Settings,
        conversions: dict[int, Conversion],
        found: Iterable[int] = (),
    ) -> None:
        """Assign the roles, and raise ValueError if the arguments do not suit the table.

        ``table`` must already read the columns in ``conversions`` as numbers. ``found`` are the
        columns that a search took for integer ids.
        """
        if not table.names:
            raise ValueError("X has no columns.")
        self.inputs, self.named, self.conversions = table.names, table.named, conversions

        # Orders and directions, where the arguments take precedence over ``previous``.
        old = settings.inherited.encoded
        earlier = {at: old[name] for at, name in enumerate(table.names) if name in old}
        self.orders, self.cut = _ordered_columns(table, settings, earlier)
        ordered = {*self.orders, *self.cut}
        self.directions = _directions(table, settings, earlier, ordered)

        # The encoded columns, and the linear terms.
        chosen = _chosen_columns(table, settings) | dict.fromkeys(ordered, "it is ordered")
        ids = _integer_ids(table, settings, earlier, chosen)
        self.guessed = not (chosen or ids or settings.previous)
        for at in found:  # where integer_ids asks for it, a number stays beside its groups
            (ids if settings.integer_ids == "auto" else chosen)[at] = "its numbers are ids"
        self.integer_ids = list(ids)
        self.reasons = reasons = chosen | ids
        order = _fitting_order(table, settings)
        self.encoded = [at for at in order if at in reasons]
        self.numeric = [at for at in order if at not in reasons and table.role(at) == "numeric"]
        self.time = time = time_column(table, settings)
        if time is not None and time in reasons and time not in self.cut:
            raise ValueError(
                f"time has the column {table.names[time]!r}, but that is to be encoded level by "
                f"level, because {reasons[time]}. Every later time would be an unknown level."
            )

        # The further outputs that the arguments list.
        self.sides = [*table.names, *pairable_cycles(table, settings, time, conversions)]
        self.pairs = _new_pairs(table, self.sides, settings, self.encoded)
        _check_monotone_outputs(self.sides, settings, self.pairs, self.directions)
        unordered = set(self.encoded) - ordered
        undirected = set(self.encoded) - {*self.cut, *self.directions}
        self.similar_names = _listed(table, settings, "similar_names", unordered, "an order")
        self.profiles = _listed(table, settings, "profiles", undirected, "bands or a direction")

    @property
    def time_name(self) -> Name | None:
        return None if self.time is None else self.inputs[self.time]

    @property
    def time_side(self) -> BandSide:
        """The time column as a side without cuts, which says how its values are read."""
        assert self.time is not None
        kind = self.conversions.get(self.time, Conversion("number")).kind
        return BandSide(self.inputs[self.time], "number" if kind == "duration" else kind, [])


def _fitting_order(table: Table, settings: Settings) -> list[int]:
    """Return the columns in the order in which coordinate descent visits them.

    That order can decide between local optima. So the columns of ``previous`` come first, in their
    earlier order, and the others follow in the table's.
    """
    place = {name: k for k, name in enumerate(settings.inherited.inputs)}
    return sorted(range(len(table.names)), key=lambda at: place.get(table.names[at], len(place)))


def _integer_ids(
    table: Table, settings: Settings, earlier: dict[int, ColumnGroups], chosen: dict[int, str]
) -> dict[int, str]:
    """Return the columns to encode beside their numbers, with the reason for each.

    A column of ``previous`` keeps its form. Any other must not also be ``chosen`` to be replaced.
    """
    kept = [at for at, column in earlier.items() if column.kind == Kind.INTEGER_ID]
    ids = dict.fromkeys(kept, "previous takes it for an id")
    for col in () if settings.integer_ids == "auto" else settings.integer_ids:
        at = position_of(table, col, "integer_ids")
        if at in ids:
            continue
        fault = f"integer_ids has the column {table.names[at]!r}"
        if at in chosen:
            raise ValueError(f"{fault}, but its groups are to replace it, because {chosen[at]}.")
        if measure_kind(table, at) != "number" or (table.numeric(at) % 1 > 0).any():
            raise ValueError(f"{fault}, which does not hold whole numbers.")
        ids[at] = "integer_ids names it"
    return ids


def _directions(
    table: Table, settings: Settings, earlier: dict[int, ColumnGroups], ordered: set[int]
) -> dict[int, int]:
    """Return the direction, 1 or -1, of each monotone column. All must be among the ``ordered``.

    ``monotonic_cst`` overrides the ``earlier`` directions of ``previous``, and a 0 removes one.
    """
    signs = {at: column.direction for at, column in earlier.items()}
    for col, sign in settings.monotonic_cst.items():
        signs[position_of(table, col, "monotonic_cst")] = sign
    directions = {at: sign for at, sign in signs.items() if sign}
    if unordered := [table.names[at] for at in directions if at not in ordered]:
        raise ValueError(f"monotonic_cst has the column {unordered[0]!r}. Add it to ordered.")
    return directions


def _new_pairs(
    table: Table, sides: list[Name], settings: Settings, encoded: list[int]
) -> list[tuple[int, int]]:
    """Return the pairs that ``interactions`` lists and ``previous`` lacks, each in rising order."""
    kept = [set(c.factor.inputs) for c in settings.inherited.pairs]
    pairs: dict[Name, tuple[int, int]] = {}
    for pair in settings.interactions if isinstance(settings.interactions, list) else ():
        a, b = sorted(
            sides.index(col) if col in sides else position_of(table, col, "interactions")
            for col in pair
        )
        if a == b:
            raise ValueError(f"interactions pairs the column {sides[a]!r} with itself.")
        for at in (a, b):
            if at < len(table.names) and at not in encoded and not measure_kind(table, at):
                raise ValueError(
                    f"interactions has the column {sides[at]!r}, which is not encoded and holds "
                    "neither numbers nor dates. Add it to cols."
                )
        name = factor_name([sides[a], sides[b]])
        if pairs.setdefault(name, (a, b)) != (a, b):
            raise ValueError(f"interactions would give a second column {name!r}. Rename a column.")
    return [(a, b) for a, b in pairs.values() if {sides[a], sides[b]} not in kept]


def _listed(
    table: Table, settings: Settings, argument: str, allowed: set[int], forbidden: str
) -> list[int]:
    """Return the positions of the columns that ``argument`` lists, or none if it is "auto"."""
    listed = getattr(settings, argument)
    columns = [] if listed == "auto" else [position_of(table, col, argument) for col in listed]
    if others := [table.names[at] for at in columns if at not in allowed]:
        raise ValueError(
            f"{argument} has the column {others[0]!r}, which must be encoded, and cannot have "
            f"{forbidden}. Check cols, ordered and monotonic_cst."
        )
    return columns


def _chosen_columns(table: Table, settings: Settings) -> dict[int, str]:
    """Return the columns to encode, apart from the ordered ones, with the reason for each.

    If ``cols`` is given, these are its columns. Otherwise they are the columns that ``previous``
    encodes, and the categorical columns that it does not already read as a side of a pair.
    """
    if listed := listed_columns(table, settings):
        return dict.fromkeys(listed, "cols names it")
    earlier, paired = settings.inherited.encoded, settings.inherited.needed
    chosen = {}
    for at, name in enumerate(table.names):
        if name in earlier:
            chosen[at] = "previous encodes it"
        elif name not in paired and table.role(at) == "categorical":
            chosen[at] = "it holds text, categories or booleans"
    return chosen


def _ordered_columns(
    table: Table, settings: Settings, earlier: dict[int, ColumnGroups]
) -> tuple[dict[int, list[Level]], dict[int, BandSide]]:
    """Return ``ColumnRoles.orders`` and ``ColumnRoles.cut``, from ``ordered`` and ``previous``.

    A column's order is the user's list, or else the one that its dtype declares. A column with
    neither, or with ``Bands``, must hold numbers or dates, and is cut into bands.
    """
    kept = {at: _kept_order(table, at, column) for at, column in earlier.items() if column.ordered}
    given = {position_of(table, col, "ordered"): order for col, order in settings.ordered.items()}
    orders = {}
    cut = {}
    for at, listed in (kept | given).items():
        name = table.names[at]
        if at in earlier and at not in kept:
            raise ValueError(
                f"ordered has the column {name!r}, whose groups in previous have no order."
            )
        if listed is None:
            listed = table.declared_order(at)
        if isinstance(listed, list):
            levels = [to_level(value, name) for value in listed]
            orders[at] = [level for level in levels if level is not None]
            if len(distinct_levels(orders[at])) < len(orders[at]):
                raise ValueError(f"ordered lists a level of the column {name!r} twice.")
            continue
        old = earlier[at].factor.bands if at in earlier else None
        if kind := old.kind if old else measure_kind(table, at):
            cut[at] = requested_bands(name, kind, listed or Bands(), old)
        else:
            raise ValueError(
                f"ordered has the column {name!r}, which holds neither numbers nor dates, and is "
                f"no ordered categorical. List its levels: ordered={{{name!r}: [...]}}."
            )
    return orders, cut


def _kept_order(table: Table, at: int, column: ColumnGroups) -> list[Level] | Bands:
    """Return the entry of ``ordered`` that keeps the order of a ``column`` of ``previous``."""
    if column.factor.bands:
        return Bands()
    # If an ordered dtype agrees with the earlier order, it also places any new levels.
    declared = [to_level(value, column.name) for value in table.declared_order(at) or ()]
    known = set(column.listed_order)
    agrees = [level for level in declared if level in known] == column.listed_order
    return declared if agrees else column.listed_order


def _check_monotone_outputs(
    sides: list[Name], settings: Settings, pairs: list[tuple[int, int]], directions: dict[int, int]
) -> None:
    """Object if a listed pair, or an added output of ``previous``, reads a monotone column.

    That could undo the column's direction. A predictor raises ValueError. The encoder only warns,
    because the next model need not use the output.
    """
    old = settings.inherited
    reads = {factor_name([sides[a], sides[b]]): {sides[a], sides[b]} for a, b in pairs}
    reads |= {c.name: set(c.factor.inputs) for c in (*old.pairs, *old.derived)}
    if not settings.predicts:
        reads |= {old.frequency_name(c): set(c.factor.inputs) for c in old.counted}
    for name in (sides[at] for at in directions):
        if outputs := [output for output, inputs in reads.items() if name in inputs]:
            fault = (
                f"monotonic_cst has the column {name!r}, but through the outputs {outputs} "
                "predictions could move against it. Drop those, or the constraint."
            )
            if settings.predicts:
                raise ValueError(fault)
            warn(fault)
