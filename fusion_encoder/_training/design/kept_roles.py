"""The roles that the columns of a table take over from ``previous``, the mapping to retrain.

As in ``roles``, a column is identified by its position in the table.
"""

from collections.abc import Iterable
from dataclasses import replace

from ..._groups.bands import BandSide
from ..._groups.column import ColumnGroups
from ..._support.types import Level, Name
from ..._support.warn import warn
from ..._tables.levels import to_level
from ..._tables.table import Table
from ..settings import Settings


def in_fitting_order(positions: Iterable[int], table: Table, settings: Settings) -> list[int]:
    """Return the columns at ``positions`` in the order in which coordinate descent visits them.

    That order can decide between local optima. It is the table's order, except that the columns of
    ``previous`` keep their earlier order among themselves.
    """
    place = {name: k for k, name in enumerate(settings.inherited.inputs)}
    positions = sorted(positions)
    known = [at for at in positions if table.names[at] in place]
    as_before = dict(zip(known, sorted(known, key=lambda at: place[table.names[at]]), strict=True))
    return [as_before.get(at, at) for at in positions]


def kept_band_sides(table: Table, settings: Settings) -> dict[int, BandSide]:
    """Return the banded sides of the pairs of ``previous``, with their cuts marked as fixed.

    They are needed only to test those pairs, which gives a jointly fitted pair its first estimate
    of shrinkage. So the encoder, which fits pairs after the columns, has none.
    """
    if not settings.predicts:
        return {}
    return {
        table.names.index(side.name): replace(side, fixed=True)
        for column in settings.inherited.pairs
        for side in column.factor.sides
        if isinstance(side, BandSide) and side.name in table.names
    }


def profile_partners(sides: list[Name], settings: Settings) -> list[tuple[int, int]]:
    """Return the pairs that a column with a profile in ``previous`` forms with its partners.

    The partners are the columns to which the profile describes a response. Each pair has the
    smaller position first, and is left out if ``sides`` lacks one of its columns.
    """
    position = {name: at for at, name in enumerate(sides)}
    pairs = set()
    for column in settings.inherited.derived:
        for partner in column.curves.partners if column.curves else ():
            if partner in position and (own := position.get(column.factor.inputs[0])) is not None:
                pairs.add((min(own, position[partner]), max(own, position[partner])))
    return sorted(pairs)


def kept_derived(sides: list[Name], settings: Settings, usable: set[int]) -> list[ColumnGroups]:
    """Return the name and profile outputs of ``previous`` that this table can refit.

    ``usable`` are the positions of those ``sides`` that can be part of a pair. A profile is
    estimated from its partners among those, and without any it is dropped, as a pair would be.
    """
    names = {sides[at] for at in usable}
    kept = []
    for column in settings.inherited.derived:
        partners = column.curves.partners if column.curves else []
        if column.factor.inputs[0] not in names:  # check_previous warns of the lost column
            continue
        if partners and names.isdisjoint(partners):
            warn(
                f"The profile {column.name!r} of previous groups levels by their response to "
                f"{partners}, which X lacks or does not encode, so the output loses that profile."
            )
            continue
        if partners and partners[0] not in names:
            warn(
                f"The profile {column.name!r} of previous mostly follows {partners[0]!r}, which X "
                "lacks or does not encode, so its levels are regrouped by the other columns alone."
            )
        kept.append(column)
    return kept


def kept_orders(
    table: Table, settings: Settings, encoded: list[int], ordered: set[int]
) -> tuple[dict[int, list[Level]], dict[int, BandSide], dict[int, int]]:
    """Return the orders of levels, the bands and the directions that ``previous`` gives columns.

    Only the ``encoded`` columns are considered. Those in ``ordered``, to which the arguments give
    an order, take over only their direction. A direction of 0 means that the effects are free.
    """
    orders: dict[int, list[Level]] = {}
    cut = {}
    directions = {}
    earlier = settings.inherited.encoded
    for at in encoded:
        if (column := earlier.get(table.names[at])) is None:
            continue
        if at in ordered and not column.ordered:
            raise ValueError(
                f"ordered has the column {column.name!r}, whose groups in previous have no order."
            )
        directions[at] = column.direction
        if at in ordered:
            continue
        if side := column.factor.bands:
            cut[at] = side
        elif column.ordered:
            # If an ordered dtype agrees with the earlier order, it also places any new levels.
            declared = [to_level(value, column.name) for value in table.declared_order(at) or ()]
            known = set(orders.setdefault(at, column.listed_order))
            if [level for level in declared if level in known] == orders[at]:
                orders[at] = declared
    return orders, cut, directions
