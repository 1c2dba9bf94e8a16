"""Our part of a model's ``code`` folder, which MLflow puts at the front of ``sys.path``.

_fusion_encoder_model.py  ``_model``
fusion_encoder.zip        the library, for where none is installed; Python imports from a zip
fusion_encoder.py         leads an import to the installed library, or else to that copy
"""

import io
import sys
import zipfile
from collections.abc import Iterator
from functools import cache
from importlib import resources
from importlib.resources.abc import Traversable
from importlib.util import module_from_spec, spec_from_loader
from pathlib import Path
from typing import Any

from . import _model

MODULE = "_fusion_encoder_model"

# ``mlflow.sklearn.load_model`` and worker processes only import the library.
_STAND_IN = f'''\
"""Becomes the installed library, or else this model's copy."""

import sys

import {MODULE}

{MODULE}.become_library(sys.modules[__name__])
'''


def write_code(folder: Path, with_library: bool) -> list[str]:
    """Fill a new ``folder``, and return its entries as MLflow's ``code_paths``."""
    folder.mkdir()
    (folder / f"{MODULE}.py").write_bytes(_model_source())
    if with_library:
        (folder / f"{_model.LIBRARY}.py").write_text(_STAND_IN, "utf-8")
        (folder / _model.ARCHIVE).write_bytes(archive())
    return sorted(map(str, folder.iterdir()))


def served_model(state: dict[str, Any]) -> Any:
    """Return a ``ServedModel`` whose class has the module name under which it travels."""
    if MODULE not in sys.modules:
        spec = spec_from_loader(MODULE, None)
        assert spec
        module = module_from_spec(spec)
        module.__file__ = _model.__file__
        exec(compile(_model_source(), _model.__file__, "exec"), vars(module))
        sys.modules.setdefault(MODULE, module)
    return sys.modules[MODULE].ServedModel(state)


def unwrapped(model: Any) -> Any:
    """Return the pipeline inside a loaded ``ServedModel``, or else ``model`` itself."""
    return vars(model)["_pipeline"] if type(model).__module__ == MODULE else model


@cache
def archive() -> bytes:
    """Return the library's source files as a zip."""
    # In an editable install, the integrations lie outside the package's folder.
    files: dict[str, Traversable] = {}
    for package in _model.LIBRARY, f"{_model.LIBRARY}.integrations":
        files |= dict(_sources(resources.files(package), package.replace(".", "/")))
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as zipped:
        for name, file in sorted(files.items()):
            zipped.writestr(name, file.read_bytes())
    return data.getvalue()


def _sources(folder: Traversable, path: str) -> Iterator[tuple[str, Traversable]]:
    for entry in folder.iterdir():
        if entry.is_dir():
            yield from _sources(entry, f"{path}/{entry.name}")
        elif entry.name.endswith(".py"):
            yield f"{path}/{entry.name}", entry


def _model_source() -> bytes:
    return resources.files(__package__).joinpath("_model.py").read_bytes()
