"""Warn where a fit that minimises the stated objective is at the mercy of a few wild values."""

from ..._support.warn import warn
from ..design.roles import ColumnRoles
from ..wild_values import WildValues

# Heavy tails are common, and the user chose the loss. So only this share of a variance is a fault.
_NEARLY_ALL = 0.9


def warn_of_wild_values(wild: WildValues, roles: ColumnRoles) -> None:
    faults = {"y": (wild.y, "can hide every effect")}
    for at, each in wild.columns.items():
        faults[f"column {roles.inputs[at]!r}"] = each, "decide its slope"
    for name, (limits, harm) in faults.items():
        if limits and limits.removed > _NEARLY_ALL:
            warn(
                f"In {name}, a few values outside [{limits.low:g}, {limits.high:g}] hold "
                f"{limits.removed:.0%} of the variance, and {harm}. This fit minimises the stated "
                "objective, so it takes them as they are. Correct or clip them if they are errors."
            )
