"""Find the columns that the user names in an argument."""

import numpy as np

from ..._support.arguments import as_list, is_name
from ..._support.types import Name
from ..._tables.table import Table
from ..settings import Settings


def listed_columns(table: Table, settings: Settings) -> list[int] | None:
    """Return the positions of the columns in ``cols``, or None if it was not given.

    A callable, such as scikit-learn's ``make_column_selector``, is called on X. It may return
    names, positions, or a boolean for each column.
    """
    if not callable(settings.cols):
        listed = [position_of(table, col, "cols") for col in settings.cols or ()]
        return listed or None
    selected = as_list(settings.cols(table.native))
    if len(selected) == len(table.names) and np.asarray(selected).dtype == bool:
        selected = [name for name, chosen in zip(table.names, selected, strict=True) if chosen]
    if not selected or not all(map(is_name, selected)):
        raise ValueError(f"cols must select some of X's columns, but returned {selected[:20]}.")
    # A selector of text or of numbers also finds the time column, which is not meant by it.
    time = time_column(table, settings)
    return [at for col in selected if (at := position_of(table, col, "cols")) != time] or None


def time_column(table: Table, settings: Settings) -> int | None:
    """Return the position of the column that says when each row happened, if there is one."""
    if settings.time is None:
        return None
    earlier = settings.previous and settings.previous.time
    argument = "time, as in previous," if earlier and earlier.name == settings.time else "time"
    return position_of(table, settings.time, argument)


def position_of(table: Table, col: Name, argument: str) -> int:
    """Return the position in ``table`` of the column ``col``, which the user gave in ``argument``.

    An integer is taken as a position, possibly from the end, only if all names are strings.
    """
    if col in table.names:
        return table.names.index(col)
    positional = not isinstance(col, str) and all(isinstance(name, str) for name in table.names)
    if positional and -len(table.names) <= int(col) < len(table.names):
        return int(col) % len(table.names)
    raise ValueError(f"{argument} has {col!r}, which is not among X's columns: {table.names[:20]}.")
