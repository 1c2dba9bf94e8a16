"""What each input column is used for."""

from dataclasses import dataclass

from ..._bands import Bands
from ..._groups.bands import BandSide
from ..._groups.column import ColumnGroups
from ..._groups.factor import factor_name
from ..._support.types import Level, Name
from ..._support.warn import warn
from ..._tables.levels import distinct_levels, to_level
from ..._tables.measures import measure_kind
from ..._tables.table import Table
from ..settings import Settings
from .banding import requested_bands
from .kept_roles import carried_over, in_turn, kept_band_sides, kept_derived, profile_partners


@dataclass(frozen=True)
class ColumnRoles:
    """Every column's name, and the positions of the encoded and the numeric ones.

    ``reasons`` says why each column is encoded, and ``guessed`` that all are, only because none is
    categorical. An ordered column has its levels in ``orders``, or else is in ``cut``, with what is
    asked of its bands. ``banded`` has the same for the columns that a pair may cut. ``pairs``,
    ``similar_names`` and ``profiles`` are those asked for, and ``partners`` the pairs that the
    profiles of ``previous`` draw on.
    """

    inputs: list[Name]
    named: bool
    encoded: list[int]
    numeric: list[int]
    reasons: dict[int, str]
    guessed: bool
    orders: dict[int, list[Level]]
    cut: dict[int, BandSide]
    directions: dict[int, int]
    banded: dict[int, BandSide]
    pairs: list[tuple[int, int]]
    similar_names: list[int]
    profiles: list[int]
    partners: list[tuple[int, int]]
    kept_derived: list[ColumnGroups]

    @classmethod
    def of(cls, table: Table, settings: Settings) -> "ColumnRoles":
        everything = range(len(table.names))
        if not everything:
            raise ValueError("X has no columns.")
        orders, cut = _ordered_columns(table, settings)
        chosen = _chosen_columns(table, settings) | dict.fromkeys([*orders, *cut], "it is ordered")
        reasons = chosen or dict.fromkeys(everything, "X has no text or categorical column")
        encoded = in_turn(reasons, table, settings)
        others = in_turn(set(everything) - set(encoded), table, settings)
        numeric = [i for i in others if table.role(i) == "numeric"]
        kept_orders, kept_cut, directions = carried_over(table, settings, encoded, {*orders, *cut})
        orders, cut = kept_orders | orders, kept_cut | cut
        for col, sign in settings.monotonic.items():
            directions[position_of(table, col, "monotonic_cst")] = sign
        directions = {at: sign for at, sign in directions.items() if sign}
        if unordered := [table.names[i] for i in directions if i not in orders and i not in cut]:
            raise ValueError(f"monotonic_cst has the column {unordered[0]!r}. Add it to ordered.")

        pairs = []
        if isinstance(settings.interactions, list):
            kept = [set(c.factor.inputs) for c in settings.inherited.pairs]
            listed = _listed_pairs(table, settings.interactions)
            pairs = [(a, b) for a, b in listed if {table.names[a], table.names[b]} not in kept]
        plain = [at for at in encoded if at not in cut and at not in directions]
        named = _derived_from(table, settings.similar_names, "similar_names", plain)
        profiles = _derived_from(table, settings.profiles, "profiles", plain)
        anything = settings.searches_interactions or profiles or profile_partners(table, settings)
        sides = [i for i in others if anything or any(i in pair for pair in pairs)]
        banded = {
            i: BandSide(table.names[i], kind, []) for i in sides if (kind := measure_kind(table, i))
        }
        kept_sides = kept_band_sides(table, settings)
        banded |= {at: side for at, side in kept_sides.items() if at not in encoded}
        banded |= cut if anything or pairs or kept_sides else {}
        if unusable := [i for pair in pairs for i in pair if i not in banded and i not in encoded]:
            raise ValueError(
                f"interactions has the column {table.names[unusable[0]]!r}, which is not encoded "
                "and holds neither numbers nor dates. Add it to cols."
            )
        usable = {*banded, *encoded}
        partners = [pair for pair in profile_partners(table, settings) if set(pair) <= usable]
        derived = kept_derived(table, settings, usable)
        # A new profile must not take the name of a dropped one, since its codes would differ.
        lost = {c.factor.inputs[0] for c in settings.inherited.derived if c not in derived}
        profiles = [at for at in profiles if table.names[at] not in lost]
        sides_of = [(table.names[a], table.names[b]) for a, b in pairs]
        sides_of += [(c.factor.inputs[0], c.factor.inputs[1]) for c in settings.inherited.pairs]
        _check_monotone_pairs(sides_of, [table.names[at] for at in directions], settings)
        kinds = encoded, numeric, reasons, not chosen, orders, cut, directions, banded, pairs
        return cls(table.names, table.named, *kinds, named, profiles, partners, derived)


