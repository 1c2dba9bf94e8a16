"""The decorator that compiles the library's inner loops, its *kernels*, with numba.

Each kernel that a fit calls adds some tenths of a second to the first fit after installing. So a
loop is a kernel only if NumPy would be several times slower. Each further way of making an array
is compiled too, so the kernels of a default fit keep to ``np.zeros`` of floats or ``np.int32``.
"""

import gc
import hashlib
import io
import pickletools
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted, register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# numba recompiles a cached kernel only if the kernel's own file has changed, so after an upgrade it
# could still embed the old code of a kernel that it calls. To prevent that, each kernel's name in
# the cache includes a hash of all of the solver's source files.
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:8]


def kernel(function: F) -> F:
    """Compile ``function`` on first use, into code that releases the GIL while it runs.

    The compiled code is cached on disk if numba finds a writable folder. Damaged cache files are
    deleted first, because numba would raise an error on them in this and every later process.
    """
    function.__qualname__ += f"_{_DIGEST}"
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        cached = numba.njit(function, cache=True, **options)
        if not is_jitted(cached):  # NUMBA_DISABLE_JIT is set, so there is no cache to check
            return function
        folder = Path(str(cached.stats.cache_path))
        for file in folder.glob(f"*.{function.__qualname__}-*.nb[ic]"):
            if not _is_complete(file.read_bytes()):
                file.unlink(missing_ok=True)
    except (OSError, RuntimeError):  # there is no usable cache
        return cast(F, numba.njit(function, **options))
    cached.compile = partial(_compile, cached.compile)  # type: ignore[method-assign]
    return cast(F, cached)


def helper(function: F) -> F:
    """Let kernels call ``function``. It is compiled into them, and is plain Python elsewhere."""
    return register_jitable(error_model="numpy")(function)


def _compile(compile_for: Callable[[Any], Any], signature: Any) -> Any:
    """Compile a kernel, and carry on if its code cannot be written to the cache, as on a full disk.

    numba keeps the code in memory before it saves it, so the second call has nothing left to do.

    The garbage collector is paused meanwhile. The compiler makes so many objects that it would run
    again and again, and take a seventh of the time.
    """
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return compile_for(signature)
    except OSError:
        return compile_for(signature)
    finally:
        if was_collecting:
            gc.enable()


def _is_complete(data: bytes) -> bool:
    """Return whether ``data``, the content of a cache file, is a sequence of complete pickles.

    A crash or a full disk can leave a truncated file.
    """
    stream = io.BytesIO(data)
    try:
        while True:
            for _ in pickletools.genops(stream):
                pass
            if stream.tell() == len(data):
                return True
    except ValueError:
        return False
