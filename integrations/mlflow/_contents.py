"""What a pipeline is made of, and the form in which skops can save it."""

import copy
import io
import pickle
import re
from collections.abc import Container
from inspect import ismethod, isroutine
from typing import Any

from sklearn.utils.metadata_routing import MetadataRequest

from fusion_encoder._mapping import LevelMapping
from fusion_encoder._support.extras import require

# What scikit-learn's own estimators, skrub's and the common boosters are made of.
_LIBRARY_TYPES = re.compile(
    r"(sklearn|skrub|lightgbm|xgboost|catboost)\..*|numpy\.dtype|functools\.partial"
    r"|collections\.(OrderedDict|defaultdict)|builtins\.bytearray"
)


class Contents(pickle.Pickler):
    """The top-level ``modules`` behind the objects in a pipeline, and its metadata ``requests``.

    Pickling is only the means of visiting every object. Nothing is kept of its output.
    """

    def __init__(self, pipeline: Any) -> None:
        super().__init__(io.BytesIO(), protocol=5, buffer_callback=lambda array: None)
        self.modules: set[str] = set()
        self.requests: list[Any] = []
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
        return "" if is_code or isinstance(item, LevelMapping) else None


def without_cycles(pipeline: Any) -> Any:
    """Return a copy in which each metadata request has its owner's name in place of its owner.

    ``set_fit_request`` makes a step and its request refer to each other, and skops cannot save such
    a cycle. scikit-learn needs the owner only for its messages.
    """
    pipeline = copy.deepcopy(pipeline)
    for request in Contents(pipeline).requests:
        for part in request, *vars(request).values():
            if not isinstance(owner := getattr(part, "owner", ""), str):
                part.owner = type(owner).__name__
    return pipeline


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