def _derived_from(
    table: Table, listed: list[Name] | str, argument: str, plain: list[int]
) -> list[int]:
    """The columns that an argument lists, which must be among the ``plain`` ones."""
    columns = [] if isinstance(listed, str) else [position_of(table, c, argument) for c in listed]
    if others := [table.names[at] for at in columns if at not in plain]:
        raise ValueError(
            f"{argument} has the column {others[0]!r}, which must be encoded, and neither be cut "
            "into bands nor have a direction. Check cols, ordered and monotonic_cst."
        )
    return columns


def _chosen_columns(table: Table, settings: Settings) -> dict[int, str]:
    """With the reason. By default the categorical columns, and those that ``previous`` encodes."""
    earlier = settings.inherited.encoded
    if settings.cols is not None:
        ordered = [at for at, n in enumerate(table.names) if n in earlier and earlier[n].ordered]
        named = {position_of(table, col, "cols"): "cols names it" for col in settings.cols}
        return dict.fromkeys(ordered, "it is ordered in previous") | named
    paired, chosen = settings.inherited.needed, {}
    for at, name in enumerate(table.names):
        if name in earlier:
            chosen[at] = "previous encodes it"
        elif name not in paired and table.role(at) == "categorical":
            chosen[at] = "it holds text, categories or booleans"
    return chosen


def _ordered_columns(
    table: Table, settings: Settings
) -> tuple[dict[int, list[Level]], dict[int, BandSide]]:
    orders, cut = {}, {}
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


def _check_monotone_pairs(
    pairs: list[tuple[Name, Name]], monotone: list[Name], settings: Settings
) -> None:
    for pair in pairs:
        for name in set(pair) & set(monotone):
            fault = (
                f"monotonic_cst has the column {name!r}, but through the pair {pair!r} predictions "
                "could move against it. Drop the pair, or the constraint."
            )
            if settings.predicts:
                raise ValueError(fault)
            warn(fault)


def position_of(table: Table, col: Name, argument: str) -> int:
    if col in table.names:
        return table.names.index(col)
    positional = not isinstance(col, str) and all(isinstance(name, str) for name in table.names)
    if positional and -len(table.names) <= int(col) < len(table.names):
        return int(col) % len(table.names)
    raise ValueError(f"{argument} has {col!r}, which is not among X's columns: {table.names[:20]}.")


def _listed_pairs(table: Table, listed: list[tuple[Name, Name]]) -> list[tuple[int, int]]:
    """Each pair once, with its sides in the table's order."""
    pairs: dict[Name, tuple[int, int]] = {}
    for pair in listed:
        first, second = sorted(position_of(table, col, "interactions") for col in pair)
        if first == second:
            raise ValueError(f"interactions pairs the column {pair[0]!r} with itself.")
        name = factor_name([table.names[first], table.names[second]])
        if name in table.names or pairs.setdefault(name, (first, second)) != (first, second):
            raise ValueError(
                f"interactions has {pair!r}, whose output would be a second column {name!r}. "
                "Rename a column."
            )
    return list(pairs.values())
