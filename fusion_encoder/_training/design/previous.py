"""Check that ``previous``, the mapping to retrain, suits the new data and arguments."""

from ..._groups.codebook import Codebook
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
    for column in previous.columns.values():
        if column.n_groups > settings.max_groups:
            raise ValueError(
                f"Column {column.name!r} has {column.n_groups} groups in previous, which all stay, "
                f"but max_groups is {settings.max_groups}."
            )


def warn_of_lost_outputs(previous: Codebook, codebook: Codebook) -> None:
    """Name what ``previous`` had and its retraining lacks, since the next model may rely on it."""
    if lost := [name for name in previous.columns if name not in codebook.columns]:
        warn(
            f"The output loses {lost} of previous, because X or cols lacks columns that they are "
            "made from. Retrain the next model too."
        )
