"""Our part of a model's ``code`` folder, which MLflow puts at the front of ``sys.path``.

fusion_encoder.zip  the library, for where none is installed; Python imports from a zip
fusion_encoder.py   ``_stand_in``, which leads an import to the installed library, or to that copy
"""

import io
import zipfile
from collections.abc import Iterator
from functools import cache
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

from ._losses import earlier_losses
from ._served_model import ServedModel

_LIBRARY = "fusion_encoder"


def write_code(folder: Path) -> list[str]:
    """Fill a new ``folder``, and return its entries as MLflow's ``code_paths``."""
    folder.mkdir()
    stand_in = resources.files(__package__).joinpath("_stand_in.py")
    (folder / f"{_LIBRARY}.py").write_bytes(stand_in.read_bytes())
    (folder / f"{_LIBRARY}.zip").write_bytes(archive())
    return sorted(map(str, folder.iterdir()))


def served_model(state: dict[str, Any]) -> ServedModel:
    """A loaded model of release 0.4 names this function when it is pickled."""
    state["losses"] = earlier_losses(state["columns"])  # pickle then hands this state to the model
    return ServedModel(state)


@cache
def archive() -> bytes:
    """Return the library's source files as a zip."""
    # In an editable install, the integrations lie outside the package's folder.
    files: dict[str, Traversable] = {}
    for package in _LIBRARY, f"{_LIBRARY}.integrations":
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
