"""The object that MLflow's scikit-learn flavor serves.

Logged models name this module and ``ServedModel``, and hold its state, so those stay readable.
"""

import pickle
from functools import partial
from typing import Any

from sklearn.base import clone

import fusion_encoder
from fusion_encoder._support.extras import require

from ._serving import restore

# MLflow serves these methods under their own names. Any other must be offered as ``predict``.
PROBABILITIES = "predict_proba", "predict_log_proba", "predict_joint_log_proba"

_RESTORING = *PROBABILITIES, "decision_function", "transform", "score"


class ServedModel:
    """A pipeline that gives each request the dtypes of training, which JSON and CSV do not keep.

    All other attributes are the pipeline's own, and it passes for the pipeline in ``isinstance``,
    ``clone`` and ``check_is_fitted``, since MLflow's ``get_raw_model`` hands it out.
    The state has these keys:

    ``pipeline``, ``trusted``
        The pipeline as bytes, and the types that skops may load from them, or None for a pickle.
        They are bytes so that a failure to load them can be explained.
    ``method``, ``columns``, ``losses``
        The method that ``predict`` calls, the ``InputColumn`` of each input, and each ``Loss``.
    ``version``
        The release that logged the model.
    """

    def __init__(self, state: dict[str, Any]) -> None:
        self._state = state

    def __getstate__(self) -> dict[str, Any]:
        return self._state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._state = state
        try:
            self._pipeline = _deserialised(state["pipeline"], state["trusted"])
        except Exception as error:
            _raise_if_too_old(state["version"], error)
            raise

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A loaded model is pickled as it is now. Pickle's own way would trust ``__class__``."""
        state = self._state
        if "_pipeline" in vars(self):
            pipeline = require("cloudpickle", "mlflow").dumps(self._pipeline)
            state = state | {"pipeline": pipeline, "trusted": None}
        return ServedModel, (state,), state

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(vars(self).get("_pipeline", self))

    def __sklearn_clone__(self) -> Any:
        return clone(self._pipeline)

    def predict(self, X: Any) -> Any:
        return self._call(self._state["method"], X)

    def __getattr__(self, name: str) -> Any:
        if "_pipeline" not in vars(self):
            raise AttributeError(name)
        value = getattr(self._pipeline, name)
        return partial(self._call, name) if name in _RESTORING else value

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def __getitem__(self, step: Any) -> Any:
        return self._pipeline[step]

    def _call(self, name: str, X: Any, *others: Any, **options: Any) -> Any:
        """Restore the dtypes of ``X``, and call the pipeline's method ``name``."""
        rows = restore(X, self._state["columns"], self._state["losses"])
        try:
            return getattr(self._pipeline, name)(rows, *others, **options)
        except ValueError as error:
            _raise_if_not_numbers(rows, self._state["columns"] or [], error)
            raise


def unwrapped(model: Any) -> Any:
    """Return the pipeline inside a loaded ``ServedModel``, or else ``model`` itself.

    Models of releases 0.3 and 0.4 bring a class of that name with them.
    """
    is_served = type(model).__module__ in (__name__, "_fusion_encoder_model")
    return vars(model)["_pipeline"] if is_served else model


def _raise_if_not_numbers(rows: Any, columns: list[dict[str, Any]], error: Exception) -> None:
    """Name the columns that probably caused ``error``, since a booster's message may not."""
    numeric = [c["name"] for c in columns if c["kind"] == "number" and c["categories"] is None]
    if faulty := [name for name in numeric if rows[name].dtype.kind not in "iuf"]:
        raise ValueError(
            f"The columns {faulty} held numbers in training, but hold text in this request: {error}"
        ) from error


def _deserialised(data: bytes, trusted: list[str] | None) -> Any:
    if trusted is None:  # the user asked MLflow for a pickle
        return pickle.loads(data)
    return require("skops.io", "mlflow").loads(data, trusted=trusted)


def _raise_if_too_old(logged: str, error: Exception) -> None:
    from packaging.version import Version  # late, since only MLflow brings it

    running = fusion_encoder.__version__
    lacks_another = isinstance(error, ImportError) and "fusion_encoder" not in str(error)
    if not lacks_another and Version(logged) > Version(running):
        raise ImportError(
            f"This model needs fusion-encoder {logged}, but this process uses {running}, from "
            f"{fusion_encoder.__path__[0]}. Install {logged} or later, and start a new process. "
            f"The load failed with: {error}"
        ) from error
