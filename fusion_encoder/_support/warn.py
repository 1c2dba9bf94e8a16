"""The library's warnings, which point at the user's own line."""

import inspect
import warnings


class FusionWarning(UserWarning):
    """The category of every warning that this library gives.

    Examples
    --------
    >>> import warnings
    >>> from fusion_encoder import FusionWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", FusionWarning)
    """


def warn(message: str, category: type[FusionWarning] = FusionWarning) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("fusion_encoder.", "sklearn.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
