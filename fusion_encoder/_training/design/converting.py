"""Decide which columns come out as numbers."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeAlias

from ..._groups.kinds import Kind
from ..._groups.spelling import parse
from ..._support.types import Level
from ..._tables.conversions import Conversion, kind_by_dtype
from ..._tables.date_text import SEASON
from ..._tables.levels import brief
from ..._tables.measures import kind_of
from ..._tables.table import Table
from ..settings import Settings
from .date_survey import CURE, DateSurvey, survey_columns
from .positions import listed_columns, position_of, time_column

# Calls a function on each part of the table, and returns the results.
AskParts: TypeAlias = Callable[[Callable[[Table], list[DateSurvey]]], Iterable[list[DateSurvey]]]


def choose_conversions(table: Table, settings: Settings, ask: AskParts) -> dict[int, Conversion]:
    """Return the conversion of each column that is to be read as numbers, by its position.

    Those of ``previous`` stay, so a month of data need not show again how its dates are spelt. A
    column that is to be encoded level by level gets none. ``table`` need only have the dtypes.
    """
    inherited = settings.inherited
    conversions = {
        at: inherited.conversions[name]
        for at, name in enumerate(table.names)
        if name in inherited.conversions
    }
    time = time_column(table, settings)
    if time is not None and time not in conversions:
        conversions |= _time_conversion(table, time, ask)
    if settings.dates == "keep":
        return dict(sorted(conversions.items()))

    as_levels = set(listed_columns(table, settings) or ())
    for col, order in settings.ordered.items():
        at = position_of(table, col, "ordered")
        is_listed = isinstance(order, list) or (order is None and table.declared_order(at))
        as_levels = as_levels | {at} if is_listed else as_levels - {at}
    replaced = {name for name, column in inherited.encoded.items() if column.kind == Kind.GROUP}
    as_levels |= {at for at, name in enumerate(table.names) if name in replaced}

    undecided = []
    for at in sorted(set(range(len(table.names))) - as_levels - set(conversions)):
        if kind := kind_by_dtype(table, at):
            conversions[at] = Conversion(kind)
        elif table.role(at) == "categorical":
            undecided.append(at)
    by_part = ask(partial(survey_columns, undecided, False))
    for at, parts in zip(undecided, zip(*by_part, strict=True), strict=True):
        survey = DateSurvey.merge(parts)
        # What may be codes stays a column of levels unless all is clear. A later check warns.
        if survey.holds_dates and not (survey.may_be_codes and survey.fault):
            conversions[at] = survey.conversion(table.names[at])
    return dict(sorted(conversions.items()))


def _time_conversion(table: Table, at: int, ask: AskParts) -> dict[int, Conversion]:
    """Return the conversion of the time column, or none if it holds plain numbers already."""
    name = table.names[at]
    if (kind := kind_by_dtype(table, at)) and kind != "number":
        return {at: Conversion(kind)}
    survey = DateSurvey.merge([each for (each,) in ask(partial(survey_columns, [at], True))])
    is_numeric = table.role(at) == "numeric"
    if survey.holds_seasons:
        return {at: Conversion("date", SEASON)}
    if survey.holds_dates and not (is_numeric and survey.n["others"]):
        return {at: survey.conversion(name)}
    if is_numeric and not kind:
        return {}
    if survey.other is None or _is_number(survey.other):  # reading them checks the other values
        return {at: Conversion("number")}
    raise ValueError(
        f"time has the column {name!r}, which must hold dates or numbers, not "
        f"{brief(survey.other)}. {CURE}."
    )


def _is_number(level: Level) -> bool:
    """Whether ``level`` is a number, or text that spells one."""
    return kind_of(parse(level) if type(level) is str else level) == "number"
