"""The sheet that a reviewer edits: a CSV file with a row for each level.

A row is recognised by the text of its column and its level. Both are written in a form that a
spreadsheet leaves alone, so reading them back is a look-up, and parses nothing.
"""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._groups.codebook import Codebook, LinearTerms
from .._groups.column import ColumnGroups
from .._support.types import Level, Name
from .frames import group_means, plain_values
from .listing import Descriptions, description, level_text

# Text that a spreadsheet would read as a formula, a number, a date or a boolean.
_NOT_TEXT = re.compile(
    r"[\s=+\-@'#$€£(.,\d\uff1d\uff0b\uff0d\uff20]|(true|false)$"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ ./-]*\d",
    re.IGNORECASE,
)
_NEEDED = "column", "level", "group", "fingerprint"

_Row = dict[str, Any]


def write(codebook: Codebook, fingerprint: str, texts: Descriptions) -> bytes:
    """Return the CSV file: a row for each level, and then those of a predictor's other terms."""
    shared = {"fingerprint": _guarded(fingerprint)} | ({"term": "level"} if codebook.terms else {})
    rows = [row | shared for c in _editable(codebook) for row in _level_rows(codebook, c, texts)]
    if codebook.terms:
        rows += _term_rows(codebook.terms, codebook.fit.link)
    out = io.StringIO()
    headings = dict.fromkeys([*(name for row in rows for name in row), *_NEEDED])
    writer = csv.DictWriter(out, headings, quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    writer.writerows({name: v for name, v in row.items() if v == v} for row in rows)  # but NaN
    return out.getvalue().encode("utf-8-sig", errors="backslashreplace")


def _editable(codebook: Codebook) -> list[ColumnGroups]:
    return [*codebook.encoded.values(), *codebook.grouped_pairs]


def _level_rows(codebook: Codebook, column: ColumnGroups, texts: Descriptions) -> Iterator[_Row]:
    means, effects = group_means(codebook, column), plain_values(column.effect)
    own = None if column.level_mean is None else plain_values(column.level_mean)
    name, pins = _cell(column.name), column.pins
    for at in np.concatenate(column.members()):
        level, code = column.levels[at], int(column.group[at])
        yield {
            "column": name,
            "level": _cell(level),
            "description": _guarded(description(texts, column, level)),
            "group": code,
            "effect": effects[code],
            "count": float(column.count[at]),
            "level_mean_y": own[at] if own and column.count[at] else None,
            **{heading: by_group[code] for heading, by_group in means.items()},
            "is_fallback": int(code == column.fallback),
            "pinned": int(pins[at]),
        }


def _term_rows(terms: LinearTerms, link: str) -> Iterator[_Row]:
    """Yield the rows of the base, of each slope, and of what a missing number adds instead."""
    yield {"term": "base", "link": link, "effect": plain_values(terms.intercept[None])[0]}
    for name, slope in terms.slopes.items():
        effects = plain_values(np.array([slope, slope * terms.fills[name]]))
        yield {"term": "slope", "column": _cell(name), "effect": effects[0]}
        yield {"term": "missing", "column": _cell(name), "effect": effects[1]}


def _cell(level: Level) -> str | int:
    """Return a level as a spreadsheet will save it again. It rounds numbers of over 11 digits."""
    if type(level) in (int, float) and abs(level) < 1e11 and level % 1 == 0:
        return int(level)
    return "" if level is None else _guarded(level_text(level, None))


def _guarded(text: str) -> str:
    return f"'{text}" if _NOT_TEXT.match(text) else text


def read(codebook: Codebook, fingerprint: str, path: Path) -> dict[Name, dict[int, int]]:
    """Return the levels whose group the sheet changes, as ``editing.pin`` takes them."""
    levels = {
        (str(_cell(column.name)), str(_cell(level))): (column, at)
        for column in _editable(codebook)
        for at, level in enumerate(column.levels)
    }
    seen: dict[tuple[ColumnGroups, int], int] = {}
    moves: dict[Name, dict[int, int]] = {}
    for number, (name, level, group, written_by) in _rows(path):
        # Typing in a cell drops its apostrophe.
        found = levels.get((name, level)) or levels.get((_guarded(name), _guarded(level)))
        code = int(digits[1]) if (digits := re.fullmatch(r"(\d{1,9})([.,]0*)?", group)) else -1
        if written_by.removeprefix("'") != fingerprint:
            fault = f"its fingerprint is {written_by!r}, but this mapping's is {fingerprint!r}"
            fault += ". Load the mapping that wrote the row, or delete the row"
        elif found is None:
            fault = f"there is no column {name!r} with a level {level!r}. Only move() adds levels"
        elif not 0 <= code < found[0].n_groups:
            fault = f"{name!r} has the groups 0 to {found[0].n_groups - 1}, but not {group!r}"
        elif seen.setdefault(found, code) != code:
            fault = f"an earlier row gives level {level!r} of {name!r} another group. Delete one"
        else:
            if code != found[0].group[found[1]]:
                moves.setdefault(found[0].name, {})[found[1]] = code
            continue
        raise ValueError(f"Row {number} of {str(path)!r}: {fault}.")
    return moves


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Yield the number that a spreadsheet gives each level's row, and its ``_NEEDED`` cells."""
    try:
        text = path.read_text("utf-8-sig")
        top = re.search(r"(?im)^(?=.*group).*fingerprint.*", text)
        delimiter = max(",;\t", key=(top[0] if top else "").count)
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows = enumerate([[cell.strip() for cell in cells] for cells in reader], 1)
    except (UnicodeDecodeError, csv.Error) as error:
        raise ValueError(f"Cannot read {str(path)!r}: {error}. Save it as CSV in UTF-8.") from None
    lowered = (list(map(str.lower, cells)) for _, cells in rows)
    head = next((cells for cells in lowered if set(_NEEDED) <= set(cells)), [])
    if any(head.count(name) != 1 for name in _NEEDED):
        raise ValueError(
            f"{str(path)!r} must have each of the headings {_NEEDED} just once. If its first "
            "starts with ï»¿, open the sheet as UTF-8 before you edit it."
        )
    for number, cells in rows:
        row = dict(zip(head, cells, strict=False))
        needed = [row.get(name, "") for name in _NEEDED]
        if any(needed[1:]):  # a predictor's other terms have none of these
            yield number, needed
