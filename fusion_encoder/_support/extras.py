"""Optional dependencies."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import ``module``, or say which extra provides it.

    A package that is installed but broken raises its own error, since installing would not help.
    """
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"This feature needs {module}, from fusion-encoder's {extra!r} extra. Install it with: "
            f'pip install "fusion-encoder[{extra}]" (in a clone: pip install ".[{extra}]")'
        ) from error
