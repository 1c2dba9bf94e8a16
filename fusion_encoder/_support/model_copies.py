"""Keep the copies of this library inside MLflow models from hiding the one that is running.

MLflow puts a model's ``code`` folder at the front of ``sys.path``, which worker processes inherit.
In a model of release 0.1 that folder holds a whole ``fusion_encoder``.
"""

import os
import sys
from pathlib import Path

_ROOT = Path(__file__).parents[2]


def withdraw_copies() -> None:
    """Unpickling calls this: under ``mlflow.sklearn.load_model``, no other code of ours runs."""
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
