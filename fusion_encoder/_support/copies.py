"""Keep the copies of this library inside MLflow models from hiding the one that is running.

MLflow puts a model's ``code`` folder at the front of ``sys.path``, which worker processes inherit.
In a model of release 0.1 that folder holds a whole ``fusion_encoder``.
"""

import functools
import os
import sys
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).parents[2]


def withdraw_on_load(cls: Any) -> None:
    """Under ``mlflow.sklearn.load_model``, unpickling is the only code of ours that runs."""
    set_state = cls.__setstate__

    @functools.wraps(set_state)
    def load(self: Any, state: Any) -> None:
        withdraw_copies()
        set_state(self, state)

    cls.__setstate__ = load


def withdraw_copies() -> None:
    for entry in [entry for entry in sys.path if _holds_another_copy(entry)]:
        path = [other for other in sys.path if other != entry]
        if set(os.listdir(entry)) - {"fusion_encoder", "__pycache__"}:
            # The user's own code must stay within reach. An editable install is not on the path,
            # and would lose even to the last entry.
            path += [entry] if str(_ROOT) in path else [str(_ROOT), entry]
        sys.path[:] = path


def _holds_another_copy(entry: object) -> bool:
    folder = Path(str(entry))
    return (
        folder.name == "code"
        and os.path.isfile(folder.parent / "MLmodel")
        and os.path.isdir(folder / "fusion_encoder")
        and folder.resolve() != _ROOT.resolve()
    )
