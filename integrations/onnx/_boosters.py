"""Refuse a booster after the encoder if its converter would silently give a wrong model."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.ensemble import HistGradientBoostingRegressor

_LOG_LOSSES = "poisson", "gamma"


def check_boosters(scope: Any, encoder: Any) -> None:
    """``encoder`` is an operator of ``scope``, in which all later steps are already declared."""
    reached = {variable.onnx_name for variable in encoder.outputs}
    for operator in scope.operators.values():
        if any(variable.onnx_name in reached for variable in operator.inputs):
            reached.update(variable.onnx_name for variable in operator.outputs)
            for estimator in _estimators_in(operator.raw_operator, set()):
                _check(estimator)


def _estimators_in(value: Any, seen: set[int]) -> Iterator[Any]:
    """The members of an ensemble or a search are declared only when that is converted."""
    if isinstance(value, BaseEstimator) and id(value) not in seen:
        seen.add(id(value))
        if hasattr(value, "n_features_in_"):  # and so not a search's unfitted template
            yield value
        value = list(vars(value).values())
    if isinstance(value, list | tuple):
        for member in value:
            yield from _estimators_in(member, seen)


def _check(estimator: Any) -> None:
    name = type(estimator).__name__
    if np.any(vars(estimator).get("is_categorical_")):
        raise ValueError(
            f"This {name} was fitted with categorical features, which skl2onnx converts as if they "
            "were numbers, so the ONNX model would be wrong. Fit it with "
            "categorical_features=None, on the encoder's output='ordinal' or 'effect'."
        )
    if isinstance(estimator, HistGradientBoostingRegressor) and estimator.loss in _LOG_LOSSES:
        raise ValueError(
            f"This {name} has loss={estimator.loss!r}, whose log link skl2onnx leaves out, so the "
            "ONNX model would be wrong. Use LightGBM or XGBoost for this loss."
        )
    for categories in getattr(getattr(estimator, "booster_", None), "pandas_categorical", []) or []:
        if any(value not in (code, str(code)) for code, value in enumerate(categories)):
            raise ValueError(
                f"This {name} learnt the positions of the categories {categories[:5]}, but in ONNX "
                "it would get their values, and be wrong. Name that column in the encoder's cols, "
                "or give it a numeric dtype, and fit again."
            )
