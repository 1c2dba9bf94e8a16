"""The packages that a logged model asks for: those behind its objects, at their installed versions.

This library is on no index, so a bare pin would install whatever took its name. It is never added.
"""

import json
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from itertools import chain
from pathlib import Path
from typing import Any

from packaging.requirements import InvalidRequirement, Requirement
from packaging.utils import canonicalize_name

from fusion_encoder._support.warn import warn

# The modules that the library needs to serve a model. It needs no numba for that.
_SERVING = {"joblib", "narwhals", "numpy", "pandas", "sklearn", "scipy", "skops"}
_OURS = re.compile(r"fusion[-_.]encoder", re.IGNORECASE)
_INCLUDE = re.compile(r"(?:(-r|--requirement)|-c|--constraint)[\s=]*(\S.*)")


@dataclass(frozen=True)
class Wishes:
    """The caller's requirement ``lines``, or a ``conda`` environment.

    ``is_whole`` says that the lines were given as ``pip_requirements``, so no search is needed.
    """

    lines: list[str]
    is_whole: bool
    conda: Any

    @classmethod
    def take_from(cls, options: dict[str, Any]) -> "Wishes":
        keys = "pip_requirements", "extra_pip_requirements", "conda_env"
        whole, extra, conda = given = [options.pop(key, None) for key in keys]
        if sum(value is not None for value in given) > 1:
            raise ValueError(f"Pass only one of {', '.join(keys)}.")
        lines = list(_lines(whole or extra or [], Path.cwd()))
        # Sources alone cannot be all that a model needs.
        only_sources = bool(lines) and all(_is_ours(line) or not _parsed(line) for line in lines)
        return cls(lines, whole is not None and not only_sources, conda)

    @property
    def names_our_source(self) -> bool:
        conda = self.conda
        if isinstance(conda, str | os.PathLike):
            conda = Path(conda).read_text("utf-8-sig")
        return any(map(_is_ours, self.lines)) or bool(_OURS.search(str(conda)))

    def environment(
        self, modules: set[str], inferred: Callable[[], list[str]], has_code: bool
    ) -> dict[str, Any]:
        """Return the arguments that give MLflow the environment.

        ``modules`` are those behind the pipeline's objects. ``inferred`` runs MLflow's own search,
        which takes seconds. It is needed only for the user's own code, which may import anything.
        ``has_code`` says that the caller has supplied such code.
        """
        if self.conda is not None:
            return {"conda_env": self.conda}
        outside = (modules | _SERVING) - sys.stdlib_module_names - {"fusion_encoder"}
        packages = [package for module in sorted(outside) if (package := _package(module))]
        # A project that is installed as editable is on no index under that name and version.
        projects = list(filter(_is_editable, packages))
        found = [_pinned(package) for package in packages if package not in projects]
        if len(found) < len(outside) and not self.is_whole:
            pinned = set(map(_name, found))
            if projects and not (has_code or self.lines):
                warn(
                    f"The pipeline uses your project {projects[0].name!r}, which is installed as "
                    "editable, so the model does not ask for it. Pass its folder in code_paths, or "
                    "a source for it in extra_pip_requirements."
                )
            # The search leaves out what a package requires, which would install it.
            for line in [*chain(*map(_required_by, projects)), *inferred()]:
                package = _installed(name) if (name := _name(line)) else None
                if not (name in pinned or line in found or (package and _is_editable(package))):
                    found.append(line)

        constraints = [
            line
            for option in self.lines
            if option.startswith("-c ")
            for line in _lines(option.removeprefix("-c "), Path.cwd())
        ]
        listed = _applying(self.lines)
        decided = [*listed.items(), *_applying(constraints).items()]
        versioned = {name for name, line in decided if line.specifier or line.url}
        # A constraint gives a package's version, but does not install it.
        ours = [str(name) if (name := _name(line)) in versioned else line for line in found]
        ours = [line for line in ours if line not in versioned or line not in listed]
        return {"pip_requirements": [*(line for line in ours if not _is_ours(line)), *self.lines]}


def _package(module: str) -> metadata.Distribution | None:
    if package := _installed({"sklearn": "scikit-learn"}.get(module, module)):
        return package
    names = _packages_by_module().get(module)  # only now, since this reads every package's files
    return _installed(names[0]) if names else None


def _installed(name: str) -> metadata.Distribution | None:
    try:
        return metadata.distribution(name)
    except metadata.PackageNotFoundError:
        return None


def _pinned(package: metadata.Distribution) -> str:
    return f"{canonicalize_name(package.name)}=={package.version.partition('+')[0]}"


def _is_editable(package: metadata.Distribution) -> bool:
    origin = json.loads(package.read_text("direct_url.json") or "{}")  # as in PEP 610
    return bool(origin.get("dir_info", {}).get("editable"))


def _required_by(project: metadata.Distribution) -> list[str]:
    """Return pins of the installed packages that ``project`` needs without any extra."""
    names = _applying(line for line in project.requires or [] if "extra ==" not in line)
    return [_pinned(package) for name in names if (package := _installed(name))]


_packages_by_module = cache(metadata.packages_distributions)


def _lines(requirements: Any, folder: Path) -> Iterator[str]:
    """Yield the lines of a list or a file, and of the files that ``-r`` includes, as pip does.

    Paths start from the file that has them, or from ``folder`` for a list.
    """
    if isinstance(requirements, str | os.PathLike):
        path = folder / requirements
        folder = path.parent
        requirements = re.sub(r"\\\r?\n", " ", path.read_text("utf-8-sig")).splitlines()
    for written in requirements:
        line = re.sub(r"(^|\s)#.*", "", written).strip()
        if include := _INCLUDE.fullmatch(line):
            yield from _lines(include[2], folder) if include[1] else [f"-c {folder / include[2]}"]
        elif line:
            yield line


def _parsed(line: str) -> Requirement | None:
    """Return the requirement on a line, or None for a bare URL, a path or an option."""
    try:
        requirement = Requirement(re.split(r"\s+--", line)[0])  # options such as --hash may follow
    except InvalidRequirement:
        return None
    return None if requirement.name.endswith((".whl", ".tar.gz")) else requirement


def _name(line: str) -> str | None:
    requirement = _parsed(line)
    return canonicalize_name(requirement.name) if requirement else None


def _applying(lines: Iterable[str]) -> dict[str, Requirement]:
    """Return the packages on those lines that have no marker which rules this Python out."""
    parsed = filter(None, map(_parsed, lines))
    return {canonicalize_name(r.name): r for r in parsed if not r.marker or r.marker.evaluate()}


def _is_ours(line: str) -> bool:
    if name := _name(line):
        return name == "fusion-encoder"
    return not line.startswith("-c ") and bool(_OURS.search(line.rstrip("/").rpartition("/")[2]))
