"""The object that MLflow's scikit-learn flavor serves, and the choice of the library behind it.

This file travels in every model as the top-level module ``_fusion_encoder_model``, so it imports
nothing of ours at the top. A process keeps the first copy that it meets for all later models. So
the state of a ``ServedModel`` may gain keys but never lose one, and no function's arguments change.
"""

import importlib
import os
import pickle
import sys
import threading
import warnings
from functools import partial
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import SimpleNamespace
from typing import Any

LIBRARY = "fusion_encoder"
ARCHIVE = "fusion_encoder.zip"  # in the model's ``code`` folder
# MLflow serves these methods under their own names. Any other must be offered as ``predict``.
PROBABILITIES = "predict_proba", "predict_log_proba", "predict_joint_log_proba"

_RESTORING = *PROBABILITIES, "decision_function", "transform", "score"
_LOADING = threading.RLock()


class ServedModel:
    """A pipeline that gives each request the dtypes of training, which JSON and CSV do not keep.

    All other attributes are the pipeline's own, and it passes for the pipeline in ``isinstance``,
    ``clone`` and ``check_is_fitted``, since MLflow's ``get_raw_model`` hands it out.
    The state has these keys:

    ``pipeline``, ``trusted``
        The pipeline as bytes, and the types that skops may load from them, or None for a pickle.
        They are bytes so that the library can be chosen before any of its classes is needed.
    ``method``, ``columns``
        The method that ``predict`` calls, and the ``InputColumn`` of each input.
    ``version``
        The release that logged the model.
    """

    def __init__(self, state: dict[str, Any]) -> None:
        self._state = state

    def __getstate__(self) -> dict[str, Any]:
        return self._state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._state = state
        with _LOADING:
            library = _library()
            try:
                self._serving = importlib.import_module(f"{LIBRARY}.integrations.mlflow._serving")
                self._pipeline = _deserialised(state["pipeline"], state["trusted"])
            except Exception as error:
                _raise_if_too_old(library, state["version"], error)
                raise

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A loaded model is pickled as it is now, for a process that lacks this module."""
        if "_pipeline" not in vars(self):
            return super().__reduce_ex__(protocol)
        pipeline = importlib.import_module("cloudpickle").dumps(self._pipeline)
        state = self._state | {"pipeline": pipeline, "trusted": None}
        bundle = importlib.import_module(f"{LIBRARY}.integrations.mlflow._bundle")
        return bundle.served_model, (state,), state

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(vars(self).get("_pipeline", self))

    def __sklearn_clone__(self) -> Any:
        return importlib.import_module("sklearn.base").clone(self._pipeline)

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
        # This class is in every release since 0.2, so an older server can restore dtypes too.
        identity = SimpleNamespace(run=lambda rows: rows)
        rows = self._serving.ServedPipeline(identity, "run", self._state["columns"]).predict(X)
        try:
            return getattr(self._pipeline, name)(rows, *others, **options)
        except ValueError as error:
            _raise_if_not_numbers(rows, self._state["columns"] or [], error)
            raise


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
    return importlib.import_module("skops.io").loads(data, trusted=trusted)


def _raise_if_too_old(library: Any, logged: str, error: Exception) -> None:
    from packaging.version import Version

    lacks_another = isinstance(error, ImportError) and LIBRARY not in str(error)
    if not lacks_another and Version(logged) > Version(library.__version__):
        raise ImportError(
            f"This model needs fusion-encoder {logged}, but this process uses "
            f"{library.__version__}, from {library.__path__[0]}. Install {logged} or later, and "
            f"start a new process. The load failed with: {error}"
        ) from error


def _library() -> Any:
    """Import the library. A model of release 0.1 may have put its own copy in the way."""
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)
    running = sys.modules.get(LIBRARY)
    folder = Path(getattr(running, "__path__", ["."])[0]).parent
    if _is_models_code(folder) and (spec := _Finder.find_spec(LIBRARY)):
        for name in [name for name in sys.modules if name.partition(".")[0] == LIBRARY]:
            del sys.modules[name]
        warnings.warn(
            f"An earlier model brought its own fusion-encoder into this process ({running}). "
            f"{spec.origin} now takes its place. Objects made until now keep the old code and "
            "cannot be pickled. To avoid this, import fusion_encoder before loading any model.",
            getattr(importlib.import_module(LIBRARY), "FusionWarning", UserWarning),
            stacklevel=2,
        )
    return importlib.import_module(LIBRARY)


def become_library(module: Any) -> None:
    """Turn a model's stand-in ``module`` into the installed library, or else the model's copy.

    The module is filled rather than replaced, so other threads wait until its import has ended.
    """
    spec = _Finder.find_spec(LIBRARY)
    assert spec
    loader: Any = spec.loader
    module.__spec__.loader = module.__loader__ = loader
    module.__spec__.origin = module.__file__ = spec.origin
    module.__spec__.submodule_search_locations = module.__path__ = spec.submodule_search_locations
    module.__package__ = LIBRARY
    exec(loader.get_code(LIBRARY), vars(module))


class _Finder:
    """Finds the library as if no model had been loaded, and failing that, a model's archive."""

    @classmethod
    def find_spec(cls, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != LIBRARY:
            return None
        in_models = [entry for entry in sys.path if _is_models_code(Path(str(entry)))]
        elsewhere = [entry for entry in sys.path if entry not in in_models]
        for finder in sys.meta_path:
            is_other = (
                hasattr(finder, "find_spec") and getattr(finder, "__module__", "") != __name__
            )
            if is_other and (spec := finder.find_spec(name, elsewhere)) and spec.origin:
                return spec
        for archive in (os.path.abspath(os.path.join(code, ARCHIVE)) for code in in_models):
            if os.path.isfile(archive):
                sys.path.append(archive)  # where workers and later models take it as installed
                return PathFinder.find_spec(name, [archive])
        return None


def _is_models_code(folder: Path) -> bool:
    in_model = folder.name == "code" and os.path.isfile(folder.parent / "MLmodel")
    return in_model or os.path.isfile(folder / f"{LIBRARY}.py")
