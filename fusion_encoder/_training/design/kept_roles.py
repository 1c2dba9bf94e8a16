"""The roles that the columns of a table take over from ``previous``, the mapping to retrain.

As in ``roles``, a column is identified by its position in the table.
"""

from collections.abc import Iterable

from ..._groups.bands import BandSide
from ..._support.types import Level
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
