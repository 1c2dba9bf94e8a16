"""Find the fitted encoders in an estimator, and name them."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from fusion_encoder._base import FusedLevelEstimator

from ._served_model import unwrapped


def find_encoders(estimator: Any) -> dict[str, Any]:
    """Fitted encoders, under names made from the steps that lead to them."""
    found: dict[str, Any] = {}
    for path, encoder in _walk(unwrapped(estimator), ()):
        if not hasattr(encoder, "mapping_"):
            raise ValueError(f"The {type(encoder).__name__} is not fitted, so has no mapping.")
        found[unique(safe_key("__".join(path) or "encoder"), found)] = encoder
    if not found:
        raise ValueError(f"Found no fitted FusedLevelEncoder in this {type(estimator).__name__}.")
    return found


def _walk(estimator: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(estimator, FusedLevelEstimator):
        yield path, estimator
        return
    if isinstance(by_column := getattr(estimator, "transformers_", None), Mapping):  # as in skrub
        for column, step in by_column.items():
            yield from _walk(step, (*path, str(column)))
        return
    for attribute in ("steps", "transformers_", "transformer_list"):
        if hasattr(estimator, attribute):
            for name, step, *columns in getattr(estimator, attribute):
                unused = columns and isinstance(columns[0], list) and not columns[0]
                if not unused:
                    yield from _walk(step, (*path, name))
            return
    for attribute in ("calibrated_classifiers_", "estimators_"):
        if isinstance(members := getattr(estimator, attribute, None), list):
            for number, member in enumerate(members):
                yield from _walk(member, (*path, str(number)))
            return
    for attribute in ("best_estimator_", "estimator_", "regressor_", "transformer_", "estimator"):
        if hasattr(estimator, attribute):
            yield from _walk(getattr(estimator, attribute), path)
            return


def safe_key(text: str) -> str:
    """Text that every MLflow store takes in a key, and every system in a file name."""
    return re.sub(r"[^\w-]+", "_", text).encode()[:90].decode(errors="ignore") or "_"


def unique(key: str, taken: Any) -> str:
    """``key``, numbered if need be. Some stores and file systems ignore case."""
    lowered, candidate, number = {name.lower() for name in taken}, key, 1
    while candidate.lower() in lowered:
        number += 1
        candidate = f"{key}_{number}"
    return candidate
