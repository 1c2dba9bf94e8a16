"""Find the columns that hold dates or durations, and the one way in which they can be read."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._support.types import Bools, Level, Name
from ..._tables.conversions import Conversion, is_gap, read_rare_iso, stripped_texts, whole_number
from ..._tables.date_fields import DAY_LAYOUTS, Fields, Moment, digit_fields
from ..._tables.date_text import FIRST_YEAR, ORDERS, PERIODS, by_shape
from ..._tables.levels import CellError, brief
from ..._tables.measures import kind_of
from ..._tables.table import Table
from ..thresholds import GLANCE

CURE = "Convert it first, with pandas.to_datetime(..., format=...)"

_USUAL_YEARS = 1900, 2099  # where a code could be meant, a date must lie in these, or in 9999
# Years of two digits are put into the century that centres them between 1935 and this year. So
# births since 1920 are in the past, and cards that expire until 2040 are in the future.
_LATEST_MIDDLE = 2035
_NO_DATE = re.compile(r"(0+|9{8,})(\.0)?|0+[-/.]0+[-/.]0+\D?.*")  # all zeros, or all nines
# Dates that no format reads: with an unknown zone, a foreign month or no day, or in Chinese.
_LOOKS_LIKE_DATE = re.compile(
    r"(?=.{,40}$)(\d+[-/.]\w+[-/.]\d+\D+\d\d?:\d\d.*|\d\d?\.?[ -]\D{3,16}[ -](19|20)\d\d"
    r"|(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[ -]\d\d|\d{4} ?[年년] ?\d+ ?[月월].*)"
)


@dataclass
class DateSurvey:
    """What the distinct values of one column say. The surveys of several parts of a table add up.

    A *reading* is one of ``ORDERS``, ``DAY_LAYOUTS`` or ``PERIODS``, or ``SEASON``, or "" for the
    values that can be read in only one way.

    Attributes
    ----------
    n
        The numbers of "dates", which are valid in some reading, and of "others" that are not
        missing. Some dates are "not_iso", and some others are "lookalikes".
    valid
        For each reading, the number of values that are valid in it.
    seen
        The (reading, field, number) of each "day" and each "short_year" that occurs.
    kinds
        The kinds of ``Conversion`` among the dates.
    examples
        A "date", and an "other" value.
    """

    n: Counter[str] = field(default_factory=Counter)
    valid: Counter[str] = field(default_factory=Counter)
    seen: set[tuple[str, str, int]] = field(default_factory=set)
    kinds: set[str] = field(default_factory=set)
    examples: dict[str, Level] = field(default_factory=dict)

    @classmethod
    def of(cls, table: Table, at: int, is_time: bool) -> "DateSurvey":
        survey, levels, period = cls(), table.factorize(at)[1], _period(table, at)
        is_date = np.zeros(len(levels), bool)
        texts = stripped_texts(levels)
        for same in by_shape(texts):
            if not (form := same.format):
                continue
            for order in [period] if period else form.orders:
                if fields := form.fields(same.digits, order, FIRST_YEAR):
                    may_be_code = "day" not in fields and not period
                    is_date[same.at] |= survey._add(order, fields, may_be_code)
            if is_date[same.at].any():
                survey.kinds.add("instant" if form.has_zone else "date")
                survey.n["not_iso"] += not form.is_iso or texts[same.at[0]] != levels[same.at[0]]

        # Outside the time column, a number is a quantity, and a code has all of its digits.
        rest = [i for i in np.flatnonzero(~is_date).tolist() if is_time or len(texts[i]) >= 8]
        numbers = np.array([whole_number(levels[i]) for i in rest])
        for layout in DAY_LAYOUTS if (numbers > 0).any() else ():
            is_date[rest] |= survey._add(layout, digit_fields(numbers, layout, np.floor), True)

        if is_date.any():
            survey.n["dates"] = int(is_date.sum())
            survey.examples["date"] = levels[is_date.argmax()]
        for i in np.flatnonzero(~is_date).tolist():
            survey._add_value(texts[i] or levels[i])
        return survey

    @classmethod
    def merge(cls, parts: Iterable["DateSurvey"]) -> "DateSurvey":
        whole = cls()
        for part in parts:
            whole.n += part.n
            whole.valid += part.valid
            whole.seen |= part.seen
            whole.kinds |= part.kinds
            whole.examples |= part.examples
        return whole

    def is_most(self, count: int) -> bool:
        """Whether so many are most of the values."""
        return 2 * count > self.n["dates"] + self.n["others"]

    def conversion(self, name: Name, cure: str) -> Conversion:
        """Return the one way to read the column, or raise ValueError if it has none or several."""
        readings, example = self._readings(), brief(self.examples.get("date"))
        if self.n["others"]:
            fault = "dates, but also" if self.n["dates"] else "dates that cannot be read, such as"
            fault += f" {brief(self.examples['other'])}"
        elif not readings:
            fault = f"dates such as {example}, with the day first in some and not in others"
        elif len(readings) > 1:
            fault = f"dates such as {example}, which are valid as {' and as '.join(readings)}"
        elif not (first_year := _first_year(self._numbers([*readings, ""], "short_year"))):
            fault = f"dates such as {example}, whose years of two digits do not show their century"
        else:
            spelling = readings[0] or ("unambiguous" if self.n["not_iso"] else "iso")
            return Conversion(max(self.kinds, default="date"), spelling, first_year)
        raise ValueError(f"Column {name!r} holds {fault}. {cure}.")

    def _readings(self) -> list[str]:
        """Return the readings that the column allows.

        31/07/21 is valid with the year first too. But a number that runs from 1 or 2 to 30 or 31,
        and never beyond the end of a month, is the day.
        """
        if not (ambiguous := self.n["dates"] - self.valid[""]):
            return [""]
        valid = [r for r in (*ORDERS, *DAY_LAYOUTS, *PERIODS) if self.valid[r] == ambiguous]
        days = {reading: set(self._numbers([reading], "day")) for reading in valid}
        return [r for r in valid if days[r] & {1, 2} and days[r] & {30, 31}] or valid

    def _numbers(self, readings: list[str], name: str) -> list[int]:
        return sorted({k for reading, each, k in self.seen if reading in readings and each == name})

    def _add(self, reading: str, fields: Fields, may_be_code: bool) -> Bools:
        """Note what the ``fields`` show of one reading, and mark the valid dates."""
        valid, year = Moment.of(fields, np.floor).exists, fields["year"]
        if may_be_code:
            valid &= (year == year.clip(*_USUAL_YEARS)) | (year == 9999)
        self.valid[reading] += int(valid.sum())
        for name in fields.keys() & {"day", "short_year"}:
            numbers = np.flatnonzero(np.bincount(fields[name][valid].astype(int)))
            self.seen |= {(reading, name, number) for number in numbers.tolist()}
        return np.asarray(valid)

    def _add_value(self, level: Level) -> None:
        """Count a value that no format reads."""
        is_text = type(level) is str
        value = read_rare_iso(level) if is_text else level
        if isinstance(value, dt.date | np.datetime64 | dt.timedelta):
            self.n.update(dates=1, not_iso=int(is_text))
            self.valid[""] += 1
            self.kinds.add(kind_of(value) or "duration")
        elif not (is_gap(level) or _NO_DATE.fullmatch(str(level))):
            self.n["others"] += 1
            self.n["lookalikes"] += bool(is_text and _LOOKS_LIKE_DATE.fullmatch(level))
            self.examples["other"] = level


def _period(table: Table, at: int) -> str | None:
    """Return which of ``PERIODS`` a column of pandas holds. Its text would not show that."""
    if table.library != "pandas" or not table.n_rows:
        return None
    column = table.column(at)
    frequency = getattr(column.iloc[column.notna().argmax()], "freqstr", None) or ""
    return next((each for each in PERIODS if frequency.endswith(each)), None)


def _first_year(years: list[int]) -> int | None:
    """Return the start of the hundred years that keep these sorted two-digit ``years`` together.

    The column begins after the longest run of years that it lacks, and part of that run is left on
    either side. Return None unless the run has over two thirds of all the years that it lacks.
    """
    if not years:
        return FIRST_YEAR
    lacking = np.diff(years, prepend=years[-1] - 100) - 1
    run, first = int(lacking.max()), years[int(lacking.argmax())]
    if 3 * run <= 2 * lacking.sum():
        return None
    first += 100 * ((_LATEST_MIDDLE - first - (99 - run) // 2) // 100)
    return int(np.clip(FIRST_YEAR, first - 3 * run // 4, first - run // 4))


def survey_columns(positions: Sequence[int], time: int | None, table: Table) -> list[DateSurvey]:
    """Survey the columns at ``positions`` of one part of the table."""
    head = table.head(GLANCE)
    surveys = []
    for at in positions:
        try:
            survey = DateSurvey.of(head, at, at == time)
            if survey.n["dates"] or survey.n["others"] <= 1:  # one word may be a placeholder
                survey = DateSurvey.of(table, at, at == time)
        except CellError:  # raised again if the column is to be encoded
            survey = DateSurvey(Counter(others=1))
        surveys.append(survey)
    return surveys
