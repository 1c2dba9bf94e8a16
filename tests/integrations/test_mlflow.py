import contextlib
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
import skops.io
from lightgbm import LGBMRegressor
from samples import HUNG, crossed, one_group_each, shop
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline

from fusion_encoder import FusedLevelEncoder
from fusion_encoder.integrations.mlflow import (
    TRUSTED_TYPES,
    load_mapping,
    log_encoder,
    log_pipeline,
)

pytestmark = pytest.mark.xdist_group("mlflow")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mlflow")
    uri = f"sqlite:///{folder}/mlflow.db"
    mlflow.MlflowClient(uri).create_experiment("tests", (folder / "artifacts").as_uri())
    return uri


@pytest.fixture(autouse=True)
def client(store):
    mlflow.set_tracking_uri(store)
    mlflow.set_experiment("tests")
    yield mlflow.MlflowClient()
    mlflow.end_run()


@contextlib.contextmanager
def server(*command, health):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PATH": path, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    arguments = ["mlflow", *command, "--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    with subprocess.Popen(arguments, env=env, start_new_session=True) as process:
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


def test_what_is_logged(client):
    X, y = shop()
    X = X.rename(columns={"a": "price ($)", "b": "price (€)"})
    with mlflow.start_run() as run:
        encoder = FusedLevelEncoder(solver="scip", time_limit=np.inf).fit(X, y)
        assert not client.get_run(run.info.run_id).data.params  # fit itself never logs
        uri = log_encoder(encoder)
    data = client.get_run(run.info.run_id).data
    assert float(data.params["fusion_encoder.lambda_fusion"]) == encoder.lambda_fusion_
    expected = {"levels": 42, "groups": 6, "levels.price_": 30, "levels.price__2": 12}
    expected |= {"objective": encoder.objective_, "gap": encoder.certificate_.gap}
    assert {key: data.metrics[f"fusion_encoder.{key}"] for key in expected} == expected
    files = {Path(a.path).name for a in client.list_artifacts(run.info.run_id, "fusion_encoder")}
    assert files == {"mapping.json", "levels.csv", "report.html"}
    assert load_mapping(uri) == load_mapping(f"runs:/{run.info.run_id}") == encoder.mapping_


def test_a_given_run_twice_with_many_levels(client, fitted):
    run_id = client.create_run(mlflow.get_experiment_by_name("tests").experiment_id).info.run_id
    large = one_group_each([f"{k:06}" for k in range(100_000)], lambda_fusion=1e6)
    first, second = log_encoder(large, run_id=run_id), log_encoder(fitted[0], run_id=run_id)
    assert mlflow.active_run() is None
    assert load_mapping(first) == large.mapping_
    assert load_mapping(second) == fitted[0].mapping_


def test_every_encoder_in_a_search_beside_autolog(client):
    X, y = shop()
    both = ColumnTransformer(
        [("one", FusedLevelEncoder(), ["a"]), ("two", FusedLevelEncoder(), ["b"])]
    )
    search = GridSearchCV(
        Pipeline([("prep", both), ("model", Ridge())]), {"model__alpha": [1, 2]}, cv=2
    )
    mlflow.sklearn.autolog(log_models=False)
    try:
        with mlflow.start_run() as run:
            uri = log_encoder(search.fit(X, y))
    finally:
        mlflow.sklearn.autolog(disable=True)
    params = client.get_run(run.info.run_id).data.params
    assert {"best_model__alpha", "fusion_encoder.prep__two.lambda_fusion"} <= params.keys()
    assert load_mapping(uri, name="prep__two").columns == ["b"]
    with pytest.raises(ValueError, match=r"\['prep__one', 'prep__two'\]"):
        load_mapping(uri)


@pytest.mark.parametrize(
    ("thing", "message"), [(FusedLevelEncoder(), "not fitted"), (Ridge(), "Found no")]
)
def test_nothing_to_log(thing, message):
    with pytest.raises(ValueError, match=message):
        log_encoder(thing)
    assert mlflow.active_run() is None


