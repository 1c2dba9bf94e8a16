"""Log mappings and pipelines to MLflow, and load mappings back. Needs the ``mlflow`` extra."""

import contextlib
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fusion_encoder import LevelMapping
from fusion_encoder._monitoring.report import Monitoring
from fusion_encoder._support.extras import require

from ._encoders import find_encoders
from ._fetching import download_mappings
from ._runs import FILE, log_files, log_report
from ._served_model import unwrapped

__all__ = ["TRUSTED_TYPES", "load_mapping", "log_encoder", "log_monitoring", "log_pipeline"]

#: Our types, for ``skops.io.load(trusted=...)`` and MLflow's ``skops_trusted_types``.
TRUSTED_TYPES = [
    "fusion_encoder._bands.Bands",
    "fusion_encoder._certificate.Certificate",
    "fusion_encoder._encoder.FusedLevelEncoder",
    "fusion_encoder._mapping.LevelMapping",
    "fusion_encoder._predictors.FusedLevelClassifier",
    "fusion_encoder._predictors.FusedLevelRegressor",
]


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
    encoders = find_encoders(estimator)
    with _run(run_id) as run_id:
        logged = log_files(encoders, run_id)
        logged.log_figures(run_id)
        return logged.uri


def log_pipeline(
    pipeline: Any, X: Any, *, name: str = "model", run_id: str | None = None, **options: Any
) -> Any:
    """Log a fitted pipeline as an MLflow model, and its encoders as :func:`log_encoder` does.

    To MLflow it is an ordinary scikit-learn model. It asks for the packages that the pipeline is
    made of. This library's code travels inside it, unless the requirements name a source for that.

    Parameters
    ----------
    pipeline : estimator
        The served model predicts, or transforms if the estimator cannot predict.
    X : DataFrame or array-like of shape (n_samples, n_features)
        A few raw rows, in the dtypes of training. None of them is stored.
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
    >>> info = log_pipeline(model, X[:3])
    >>> load_mapping(info.model_uri).groups(0)
    [[1, 2], [3]]
    """
    from . import _flavor

    pipeline = unwrapped(pipeline)
    encoders = find_encoders(pipeline)
    with tempfile.TemporaryDirectory() as scratch:
        arguments = _flavor.prepare(pipeline, X, encoders, TRUSTED_TYPES, options, Path(scratch))
        with _run(run_id) as run_id:
            logged = log_files(encoders, run_id)
            info = _flavor.log(run_id, name, logged.params, *arguments)
            logged.log_figures(run_id, info.model_id)  # any sooner, MLflow would fetch each again
            return info


def log_monitoring(report: Monitoring, *, run_id: str | None = None) -> str:
    """Log what :meth:`LevelMapping.monitor` found: its page, and its figures as metrics.

    Parameters
    ----------
    report : Monitoring
    run_id : str, default=None
        None is the active run, or else a new one.

    Returns
    -------
    str
        The page's URI.

    Examples
    --------
    >>> from fusion_encoder import FusedLevelRegressor
    >>> X = [["a"], ["b"], ["c"]] * 20
    >>> mapping = FusedLevelRegressor().fit(X, [1, 1, 5.5] * 20).mapping_
    >>> log_monitoring(mapping.monitor(X)).endswith("monitoring/report.html")
    True
    """
    if not isinstance(report, Monitoring):
        raise TypeError(f"log_monitoring takes what monitor returns, not {type(report).__name__}.")
    with _run(run_id) as run_id:
        return log_report(report, run_id)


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
        if isinstance(uri, str) and re.match(r"[\w+.-]{2,}:/", uri):
            place = download_mappings(uri, Path(scratch))
        if not place.is_dir():
            return LevelMapping.load(place)
        files = {}
        for file in sorted([*place.rglob(FILE), *place.rglob(f"*.{FILE}")]):
            folder = file.parent.relative_to(place).as_posix()
            files[folder if file.name == FILE else file.name.removesuffix(f".{FILE}")] = file
        if not files:
            raise ValueError(f"{uri} holds no mapping. Log with log_encoder or log_pipeline.")
        meant = [file for key, file in files.items() if name in (None, key, key.split("/")[-1])]
        if len({file.read_bytes() for file in meant}) != 1:
            raise ValueError(f"{uri} holds the mappings {list(files)}; pick one with name=.")
        return LevelMapping.load(meant[0])


@contextlib.contextmanager
def _run(run_id: str | None) -> Iterator[str]:
    """The run to log to. Only one that is started here is ended here."""
    mlflow = require("mlflow", "mlflow")
    if run_id or mlflow.active_run():
        yield run_id or mlflow.active_run().info.run_id
    else:
        with mlflow.start_run() as run:
            yield run.info.run_id
