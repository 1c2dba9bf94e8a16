"""Read a date, with or without a time of day, as people and programs write it."""

import datetime as dt
import re

# The orders in which three numbers can stand for a date. Only a short year can come first, since
# text that starts with a year of four digits needs no order.
ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBER = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), start=1)
    for length in (3, 4, None)
}
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:$|[T ]\d\d:\d\d)", re.ASCII)
_TIME = re.compile(
    r"(?:[T ]|, )(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?([AP]M)?"
    r" ?(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$",
    re.ASCII | re.IGNORECASE,
)
_YEAR_FIRST = re.compile(r"(\d{4})([/.-])(\d\d?)\2(\d\d?)", re.ASCII)
_YEAR_AND_MONTH = re.compile(r"((?:19|20)\d\d)-(\d\d)", re.ASCII)
# A short year needs slashes, or version numbers such as 1.2.10 would pass for dates.
_THREE_NUMBERS = re.compile(r"(\d\d?)([/.-])(\d\d?)\2(\d{4}|(?<=/)\d\d)", re.ASCII)
_DAY_AND_NAME = re.compile(r"(?P<day>\d\d?)[ -](?P<month>[a-z]+)\.?[ -](?P<year>\d{4})", re.ASCII)
_NAME_AND_DAY = re.compile(r"(?P<month>[a-z]+)\.? (?P<day>\d\d?),? (?P<year>\d{4})", re.ASCII)
_FIRST_SHORT_YEAR = 1969  # as in POSIX, two digits stand for the hundred years from here on


def read_iso(text: str) -> dt.datetime | None:
    """Return the moment that ``text`` gives in the extended format of ISO 8601, or None."""
    try:
        return dt.datetime.fromisoformat(text) if _ISO.match(text) else None
    except ValueError:
        return None


def read_date(text: str, order: str | None = None) -> dt.datetime | None:
    """Return the moment that ``text`` gives in any known spelling, or None.

    Text such as 03/04/2024 is read only if ``order`` is one of ``ORDERS``.
    """
    text = text.strip()
    if moment := read_iso(text):
        return moment
    time = _TIME.search(text)
    day = _year_month_day(text[: time.start()] if time else text, order)
    try:
        if day is None:
            return None
        return dt.datetime.combine(dt.date(*day), _time_of_day(time) if time else dt.time.min)
    except ValueError:  # such as a thirteenth month
        return None


def _year_month_day(text: str, order: str | None) -> tuple[int, int, int] | None:
    if match := _YEAR_FIRST.fullmatch(text):
        return int(match[1]), int(match[3]), int(match[4])
    if match := _YEAR_AND_MONTH.fullmatch(text):
        return int(match[1]), int(match[2]), 1
    if match := _DAY_AND_NAME.fullmatch(text.lower()) or _NAME_AND_DAY.fullmatch(text.lower()):
        return int(match["year"]), _MONTH_NUMBER.get(match["month"], 0), int(match["day"])
    match = _THREE_NUMBERS.fullmatch(text)
    if match is None or order not in ORDERS:
        return None
    parts = dict(zip(order, match.group(1, 3, 4), strict=True))
    if len(parts["d"]) > 2 or len(parts["y"]) < 2:
        return None
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year = _FIRST_SHORT_YEAR + (year - _FIRST_SHORT_YEAR) % 100
    return year, int(parts["m"]), int(parts["d"])


def _time_of_day(match: re.Match[str]) -> dt.time:
    """Return the time that ``_TIME`` matched, or raise ValueError if there is no such time."""
    hours, minutes, seconds, fraction, half, zone = match.groups(default="")
    hour = int(hours)
    if half and hour <= 12:
        hour = hour % 12 + 12 * (half.upper() == "PM")
    offset = "Z" if zone.isalpha() else zone
    return dt.time.fromisoformat(f"{hour:02}:{minutes}:{seconds or '00'}.{fraction or 0}{offset}")
