"""Log mappings and pipelines to MLflow, and load mappings back. Needs the ``mlflow`` extra."""

import contextlib
import os
import re
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fusion_encoder import LevelMapping, __version__
from fusion_encoder._base import FusedLevelEstimator
from fusion_encoder._mapping import codebook_of
from fusion_encoder._support.extras import require
from fusion_encoder._tables.table import Table

__all__ = ["TRUSTED_TYPES", "load_mapping", "log_encoder", "log_pipeline"]

#: Our types, for ``skops.io.load(trusted=...)`` and MLflow's ``skops_trusted_types``.
TRUSTED_TYPES = [
    "fusion_encoder._certificate.Certificate",
    "fusion_encoder._encoder.FusedLevelEncoder",
    "fusion_encoder._mapping.LevelMapping",
    "fusion_encoder._predictors.FusedLevelClassifier",
    "fusion_encoder._predictors.FusedLevelRegressor",
]

_FOLDER = "fusion_encoder"
_FILE = "mapping.json"
# What scikit-learn's own estimators and the common boosters are made of.
_LIBRARY_TYPES = re.compile(
    r"(sklearn|lightgbm|xgboost|catboost)\..*|numpy\.dtype|functools\.partial"
    r"|collections\.OrderedDict|builtins\.bytearray"
)


def log_encoder(estimator: Any, *, run_id: str | None = None) -> str:
    """Log every fitted encoder in ``estimator`` to the active run, or to ``run_id``.

    Logging again to the same run adds a folder and replaces nothing.

    Parameters
    ----------
    estimator : estimator
        An encoder, or a Pipeline, ColumnTransformer, FeatureUnion or fitted search that holds some.
    run_id : str, default=None
        None is the active run, or else a new one.

    Returns
    -------
    str
        A URI for :func:`load_mapping`: the mapping file's, or with several encoders their folder's.

    Examples
    --------
    >>> from fusion_encoder import FusedLevelRegressor
    >>> X = [["a"], ["b"], ["c"]] * 20
    >>> model = FusedLevelRegressor().fit(X, [1, 1, 5.5] * 20)
    >>> load_mapping(log_encoder(model)) == model.mapping_
    True
    """
    mlflow = require("mlflow", "mlflow")
    encoders = _find_encoders(estimator)
    if not (run_id or mlflow.active_run()):
        with mlflow.start_run():
            return log_encoder(estimator)
    run_id = run_id or mlflow.active_run().info.run_id
    client = mlflow.MlflowClient()
    folder = _unique(_FOLDER, {artifact.path for artifact in client.list_artifacts(run_id)})
    params, metrics, now = [], [], int(time.time() * 1000)
    with tempfile.TemporaryDirectory() as scratch:
        for name, encoder in encoders.items():
            parts = [name] if len(encoders) > 1 else []
            place, prefix = Path(scratch, *parts), ".".join([folder, *parts])
            place.mkdir(exist_ok=True)
            encoder.mapping_.save(place / _FILE)
            encoder.mapping_.to_csv(place / "levels.csv")
            encoder.mapping_.to_html(place / "report.html")
            chosen, measured = _figures(encoder)
            params += [mlflow.entities.Param(f"{prefix}.{k}", str(v)) for k, v in chosen.items()]
            metrics += [
                mlflow.entities.Metric(f"{prefix}.{k}", v, now, 0) for k, v in measured.items()
            ]
        client.log_artifacts(run_id, scratch, folder)
    client.log_batch(run_id, metrics=metrics, params=params)
    return f"runs:/{run_id}/{folder}" + ("" if len(encoders) > 1 else f"/{_FILE}")


