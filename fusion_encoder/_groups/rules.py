"""The settings that a mapping keeps, and the values that they may have."""

from dataclasses import dataclass

OUTPUTS = ("ordinal", "category", "effect", "onehot")
HANDLERS = ("value", "error")
MATCHES = ("lenient", "exact")
TARGET_TYPES = ("continuous", "binary", "multiclass", "count", "amount")
LOG_LINKS = ("count", "amount")


@dataclass(frozen=True)
class EncodingRules:
    """The settings that ``transform`` needs."""

    output: str
    handle_unknown: str
    handle_missing: str
    match: str
