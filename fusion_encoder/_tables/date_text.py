"""Read a date, with or without a time of day, as people and programs write it.

A text's *shape* is the text with every digit replaced by 0. A column of a million dates has only a
few shapes. So each shape is parsed once, into a ``DateFormat`` that says where its fields are, and
the digits of all its rows are then read at once.

pandas can guess a format too, but serving must work without it, and its guess comes from a single
value. ``strptime`` reads one value at a time, which takes ten times as long, and follows the
locale. ``email.utils`` takes an unknown zone for none, and swaps fields until they fit.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._support.types import Floats, Ints
from .date_fields import Fields

# The orders in which three numbers can stand for a date. Only a short year can come first, since
# text that starts with a year of four digits needs no order.
ORDERS = ("dmy", "mdy", "ymd")
SEASON = "season"  # in place of an order: 2011-12 is the year 2011, and not its December
FIRST_YEAR = 1969  # by default, as in POSIX, two digits stand for the hundred years from here on

_LONGEST = 80  # characters; no date is longer
_AS_SHAPE = bytes.maketrans(b"123456789", b"000000000")
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBER = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), start=1)
    for length in (3, 4, None)
}
# In place of an order, as pandas names them: quarters or years, and the month that ends a year.
PERIODS = {
    f"{unit}-{name.upper()}": number
    for name, number in _MONTH_NUMBER.items()
    for unit in "QY"
    if len(name) == 3
}
# Hours ahead of UTC. The American zones are those of RFC 5322, and BST is British.
_ZONES = {
    "z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2,
    "eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11, "edt": -4, "est": -5, "cdt": -5,
    "cst": -6, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8,
}  # fmt: skip

_ZONE = (
    r"(?: *(?:(?:utc|gmt)?(?P<sign>[+-])(?P<zone_hour>00)(?::?(?P<zone_minute>00))?"
    r"(?: *[(\[].*[)\]]| [a-z]{3,5}(?:[+-]00:00)?$)?"  # the offset decides, so any name may follow
    rf"|\(?(?P<zone>{'|'.join(_ZONES)})\b\)?))?"
)
_FRACTION = r"(?:[.,](?P<fraction>0{1,6})0*)?"
_TIMES = [
    re.compile(pattern + _ZONE)
    for pattern in (
        rf"(?:[t :]|, +|,? at +)(?P<hour>00?):(?P<minute>00)(?::(?P<second>00){_FRACTION})?"
        r" *(?:(?P<half>[ap])\.?m\.?)?",
        rf"(?<=0)t(?P<hour>00)(?:(?P<minute>00)(?:(?P<second>00){_FRACTION})?)?",
    )
]
_YEAR, _MONTH, _DAY = "(?P<year>0000)", " ?(?P<month>00?)", " ?(?P<day>00?)(?:st|nd|rd|th)?"
_NAME = rf"(?P<name>{'|'.join(_MONTH_NUMBER)})\.?"
_DATES = [
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?{pattern} *")
    for pattern in (
        rf"{_YEAR}(?P<mark>[/.-]){_MONTH}(?P=mark){_DAY}",
        rf"{_YEAR}-{_MONTH}-{_DAY}/0000-00-00",  # an interval, as pandas writes a week
        rf"{_YEAR}(?P<month>00)(?P<day>00) +",  # only with a time, or it is a mere number
        rf"{_YEAR}[/-](?P<month>00)",
        rf"(?P<month>00)[/-]{_YEAR}",
        rf"{_YEAR}-?w(?P<week>00)(?:-?(?P<weekday>0))?",
        rf"{_YEAR}(?:[ -]?q(?P<quarter>0))?",  # a year alone counts only under one of PERIODS
        rf"q(?P<quarter>0)[ /-]{_YEAR}",
        rf"{_YEAR}[ /-]{_NAME}(?:[ /-]{_DAY})?",
        rf"(?P<first>00)[ /-]?{_NAME}[ /-]?(?P<last>00)",
        rf"{_DAY}\.?[ /-]?{_NAME},?[ /-]?(?P<year>0000|00)",
        rf"{_NAME}(?: +{_DAY},? +|[ /-]?){_YEAR}",
        r"(?P<first>00?)(?P<mark>[/.-]) ?(?P<middle>00?)(?P=mark) ?(?P<last>0000|(?<=/)00)",
        # Beside dots or dashes a short year needs padding, or version 1.2.10 would be a date.
        r"(?P<first>00)(?P<mark>[.-])(?P<middle>00)(?P=mark)(?P<last>00)",
    )
]
# The forms of ISO 8601 that SQL reads too.
_ISO = re.compile(r"0000-00-00([T ]00:00(:00([.,]0+)?)?( ?(Z|[+-]00(:?00)?))?)?")

Digits = Callable[[slice], Any]  # gives the number at some positions of a text, or of many texts


class DateFormat(NamedTuple):
    """Where the numbers of one shape are, by their ``spans``, and the ``words`` between them."""

    spans: dict[str, slice]
    words: dict[str, str]
    is_iso: bool

    @property
    def orders(self) -> tuple[str, ...]:
        """The ways in which the format can be read, where "" is the one that needs no choice."""
        if "first" in self.spans:
            return ("dmy", "ymd") if "name" in self.words else ORDERS
        return ("", SEASON) if self.spans.keys() == {"year", "month"} else ("",)

    @property
    def has_zone(self) -> bool:
        return "zone" in self.words or "sign" in self.words

    def _named_spans(self, order: str) -> dict[str, slice] | None:
        """Return the ``spans`` under their fields' names, or None if ``order`` cannot apply."""
        if "first" not in self.spans:
            is_year = {"month", "name", "week", "quarter"}.isdisjoint([*self.spans, *self.words])
            return None if is_year and not order.startswith("Y-") else self.spans
        if "name" in self.words and order != "ymd":
            order = "dmy"
        if order not in ORDERS:
            return None
        names = [{"d": "day", "m": "month", "y": "year"}[letter] for letter in order]
        renamed = dict(zip(["first", "middle", "last"], names, strict=True))
        spans = {renamed.get(name, name): span for name, span in self.spans.items()}
        return spans if _width(spans["day"]) <= 2 <= _width(spans["year"]) else None

    def fields(self, digits: Digits, order: str, first_year: int) -> Fields | None:
        """Return the fields of texts in this format, or None if ``order`` cannot apply."""
        if (spans := self._named_spans(order)) is None:
            return None
        fields = {name: digits(span) for name, span in spans.items()}
        if _width(spans["year"]) == 2:
            fields["short_year"] = fields["year"]
            fields["year"] = first_year + (fields["year"] - first_year) % 100
        if order == SEASON and SEASON in self.orders:
            fields["month"] = 1.0 * (fields["month"] == (fields["year"] + 1) % 100)
        if "name" in self.words:
            fields["month"] = _MONTH_NUMBER[self.words["name"]]
        elif "month" not in spans and "week" not in spans:
            quarter = fields.get("quarter", 1)
            months = 12 * fields["year"] + 3 * quarter - 3 - (12 - PERIODS.get(order, 12))
            fields["year"], fields["month"] = months // 12, months % 12 + 1
        if "half" in self.words:
            hour = fields["hour"]
            on_the_dial = hour % 12 + 12 * (self.words["half"] == "p")
            fields["hour"] = hour + (hour <= 12) * (on_the_dial - hour)
        if "fraction" in spans:
            fields["microsecond"] = fields["fraction"] * 10 ** (6 - _width(spans["fraction"]))
        if "zone" in self.words:
            fields["offset"] = 60 * _ZONES[self.words["zone"]]
        if "sign" in self.words:
            minutes = 60 * fields["zone_hour"] + fields.get("zone_minute", 0)
            fields["offset"] = -minutes if self.words["sign"] == "-" else minutes
        return fields

    def is_zero(self, digits: Digits) -> Any:
        """Whether the date is all zeros, which is how MySQL and others write a missing one."""
        names = "year", "month", "day", "first", "middle", "last"
        return sum(digits(self.spans[name]) for name in names if name in self.spans) == 0


