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
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import urlparse

import mlflow
import numpy as np
import pandas as pd
import pytest
import skops.io
from lightgbm import LGBMRegressor
from mlflow.pyfunc import scoring_server
from samples import HUNG, crossed, one_group_each, shop
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder

from fusion_encoder import FusedLevelEncoder
from fusion_encoder.integrations.mlflow import (
    TRUSTED_TYPES,
    _runs,
    load_mapping,
    log_encoder,
    log_monitoring,
    log_pipeline,
)

PROGRAMS = Path(sys.executable).parent
pytestmark = pytest.mark.xdist_group("mlflow")


@pytest.fixture(autouse=True)
def client(store):
    mlflow.set_tracking_uri(store)
    mlflow.set_experiment("tests")
    yield mlflow.MlflowClient()
    mlflow.end_run()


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
    assert files == {"mapping.json", "levels.csv", "report.html", "explanation.txt"}
    logged = mlflow.artifacts.load_text(f"runs:/{run.info.run_id}/fusion_encoder/explanation.txt")
    assert logged == encoder.explain()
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
    pipeline = make_pipeline(
        FusedLevelEncoder(output="category"), LGBMRegressor(n_jobs=1, verbose=-1)
    ).fit(X, y)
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
    assert info.flavors["sklearn"]["serialization_format"] == "skops"
    requirements = Path(mlflow.pyfunc.get_model_dependencies(info.model_uri)).read_text()
    assert all(f"{name}==" in requirements for name in ("narwhals", "scikit-learn", "skops"))
    assert "fusion" not in requirements

    records = [
        {"a": "00002", "x": 0.5, "b": 2},
        {"a": "new", "x": None, "b": None},
        {"a": None, "x": 1.0, "b": 99},
    ]
    with server(
        "models", "serve", "-m", "models:/shop@live", "--env-manager", "local", health="/ping"
    ) as url:
        batches = [records, *([record] for record in records)]
        for key, batch in itertools.product(["dataframe_records", "inputs"], batches):
            body = json.dumps({key: batch}).encode()
            request = urllib.request.Request(
                url + "/invocations", body, {"Content-Type": "application/json"}
            )
            with urllib.request.urlopen(request, timeout=HUNG) as reply:
                assert (
                    json.load(reply)["predictions"]
                    == pipeline.predict(pd.DataFrame(batch)).tolist()
                )
        csv = pd.DataFrame(records).to_csv(index=False).encode()
        request = urllib.request.Request(url + "/invocations", csv, {"Content-Type": "text/csv"})
        with urllib.request.urlopen(request, timeout=HUNG) as reply:
            assert (
                json.load(reply)["predictions"] == pipeline.predict(pd.DataFrame(records)).tolist()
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
from fusion_encoder.integrations.mlflow import log_monitoring, load_mapping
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


def quickly(model, X, **options):
    """Log without the slow inference of requirements."""
    return log_pipeline(model, X[:5], **{"pip_requirements": ["lightgbm"]} | options)


def post(model, body, content_type):
    """Through the code that ``mlflow models serve`` runs for a request."""
    reply = scoring_server.invocations(body, content_type, model, model.metadata.get_input_schema())
    return json.loads(reply.response)["predictions"]


def as_json(batch, orient="records"):
    rows = json.loads(batch.to_json(orient=orient, date_format="iso", double_precision=15))
    return json.dumps({f"dataframe_{orient}": rows})


def typed_table():
    X, y = shop(600)
    k = X.a.str[1:].astype(int)
    day = pd.Timestamp("2020-01-01") + pd.to_timedelta(k, "D")
    X = X.assign(
        zip=k.astype(str).str.zfill(5), id=k, flag=k % 3 == 0, day=day, date=day.dt.date,
        span=pd.to_timedelta(k, "h"), zoned=day.dt.tz_localize("Asia/Tokyo"),
        category=X.a.astype("category"),
        codes=k.astype("category"), gaps=k.astype("Int64").mask(k == 4),
        single=X.x.astype("float32"),
    )  # fmt: skip
    return X, y


@pytest.mark.filterwarnings("error:Column")
@pytest.mark.parametrize(
    ("encoded", "passed"),
    [
        (["a", "zip"], ["x"]),
        (["id", "zip", "flag"], []),
        (["day", "date", "zoned", "category", "codes"], []),
        (["b"], ["gaps", "id", "flag", "single"]),
        (["b"], ["category"]),
        (["b"], ["codes"]),
        (["span"], []),
    ],
)
def test_a_served_model_takes_every_dtype_as_json_csv_and_a_frame(encoded, passed):
    X, y = typed_table()
    X = X[encoded + passed]
    pipeline = make_pipeline(FusedLevelEncoder(encoded), LGBMRegressor(n_jobs=1, verbose=-1)).fit(
        X, y
    )
    model = mlflow.pyfunc.load_model(quickly(pipeline, X).model_uri)
    holes = X[:30].mask(np.eye(30, X.shape[1], dtype=bool) & (X.columns != "flag"))
    for batch in X[:30], X[7:8], holes:
        expected = pipeline.predict(batch).tolist()
        assert model.predict(batch).tolist() == expected
        assert post(model, as_json(batch), "application/json") == expected
        assert post(model, as_json(batch, "split"), "application/json") == expected
        instances = as_json(batch).replace("dataframe_records", "instances")
        assert post(model, instances, "application/json") == expected
        inputs = instances.replace("instances", "inputs")
        assert post(model, inputs, "application/json") == expected
        assert post(model, batch.to_csv(), "text/csv") == expected
    assert (model.metadata.get_input_schema() is None) == (passed != ["x"])


@pytest.mark.parametrize("dates", [["text"], ["day", "date", "zoned", "span"]])
def test_a_served_model_takes_dates_as_numbers_and_integer_ids(dates):
    X, y = typed_table()
    X = X.assign(text=X.day.dt.strftime("%d/%m/%Y"))[["b", "id", "gaps", *dates]]
    encoder = FusedLevelEncoder(integer_ids=["id", "gaps"], dates="numbers")
    pipeline = make_pipeline(encoder, LGBMRegressor(n_jobs=1, verbose=-1)).fit(X, y)
    model = mlflow.pyfunc.load_model(quickly(pipeline, X).model_uri)
    for batch in X[:30], X[7:8], X[:30].mask(np.eye(30, X.shape[1], dtype=bool)):
        expected = pipeline.predict(batch).tolist()
        assert model.predict(batch).tolist() == expected
        assert post(model, as_json(batch), "application/json") == expected
        assert post(model, batch.to_csv(), "text/csv") == expected


def test_ids_through_an_imputer_and_a_bare_encoder():
    X, y = typed_table()
    X, batch = X[["id", "gaps"]], pd.DataFrame({"id": [2, None, 99], "gaps": [None, 3, 5]})
    imputer = SimpleImputer(strategy="constant", fill_value=-1)
    pipeline = make_pipeline(imputer, FusedLevelEncoder(), Ridge()).fit(X, y)
    model = mlflow.pyfunc.load_model(quickly(pipeline, X).model_uri)
    assert post(model, as_json(batch), "application/json") == pipeline.predict(batch).tolist()
    encoder = FusedLevelEncoder(frequency=True).fit(X, y)
    model = mlflow.pyfunc.load_model(quickly(encoder, X).model_uri)
    assert post(model, batch.to_csv(), "text/csv") == encoder.transform(batch).to_dict("records")


@pytest.mark.parametrize(
    ("levels", "cause"),
    [(["DE", "NA"], "missing"), (["7", "07"], "number"), ([2**60, 2**60 + 1], "round")],
)
def test_csv_is_refused_where_mlflow_would_misread_it(levels, cause):
    X = pd.DataFrame({"c": levels * 20, "n": 1})
    pipeline = make_pipeline(FusedLevelEncoder("c"), Ridge()).fit(X, [0.0, 5.0] * 20)
    with pytest.warns(UserWarning, match=f"Column 'c'.*{cause}.*refuses CSV"):
        model = mlflow.pyfunc.load_model(quickly(pipeline, X).model_uri)
    for body in as_json(X), as_json(X).replace("dataframe_records", "inputs"):
        assert post(model, body, "application/json") == pipeline.predict(X).tolist()
    with pytest.raises(mlflow.MlflowException, match="CSV"):
        post(model, X.to_csv(index=False), "text/csv")


@pytest.mark.parametrize("argument", ["pip_requirements", "extra_pip_requirements", "file"])
def test_a_users_own_source_replaces_the_bundled_code(argument, fitted, tmp_path, monkeypatch):
    inferred = ["fusion-encoder==0.1.0", "lightgbm==4.0.0", "scipy==1.0"]
    monkeypatch.setattr(mlflow.models, "infer_pip_requirements", lambda *_: inferred)
    source = "fusion-encoder @ git+https://example.invalid/team/library.git"
    (tmp_path / "reqs.txt").write_text(f"# ours\n{source}\n")
    options = (
        {"extra_pip_requirements": str(tmp_path / "reqs.txt")}
        if argument == "file"
        else {argument: [source]}
    )
    folder = Path(
        mlflow.artifacts.download_artifacts(log_pipeline(fitted[0], fitted[1], **options).model_uri)
    )
    lines = (folder / "requirements.txt").read_text().splitlines()
    assert [line.replace(" ", "") for line in lines if "fusion" in line] == [
        source.replace(" ", "")
    ]
    assert "lightgbm==4.0.0" in lines
    assert [file.name for file in (folder / "code").iterdir()] == ["_fusion_encoder_loader.py"]


@pytest.mark.parametrize("status", ["RUNNING", "FAILED", "KILLED", "FINISHED"])
def test_a_callers_run_stays_as_it_was(status, client, fitted, tmp_path):
    encoder, X, _ = fitted
    run_id = client.create_run(client.create_experiment(status, tmp_path.as_uri())).info.run_id
    if status != "RUNNING":
        client.set_terminated(run_id, status)
    before = client.get_run(run_id)
    with pytest.raises(TypeError, match="no_such_option"):
        quickly(encoder, X, run_id=run_id, no_such_option=1)
    assert client.get_run(run_id).to_dictionary() == before.to_dictionary()
    with mlflow.start_run() as other:
        info = quickly(encoder, X, run_id=run_id)
        assert mlflow.active_run().info.run_id == other.info.run_id
    assert client.get_run(run_id).info == before.info
    assert client.get_logged_model(info.model_id).experiment_id == before.info.experiment_id
    assert load_mapping(f"runs:/{run_id}") == load_mapping(info.model_uri) == encoder.mapping_


@pytest.mark.parametrize("remote", [False, True])
def test_racing_calls_each_get_their_own_mapping(remote, client, store, monkeypatch):
    run_id = client.create_run(mlflow.get_experiment_by_name("tests").experiment_id).info.run_id
    encoders = [one_group_each([f"level {k}", "other"]) for k in range(6)]
    if remote:  # as with artifacts in object storage, only the run's params can settle a race
        monkeypatch.setattr(_runs, "urlparse", lambda uri: urlparse("s3://bucket"))
    with ThreadPoolExecutor(6) as pool:
        uris = list(pool.map(lambda encoder: log_encoder(encoder, run_id=run_id), encoders))
    assert [load_mapping(uri) for uri in uris] == [encoder.mapping_ for encoder in encoders]


@pytest.mark.skipif(
    not os.environ.get("TEST_SERVING"), reason="installs packages: make test-serving"
)
def test_a_new_environment_built_from_the_models_own_files_serves_it(tmp_path):
    X, y = crossed(1000, (12, 6))
    X = X.drop(columns="day")
    encoder = FusedLevelEncoder(interactions="auto", frequency=True)
    pipeline = make_pipeline(encoder, LGBMRegressor(n_jobs=1, verbose=-1)).fit(X, y)
    info = log_pipeline(pipeline, X[:5])
    model = mlflow.artifacts.download_artifacts(info.model_uri, dst_path=str(tmp_path / "model"))
    subprocess.check_call([sys.executable, "-m", "venv", tmp_path / "env"])
    programs = tmp_path / "env" / "bin"
    subprocess.check_call([programs / "pip", "install", "-q", "-r", "requirements.txt"], cwd=model)
    assert b"fusion" not in subprocess.check_output([programs / "pip", "freeze"])
    command = "models", "serve", "-m", model, "--env-manager", "local"
    with server(*command, health="/ping", programs=programs, cwd=tmp_path) as url:
        request = urllib.request.Request(
            url + "/invocations", X.to_csv().encode(), {"Content-Type": "text/csv"}
        )
        with urllib.request.urlopen(request, timeout=HUNG) as reply:
            assert json.load(reply)["predictions"] == pipeline.predict(X).tolist()


def test_a_retraining_logs_its_changes(client, fitted):
    encoder, X, y = fitted
    later = FusedLevelEncoder(previous=encoder.mapping_).fit(X, y + 4 * (X.a == "a0"))
    with mlflow.start_run() as run:
        assert load_mapping(log_encoder(later)) == later.mapping_
    metrics, share = client.get_run(run.info.run_id).data.metrics, (X.a == "a0").mean()
    assert metrics["fusion_encoder.rows_moved.a"] == pytest.approx(share)
    assert metrics["fusion_encoder.rows_moved"] == pytest.approx(share / 2)
    assert "a: a0" in mlflow.artifacts.load_text(
        f"runs:/{run.info.run_id}/fusion_encoder/changes.html"
    )


@pytest.mark.parametrize("gap", [None, np.nan])
def test_another_transformer_gets_the_gap_that_it_learnt_and_names_may_be_numbers(gap):
    X, y = shop(300)
    X = pd.DataFrame({0: X.a, 1: pd.Series(["p", gap] * 150, dtype=object)})
    steps = [("f", FusedLevelEncoder(), [0]), ("o", OneHotEncoder(handle_unknown="ignore"), [1])]
    pipeline = make_pipeline(ColumnTransformer(steps), Ridge()).fit(X, y + 5 * X[1].isna())
    model, expected = mlflow.pyfunc.load_model(quickly(pipeline, X).model_uri), pipeline.predict(X)
    np.testing.assert_array_equal(model.predict(X), expected)
    assert post(model, as_json(X), "application/json") == expected.tolist()


def test_a_fraction_is_not_cut_off_for_a_model_of_integers():
    X = np.arange(60)[:, None] % 3
    pipeline = make_pipeline(FusedLevelEncoder(), Ridge()).fit(X, X[:, 0] * 1.5)
    model, rows = mlflow.pyfunc.load_model(quickly(pipeline, X).model_uri), [[2.7], [2]]
    assert (
        post(model, json.dumps({"inputs": rows}), "application/json")
        == pipeline.predict(rows).tolist()
    )
    records = json.dumps({"inputs": [{"x0": value} for (value,) in rows]})
    assert post(model, records, "application/json") == pipeline.predict(rows).tolist()


def test_a_monitoring_report_is_logged(client, fitted):
    encoder, X, y = fitted
    report = encoder.mapping_.monitor(X.replace({"a": {"a0": "new"}}), y)
    with mlflow.start_run() as run:
        page = mlflow.artifacts.load_text(log_monitoring(report))
    metrics = client.get_run(run.info.run_id).data.metrics
    assert page == report.to_html()
    assert metrics["monitoring.psi.a"] == report.psi["a"] > 0
    assert metrics["monitoring.unknown.a"] == (X.a == "a0").mean()
