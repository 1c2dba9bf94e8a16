"""Check that ``previous``, the mapping to retrain, suits the new data and arguments."""

from ..._groups.codebook import Codebook
from ..._groups.rules import EncodingRules
from ..._support.warn import warn
from ..._tables.levels import brief, level_key
from ..settings import Settings
from .roles import ColumnRoles
from .target import Target


def check_previous(
    previous: Codebook, roles: ColumnRoles, target: Target, settings: Settings
) -> None:
    """Raise ValueError if this fit cannot keep the codes of ``previous``."""
    fit = previous.fit
    for what, old, new in (
        ("output", previous.rules.output, settings.rules.output),
        ("target_type", fit.target_type, target.kind),
        ("tweedie_power", fit.tweedie_power, target.tweedie_power),
    ):
        if old != new:
            raise ValueError(f"previous has {what}={old!r}, but this fit has {new!r}.")
    if list(map(level_key, fit.classes)) != list(map(level_key, target.classes)):
        raise ValueError(
            f"previous has the classes {brief(fit.classes)}, but y has {brief(target.classes)}."
        )
    encoded = [roles.inputs[at] for at in roles.encoded]
    if previous.encoded and not any(name in previous.encoded for name in encoded):
        raise ValueError(f"previous encodes {list(previous.encoded)}, but this fit none of those.")
    _warn_of_dropped_rules(previous.rules, settings.rules)
    for column in previous.columns.values():
        if column.n_groups > settings.max_groups:
            raise ValueError(
                f"Column {column.name!r} has {column.n_groups} groups in previous, which all stay, "
                f"but max_groups is {settings.max_groups}."
            )


def _warn_of_dropped_rules(old: EncodingRules, new: EncodingRules) -> None:
    """Warn if a rule of ``previous`` changes back to its default.

    The user may only have forgotten to pass that argument again.
    """
    defaults = {"handle_unknown": "value", "handle_missing": "value", "match": "lenient"}
    for rule, default in defaults.items():
        if getattr(old, rule) != getattr(new, rule) == default:
            warn(
                f"previous has {rule}={getattr(old, rule)!r}, but this fit has the default, "
                f"{default!r}, and so will its mapping. Pass {rule} again to keep it."
            )


def warn_of_lost_outputs(previous: Codebook, codebook: Codebook) -> None:
    """Name what ``previous`` had and its retraining lacks, since the next model may rely on it."""
    if lost := [name for name in previous.columns if name not in codebook.columns]:
        warn(
            f"The output loses {lost} of previous, because X or cols lacks columns that they are "
            "made from. Retrain the next model too."
        )
