"""Our part of a model's ``code`` folder, which MLflow puts at the front of ``sys.path``.

_fusion_encoder_loader.py             ``_loader``
_fusion_encoder_copy/fusion_encoder/  the library, for where none is installed
fusion_encoder.py                     leads an import to the installed library, or else to the copy
"""

import shutil
from pathlib import Path

import fusion_encoder
import fusion_encoder.integrations as integrations

from . import _loader

LOADER = "_fusion_encoder_loader"

# ``mlflow.sklearn.load_model`` and worker processes call no loader, but only import the library.
_STAND_IN = f'''\
"""Gives its place to the installed library, or else to this model's copy."""

import os

import {LOADER}

{LOADER}.import_library(os.path.dirname(__file__))
'''


def write_code(folder: Path, with_library: bool) -> list[str]:
    """Fill a new ``folder``, and return its entries as MLflow's ``code_paths``."""
    folder.mkdir()
    shutil.copyfile(_loader.__file__, folder / f"{LOADER}.py")
    if with_library:
        (folder / f"{_loader.LIBRARY}.py").write_text(_STAND_IN, "utf-8")
        copy_package(folder / _loader.COPY)
    return sorted(map(str, folder.iterdir()))


def copy_package(folder: Path) -> None:
    """In an editable install, the integrations lie outside the package's folder."""
    target, ignore = folder / _loader.LIBRARY, shutil.ignore_patterns("__pycache__")
    shutil.copytree(fusion_encoder.__path__[0], target, ignore=ignore)
    if not (target / "integrations").exists():
        shutil.copytree(integrations.__path__[0], target / "integrations", ignore=ignore)
