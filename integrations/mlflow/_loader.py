"""Chooses the library that loads a model: the installed one, or else the model's own copy.

This file travels in every model as a top-level module, so it imports nothing of ours at the top. A
process keeps the first one that it meets for all models, so its functions' arguments never change.
"""

import importlib
import importlib.util
import json
import os
import sys
import warnings
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

LIBRARY = "fusion_encoder"
COPY = "_fusion_encoder_copy"  # in the model's ``code``, one level below where imports look
FILE = "library.json"


def _load_pyfunc(path: str) -> Any:
    """MLflow's entry point."""
    from packaging.version import Version

    running = sys.modules.get(LIBRARY)
    if running is None or _is_models_code(Path(running.__path__[0]).parent):
        import_library(os.path.join(path, "code"))
    library = importlib.import_module(LIBRARY)
    try:
        return importlib.import_module(f"{LIBRARY}.integrations.mlflow._serving")._load_pyfunc(path)
    except Exception as error:
        logged = json.loads(Path(path, FILE).read_bytes())["version"]
        lacks_another = isinstance(error, ImportError) and LIBRARY not in str(error)
        if lacks_another or Version(logged) <= Version(library.__version__):
            raise
        raise ImportError(
            f"This model needs fusion-encoder {logged}, but this process uses "
            f"{library.__version__}, from {library.__path__[0]}. Install {logged} or later, and "
            f"start a new process. The load failed with: {error}"
        ) from error


def import_library(code: str) -> None:
    """Put the chosen library into ``sys.modules``. ``code`` is the model's folder of that name."""
    spec, copy = _installed(), os.path.abspath(os.path.join(code, COPY))
    if spec is None and os.path.isdir(copy):
        sys.path.append(copy)  # where workers and later models take it for the installed one
        spec = PathFinder.find_spec(LIBRARY, [copy])
    if spec is None or spec.loader is None:
        return
    if hasattr(running := sys.modules.get(LIBRARY), "__path__"):
        warnings.warn(
            f"An earlier model brought its own fusion-encoder into this process ({running}). "
            f"{spec.origin} now takes its place. Objects made until now keep the old code and "
            "cannot be pickled. To avoid this, import fusion_encoder before loading any model.",
            stacklevel=2,
        )
    _forget_library()
    sys.modules[LIBRARY] = library = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(library)
    except BaseException:
        _forget_library()
        raise


def _installed() -> ModuleSpec | None:
    """What an import would find if no model had been loaded."""
    path = [entry for entry in sys.path if not _is_models_code(Path(str(entry)))]
    specs = (f.find_spec(LIBRARY, path) for f in sys.meta_path if hasattr(f, "find_spec"))
    return next((spec for spec in specs if spec and spec.origin), None)


def _is_models_code(folder: Path) -> bool:
    in_model = folder.name == "code" and os.path.isfile(folder.parent / "MLmodel")
    return in_model or os.path.isdir(folder / COPY)


def _forget_library() -> None:
    for name in list(sys.modules):
        if name.partition(".")[0] == LIBRARY:
            del sys.modules[name]
