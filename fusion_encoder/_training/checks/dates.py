"""Warn of columns that ``dates="numbers"`` would convert."""

from ..._support.types import Level
from ..._support.warn import warn
from ..._tables.levels import brief
from ..design.date_survey import CURE, DateSurvey
from ..design.terms import Design
from ..settings import Settings

_GLANCE, _SURVEYED = 3, 200  # evenly spaced levels: to rule most columns out, and to judge the rest


def warn_of_dates_as_levels(design: Design, settings: Settings) -> None:
    """Warn of the columns that are encoded, unasked, although they hold dates."""
    readable = []
    for term in design.columns:
        name, levels = term.factor.name, term.factor.levels
        if term.rank is not None or term.earlier or not _has_dates(_spaced(levels, _GLANCE)):
            continue
        survey = DateSurvey.of(_spaced(levels, _SURVEYED))
        if survey.holds_dates and settings.dates == "keep":
            readable.append(name)
        elif survey.looks_like_dates:
            fault = DateSurvey.of(levels).fault if survey.holds_dates else None
            warn(
                f"Column {name!r} {fault or f'looks like dates, such as {brief(survey.other)}'}. "
                "It could not be read, and is encoded as unordered levels, so every new value will "
                f"be unknown. {CURE}, or name it in cols if it holds categories."
            )
    if readable:
        cure = (
            "Convert them and name them in ordered" if settings.predicts else 'Pass dates="numbers"'
        )
        warn(
            f"The columns {readable} hold dates or durations, but are encoded as unordered levels, "
            f"so every new value will be unknown. {cure}, or name them in cols if they are "
            "categories."
        )


def _spaced(levels: list[Level], count: int) -> list[Level]:
    step = len(levels) // count + 1
    return levels[step // 2 :: step]


def _has_dates(levels: list[Level]) -> bool:
    """Whether any level is a date or looks like one. Text needs a digit for that."""
    levels = [v for v in levels if type(v) is not str or any(map(str.isdigit, v))]
    counts = DateSurvey.of(levels).n if levels else None
    return bool(counts and counts["dates"] + counts["lookalikes"])
