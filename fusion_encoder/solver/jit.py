"""How every kernel is compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# numba checks only a kernel's own file, so after an upgrade a cached kernel could still embed the
# old code of one that it calls. Names that depend on all of the solver's source prevent that.
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:8]


def kernel(function: F) -> F:
    """Compile on first use, without the GIL, and cache on disk if any folder is writable."""
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return cast(F, numba.njit(function, cache=True, nogil=True, error_model="numpy"))
    except RuntimeError:  # numba found nowhere to keep its cache
        return cast(F, numba.njit(function, nogil=True, error_model="numpy"))
