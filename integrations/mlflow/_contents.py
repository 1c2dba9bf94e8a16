"""What a pipeline is made of, and the form in which skops can save it."""

import copy
import datetime as dt
import io
import pickle
import re
from collections.abc import Container
from inspect import ismethod, isroutine
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import MetadataRequest

from fusion_encoder._bands import Bands
from fusion_encoder._base import FusedLevelEstimator
from fusion_encoder._mapping import LevelMapping
from fusion_encoder._support.extras import require
from fusion_encoder._tables.levels import to_level

# What scikit-learn's own estimators, skrub's and the common boosters are made of.
_LIBRARY_TYPES = re.compile(
    r"(sklearn|skrub|lightgbm|xgboost|catboost)\..*|numpy\.dtype|functools\.partial"
    r"|collections\.(OrderedDict|defaultdict)|builtins\.bytearray"
    r"|datetime\.(date|datetime|time|timedelta|timezone)|decimal\.Decimal"
)


class Contents(pickle.Pickler):
    """The top-level ``modules`` behind the objects in a pipeline, and its metadata ``requests``.

    ``encoders`` are all of ours, fitted or not. ``categories`` has the levels that scikit-learn's
    own encoders know, by column.

    Pickling is only the means of visiting every object. Nothing is kept of its output.
    """

    def __init__(self, pipeline: Any) -> None:
        super().__init__(io.BytesIO(), protocol=5, buffer_callback=lambda array: None)
        self.modules: set[str] = set()
        self.requests: list[Any] = []
        self.encoders: list[Any] = []
        self.categories: dict[Any, list[Any]] = {}
        self.dump(pipeline)

    def persistent_id(self, item: Any) -> str | None:
        """Note ``item``. Return None to visit its parts too, which is pickle's convention."""
        if type(item) in (str, int, float, tuple, list, dict):  # most objects, so be quick
            if type(item) is str and item == "polars":  # the choice of ``set_output``
                self.modules.add(item)
            return None
        is_code = isinstance(item, type) or (isroutine(item) and not ismethod(item))
        module = getattr(item if is_code else type(item), "__module__", None) or "builtins"
        self.modules.add(module.partition(".")[0])
        if isinstance(item, MetadataRequest):
            self.requests.append(item)
        elif isinstance(item, FusedLevelEstimator):
            self.encoders.append(item)
        elif isinstance(item, BaseEstimator) and hasattr(item, "categories_"):
            names = getattr(item, "feature_names_in_", [])
            self.categories |= dict(zip(names, map(list, item.categories_), strict=False))
        return "" if is_code or isinstance(item, LevelMapping) else None


def for_skops(pipeline: Any) -> Any:
    """Return a copy without the two things that skops cannot save.

    ``set_fit_request`` makes a step and its request refer to each other, so the request gets only
    its owner's name, which scikit-learn needs for messages. And pandas' dates become Python's.
    """
    pipeline = copy.deepcopy(pipeline)
    contents = Contents(pipeline)
    for request in contents.requests:
        for part in request, *vars(request).values():
            if not isinstance(owner := getattr(part, "owner", ""), str):
                part.owner = type(owner).__name__
    for encoder in contents.encoders:
        encoder.ordered, encoder.label_delay = _plain(encoder.ordered), _plain(encoder.label_delay)
    return pipeline


def _plain(value: Any) -> Any:
    if isinstance(value, Bands):
        return Bands(cuts=_plain(value.cuts), special=_plain(value.special))
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, dt.date | dt.timedelta):
        return to_level(value, "")
    if not np.iterable(value) or isinstance(value, str | bytes | np.ndarray):
        return value
    return (tuple if isinstance(value, tuple) else list)(map(_plain, value))


def as_skops(pipeline: Any, trusted: Container[str]) -> tuple[bytes, list[str]]:
    """Return the saved pipeline, and its types, which must be ``trusted`` or a known library's."""
    skops = require("skops.io", "mlflow")
    try:
        data = skops.dumps(pipeline)
    except (TypeError, RecursionError) as error:
        raise TypeError(
            f"skops cannot save this pipeline ({error}). The usual causes are a pandas Index of "
            "column names, for which you can pass list(...), and objects that refer to each other. "
            "If you accept a pickle, pass serialization_format='cloudpickle'."
        ) from error
    found = skops.get_untrusted_types(data=data)
    if others := [n for n in found if n not in trusted and not _LIBRARY_TYPES.fullmatch(n)]:
        raise require("mlflow", "mlflow").MlflowException(
            f"The pipeline has types that skops does not trust: {others}. If they are safe, "
            "list them in skops_trusted_types."
        )
    return data, list(found)
