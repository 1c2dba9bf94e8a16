"""How every kernel is compiled."""

import hashlib
import io
import pickletools
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted

F = TypeVar("F", bound=Callable[..., Any])

# numba checks only a kernel's own file, so after an upgrade a cached kernel could still embed the
# old code of one that it calls. Names that depend on all of the solver's source prevent that.
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:8]


def kernel(function: F) -> F:
    """Compile on first use, without the GIL, and cache on disk if any folder is writable."""
    function.__qualname__ += f"_{_DIGEST}"
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        cached = numba.njit(function, cache=True, **options)
        if not is_jitted(cached):  # NUMBA_DISABLE_JIT is set, so there is no cache to check
            return function
        folder = Path(str(cached.stats.cache_path))
        for file in folder.glob(f"*.{function.__qualname__}-*.nb[ic]"):
            if not _whole(file.read_bytes()):  # numba would raise on it, now and ever after
                file.unlink(missing_ok=True)
    except (OSError, RuntimeError):  # there is no usable cache
        return cast(F, numba.njit(function, **options))
    return cast(F, cached)


def _whole(data: bytes) -> bool:
    """Whether a cache file is complete pickles. A crash or a full disk can cut one short."""
    stream = io.BytesIO(data)
    try:
        while True:
            for _ in pickletools.genops(stream):
                pass
            if stream.tell() == len(data):
                return True
    except ValueError:
        return False
