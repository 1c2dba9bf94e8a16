"""Carry out a plan on one row with dicts and lists, since arrays cost more than the work itself."""

from collections.abc import Callable, Mapping
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._groups.calendar import Calendar
from .._groups.matching import UNKNOWN
from .._tables.conversions import Conversion
from .plan import Match, Output, Plan, Read, Source
from .reading import cut_value, match_value, score_value

_NUMBER = Conversion("number")


class RecordEncoder:
    """The steps fill a list of positions that the outputs index."""

    def __init__(self, plan: Plan) -> None:
        steps: list[Source] = [*plan.reads, *plan.combines, *plan.scores]
        slot = {step: i for i, step in enumerate(steps)}
        self._reads = [(read.side.name, *_readers(read)) for read in plan.reads]
        self._combines = []
        for step in plan.combines:
            cell_of = {key: position for position, key in enumerate(step.keys.tolist())}
            self._combines.append((slot[step.first], step.stride, slot[step.second], cell_of.get))
        self._scores = [(slot[step.read], step) for step in plan.scores]
        self._outputs = [
            (name, slot[output.take.source], output.take.codes.data, _values(output))
            for name, output in plan.as_trained().items()
            if isinstance(output, Output)
        ]
        self._cycles = plan.cycles
        self._bands = plan.time_bands
        self._needed = plan.needed
        self._time = plan.inputs_behind(plan.cycles)  # empty without cycles
        self._conversions = plan.conversions
        names = {name for name, *_ in self._outputs}
        self._replaced = [name for name in plan.replacing if name not in names]
        self._converted = [name for name in plan.conversions if name not in plan.replacing]
        self._time_range, self._notices = plan.time_range, plan.notices
        self._new = {*names, *self._cycles} - set(plan.replacing)

    def __call__(self, record: Mapping[Any, Any]) -> dict[Any, Any]:
        for name in self._needed:
            if name not in record:
                as_text = str(name) in record
                hint = "JSON has made its name text" if as_text else "a missing value is None"
                raise ValueError(f"The record lacks the column {name!r}; {hint}.")
        found, cycles = [], {}
        for name in self._time:
            seconds = np.array(self._conversions.get(name, _NUMBER).value(record[name], name))
            cycles = {shown: float(cycle.of(seconds)) for shown, cycle in self._cycles.items()}
        for name, exact, read in self._reads:
            value = cycles[name] if name in cycles else record[name]
            kind = type(value)
            position = exact(value) if kind is str or kind is int else None
            found.append(read(value) if position is None else position)
        for first, stride, second, cell_of in self._combines:
            found.append(cell_of(found[first] * stride + found[second], UNKNOWN))
        for slot, step in self._scores:
            unknown = found[slot] == UNKNOWN
            found.append(score_value(step, record[step.read.side.name]) if unknown else found[slot])
        out = dict(record)
        if not self._new.isdisjoint(out):
            clash = next(key for key in out if key in self._new)
            raise ValueError(f"The record has a key {clash!r}, which is also an output's.")
        for name in self._converted:
            if name in out:
                out[name] = self._conversions[name].value(out[name], name)
        expected = self._time_range
        if expected and isinstance(time := out.get(expected.name), Real) and expected.is_far(time):
            self._notices.give(expected.name, f"some times {expected.fault}")
        for name in self._replaced:
            del out[name]
        for name, slot, codes, values in self._outputs:
            out[name] = values[codes[found[slot]]]
        out |= cycles
        if self._bands and out.get(name := self._bands.name) is not None:
            out[name] = _band_start(self._bands, out[name])
        return out


def _band_start(bands: Calendar, time: Any) -> Any:
    """Return the start of the band of ``time``, as an integer if that is one."""
    start = float(bands.band_starts(np.array(_NUMBER.value(time, bands.name))))
    return int(start) if isinstance(time, Integral) and start.is_integer() else start


def _readers(step: Read) -> tuple[Callable[[Any], int | None], Callable[[Any], int]]:
    """A shortcut for text and integers that need no further look, and the step in full."""
    if isinstance(step, Match):
        return step.matcher.exact.get, partial(match_value, step)
    return dict[Any, int]().get, partial(cut_value, step)


def _values(output: Output) -> Any:
    """What gives the output's value when indexed by a code."""
    if output.values is None:
        return {code: code for code in np.unique(output.take.codes).tolist()}
    return output.values.tolist()
