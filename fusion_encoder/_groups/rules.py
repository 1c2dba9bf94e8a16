"""The settings that are saved with a mapping, and the values that they may have."""

from dataclasses import dataclass

from .._support.types import Name

OUTPUTS = ("ordinal", "category", "effect", "onehot")  # the choices for ``output``
HANDLERS = ("value", "error")  # the choices for ``handle_unknown`` and ``handle_missing``
MATCHES = ("lenient", "exact")  # the choices for ``match``
# The link function of the generalised linear model for each type of target.
LINKS = {
    "continuous": "identity",
    "binary": "logit",
    "multiclass": "softmax",
    "count": "log",
    "amount": "log",
}
TARGET_TYPES = tuple(LINKS)
LOG_LINKS = ("count", "amount")  # the types of target with a log link, which cannot be negative


@dataclass(frozen=True)
class EncodingRules:
    """The settings that ``transform`` needs. Each is the estimator's argument of the same name."""

    output: str
    handle_unknown: str
    handle_missing: str
    match: str

    @property
    def lenient(self) -> bool:
        return self.match == "lenient"


def missing_error(name: Name) -> ValueError:
    return ValueError(f"Column {name!r} has missing values, and handle_missing='error'.")