def log_pipeline(
    pipeline: Any, X: Any, *, name: str = "model", run_id: str | None = None, **options: Any
) -> Any:
    """Log a fitted pipeline as an MLflow model, and its encoders as :func:`log_encoder` does.

    Parameters
    ----------
    pipeline : estimator
    X : DataFrame or array-like of shape (n_samples, n_features)
        A few raw rows, for the signature. None of them is stored.
    name : str, default="model"
    run_id : str, default=None
        None is the active run, or else a new one.
    **options
        For ``mlflow.sklearn.log_model``, such as ``registered_model_name``, or
        ``skops_trusted_types`` for your own classes.

    Returns
    -------
    mlflow.models.model.ModelInfo
        Its ``model_uri`` also serves :func:`load_mapping`.

    Examples
    --------
    >>> import numpy as np
    >>> from fusion_encoder import FusedLevelRegressor
    >>> X = np.array([[1], [2], [3]] * 20)
    >>> model = FusedLevelRegressor().fit(X, [1, 1, 5.5] * 20)
    >>> info = log_pipeline(model, X[:3], pip_requirements=["scikit-learn"])
    >>> load_mapping(info.model_uri).groups(0)
    [[1, 2], [3]]
    """
    mlflow, skops = require("mlflow", "mlflow"), require("skops.io", "mlflow")
    encoders, active = _find_encoders(pipeline), mlflow.active_run()
    if "signature" not in options:
        method = getattr(pipeline, options.get("pyfunc_predict_fn", "predict"), None)
        options["signature"] = _signature(mlflow, X, method or pipeline.transform, encoders)
    if options.setdefault("serialization_format", "skops") == "skops":
        try:
            found = skops.get_untrusted_types(data=skops.dumps(pipeline))
        except TypeError as error:
            raise TypeError(
                f"skops cannot save this pipeline ({error}). A usual cause is a pandas Index of "
                "column names; pass list(...) instead."
            ) from error
        known = [t for t in found if t in TRUSTED_TYPES or _LIBRARY_TYPES.fullmatch(t)]
        options["skops_trusted_types"] = sorted(
            {*known, *(options.get("skops_trusted_types") or [])}
        )
    if not {"pip_requirements", "conda_env"} & options.keys():
        ours = f"fusion-encoder=={__version__}"  # MLflow infers only packages that it knows of
        options["extra_pip_requirements"] = [ours, *(options.get("extra_pip_requirements") or [])]
    with contextlib.ExitStack() as stack:
        if not active or run_id not in (None, active.info.run_id):
            stack.enter_context(mlflow.start_run(run_id, nested=active is not None))
        scratch = stack.enter_context(tempfile.TemporaryDirectory())
        files = [f"{scratch}/{key}.{_FILE}" for key in encoders]
        for encoder, file in zip(encoders.values(), files, strict=True):
            encoder.mapping_.save(file)
        options["extra_files"] = [*files, *(options.get("extra_files") or [])]
        log_encoder(pipeline)
        return mlflow.sklearn.log_model(pipeline, name=name, **options)


def load_mapping(uri: str | os.PathLike[str], *, name: str | None = None) -> LevelMapping:
    """Load a mapping from a ``runs:/`` or ``models:/`` URI or a local path. Nothing is unpickled.

    Parameters
    ----------
    uri : str or path
    name : str, default=None
        Picks one of several mappings; without it, the error lists their names.

    Returns
    -------
    LevelMapping

    Examples
    --------
    >>> from fusion_encoder import FusedLevelRegressor
    >>> X = [["a"], ["b"], ["c"]] * 20
    >>> model = FusedLevelRegressor().fit(X, [1, 1, 5.5] * 20)
    >>> load_mapping(log_encoder(model))
    <LevelMapping: x0: 3 levels → 2 groups>
    """
    with tempfile.TemporaryDirectory() as scratch:
        place = Path(uri)
        if isinstance(uri, str) and re.fullmatch(r"runs:/[^/]+/?", uri):
            uri = f"{uri.rstrip('/')}/{_FOLDER}"
        if isinstance(uri, str) and re.match(r"[\w+.-]{2,}:/", uri):
            artifacts = require("mlflow.artifacts", "mlflow")
            place = Path(artifacts.download_artifacts(uri, dst_path=scratch))
        if not place.is_dir():
            return LevelMapping.load(place)
        files = {}
        for file in sorted([*place.rglob(_FILE), *place.rglob(f"*.{_FILE}")]):
            folder = file.parent.relative_to(place).as_posix()
            files[folder if file.name == _FILE else file.name.removesuffix(f".{_FILE}")] = file
        if not files:
            raise ValueError(f"{uri} holds no mapping. Log with log_encoder or log_pipeline.")
        if name is None and len(files) == 1:
            (name,) = files
        if name not in files:
            raise ValueError(f"{uri} holds the mappings {list(files)}; pick one with name=.")
        return LevelMapping.load(files[name])


