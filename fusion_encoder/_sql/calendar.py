"""The bands and the cycles of the time column in SQL."""

from .._groups.calendar import CYCLES, Calendar, Cycle
from .._serving.plan import Plan
from .._support.types import Name
from .._tables.clock import Clock
from .dialect import Dialect, case

_LOCAL = "fusion_local_time"


def band_start(calendar: Calendar, time: str, plan: Plan, dialect: Dialect) -> str:
    """The start of the time's band. The newest band is tested first, since most rows are in it."""
    starts = calendar.starts.tolist()
    is_whole = calendar.name not in plan.conversions and all(start % 1 == 0 for start in starts)
    first, *later = (dialect.literal(s, "integer" if is_whole else "float") for s in starts)
    missing = f"{time} IS NULL"
    if dialect.nan_test:
        missing += f" OR {dialect.nan_test.format(time)}"
    return case([(missing, "NULL"), *((f"{time} >= {s}", s) for s in reversed(later))], first)


def with_cycles(rows: str, time: str, plan: Plan, dialect: Dialect) -> str:
    """Return a subquery of ``rows`` with a column for each cycle of ``time``, under its name."""
    alias = dialect.identifier("t")

    def extended(rows: str, columns: dict[Name, str]) -> str:
        fields = ", ".join(f"{sql} AS {dialect.identifier(name)}" for name, sql in columns.items())
        return f"(SELECT {alias}.*, {fields} FROM {rows} {alias}{dialect.fence})"

    if clock := next(iter(plan.cycles.values())).calendar.clock:
        rows = extended(rows, {_LOCAL: f"{time} + {_offset(clock, time, dialect)}"})
        time = dialect.column(_LOCAL)
    cycles = plan.cycles.items()
    return extended(rows, {n: _cycle_value(CYCLES[c.cycle], time, dialect) for n, c in cycles})


def _offset(clock: Clock, time: str, dialect: Dialect) -> str:
    """The clock's offset at ``time``, by bisection, since it can change hundreds of times."""

    def among(first: int, last: int) -> str:
        if first == last:
            return f"({dialect.number(float(clock.offsets[first]), 'float')})"
        middle = (first + last) // 2
        is_before = f"{time} < {dialect.number(float(clock.changes[middle]), 'float')}"
        return case([(is_before, among(first, middle))], among(middle + 1, last))

    return among(0, len(clock.changes))


def _cycle_value(cycle: Cycle, time: str, dialect: Dialect) -> str:
    """``Cycle.of`` in floats alone, since engines differ on a negative number's remainder."""
    step, period, offset, stretch, first = (dialect.number(each, "float") for each in cycle)
    ticks = f"({stretch} * FLOOR({time} / {step}) + {offset})"
    return f"FLOOR(({ticks} - {period} * FLOOR({ticks} / {period})) / {stretch}) + {first}"