class SameShape(NamedTuple):
    """Texts of one shape: their positions, their ``characters`` (texts, length), and any format."""

    at: Ints
    characters: Any
    format: DateFormat | None

    def digits(self, span: slice) -> Floats:
        number = np.zeros(len(self.at))
        for place in range(span.start, span.stop):
            number = 10 * number + (self.characters[:, place] - ord("0"))
        return number


def format_of(text: str) -> DateFormat | None:
    """Return the format of one text that has no spaces around it, or None if it is no date."""
    return _format(_ascii(text).translate(_AS_SHAPE)) if len(text) <= _LONGEST else None


def by_shape(texts: list[str]) -> Iterator[SameShape]:
    """Group texts that have no spaces around them. Each of them is in one of the results."""
    lengths = np.fromiter(map(len, texts), np.intp, len(texts))
    starts = np.cumsum(lengths) - lengths
    joined = _ascii("".join(texts))
    buffers = [np.frombuffer(each, np.uint8) for each in (joined, joined.translate(_AS_SHAPE))]
    for length in np.flatnonzero(np.bincount(lengths)).tolist():
        at = np.flatnonzero(lengths == length)
        if not 0 < length <= _LONGEST:
            yield SameShape(at, None, None)
            continue
        characters, shapes = (
            np.lib.stride_tricks.sliding_window_view(each, length)[starts[at]] for each in buffers
        )
        if (shapes == shapes[0]).all():
            yield SameShape(at, characters, _format(shapes[0].tobytes()))
            continue
        rows_of = defaultdict(list)
        for row, shape in enumerate(shapes.view(f"V{length}").ravel().tolist()):
            rows_of[shape].append(row)
        for shape, rows in rows_of.items():
            yield SameShape(at[rows], characters[rows], _format(shape))


@lru_cache(maxsize=4096)
def _format(shape: bytes) -> DateFormat | None:
    text = shape.decode().lower().replace("\t", " ")
    matches = [match for pattern in _TIMES if (match := pattern.search(text))][:1]
    for time in matches:  # blanks take its place, so that the other fields keep their positions
        text = text[: time.start()] + " " * len(time[0]) + text[time.end() :]
    if not (date := next(filter(None, (pattern.fullmatch(text) for pattern in _DATES)), None)):
        return None
    spans, words = {}, {}
    for match in [date, *matches]:
        for name, part in match.groupdict(default="").items():
            if part.isdigit():
                spans[name] = slice(*match.span(name))
            elif part:
                words[name] = part
    return DateFormat(spans, words, _ISO.fullmatch(shape.decode()) is not None)


def _ascii(text: str) -> bytes:
    """Return one byte for each character. An unusual space becomes a tab, which ISO text lacks."""
    text = text if text.isascii() else re.sub(r"[^\S ]", "\t", text)
    return text.encode("ascii", errors="replace")


def _width(span: slice) -> int:
    return int(span.stop - span.start)