def _find_encoders(estimator: Any) -> dict[str, Any]:
    """Fitted encoders, under names made from the steps that lead to them."""
    found: dict[str, Any] = {}
    for path, encoder in _walk(estimator, ()):
        if not hasattr(encoder, "mapping_"):
            raise ValueError(f"The {type(encoder).__name__} is not fitted, so has no mapping.")
        found[_unique(_safe_key("__".join(path) or "encoder"), found)] = encoder
    if not found:
        raise ValueError(f"Found no fitted FusedLevelEncoder in this {type(estimator).__name__}.")
    return found


def _walk(estimator: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(estimator, FusedLevelEstimator):
        yield path, estimator
        return
    for attribute in ("steps", "transformers_", "transformer_list"):
        if hasattr(estimator, attribute):
            for name, step, *columns in getattr(estimator, attribute):
                unused = columns and isinstance(columns[0], list) and not columns[0]
                if not unused:
                    yield from _walk(step, (*path, name))
            return
    for attribute in ("calibrated_classifiers_", "estimators_"):
        if isinstance(members := getattr(estimator, attribute, None), list):
            for number, member in enumerate(members):
                yield from _walk(member, (*path, str(number)))
            return
    for attribute in ("best_estimator_", "estimator_", "regressor_", "estimator"):
        if hasattr(estimator, attribute):
            yield from _walk(getattr(estimator, attribute), path)
            return


def _figures(encoder: Any) -> tuple[dict[str, Any], dict[str, float]]:
    """Params and metrics."""
    params = {
        "target_type": encoder.target_type_,
        "lambda_fusion": encoder.lambda_fusion_,
        "lambda_sparsity": encoder.lambda_sparsity_,
    }
    metrics = {"objective": encoder.objective_, "levels": 0, "groups": 0}
    keys: set[str] = set()
    for name, column in codebook_of(encoder.mapping_).columns.items():
        key = _unique(_safe_key(str(name)), keys)
        keys.add(key)
        params[f"shrinkage.{key}"] = encoder.shrinkage_[name]
        for what, size in ("levels", len(column.factor)), ("groups", column.n_groups):
            metrics[f"{what}.{key}"] = size
            metrics[what] += size
    if certificate := encoder.certificate_:
        params["status"] = certificate.status
        metrics |= {"gap": certificate.gap, "lower_bound": certificate.lower_bound}
    return params, metrics


def _safe_key(text: str) -> str:
    """Text that every MLflow store takes in a key, and every system in a file name."""
    return re.sub(r"[^\w-]+", "_", text).encode()[:90].decode(errors="ignore") or "_"


def _unique(key: str, taken: Any) -> str:
    """``key``, numbered if need be. Some stores and file systems ignore case."""
    lowered, candidate, number = {name.lower() for name in taken}, key, 1
    while candidate.lower() in lowered:
        number += 1
        candidate = f"{key}_{number}"
    return candidate


def _signature(mlflow: Any, X: Any, predict: Any, encoders: dict[str, Any]) -> Any:
    """MLflow's signature, widened so that any encoded column may hold a null.

    Its integer and date types refuse nulls, and its string type refuses a categorical dtype.
    """
    table = Table(X)
    if not table.n_rows:
        raise ValueError("X needs at least one row, for the signature.")
    inferred = mlflow.models.infer_signature
    output = predict(X)
    outputs = None if hasattr(output, "columns") else inferred(output).inputs
    if not table.named:
        return inferred(X, output)
    frame = X if table.frame is None else table.frame.to_pandas()
    encoded = {name for encoder in encoders.values() for name in encoder.mapping_.columns}
    schema, columns = require("mlflow.types.schema", "mlflow"), []
    for name in table.names:
        dtype = frame[name].dtype
        if str(dtype) in ("str", "string") or set(map(type, frame[name].dropna())) == {str}:
            kind = schema.AnyType() if dtype == "category" else "string"
        elif name in encoded or dtype.kind == "O":
            kind = schema.AnyType()
        elif frame[name].hasnans and dtype.kind in "iu":
            kind = "double"
        else:
            kind = inferred(frame[[name]]).inputs.input_types()[0]
        columns.append(schema.ColSpec(kind, name))
    return mlflow.models.ModelSignature(schema.Schema(columns), outputs)
