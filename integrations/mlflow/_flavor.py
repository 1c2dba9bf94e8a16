"""An MLflow flavor: scikit-learn's, with our code inside and our loader in front."""

import inspect
import json
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

from fusion_encoder import __version__
from fusion_encoder._support.extras import require

from . import _bundle, _inputs, _loader, _requirements, _serving
from ._runs import FILE

mlflow, skops = require("mlflow", "mlflow"), require("skops.io", "mlflow")

Options = dict[str, Any]

# What scikit-learn's own estimators and the common boosters are made of.
_LIBRARY_TYPES = re.compile(
    r"(sklearn|lightgbm|xgboost|catboost)\..*|numpy\.dtype|functools\.partial"
    r"|collections\.OrderedDict|builtins\.bytearray"
)


def prepare(
    pipeline: Any, X: Any, encoders: Options, trusted: list[str], options: Options
) -> tuple[Options, Options]:
    """The options for logging and those for ``save_model``. Bad ones fail before any logging."""
    known = inspect.signature(mlflow.models.Model.log).parameters
    for_log = {key: value for key, value in options.items() if key in known}
    options = {key: value for key, value in options.items() if key not in known}
    method = options.setdefault(
        "pyfunc_predict_fn", "predict" if hasattr(pipeline, "predict") else "transform"
    )
    columns = _inputs.describe(X, encoders)
    if "signature" not in options:
        options["signature"] = _inputs.signature(X, getattr(pipeline, method)(X), columns)
    if options.setdefault("serialization_format", "skops") == "skops":
        found = [t for t in _skops_types(pipeline) if t in trusted or _LIBRARY_TYPES.fullmatch(t)]
        options["skops_trusted_types"] = sorted(
            {*found, *(options.get("skops_trusted_types") or [])}
        )
    wishes = _requirements.Wishes.take_from(options)
    with tempfile.TemporaryDirectory() as scratch:
        trial = f"{scratch}/model"
        mlflow.sklearn.save_model(pipeline, trial, pip_requirements=[], **options)
        options |= wishes.environment(trial)
    ours = {"pipeline": pipeline, "encoders": encoders, "columns": columns}
    return for_log, options | ours | {"bundle": not wishes.names_our_source}


def log(run_id: str, name: str, for_log: Options, for_save: Options) -> Any:
    """Log to a run without resuming it, which would change its status."""
    if for_log.get("model_id") is None:
        client = mlflow.MlflowClient()
        run = client.get_run(run_id)
        params = (for_log.get("params") or {}) | run.data.params
        model = client.create_logged_model(
            run.info.experiment_id,
            name,
            source_run_id=run_id,
            tags={key: str(value) for key, value in (for_log.get("tags") or {}).items()},
            params={key: str(value) for key, value in params.items()},
            model_type=for_log.get("model_type"),
        )
        for_log = for_log | {"model_id": model.model_id}
    flavor = sys.modules[__name__]
    return mlflow.models.Model.log(None, flavor, run_id=run_id, name=name, **for_log, **for_save)


def save_model(
    path: str,
    mlflow_model: Any,
    pipeline: Any,
    encoders: Options,
    columns: list[_serving.InputColumn] | None,
    bundle: bool,
    **options: Any,
) -> None:
    """MLflow calls this to fill the model's folder."""
    with tempfile.TemporaryDirectory() as scratch:
        files = [f"{scratch}/{key}.{FILE}" for key in encoders]
        for encoder, file in zip(encoders.values(), files, strict=True):
            encoder.mapping_.save(file)
        options["extra_files"] = [*files, *(options.get("extra_files") or [])]
        code = _bundle.write_code(Path(scratch, "code"), with_library=bundle)
        options["code_paths"] = [*code, *(options.get("code_paths") or [])]
        mlflow.sklearn.save_model(pipeline, path, mlflow_model=mlflow_model, **options)
    served = {"method": options["pyfunc_predict_fn"], "columns": columns}
    Path(path, _serving.FILE).write_text(json.dumps(served), "utf-8")
    Path(path, _loader.FILE).write_text(json.dumps({"version": __version__}), "utf-8")
    mlflow_model.flavors["python_function"] |= {
        "loader_module": _bundle.LOADER,
        "predict_fn": "predict",
    }
    mlflow_model.save(str(Path(path, "MLmodel")))


def _skops_types(pipeline: Any) -> list[str]:
    try:
        return list(skops.get_untrusted_types(data=skops.dumps(pipeline)))
    except TypeError as error:
        raise TypeError(
            f"skops cannot save this pipeline ({error}). A usual cause is a pandas Index of "
            "column names; pass list(...) instead."
        ) from error
