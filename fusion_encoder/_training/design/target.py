"""Decide what kind of target y is."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._groups.outcomes import all_numbers
from ..._groups.rules import LOG_LINKS
from ..._support.types import Floats, Level, Values
from ..._tables.factorize import from_array
from ..._tables.levels import brief, distinct_levels, positions
from ..thresholds import MANY
from .written_numbers import is_number

MAX_CLASSES = 200  # a y with more labels most likely holds measurements or ids, and not classes


@dataclass(frozen=True)
class Target:
    """The kind of target that a fit has, which decides its loss.

    Attributes
    ----------
    kind
        "continuous", "binary", "multiclass", "count" or "amount".
    classes
        The sorted class labels, or an empty list for a numeric target.
    reason
        Why this kind was chosen, in words for ``explain()``.
    few_values
        The values of a numeric y, if they are a few whole numbers and so could name classes.
    tweedie_power
        The power of the Tweedie variance function for an "amount", and otherwise None.
    """

    kind: str
    classes: list[Level]
    reason: str
    few_values: tuple[float, ...] = ()
    tweedie_power: float | None = None

    @property
    def n_outputs(self) -> int:
        return len(self.classes) if self.kind == "multiclass" else 1

    def encode(self, y: Values, weight: Floats) -> Floats:
        """Return y, a result of ``check_y``, as floats: its values, or its indices in ``classes``.

        A value that the loss does not allow raises ValueError.
        """
        if not self.classes:
            values = y.astype(float)
            if self.kind in LOG_LINKS and (values < 0).any():
                raise ValueError(f"y has negative values, but target_type={self.kind!r}.")
            if self.tweedie_power == 2 and not values[weight > 0].all():
                raise ValueError(
                    "y has zeros, which the Gamma loss of target_type='amount' does not allow. "
                    "Drop them, or set tweedie_power between 1 and 2."
                )
            return values
        codes, labels = from_array(y, "y")
        # A label that is not among the classes becomes 0. Only rows of zero weight can have one.
        return positions(labels, self.classes).astype(float)[codes]


def declares_classes(y: Any) -> bool:
    """Return whether y has an unordered categorical dtype."""
    is_frame = hasattr(y, "columns") and hasattr(y, "dtypes")
    dtype = next(iter(y.dtypes)) if is_frame else getattr(y, "dtype", None)
    return getattr(dtype, "ordered", True) is False


def totals_row(y: Values) -> list[int]:
    """Return the position of a first or last row that adds up the others, as in a spreadsheet."""
    if y.dtype.kind not in "iuf" or np.count_nonzero(y) < MANY:
        return []
    total, ends = y.sum(dtype=float), (0, len(y) - 1)
    is_far_above = abs(total) > 4 * np.abs(y[1:-1]).max()  # or the sum could match by chance
    return [at for at in ends if is_far_above and np.isclose(2 * y[at], total, 1e-6, 0)]


def some_labels(y: Values, weight: Floats) -> list[Level]:
    """Return the sorted distinct values of y among the rows that have weight.

    If there are more than ``MAX_CLASSES``, only ``MAX_CLASSES + 1`` are returned, which is enough
    to show that there are too many.
    """
    y = y[weight > 0]
    if y.dtype.kind in "biuf":
        head = np.unique(y[:10_000])
        distinct = head if len(head) > MAX_CLASSES else np.unique(y)
        return list(distinct[: MAX_CLASSES + 1].tolist())
    labels = distinct_levels(from_array(y, "y")[1])
    if len(labels) > MAX_CLASSES:
        # Text sorts last, so keeping the last label shows whether y is all numbers.
        return [*labels[:MAX_CLASSES], labels[-1]]
    return labels


def infer_target(
    labels: list[Level], declared: bool, requested: str, allowed: tuple[str, ...]
) -> Target:
    """Decide the kind of target, and check that y suits it.

    ``labels`` is the result of ``some_labels``, and ``declared`` that of ``declares_classes``.
    ``requested`` is the ``target_type`` argument. If it is "auto", the kind is guessed from among
    those that are ``allowed`` for this estimator.
    """
    kind, reason = requested, "target_type says so"
    if requested == "auto":
        kind, reason = _guess(labels, declared, allowed)
    if kind in ("continuous", *LOG_LINKS):
        if not all_numbers(labels):
            raise ValueError(f"y must be numeric for a {kind} target, but has {brief(labels[-1])}.")
        are_few = len(labels) <= MANY and not any(label % 1 for label in labels)
        return Target(kind, [], reason, tuple(map(float, labels)) if are_few else ())
    if kind == "binary" and len(labels) > 2:
        raise ValueError(f"target_type='binary', but y has more than two values: {brief(labels)}.")
    if len(labels) > MAX_CLASSES:
        raise ValueError(
            f"y has over {MAX_CLASSES} classes, such as {brief(labels[-1])}. If these are "
            "measurements, convert them to numbers."
        )
    return Target("binary" if len(labels) < 2 else kind, labels, reason)


def _guess(labels: list[Level], declared: bool, allowed: tuple[str, ...]) -> tuple[str, str]:
    """Return the kind of target for ``target_type="auto"``, and the reason for it in words."""
    classes = "binary" if len(labels) <= 2 else "multiclass"
    if "binary" not in allowed:
        return "continuous", "that is the regressor's default"
    if declared:
        return classes, "it has a categorical dtype"
    if all_numbers(labels) and len(labels) != 2 and "continuous" in allowed:
        return "continuous", "it holds numbers, and not just two"
    if len(labels) > 2 and any(type(v) is float and not v.is_integer() for v in labels):
        raise ValueError("Unknown label type: y is continuous, but classes are needed.")
    numbers = [label for label in labels if is_number(label)]
    if "continuous" in allowed and len(numbers) >= max(MANY, len(labels) / 2):
        example = next((label for label in labels if not is_number(label)), labels[-1])
        raise ValueError(
            f"y holds numbers as text, or among text, such as {brief(example)}. Convert them, as "
            "read_csv does with thousands=, decimal= and na_values=. If they name classes, pass "
            "target_type='multiclass'."
        )
    return classes, f"it has {len(labels)} distinct labels"
