"""Warn of columns that ``dates="numbers"`` would convert, and of others that a booster refuses."""

from ..._support.warn import warn
from ..design.date_survey import DateSurvey
from ..design.terms import Design
from ..settings import Settings

_SURVEYED = 10  # evenly spaced levels of a column, which are enough to see that they are dates


def warn_of_dates_as_levels(design: Design, settings: Settings) -> None:
    """Warn once of all columns that are encoded, unasked, although they hold dates."""
    names = []
    for term in design.columns:
        levels = term.factor.levels
        survey = DateSurvey.of(levels[:: len(levels) // _SURVEYED + 1])
        if term.rank is None and not term.earlier and survey.holds_dates:
            names.append(term.factor.name)
    if names:
        cure = (
            "Convert them and name them in ordered" if settings.predicts else 'Pass dates="numbers"'
        )
        warn(
            f"The columns {names} hold dates or durations, but are encoded as unordered levels, so "
            f"every new value will be unknown. {cure}, or name them in cols if they are categories."
        )


def warn_of_refused_columns(design: Design) -> None:
    """Warn once of all columns that pass through with a type that boosters do not take."""
    faults = [
        f"{design.roles.inputs[at]!r} holds {what}: {cure}"
        for at, (what, cure) in design.roles.refused.items()
    ]
    if faults:
        warn(f"A booster will refuse columns that pass through. {'. '.join(faults)}.")
