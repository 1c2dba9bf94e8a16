"""Random moments in every spelling that is read, each beside its seconds by Python's own rules."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np

NEW_YORK, INDIA = ZoneInfo("America/New_York"), dt.timezone(dt.timedelta(hours=5, minutes=30))
# For each format of strftime, what it keeps of a moment.
ISO = {
    "%Y-%m-%d": "day",
    "%Y-%m-%d %H:%M": "minute",
    "%Y-%m-%dT%H:%M:%S": "second",
    "%Y-%m-%d %H:%M:%S.%f": "all",
    "%Y-%m-%dT%H:%M%z": "minute",
    "%Y-%m-%d %H:%M:%S %z": "second",
    "%Y-%m-%dT%H:%M:%S,%f%z": "all",
    "%Y-%m-%dT%H:%M:%S.%f123Z": "all",
}
DIGITS = {
    "%Y%m%d": "day",
    "%d%m%Y": "day",
    "%m%d%Y": "day",
    "%Y%m%d%H": "hour",
    "%Y%m%d%H%M": "minute",
    "%Y%m%d%H%M%S": "second",
}
DAYS = """%d-%b-%y|%d%b%Y|%d-%m-%y|%d.%m.%y|%d/%m/%y|%y/%m/%d|%m/%d/%Y|%Y/%m/%d|%Y.%m.%d|%d %B %Y|\
%B %d, %Y|%A, %B %d, %Y|%Y-%b-%d|%G-W%V-%u|%GW%V%u"""
OTHERS = {
    **dict.fromkeys(DAYS.split("|"), "day"),
    **dict.fromkeys(["%b-%Y", "%B %Y", "%m/%Y", "%Y-%m", "%Y/%m"], "month"),
    "%G-W%V": "week",
    "%Y-%m-%d\xa0%H:%M": "minute",
    "%Y-%m-%d %H:%M:%S %z %Z": "second",
    "%Y-%m-%dT%H": "hour",
    "%m/%d/%y %I:%M %p": "minute",
    "%d/%m/%Y %H:%M:%S": "second",
    "%d%b%Y:%H:%M:%S": "second",
    "%Y-%m-%d %H:%M:%S %Z": "second",
    "%a, %d %b %Y %H:%M:%S GMT": "second",
    "%a %b %d %H:%M:%S %z %Y": "second",
    "%Y%m%dT%H%M%SZ": "second",
    "%d.%m.%Y %H:%M:%S.%f GMT%z": "all",
}
SPELLINGS = ISO | DIGITS | OTHERS
_STARTS = {"day": 1, "hour": 0, "minute": 0, "second": 0, "microsecond": 0}


def written(form, n=120):
    """Return texts in one of the ``SPELLINGS``, with gaps and placeholders, and their seconds."""
    rng = np.random.default_rng(list(form.encode()))
    unit, texts, seconds = SPELLINGS[form], [], []
    years = (2015, 2026) if "%y" in form else (1950, 2040)
    start, end = (dt.datetime(year, 1, 1, tzinfo=dt.UTC).timestamp() for year in years)
    units = ["month", *_STARTS]
    kept = units.index({"all": "microsecond", "week": "day"}.get(unit, unit))
    for time in rng.uniform(start, end, n).tolist():
        zone = dt.UTC
        if "%z" in form or "%Z" in form:
            zone = INDIA if "%z" in form and rng.random() < 0.5 else NEW_YORK
        moment = dt.datetime.fromtimestamp(time, zone)
        moment = moment.replace(**{name: _STARTS[name] for name in units[kept + 1 :]})
        if unit == "week":
            moment -= dt.timedelta(moment.weekday())
        texts.append(moment.strftime(form))
        seconds.append((moment - dt.datetime(1970, 1, 1, tzinfo=dt.UTC)).total_seconds())
    zeros = "0" * len(texts[0]) if form in DIGITS else "0000-00-00"
    gaps = [None, zeros, "", "N/A", *([] if form in DIGITS else ["0000-00-00 00:00:00"])]
    for at, gap in zip(rng.choice(n, len(gaps), replace=False), gaps, strict=True):
        texts[at], seconds[at] = gap, np.nan
    return texts, seconds
