"""Say on which inputs an exported model can differ from Python."""

from collections.abc import Iterator

import numpy as np

from fusion_encoder._groups.codebook import Codebook
from fusion_encoder._serving.plan import Match, Plan
from fusion_encoder._support.types import Floats
from fusion_encoder._support.warn import warn
from fusion_encoder._tables.levels import EXACT_BELOW
from fusion_encoder._tables.measures import kind_of

from ._steps import Steps


def warn_of_differences(codebook: Codebook, plan: Plan, steps: Steps) -> None:
    for note in *_exact_texts(plan, steps), *_rounded_times(codebook, plan, steps):
        warn(note)


def _exact_texts(plan: Plan, steps: Steps) -> Iterator[str]:
    """ONNX cannot trim text, and its lower case depends on the locales that a runtime has."""
    lenient = (step.side.name for step in plan.reads if isinstance(step, Match) and step.lenient)
    if names := list(filter(steps.is_text, lenient)):
        yield (
            f"ONNX matches the text in {names} exactly, but Python also takes other spellings, as "
            "in case or spacing. Send it as it was in training, or fit with match='exact'."
        )


def _rounded_times(codebook: Codebook, plan: Plan, steps: Steps) -> Iterator[str]:
    """Name each date or large time that reaches the next model as float32. A predictor has none."""
    times = [name for name, each in plan.conversions.items() if each.kind in ("date", "instant")]
    time = codebook.time
    if time and kind_of(time.last) == "number" and abs(time.last) > EXACT_BELOW[np.float32]:
        times.append(time.name)
    for name in () if codebook.terms else times:
        calendar = codebook.calendar if time and time.name == name else None
        if calendar and steps.is_single(name):
            fault = "is declared as float32. Declare it as a DoubleTensorType"
        elif name in plan.replacing or (calendar and _stay_apart(calendar.starts)):
            continue
        else:
            cure = "Subtract a recent date from it before the fit"
            if time and time.name == name and not calendar:
                cure = 'Fit with calendar="auto", which puts it into bands'
            fault = f"reaches the next model as float32. {cure}"
        yield (
            f"Column {name!r} {fault}, or predictions can differ from Python's: float32 rounds "
            "today's seconds since 1970 to steps of 128."
        )


def _stay_apart(starts: Floats) -> bool:
    """Whether each band is longer than rounding can move both its start and a split beside it."""
    return bool((np.diff(starts) > 2 * np.abs(np.spacing(starts[1:].astype(np.float32)))).all())
