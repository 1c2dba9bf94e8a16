"""The whole cycle with real servers on loopback. ``make test-serving`` adds a new environment."""

import contextlib
import itertools
import json
import os
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMClassifier
from samples import HUNG, dated, target
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline

from fusion_encoder import FusedLevelEncoder
from fusion_encoder.integrations.mlflow import load_mapping, log_encoder, log_pipeline

PROGRAMS = Path(sys.executable).parent
pytestmark = pytest.mark.xdist_group("mlflow servers")


@contextlib.contextmanager
def server(*command, health, programs=PROGRAMS, cwd=None):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    path = f"{programs}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PATH": path, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    env.pop("PYTHONPATH", None)
    arguments = ["mlflow", *command, "--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    with subprocess.Popen(arguments, env=env, cwd=cwd, start_new_session=True) as process:
        try:
            url, deadline = f"http://127.0.0.1:{port}", time.monotonic() + HUNG
            while True:
                assert process.poll() is None
                assert time.monotonic() < deadline
                with (
                    contextlib.suppress(OSError),
                    urllib.request.urlopen(url + health, timeout=HUNG),
                ):
                    break
                time.sleep(0.3)
            yield url
        finally:
            os.killpg(process.pid, signal.SIGKILL)


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """A pipeline that a tracking server has as "sales@live", and later rows with their y."""
    X, signal, _ = dated(6000, drift=6)
    X = X.assign(shop=X.shop.str[1:].str.zfill(5), day=X.day.astype(str), till=X.index % 7)
    y, is_past = target(signal, "binary"), X.day < "2024-10"
    encoder = FusedLevelEncoder.for_boosting(time="day")
    pipeline = make_pipeline(encoder, LGBMClassifier(n_jobs=1, verbose=-1))
    pipeline.fit(X[is_past], y[is_past])
    assert "shop_recent" in encoder.get_feature_names_out()

    folder = tmp_path_factory.mktemp("server")
    options = ["--backend-store-uri", f"sqlite:///{folder}/db", "--artifacts-destination", folder]
    with server("server", *options, health="/health") as url:
        mlflow.set_tracking_uri(url)
        mlflow.set_experiment("remote")
        info = log_pipeline(
            pipeline, X[:5], registered_model_name="sales", pyfunc_predict_fn="predict_proba"
        )
        mlflow.MlflowClient().set_registered_model_alias("sales", "live", 1)
        yield pipeline, info, X[~is_past], y[~is_past]


def assert_serves(url, pipeline):
    def post(body, content_type):
        headers = {"Content-Type": content_type}
        request = urllib.request.Request(f"{url}/invocations", body.encode(), headers)
        with urllib.request.urlopen(request, timeout=HUNG) as reply:
            return json.load(reply)["predictions"]

    records = [
        {"shop": "00002", "size": 0.5, "day": "2025-01-31", "till": 2},
        {"shop": "new", "size": None, "day": None, "till": None},
        {"shop": None, "size": 1.0, "day": "2024-03-01", "till": 99},
    ]
    expected = pipeline.predict_proba(pd.DataFrame(records))
    for key, rows in itertools.product(["dataframe_records", "inputs"], [[0, 1, 2], [0], [1], [2]]):
        body = json.dumps({key: [records[k] for k in rows]})
        assert post(body, "application/json") == expected[rows].tolist()
    assert (
        post(pd.DataFrame(records)[::2].to_csv(index=False), "text/csv") == expected[::2].tolist()
    )


def test_evaluate_and_load_by_alias(live):
    pipeline, _, X, y = live
    np.testing.assert_array_equal(
        mlflow.pyfunc.load_model("models:/sales@live").predict(X), pipeline.predict_proba(X)
    )
    with mlflow.start_run():
        result = mlflow.models.evaluate(
            "models:/sales@live",
            X.assign(y=y),
            targets="y",
            model_type="classifier",
            evaluator_config={"log_model_explainability": False},
        )
    auc = roc_auc_score(y, pipeline.predict_proba(X)[:, 1])
    assert result.metrics["roc_auc"] == pytest.approx(auc)
    assert result.metrics["accuracy_score"] == pytest.approx(pipeline.score(X, y))
    assert "log_loss" in result.metrics
    assert {"roc_curve_plot", "confusion_matrix"} <= set(result.artifacts)


def test_load_mapping_downloads_only_the_mapping(live, monkeypatch):
    pipeline, info, _, _ = live
    download, files = mlflow.artifacts.download_artifacts, []

    def noting(*arguments, **options):
        files.append(Path(download(*arguments, **options)))
        assert files[-1].is_file()
        return files[-1]

    monkeypatch.setattr(mlflow.artifacts, "download_artifacts", noting)
    uris = [info.model_uri, "models:/sales/1", "models:/sales/latest", "models:/sales@live/"]
    uris += [f"runs:/{info.run_id}", f"runs:/{info.run_id}/model", log_encoder(pipeline)]
    for uri in uris:
        assert load_mapping(uri) == pipeline[0].mapping_
    assert [file.name.endswith("mapping.json") for file in files] == [True] * len(uris)


def test_a_served_model(live):
    command = "models", "serve", "-m", "models:/sales@live", "--env-manager", "local"
    with server(*command, health="/ping") as url:
        assert_serves(url, live[0])


@pytest.mark.skipif(
    not os.environ.get("TEST_SERVING"), reason="installs packages: make test-serving"
)
def test_a_new_environment_built_from_the_models_own_files_serves_it(live, tmp_path):
    model = mlflow.artifacts.download_artifacts("models:/sales@live", dst_path=tmp_path / "model")
    subprocess.check_call([sys.executable, "-m", "venv", tmp_path / "env"])
    programs = tmp_path / "env" / "bin"
    subprocess.check_call([programs / "pip", "install", "-q", "-r", "requirements.txt"], cwd=model)
    assert b"fusion" not in subprocess.check_output([programs / "pip", "freeze"])
    command = "models", "serve", "-m", "models:/sales@live", "--env-manager", "local"
    with server(*command, health="/ping", programs=programs, cwd=tmp_path) as url:
        assert_serves(url, live[0])
