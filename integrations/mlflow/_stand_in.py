"""Becomes the installed library, or else this model's copy.

This file travels in a model's ``code`` folder as ``fusion_encoder.py``. MLflow puts that folder at
the front of ``sys.path``, where a plain copy of the library would hide the installed one.
"""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any


def _is_models_code(folder: Path) -> bool:
    in_model = folder.name == "code" and (folder.parent / "MLmodel").is_file()
    return in_model or (folder / f"{__name__}.py").is_file()


def _find_library() -> ModuleSpec | None:
    """Find the library as if no model had been loaded, and failing that, in the zip beside us."""
    path = [entry for entry in sys.path if not _is_models_code(Path(str(entry)))]
    for finder in sys.meta_path:
        spec = finder.find_spec(__name__, path) if hasattr(finder, "find_spec") else None
        if spec and spec.origin:
            return spec
    archive = str(Path(__file__).absolute().with_suffix(".zip"))
    sys.path.append(archive)  # where workers and later models take it as installed
    return PathFinder.find_spec(__name__, [archive])


def _become(module: Any, spec: Any) -> None:
    """The module is filled rather than replaced, so other threads wait until its import ends."""
    if spec is None:
        raise ImportError("fusion-encoder is not installed, and this model has lost its copy.")
    module.__spec__.loader = module.__loader__ = spec.loader
    module.__spec__.origin = module.__file__ = spec.origin
    module.__spec__.submodule_search_locations = module.__path__ = spec.submodule_search_locations
    module.__package__ = __name__
    exec(spec.loader.get_code(__name__), vars(module))


if __name__ == "fusion_encoder":
    _become(sys.modules[__name__], _find_library())
