"""Find the columns that hold dates or durations, and how their text is to be read."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import add

import numpy as np

from ..._support.types import Bools, Floats, Level, Name
from ..._support.warn import warn
from ..._tables.conversions import Conversion, is_gap, read_rare_iso, stripped_texts, whole_number
from ..._tables.date_fields import DIGIT_LAYOUTS, Fields, Moment, digit_fields, placeholders
from ..._tables.date_text import FIRST_YEAR, ORDERS, SEASON, DateFormat, SameShape, by_shape
from ..._tables.levels import CellError, brief
from ..._tables.measures import kind_of
from ..._tables.table import Table

CURE = "Convert it first, with pandas.to_datetime(..., format=...)"

_FIRST_ROWS = 100  # a column that has values in so many rows, but no date, is not read further
_LEAST_DIGITS = 8  # six can be a month, a week of several kinds, or a day
_USUAL_YEARS = 1900, 2099  # where a code could be meant, a date must lie in these, or in 9999
_WHOLE_MONTH = 26  # the least range of days that fills a month; few tables span so many years
# Years of two digits are put into the century that centres them between 1935 and this year. So
# births since 1920 are in the past, and cards that expire until 2040 are in the future.
_LATEST_MIDDLE = 2035
_CLEAR_GAP = 10  # the years that must be absent, of the hundred, to show where a column begins
# Dates that no format reads: those with a time of day, with a foreign month, or in Chinese.
_LOOKS_LIKE_DATE = re.compile(
    r"(?=.{,40}$)(.*\d[^\d:]{1,12}\d.*\D\d\d?:\d\d.*|\d\d?\.?[ -][^\d]{3,16}[ -](19|20)\d\d"
    r"|(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[ -]\d\d|\d{4} ?[年년].*)"
)


@dataclass
class DateSurvey:
    """What the distinct values of one column say. The surveys of several parts of a table add up.

    A *reading* is one of ``ORDERS`` or ``DIGIT_LAYOUTS``.

    Attributes
    ----------
    n
        The numbers of values that are "dates" or durations, and of "others" that are not missing.
        The dates include "doubtful" ones that could be codes, "ambiguous" ones that need a reading,
        and those "not_iso". The others include "lookalikes". Either may be "seasons".
    valid
        For each reading, the number of ambiguous values that are valid in it.
    days, short_years
        The (reading, number) of each day of the month and each year of two digits that occurs.
    kinds
        The kinds of ``Conversion`` among the dates.
    other, ambiguous
        An example of such a value.
    """

    n: Counter[str] = field(default_factory=Counter)
    valid: Counter[str] = field(default_factory=Counter)
    days: set[tuple[str, int]] = field(default_factory=set)
    short_years: set[tuple[str, int]] = field(default_factory=set)
    kinds: set[str] = field(default_factory=set)
    other: Level = None
    ambiguous: Level = None

    @classmethod
    def of(cls, levels: list[Level], is_time: bool = False) -> "DateSurvey":
        survey, rest = cls(), []
        for same in by_shape(stripped_texts(levels)):
            is_done = survey._add_texts(same, same.format, levels) if same.format else False
            rest += [levels[i] for i in same.at[~np.broadcast_to(is_done, len(same.at))].tolist()]
        rest = [level for level in rest if not is_gap(level)]
        is_done = survey._add_numbers(rest, is_time)
        for i in np.flatnonzero(~is_done).tolist():
            survey._add_value(rest[i])
        return survey

    @classmethod
    def merge(cls, parts: Sequence["DateSurvey"]) -> "DateSurvey":
        return reduce(add, parts, cls())

    def __add__(self, more: "DateSurvey") -> "DateSurvey":
        return DateSurvey(
            self.n + more.n,
            self.valid + more.valid,
            self.days | more.days,
            self.short_years | more.short_years,
            self.kinds | more.kinds,
            more.other if self.other is None else self.other,
            more.ambiguous if self.ambiguous is None else self.ambiguous,
        )

    @property
    def holds_seasons(self) -> bool:
        """Whether most values name two years, as 2011-12 does."""
        return 2 * self.n["seasons"] > self.n["dates"] + self.n["others"]

    @property
    def holds_dates(self) -> bool:
        """Whether most values are dates. The others are then faults of the data."""
        return self.n["dates"] > self.n["others"] and not self.holds_seasons

    @property
    def looks_like_dates(self) -> bool:
        """Whether most values are dates, or would be to a person."""
        n = self.n
        return self.holds_dates or 2 * n["lookalikes"] > n["dates"] + n["others"]

    @property
    def may_be_codes(self) -> bool:
        return 2 * self.n["doubtful"] > self.n["dates"]

    @property
    def fault(self) -> str | None:
        """Say what keeps a column that ``holds_dates`` from being read, if anything does."""
        example = brief(self.ambiguous)
        if self.n["others"]:
            return f"holds dates, but also {brief(self.other)}"
        if self.n["ambiguous"] and len(self._readings) > 1:
            return (
                f"holds dates such as {example}, and they do not show which number is the day: "
                f"they are valid as {' and as '.join(self._readings)}"
            )
        if self.n["ambiguous"] and not self._readings:
            return (
                "mixes dates that have the day first with dates that have the month or the year "
                f"first, such as {example}"
            )
        return "mixes dates and durations" if {"duration"} < self.kinds else None

    def conversion(self, name: Name) -> Conversion:
        """Return how to read a column that ``holds_dates``, or raise ValueError if in doubt."""
        if self.fault:
            raise ValueError(f"Column {name!r} {self.fault}. {CURE}, or name it in cols.")
        spelling = "unambiguous" if self.n["not_iso"] else "iso"
        if self.n["ambiguous"]:
            (spelling,) = self._readings
        years = sorted({year for reading, year in self.short_years if reading in (spelling, "")})
        return Conversion(max(self.kinds), spelling, _first_year(years, name))

    @property
    def _readings(self) -> list[str]:
        """The readings in which all values are valid, or the only one whose days fill a month."""
        valid = [r for r in (*ORDERS, *DIGIT_LAYOUTS) if self.valid[r] == self.n["ambiguous"]]
        if valid and valid[0].startswith("Y"):  # a year in front is the usual way
            return valid[:1]
        days = ([day for reading, day in self.days if reading == each] for each in valid)
        filling = [r for r, d in zip(valid, days, strict=True) if d and np.ptp(d) >= _WHOLE_MONTH]
        return filling if len(filling) == 1 else valid

    def _add_texts(self, same: SameShape, form: DateFormat, levels: list[Level]) -> Bools:
        """Count the dates among texts of one format, and mark those and the missing ones."""
        is_date = np.zeros(len(same.at), bool)
        for order in ORDERS if form.needs_order else [""]:
            if fields := form.fields(same.digits, order, FIRST_YEAR):
                valid = self._add_reading(order, fields, form.is_doubtful or form.is_year_and_month)
                is_date |= valid
                if form.has_short_year(order):
                    years = np.unique(fields["year"][valid] % 100).tolist()
                    self.short_years |= {(order, int(year)) for year in years}
        if form.is_year_and_month and (fields := form.fields(same.digits, SEASON, FIRST_YEAR)):
            self.n["seasons"] += int(np.count_nonzero(fields["month"]))
        is_padded = levels[same.at[0]] != levels[same.at[0]].strip()
        self.n["not_iso"] += int(not form.is_iso or is_padded)
        if is_date.any():
            self.kinds.add("instant" if form.has_zone else "date")
            example = levels[same.at[is_date.argmax()]] if form.needs_order else None
            self._add_dates(int(is_date.sum()), form.is_doubtful, example)
        return is_date if is_date.all() else is_date | form.is_zero(same.digits)

    def _add_numbers(self, levels: list[Level], is_time: bool) -> Bools:
        """Count the dates that are spelt as one number, and mark those and their placeholders."""
        if not is_time:  # a quantity is not asked about, and a code has all of its digits
            levels = [v if type(v) is str and len(v) >= _LEAST_DIGITS else None for v in levels]
        numbers: Floats = np.array(list(map(whole_number, levels)))
        is_date, is_placeholder = np.zeros((2, len(numbers)), bool)
        for layout in DIGIT_LAYOUTS if (numbers >= 0).any() else ():
            if len(layout) >= _LEAST_DIGITS:
                valid = self._add_reading(layout, digit_fields(numbers, layout, np.floor), True)
                is_date |= valid
                is_placeholder |= np.isin(numbers, placeholders(layout)) & valid.any()
        if is_date.any():
            self.kinds.add("date")
            self._add_dates(int(is_date.sum()), True, levels[is_date.argmax()])
        return np.asarray(is_date | is_placeholder)

    def _add_reading(self, reading: str, fields: Fields, may_be_code: bool) -> Bools:
        """Note what the ``fields`` show of one reading, and mark the valid dates."""
        valid, year = Moment.of(fields, np.floor).exists, fields["year"]
        if may_be_code:
            valid &= (year == year.clip(*_USUAL_YEARS)) | (year == 9999)
        self.valid[reading] += int(valid.sum())
        if reading and "day" in fields:
            days = np.flatnonzero(np.bincount(fields["day"][valid].astype(int)))
            self.days |= {(reading, day) for day in days.tolist()}
        return np.asarray(valid)

    def _add_dates(self, count: int, doubtful: bool, ambiguous: Level) -> None:
        self.n.update(dates=count, doubtful=count * doubtful)
        if ambiguous is not None:
            self.n["ambiguous"] += count
            self.ambiguous = ambiguous

    def _add_value(self, level: Level) -> None:
        is_text = type(level) is str
        value = read_rare_iso(level.strip()) if is_text else level
        if isinstance(value, dt.date | np.datetime64 | dt.timedelta):
            self.n.update(dates=1, not_iso=int(is_text))
            self.kinds.add(kind_of(value) or "duration")
        else:
            self.n["others"] += 1
            self.n["lookalikes"] += bool(is_text and _LOOKS_LIKE_DATE.fullmatch(level.strip()))
            self.other = level


def _first_year(years: list[int], name: Name) -> int:
    """Return the start of the hundred years that keep these sorted two-digit ``years`` together.

    The column is taken to begin after the longest run of years that it lacks. Most of that run is
    left for later rows.
    """
    if not years:
        return FIRST_YEAR
    gaps = np.diff(years, prepend=years[-1] - 100)
    gap, first = int(gaps.max()), years[int(gaps.argmax())]
    if gap == 1:  # nothing shows a beginning
        first = (_LATEST_MIDDLE - _CLEAR_GAP) % 100
    span = 100 - gap
    first += 100 * ((_LATEST_MIDDLE - first - span // 2) // 100)
    if gap < _CLEAR_GAP:
        warn(
            f"Column {name!r} has years of two digits that span nearly a century, so some may be a "
            f"hundred years off. They are read as {first} to {first + span}. To be sure, write "
            "them with four digits."
        )
    fits_default = first >= FIRST_YEAR and first + span + _CLEAR_GAP < FIRST_YEAR + 100
    return FIRST_YEAR if fits_default else first - gap // 4


def survey_columns(positions: Sequence[int], is_time: bool, table: Table) -> list[DateSurvey]:
    """Survey the columns at ``positions`` of one part of the table."""
    head = table.head(_FIRST_ROWS)
    surveys = []
    for at in positions:
        try:
            survey = DateSurvey.of(head.factorize(at)[1], is_time)
            if survey.n["dates"] or survey.n["others"] <= 1:  # one word may be a placeholder
                survey = DateSurvey.of(table.factorize(at)[1], is_time)
        except CellError:  # raised again if the column is to be encoded
            survey = DateSurvey(Counter(others=1))
        surveys.append(survey)
    return surveys
