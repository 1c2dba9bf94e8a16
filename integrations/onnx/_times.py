"""Warn where float32, which ONNX's trees take, is too coarse for times."""

import numpy as np

from fusion_encoder._groups.codebook import Codebook
from fusion_encoder._serving.plan import Plan
from fusion_encoder._support.types import Floats
from fusion_encoder._support.warn import warn
from fusion_encoder._tables.levels import EXACT_BELOW
from fusion_encoder._tables.measures import kind_of

from ._steps import Steps


def warn_of_rounded_times(codebook: Codebook, plan: Plan, steps: Steps) -> None:
    """Warn of each date or large time that reaches the next model rounded."""
    times = [name for name, each in plan.conversions.items() if each.kind in ("date", "instant")]
    time = codebook.time
    if time and kind_of(time.last) == "number" and abs(time.last) > EXACT_BELOW[np.float32]:
        times.append(time.name)
    for name in times:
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
        warn(
            f"Column {name!r} {fault}, or predictions can differ from Python's: float32 rounds "
            "today's seconds since 1970 to steps of 128."
        )


def _stay_apart(starts: Floats) -> bool:
    """Whether each band is longer than rounding can move both its start and a split beside it."""
    return bool((np.diff(starts) > 2 * np.abs(np.spacing(starts[1:].astype(np.float32)))).all())
