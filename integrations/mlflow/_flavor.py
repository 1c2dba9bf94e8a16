"""Log a pipeline in MLflow's own scikit-learn flavor, with our code and the mappings inside.

``mlflow.sklearn.load_model`` and ``mlflow.pyfunc.load_model`` use the same loader, but the model's
MLmodel file names a file for each. The first gets the pipeline as it is. The second gets it inside
a ``ServedModel``, which restores the dtypes of requests.
"""

import inspect
import pickle
import sys
import zipfile
import zlib
from pathlib import Path
from typing import Any

from fusion_encoder import __version__
from fusion_encoder._support.extras import require

from . import _bundle, _inputs, _requirements
from ._contents import Contents, as_skops, for_skops
from ._runs import FILE
from ._served_model import PROBABILITIES, ServedModel

mlflow, skops = require("mlflow", "mlflow"), require("skops.io", "mlflow")

Options = dict[str, Any]


class _Compressed:
    """Bytes that take little room in a pickle, and come out of it as they were."""

    def __init__(self, data: bytes) -> None:
        self._data = data

    def __reduce__(self) -> tuple[Any, ...]:
        return zlib.decompress, (zlib.compress(self._data, 1),)


def prepare(
    pipeline: Any, X: Any, encoders: Options, trusted: list[str], options: Options, folder: Path
) -> tuple[Options, Options]:
    """Return the options for logging and for ``save_model``. Bad ones fail before any logging.

    The files that are to travel with the model are written to the empty ``folder``.
    """
    known = inspect.signature(mlflow.models.Model.log).parameters
    for_log = {key: value for key, value in options.items() if key in known}
    options = {key: value for key, value in options.items() if key not in known}
    inspect.signature(mlflow.sklearn.save_model).bind(pipeline, folder, **options)

    method = options.get("pyfunc_predict_fn")
    method = method or ("predict" if hasattr(pipeline, "predict") else "transform")
    options["pyfunc_predict_fn"] = method
    contents = Contents(pipeline)
    columns, losses = _inputs.describe(X, encoders, contents.categories)
    if "signature" not in options:
        output = getattr(pipeline, method)(X)
        options["signature"] = _inputs.signature(
            X, output, columns, losses, _inputs.known_columns(encoders, contents.categories)
        )

    state: Options = {"columns": columns, "losses": losses, "version": __version__}
    state["method"] = "predict" if method in PROBABILITIES else method
    options["serialization_format"] = options.get("serialization_format") or "skops"
    if options["serialization_format"] == "skops":
        if contents.requests or "pandas" in contents.modules:
            pipeline = for_skops(pipeline)
        data, types = as_skops(pipeline, [*trusted, *(options.get("skops_trusted_types") or [])])
        options["skops_trusted_types"] = [*types, f"{ServedModel.__module__}.ServedModel"]
        model = ServedModel(state | {"pipeline": data, "trusted": types})
        served = skops.dumps(model, compression=zipfile.ZIP_DEFLATED, compresslevel=1)
    else:
        data = require("cloudpickle", "mlflow").dumps(pipeline)
        state |= {"pipeline": _Compressed(data), "trusted": None}
        served = pickle.dumps(ServedModel(state))

    def inferred() -> list[str]:
        trial = str(folder / "trial")
        mlflow.sklearn.save_model(pipeline, trial, pip_requirements=[], **options)
        return list(mlflow.models.infer_pip_requirements(trial, "sklearn", fallback=[]))

    wishes = _requirements.Wishes.take_from(options)
    options |= wishes.environment(contents.modules, inferred, bool(options.get("code_paths")))

    mappings = [str(folder / f"{key}.{FILE}") for key in encoders]
    for encoder, file in zip(encoders.values(), mappings, strict=True):
        encoder.mapping_.save(file)
    options["extra_files"] = [*mappings, *(options.get("extra_files") or [])]
    if not wishes.names_our_source:
        code = _bundle.write_code(folder / "code")
        options["code_paths"] = [*code, *(options.get("code_paths") or [])]
    return for_log, options | {"sk_model": pipeline, "served": served}


def log(run_id: str, name: str, params: Options, for_log: Options, for_save: Options) -> Any:
    """Log to a run without resuming it, which would change its status.

    The model gets the run's params, and also ``params``.
    """
    if for_log.get("model_id") is None:
        # MLflow would put the model into the active experiment, which need not be the run's.
        run = mlflow.get_run(run_id)
        params = (for_log.get("params") or {}) | run.data.params | params
        model = mlflow.initialize_logged_model(
            name,
            source_run_id=run_id,
            tags={key: str(value) for key, value in (for_log.get("tags") or {}).items()},
            params={key: str(value) for key, value in params.items()},
            model_type=for_log.get("model_type"),
            experiment_id=run.info.experiment_id,
        )
        for_log = for_log | {"model_id": model.model_id}
    flavor = sys.modules[__name__]
    return mlflow.models.Model.log(None, flavor, run_id=run_id, name=name, **for_log, **for_save)


def save_model(path: str, mlflow_model: Any, served: bytes, **options: Any) -> None:
    """MLflow calls this to fill the model's folder. ``served`` is the saved ``ServedModel``."""
    mlflow.sklearn.save_model(path=path, mlflow_model=mlflow_model, **options)
    pyfunc = mlflow_model.flavors["python_function"]
    pyfunc["model_path"] = f"served_{pyfunc['model_path']}"
    Path(path, pyfunc["model_path"]).write_bytes(served)
    if pyfunc["predict_fn"] not in PROBABILITIES:
        pyfunc["predict_fn"] = "predict"
    mlflow_model.save(str(Path(path, "MLmodel")))
