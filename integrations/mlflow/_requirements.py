"""The packages that a logged model asks for.

This library is on no index, so a bare pin would install whatever took its name. It is never added.
"""

import importlib.metadata
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fusion_encoder._support.extras import require

_SERVING = "joblib", "narwhals", "numpy", "pandas", "scikit-learn", "scipy", "skops"  # no numba
_OURS = re.compile(r"fusion[-_.]encoder", re.IGNORECASE)


@dataclass(frozen=True)
class Wishes:
    """The caller's requirements: a whole list, lines to add to the inferred ones, or conda's."""

    whole: list[str] | None
    extra: list[str]
    conda: Any

    @classmethod
    def take_from(cls, options: dict[str, Any]) -> "Wishes":
        keys = "pip_requirements", "extra_pip_requirements", "conda_env"
        whole, extra, conda = given = [options.pop(key, None) for key in keys]
        if sum(value is not None for value in given) > 1:
            raise ValueError(f"Pass only one of {', '.join(keys)}.")
        if whole is None:
            return cls(None, _lines(extra or []), conda)
        lines = _lines(whole)
        if lines and all(_OURS.search(line) or _name(line) is None for line in lines):
            return cls(None, lines, None)  # only sources, which cannot be all that a model needs
        return cls(lines, [], None)

    @property
    def names_our_source(self) -> bool:
        conda = self.conda
        if isinstance(conda, str | os.PathLike):
            conda = Path(conda).read_text("utf-8-sig")
        lines = [*(self.whole or []), *self.extra]
        return any(map(_is_ours, lines)) or bool(_OURS.search(str(conda)))

    def environment(self, trial: str) -> dict[str, Any]:
        """The arguments that give MLflow the environment. ``trial`` is the model, already saved."""
        if self.conda is not None:
            return {"conda_env": self.conda}
        found = [f"{name}=={importlib.metadata.version(name)}" for name in _SERVING]
        if self.whole is None:
            inferred = require("mlflow.models", "mlflow").infer_pip_requirements(trial, "sklearn")
            found += [line for line in inferred if not _is_ours(line)]
        given = [*(self.whole or []), *self.extra]
        by_name = {_name(line): line for line in found}
        added = [line for name, line in by_name.items() if name not in map(_name, given)]
        return {"pip_requirements": [*added, *given]}


def _lines(requirements: Any) -> list[str]:
    """MLflow takes a list, or the path of a file."""
    if isinstance(requirements, str | os.PathLike):
        requirements = Path(requirements).read_text("utf-8-sig").splitlines()
    lines = (re.sub(r"(^|\s)#.*", "", line).strip() for line in requirements)
    return [line for line in lines if line]


def _name(line: str) -> str | None:
    """The package that a line names; None for a bare URL, a path or an option."""
    match = re.match(r"([A-Za-z0-9][\w.-]*)\s*($|[\[=<>!~@;])", line)
    if match is None or match[1].endswith((".whl", ".tar.gz")):
        return None
    return re.sub(r"[-_.]+", "-", match[1]).lower()


def _is_ours(line: str) -> bool:
    if name := _name(line):
        return name == "fusion-encoder"
    return bool(_OURS.search(line.rstrip("/").rpartition("/")[2]))
