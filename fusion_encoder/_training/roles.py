"""What each input column is used for."""

from dataclasses import dataclass

from .._groups.factor import factor_name
from .._support.types import Name
from .._tables.measures import measure_kind
from .._tables.table import Table
from .settings import Settings


@dataclass(frozen=True)
class ColumnRoles:
    """Every column's name, and the positions of the encoded and the numeric ones.

    ``guessed`` says that every column is encoded only because none is categorical. ``banded`` has
    the kind of each column that a pair may cut into bands, and ``pairs`` are those asked for.
    """

    inputs: list[Name]
    named: bool
    encoded: list[int]
    numeric: list[int]
    guessed: bool
    banded: dict[int, str]
    pairs: list[tuple[int, int]]

    @classmethod
    def of(cls, table: Table, settings: Settings) -> "ColumnRoles":
        everything = range(len(table.names))
        if not everything:
            raise ValueError("X has no columns.")
        if settings.cols is None:
            chosen = [i for i in everything if table.role(i) == "categorical"]
        else:
            chosen = sorted({position_of(table, col, "cols") for col in settings.cols})
        encoded = chosen or list(everything)
        others = sorted(set(everything) - set(encoded))
        numeric = [i for i in others if table.role(i) == "numeric"]

        pairs, sides = [], others if settings.interactions else []
        if isinstance(settings.interactions, list):
            pairs = _listed_pairs(table, settings.interactions)
            sides = [i for i in others if any(i in pair for pair in pairs)]
        banded = {i: kind for i in sides if (kind := measure_kind(table, i))}
        if pairs and (unusable := [table.names[i] for i in sides if i not in banded]):
            raise ValueError(
                f"interactions has the column {unusable[0]!r}, which is not encoded and holds "
                "neither numbers nor dates. Add it to cols."
            )
        return cls(table.names, table.named, encoded, numeric, not chosen, banded, pairs)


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
