"""Decide which columns come out as numbers."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeAlias

from ..._groups.kinds import Kind
from ..._groups.spelling import parse
from ..._support.types import Level
from ..._tables.conversions import Conversion, kind_by_dtype
from ..._tables.date_fields import DAY_LAYOUTS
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
    kept = settings.inherited.conversions
    conversions = {at: kept[name] for at, name in enumerate(table.names) if name in kept}
    time = time_column(table, settings)
    undecided = []
    for at in sorted(_convertible(table, settings, time) - set(conversions)):
        kind = kind_by_dtype(table, at)
        if kind and (kind != "number" or (settings.dates == "numbers" and at != time)):
            conversions[at] = Conversion(kind)
        elif at == time or table.role(at) == "categorical":
            undecided.append(at)
    by_part = ask(partial(survey_columns, undecided, time)) if undecided else ()
    for at, parts in zip(undecided, zip(*by_part, strict=True), strict=True):
        decide = _of_time if at == time else _of_categories
        if conversion := decide(table, at, DateSurvey.merge(parts)):
            conversions[at] = conversion
    return dict(sorted(conversions.items()))


def _convertible(table: Table, settings: Settings, time: int | None) -> set[int]:
    """Return the columns that neither an argument nor ``previous`` wants as they are."""
    kept = set(listed_columns(table, settings) or ())
    for col, order in settings.ordered.items():
        at = position_of(table, col, "ordered")
        is_listed = isinstance(order, list) or (order is None and table.declared_order(at))
        kept = kept | {at} if is_listed else kept - {at}
    encoded = settings.inherited.encoded
    for at, name in enumerate(table.names):
        if settings.dates == "keep" or (name in encoded and encoded[name].kind == Kind.GROUP):
            kept.add(at)
    if time is not None:
        # A time that was a plain number keeps its unit, even if these rows would pass for dates.
        earlier = settings.inherited.time
        was_number = earlier and earlier.name == table.names[time] and table.role(time) == "numeric"
        kept = kept | {time} if was_number else kept - {time}
    return set(range(len(table.names))) - kept


def _of_categories(table: Table, at: int, survey: DateSurvey) -> Conversion | None:
    """Return the conversion of a column of text or objects, or None if it holds categories."""
    dates = survey.n["dates"] + survey.n["lookalikes"]
    if survey.is_most(survey.valid[SEASON]) or not survey.is_most(dates):
        return None
    return survey.conversion(table.names[at], f"{CURE}, or name it in cols if it holds categories")


def _of_time(table: Table, at: int, survey: DateSurvey) -> Conversion | None:
    """Return the conversion of the time column, or None if it holds plain numbers already."""
    name, other = table.names[at], survey.examples.get("other")
    if survey.is_most(survey.valid[SEASON]):
        return Conversion("date", SEASON)
    # Digits that start with the year are in order as they are, so they lose nothing as numbers.
    in_order = sum(survey.valid[layout] for layout in DAY_LAYOUTS if layout.startswith("Y"))
    if survey.is_most(survey.n["dates"] - (in_order if _is_number(other) else 0)):
        return survey.conversion(name, CURE)
    if table.role(at) == "numeric" and not kind_by_dtype(table, at):
        return None
    if other is None or _is_number(other):  # reading them checks the other values
        return Conversion("number")
    raise ValueError(
        f"time has the column {name!r}, which must hold dates or numbers, not {brief(other)}. "
        f"{CURE}."
    )


def _is_number(level: Level) -> bool:
    """Whether ``level`` is a number, or text that spells one."""
    return kind_of(parse(level) if type(level) is str else level) == "number"
