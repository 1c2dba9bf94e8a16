"""Encode one row with dicts and lists alone, since arrays cost more than the work itself."""

from collections.abc import Callable, Mapping
from typing import Any

from .codebook import Codebook
from .factor import radix
from .sides import UNKNOWN


class RecordEncoder:
    """A record's positions on the sides, then its cells, fill a list that the outputs index."""

    def __init__(self, codebook: Codebook) -> None:
        self._sides = [(side.name, side.exact.get, side.read_one) for side in codebook.sides]
        self._cells: list[tuple[int, int, int, Callable[[int, int], int]]] = []
        slot_of = {}
        for name, column in codebook.columns.items():
            factor = column.factor
            slots = [codebook.sides.index(side) for side in factor.sides]
            slot_of[name] = slots[0]
            if factor.keys is not None:
                slot_of[name] = len(self._sides) + len(self._cells)
                level_of = dict(zip(factor.keys.tolist(), range(len(factor)), strict=True))
                scale = radix(factor.sides[1]) if factor.is_pair else 0
                self._cells.append((slots[0], scale, slots[-1], level_of.get))
        self._outputs = [
            (name, slot_of[column.name], memoryview(choice), values.tolist())
            for name, column, choice, values, _ in codebook.outputs()
        ]
        names = {name for name, *_ in self._outputs}
        self._replaced = [name for name in codebook.encoded if name not in names]
        self._new = names - set(codebook.encoded)

    def __call__(self, record: Mapping[Any, Any]) -> dict[Any, Any]:
        found = []
        for name, exact, read_one in self._sides:
            try:
                value = record[name]
            except KeyError:
                as_text = str(name) in record
                hint = "JSON has made its name text" if as_text else "a missing value is None"
                raise ValueError(f"The record lacks the column {name!r}; {hint}.") from None
            kind = type(value)
            position = exact(value) if kind is str or kind is int else None
            found.append(read_one(value) if position is None else position)
        for first, scale, last, level_of in self._cells:
            found.append(level_of(found[first] * scale + found[last], UNKNOWN))
        out = dict(record)
        if not self._new.isdisjoint(out):
            clash = next(key for key in out if key in self._new)
            raise ValueError(f"The record has a key {clash!r}, which is also an output's.")
        for name in self._replaced:
            del out[name]
        for name, slot, choice, values in self._outputs:
            out[name] = values[choice[found[slot]]]
        return out
