"""Find the columns that hold dates or durations, and how their text is to be read."""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._support.types import Level, Name
from ..._tables.conversions import Conversion, is_gap
from ..._tables.date_text import ORDERS, read_date, read_iso
from ..._tables.levels import CellError, brief
from ..._tables.measures import kind_of
from ..._tables.table import Table

_FIRST_ROWS = 100  # a column that has values in so many rows, but no date, is not read further


@dataclass
class DateSurvey:
    """What the distinct values of one column say. The surveys of several parts of a table merge.

    Attributes
    ----------
    n_dates, n_others
        The numbers of values that are dates or durations, and that are neither those nor missing.
    kinds
        The kinds of ``Conversion`` among the former.
    orders
        The orders of day, month and year in which every value is a valid date.
    is_iso
        Whether all text is in ISO format.
    other, by_order
        An example of a value that is no date, and of one whose meaning depends on the order.
    """

    n_dates: int = 0
    n_others: int = 0
    kinds: set[str] = field(default_factory=set)
    orders: set[str] = field(default_factory=lambda: set(ORDERS))
    is_iso: bool = True
    other: Level = None
    by_order: Level = None

    @classmethod
    def of(cls, levels: Iterable[Level]) -> "DateSurvey":
        survey = cls()
        for level in levels:
            if is_gap(level):
                continue
            value = survey._read_text(level) if type(level) is str else level
            if isinstance(value, dt.date | np.datetime64 | dt.timedelta):
                survey.n_dates += 1
                survey.kinds.add(kind_of(value) or "duration")
            else:
                survey.n_others += 1
                survey.other = level
        return survey

    @classmethod
    def merge(cls, parts: Sequence["DateSurvey"]) -> "DateSurvey":
        return cls(
            n_dates=sum(part.n_dates for part in parts),
            n_others=sum(part.n_others for part in parts),
            kinds=set().union(*(part.kinds for part in parts)),
            orders=set(ORDERS).intersection(*(part.orders for part in parts)),
            is_iso=all(part.is_iso for part in parts),
            other=next((part.other for part in parts if part.n_others), None),
            by_order=next((part.by_order for part in parts if part.by_order), None),
        )

    @property
    def holds_dates(self) -> bool:
        """Whether most values are dates. The others are then faults of the data."""
        return self.n_dates > self.n_others

    def conversion(self, name: Name) -> Conversion:
        """Return how to read a column that ``holds_dates``, or raise ValueError if in doubt."""
        cure = "Convert it first, with pandas.to_datetime(..., format=...), or name it in cols."
        if self.n_others:
            raise ValueError(f"Column {name!r} holds dates, but also {brief(self.other)}. {cure}")
        if self.by_order and len(self.orders) > 1:
            orders = " and as ".join(sorted(self.orders))
            raise ValueError(
                f"Column {name!r} holds dates such as {brief(self.by_order)}, and none of them "
                f"shows which number is the day: they are valid as {orders}. {cure}"
            )
        if not self.orders:
            raise ValueError(
                f"Column {name!r} mixes dates that have the day first with dates that have the "
                f"month first, such as {brief(self.by_order)}. {cure}"
            )
        if "duration" in self.kinds and len(self.kinds) > 1:
            raise ValueError(f"Column {name!r} mixes dates and durations. {cure}")
        spelling = "iso" if self.is_iso else "unambiguous"
        return Conversion(max(self.kinds), min(self.orders) if self.by_order else spelling)

    def _read_text(self, text: str) -> Level:
        """Return one reading of ``text`` as a date, or None, and note what its spelling shows."""
        if moment := read_iso(text):
            return moment
        self.is_iso = False
        if moment := read_date(text):
            return moment
        readings = {order: moment for order in ORDERS if (moment := read_date(text, order))}
        if readings:
            self.by_order = text
            self.orders &= set(readings)
        return next(iter(readings.values()), None)


def survey_columns(positions: Sequence[int], table: Table) -> list[DateSurvey]:
    """Survey the columns at ``positions`` of one part of the table."""
    head = table.head(_FIRST_ROWS)
    surveys = []
    for at in positions:
        try:
            survey = DateSurvey.of(head.factorize(at)[1])
            if survey.n_dates or not survey.n_others:
                survey = DateSurvey.of(table.factorize(at)[1])
        except CellError:  # raised again if the column is to be encoded
            survey = DateSurvey(n_others=1)
        surveys.append(survey)
    return surveys
