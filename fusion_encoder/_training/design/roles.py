"""Decide what each input column is used for, from the arguments, its dtype and ``previous``."""

from collections.abc import Iterable
from dataclasses import dataclass

from ..._bands import Bands
from ..._groups.bands import BandSide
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
from .kept_roles import in_fitting_order, kept_orders
from .positions import listed_columns, position_of, time_column


@dataclass(frozen=True)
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

    inputs: list[Name]
    sides: list[Name]
    named: bool
    encoded: list[int]
    numeric: list[int]
    time: int | None
    reasons: dict[int, str]
    guessed: bool
    orders: dict[int, list[Level]]
    cut: dict[int, BandSide]
    directions: dict[int, int]
    pairs: list[tuple[int, int]]
    similar_names: list[int]
    profiles: list[int]
    integer_ids: list[int]
    conversions: dict[int, Conversion]

    @property
    def time_name(self) -> Name | None:
        return None if self.time is None else self.inputs[self.time]

    @property
    def time_side(self) -> BandSide:
        """The time column as a side without cuts, which says how its values are read."""
        assert self.time is not None
        kind = self.conversions.get(self.time, Conversion("number")).kind
        return BandSide(self.inputs[self.time], "number" if kind == "duration" else kind, [])

    @classmethod
    def of(
        cls,
        table: Table,
        settings: Settings,
        conversions: dict[int, Conversion],
        found: Iterable[int] = (),
    ) -> "ColumnRoles":
        """Assign the roles, and raise ValueError if the arguments do not suit the table.

        ``table`` must already read the columns in ``conversions`` as numbers. ``found`` are the
        columns that a search took for integer ids.
        """
        everything = range(len(table.names))
        if not everything:
            raise ValueError("X has no columns.")

        # The encoded columns, and the linear terms.
        orders, cut = _ordered_columns(table, settings)
        chosen = _chosen_columns(table, settings) | dict.fromkeys([*orders, *cut], "it is ordered")
        ids = _integer_ids(table, settings, chosen)
        guessed = not (chosen or ids or settings.previous)
        for at in found:  # where integer_ids asks for it, a number stays beside its groups
            (ids if settings.integer_ids == "auto" else chosen)[at] = "its numbers are ids"
        reasons = chosen | ids
        time = time_column(table, settings)
        encoded = in_fitting_order(reasons, table, settings)
        others = in_fitting_order(set(everything) - set(encoded), table, settings)
        numeric = [at for at in others if table.role(at) == "numeric"]

        # Orders and directions, where the arguments take precedence over ``previous``.
        old_orders, old_cut, old_directions = kept_orders(table, settings, encoded, {*orders, *cut})
        orders = old_orders | orders
        cut = old_cut | cut
        directions = _directions(table, settings, old_directions, ordered={*orders, *cut})
        if time is not None and time in reasons and time not in cut:
            raise ValueError(
                f"time has the column {table.names[time]!r}, but that is to be encoded level by "
                f"level, because {reasons[time]}. Every later time would be an unknown level."
            )

        # The further outputs that the arguments list.
        sides = [*table.names, *pairable_cycles(table, settings, time, conversions)]
        pairs = _new_pairs(table, sides, settings, encoded)
        _check_monotone_outputs(sides, settings, pairs, directions)
        unordered = set(encoded) - {*cut, *orders}
        undirected = set(encoded) - {*cut, *directions}
        return cls(
            inputs=table.names,
            sides=sides,
            named=table.named,
            encoded=encoded,
            numeric=numeric,
            time=time,
            reasons=reasons,
            guessed=guessed,
            orders=orders,
            cut=cut,
            directions=directions,
            pairs=pairs,
            similar_names=_listed(table, settings, "similar_names", unordered, "an order"),
            profiles=_listed(table, settings, "profiles", undirected, "bands or a direction"),
            integer_ids=list(ids),
            conversions=conversions,
        )


def _integer_ids(table: Table, settings: Settings, chosen: dict[int, str]) -> dict[int, str]:
    """Return the columns to encode beside their numbers, with the reason for each.

    A column of ``previous`` keeps its form. Any other must not also be ``chosen`` to be replaced.
    """
    earlier = settings.inherited.encoded
    ids = {
        at: "previous takes it for an id"
        for at, name in enumerate(table.names)
        if name in earlier and earlier[name].kind == Kind.INTEGER_ID
    }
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
    table: Table, settings: Settings, earlier: dict[int, int], ordered: set[int]
) -> dict[int, int]:
    """Return the direction, 1 or -1, of each monotone column. All must be among the ``ordered``.

    ``monotonic_cst`` overrides the ``earlier`` directions of ``previous``, and a 0 removes one.
    """
    signs = dict(earlier)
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
    """Return the columns to encode, apart from those in ``ordered``, with the reason for each.

    If ``cols`` is given, these are its columns and the ordered columns of ``previous``. Otherwise
    they are the columns that ``previous`` encodes, and the categorical columns that it does not
    already read as a side of a pair.
    """
    earlier = settings.inherited.encoded
    if listed := listed_columns(table, settings):
        ordered = [at for at, n in enumerate(table.names) if n in earlier and earlier[n].ordered]
        named = dict.fromkeys(listed, "cols names it")
        return dict.fromkeys(ordered, "it is ordered in previous") | named
    paired = settings.inherited.needed
    chosen = {}
    for at, name in enumerate(table.names):
        if name in earlier:
            chosen[at] = "previous encodes it"
        elif name not in paired and table.role(at) == "categorical":
            chosen[at] = "it holds text, categories or booleans"
    return chosen


def _ordered_columns(
    table: Table, settings: Settings
) -> tuple[dict[int, list[Level]], dict[int, BandSide]]:
    """Read the argument ``ordered``, and return ``ColumnRoles.orders`` and ``ColumnRoles.cut``.

    A column's order is the user's list, or else the one that its dtype declares. A column with
    neither, or with ``Bands``, must hold numbers or dates, and is cut into bands.
    """
    orders = {}
    cut = {}
    for col, listed in settings.ordered.items():
        at = position_of(table, col, "ordered")
        name = table.names[at]
        if listed is None:
            listed = table.declared_order(at)
        if isinstance(listed, list):
            levels = [to_level(value, name) for value in listed]
            orders[at] = [level for level in levels if level is not None]
            if len(distinct_levels(orders[at])) < len(orders[at]):
                raise ValueError(f"ordered lists a level of the column {name!r} twice.")
            continue
        earlier = settings.inherited.encoded.get(name)
        old = earlier.factor.bands if earlier else None
        if kind := old.kind if old else measure_kind(table, at):
            cut[at] = requested_bands(name, kind, listed or Bands(), old)
        else:
            raise ValueError(
                f"ordered has the column {name!r}, which holds neither numbers nor dates, and is "
                f"no ordered categorical. List its levels: ordered={{{name!r}: [...]}}."
            )
    return orders, cut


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
