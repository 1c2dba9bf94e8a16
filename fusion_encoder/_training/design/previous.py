"""Check that ``previous``, the mapping to retrain, suits the new data and arguments."""

from collections.abc import Container

from ..._groups.codebook import Codebook
from ..._support.types import Name
from ..._support.warn import warn
from ..._tables.levels import brief, level_key
from ..settings import Settings
from .roles import ColumnRoles
from .target import Target


def check_previous(
    previous: Codebook, roles: ColumnRoles, target: Target, settings: Settings
) -> None:
    """Raise ValueError if this fit cannot keep the codes of ``previous``.

    Where it can, but loses or changes something that the next model may rely on, only warn.
    """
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
    absent = [name for name in previous.needed if name not in roles.inputs]
    if lost := absent or [name for name in previous.encoded if name not in encoded]:
        warn(
            f"{'X' if absent else 'cols'} lacks the columns {lost} of previous, so the output "
            "loses their codes and their pairs."
        )
    directions = {roles.inputs[at]: sign for at, sign in roles.directions.items()}
    for name, column in previous.encoded.items():
        if (
            settings.rules.output == "category"
            and name in encoded
            and bool(column.direction) != (name in directions)
        ):
            warn(
                f"Column {name!r} changes between a category and plain codes, which a monotone "
                "column has. Retrain the next model too."
            )
    if not settings.predicts:
        _warn_of_outputs_without_direction(previous, directions)
    for column in previous.columns.values():
        if column.n_groups > settings.max_groups:
            raise ValueError(
                f"Column {column.name!r} has {column.n_groups} groups in previous, which all stay, "
                f"but max_groups is {settings.max_groups}."
            )


def _warn_of_outputs_without_direction(previous: Codebook, directions: Container[Name]) -> None:
    """Warn if a monotone column has a frequency, name or profile output in ``previous``.

    Predictions could move against the direction through such an output. A fresh fit would not add
    one, but a retraining must keep it. ``directions`` has the names of the monotone columns.
    """
    frequencies = [(c, previous.frequency_name(c)) for c in previous.counted]
    for column, output in frequencies + [(c, c.name) for c in previous.derived]:
        if not column.factor.is_pair and (name := column.factor.inputs[0]) in directions:
            warn(
                f"monotonic_cst has the column {name!r}, but through the output {output!r} of "
                "previous predictions could move against it. Drop that output before the next "
                "model, or fit without previous=."
            )
