"""Write encoders' mappings, reports and figures to a run."""

import secrets
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlparse
from urllib.request import url2pathname

from fusion_encoder._mapping import codebook_of
from fusion_encoder._monitoring.report import Monitoring
from fusion_encoder._support.extras import require

from ._encoders import safe_key, unique

FOLDER = "fusion_encoder"
FILE = "mapping.json"


class EncoderLog(NamedTuple):
    """The ``uri`` that loads some logged mappings, and the figures that are still to be logged."""

    uri: str
    params: dict[str, str]
    metrics: dict[str, float]

    def log_figures(self, run_id: str, model_id: str | None = None) -> None:
        """Log the figures to the run in one request. The metrics also belong to the model."""
        mlflow = require("mlflow", "mlflow")
        now = int(time.time() * 1000)
        params = [mlflow.entities.Param(key, value) for key, value in self.params.items()]
        metrics = [
            mlflow.entities.Metric(key, value, now, 0, model_id=model_id)
            for key, value in self.metrics.items()
        ]
        mlflow.MlflowClient().log_batch(run_id, metrics=metrics, params=params)


def log_files(encoders: dict[str, Any], run_id: str) -> EncoderLog:
    """Log the encoders' mappings and reports to a new folder of the run."""
    mlflow = require("mlflow", "mlflow")
    client = mlflow.MlflowClient()
    folder = _claim_folder(mlflow, client, run_id)
    params: dict[str, str] = {}
    metrics: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as scratch:
        for name, encoder in encoders.items():
            parts = [name] if len(encoders) > 1 else []
            place, prefix = Path(scratch, *parts), ".".join([folder, *parts])
            place.mkdir(exist_ok=True)
            encoder.mapping_.save(place / FILE)
            encoder.mapping_.to_csv(place / "levels.csv")
            encoder.mapping_.to_html(place / "report.html")
            (place / "explanation.txt").write_text(encoder.explain(), "utf-8", "backslashreplace")
            chosen, measured = _figures(encoder)
            if encoder.previous is not None:
                changes = encoder.previous.diff(encoder.mapping_)
                changes.to_html(place / "changes.html")
                measured |= _change_figures(encoder, changes)
                chosen["previous_fingerprint"] = encoder.previous.fingerprint
            params |= {f"{prefix}.{key}": str(value) for key, value in chosen.items()}
            metrics |= {f"{prefix}.{key}": value for key, value in measured.items()}
        client.log_artifacts(run_id, scratch, folder)
    uri = f"runs:/{run_id}/{folder}" + ("" if len(encoders) > 1 else f"/{FILE}")
    return EncoderLog(uri, params, metrics)


def log_report(report: Monitoring, run_id: str) -> str:
    """Log to a new folder of the run, and return the page's URI."""
    mlflow = require("mlflow", "mlflow")
    client = mlflow.MlflowClient()
    folder = _claim_folder(mlflow, client, run_id, "monitoring")
    figures = {
        "cost": report.cost,
        "flags": len(report.flags),
        "changed_levels": len(report.levels),
    }
    for name, key in _keys(report.psi).items():
        for what in "psi", "unknown", "missing", "respelt":
            figures[f"{what}.{key}"] = getattr(report, what)[name]
    with tempfile.TemporaryDirectory() as scratch:
        report.to_html(Path(scratch, "report.html"))
        client.log_artifacts(run_id, scratch, folder)
    metrics = {f"{folder}.{key}": float(value) for key, value in figures.items()}
    logged = EncoderLog(f"runs:/{run_id}/{folder}/report.html", {}, metrics)
    logged.log_figures(run_id)
    return logged.uri


def _claim_folder(mlflow: Any, client: Any, run_id: str, stem: str = FOLDER) -> str:
    """A folder that no other thread or process will write to.

    A param can be set only once, so whoever sets the folder's owns it. MLflow's file store does not
    enforce that between processes, but a local folder can also be made only once.
    """
    run, claim = client.get_run(run_id), secrets.token_hex(8)
    taken = {artifact.path for artifact in client.list_artifacts(run_id)}
    taken |= {key.partition(".")[0] for key in run.data.params}
    root = urlparse(run.info.artifact_uri)
    while True:
        folder = unique(stem, taken)
        taken.add(folder)
        try:
            if root.scheme in ("", "file"):
                Path(url2pathname(root.path), folder).mkdir(parents=True)
            client.log_param(run_id, f"{folder}.id", claim, synchronous=True)
        except FileExistsError:
            continue
        except mlflow.MlflowException:
            if f"{folder}.id" not in client.get_run(run_id).data.params:
                raise
        if client.get_run(run_id).data.params[f"{folder}.id"] == claim:
            return folder


def _figures(encoder: Any) -> tuple[dict[str, Any], dict[str, float]]:
    """Params and metrics."""
    params = {
        "fingerprint": encoder.mapping_.fingerprint,
        "target_type": encoder.target_type_,
        "lambda_fusion": encoder.lambda_fusion_,
        "lambda_sparsity": encoder.lambda_sparsity_,
    }
    metrics = {"objective": encoder.objective_, "levels": 0, "groups": 0}
    for name, key in _keys(encoder.shrinkage_).items():
        column = codebook_of(encoder.mapping_).columns[name]
        params[f"shrinkage.{key}"] = encoder.shrinkage_[name]
        if column.pins.any():
            params[f"pinned.{key}"] = column.factor.levels_at(column.pins.nonzero()[0])
        for what, size in ("levels", len(column.factor)), ("groups", column.n_groups):
            metrics[f"{what}.{key}"] = size
            metrics[what] += size
    if certificate := encoder.certificate_:
        params["status"] = certificate.status
        metrics |= {"gap": certificate.gap, "lower_bound": certificate.lower_bound}
    return params, metrics


def _change_figures(encoder: Any, changes: Any) -> dict[str, float]:
    metrics = {
        f"rows_moved.{key}": changes[name].rows_moved
        for name, key in _keys(encoder.shrinkage_).items()
    }
    if encoder.keeping_cost_ is not None:
        metrics["keeping_cost"] = encoder.keeping_cost_
    return metrics | {"rows_moved": changes.rows_moved}


def _keys(names: Iterable[Any]) -> dict[Any, str]:
    keys: dict[Any, str] = {}
    for name in names:
        keys[name] = unique(safe_key(str(name)), keys.values())
    return keys
