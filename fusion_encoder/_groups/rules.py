"""The settings that a mapping keeps, and the values that they may have."""

from dataclasses import dataclass

from .._support.types import Name

OUTPUTS = ("ordinal", "category", "effect", "onehot")
HANDLERS = ("value", "error")
MATCHES = ("lenient", "exact")
LINKS = {
    "continuous": "identity",
    "binary": "logit",
    "multiclass": "softmax",
    "count": "log",
    "amount": "log",
}
TARGET_TYPES = tuple(LINKS)
LOG_LINKS = ("count", "amount")


@dataclass(frozen=True)
class EncodingRules:
    """The settings that ``transform`` needs."""

    output: str
    handle_unknown: str
    handle_missing: str
    match: str

    @property
    def lenient(self) -> bool:
        return self.match == "lenient"


def missing_error(name: Name) -> ValueError:
    return ValueError(f"Column {name!r} has missing values, and handle_missing='error'.")