def test_the_trusted_types_are_enough(fitted):
    _, X, y = fitted
    encoder = FusedLevelEncoder(solver="scip", time_limit=np.inf).fit(X, y)
    loaded = skops.io.loads(skops.io.dumps(encoder), trusted=TRUSTED_TYPES)
    assert loaded.transform(X).equals(encoder.transform(X))


def test_a_lightgbm_pipeline_on_categoricals_loads_back(fitted):
    _, X, y = fitted
    X = X.astype({"a": "category"})
    pipeline = make_pipeline(FusedLevelEncoder(output="category"), LGBMRegressor(verbose=-1)).fit(
        X, y
    )
    info = log_pipeline(pipeline, X[:5], pip_requirements=["lightgbm"])
    np.testing.assert_array_equal(
        mlflow.pyfunc.load_model(info.model_uri).predict(X), pipeline.predict(X)
    )


def test_the_registry_and_a_served_model(client):
    X, y = shop()
    X["a"], X["b"] = X.a.str[1:].str.zfill(5), X.b.str[1:].astype(int)
    pipeline = make_pipeline(FusedLevelEncoder(["a", "b"]), HistGradientBoostingRegressor()).fit(
        X, y
    )
    with mlflow.start_run():
        info = log_pipeline(pipeline, X[:5], registered_model_name="shop")
    client.set_registered_model_alias("shop", "live", info.registered_model_version)
    for uri in info.model_uri, "models:/shop/1", "models:/shop@live":
        assert load_mapping(uri) == pipeline[0].mapping_
    assert info.signature.inputs.input_names() == ["a", "x", "b"]
    assert info.flavors["sklearn"]["serialization_format"] == "skops"
    requirements = Path(mlflow.pyfunc.get_model_dependencies(info.model_uri)).read_text()
    assert all(f"{name}==" in requirements for name in ("fusion-encoder", "scikit-learn", "skops"))

    records = [
        {"a": "00002", "x": 0.5, "b": 2},
        {"a": "new", "x": None, "b": None},
        {"a": None, "x": 1.0, "b": 99},
    ]
    with server(
        "models", "serve", "-m", "models:/shop@live", "--env-manager", "local", health="/ping"
    ) as url:
        for batch in [records, *([record] for record in records)]:
            body = json.dumps({"dataframe_records": batch}).encode()
            request = urllib.request.Request(
                url + "/invocations", body, {"Content-Type": "application/json"}
            )
            with urllib.request.urlopen(request, timeout=HUNG) as reply:
                assert (
                    json.load(reply)["predictions"]
                    == pipeline.predict(pd.DataFrame(batch)).tolist()
                )


def test_through_a_tracking_server_to_a_new_process(fitted, store, tmp_path):
    encoder, X, _ = fitted
    options = ["--backend-store-uri", store, "--artifacts-destination", str(tmp_path)]
    with server("server", *options, health="/health") as url:
        mlflow.set_tracking_uri(url)
        mlflow.set_experiment("remote")
        with mlflow.start_run():
            uri = log_encoder(encoder)
        script = """
import sys, pandas as pd
from fusion_encoder.integrations.mlflow import load_mapping
print(load_mapping(sys.argv[1]).transform(pd.read_csv(sys.stdin)).a.tolist())
"""
        codes = subprocess.check_output(
            [sys.executable, "-c", script, uri], input=X.to_csv(), text=True
        )
    assert json.loads(codes) == encoder.transform(X).a.tolist()
    assert list(tmp_path.rglob("mapping.json"))


def test_encoders_in_an_ensemble_without_an_active_run():
    model = CalibratedClassifierCV(make_pipeline(FusedLevelEncoder(), LogisticRegression()), cv=2)
    uri = log_encoder(model.fit(*shop(400, "binary")))
    assert mlflow.active_run() is None
    second = model.calibrated_classifiers_[1].estimator[0]
    assert load_mapping(uri, name="1__fusedlevelencoder") == second.mapping_


def test_pairs_are_logged_and_load_back(client):
    encoder = FusedLevelEncoder(interactions="auto", frequency=True).fit(*crossed(2000, (12, 6)))
    with mlflow.start_run() as run:
        assert load_mapping(log_encoder(encoder)) == encoder.mapping_
    assert client.get_run(run.info.run_id).data.metrics["fusion_encoder.levels.a_x_b"] == 72
