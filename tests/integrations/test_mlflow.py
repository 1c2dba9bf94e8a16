import json
import re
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
from samples import crossed, one_group_each, shop
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import ColumnTransformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder
from ways_in import refusal

from fusion_encoder import FusedLevelEncoder
from fusion_encoder.integrations.mlflow import (
    TRUSTED_TYPES,
    _runs,
    load_mapping,
    log_encoder,
    log_monitoring,
    log_pipeline,
)

pytestmark = [pytest.mark.xdist_group("mlflow"), pytest.mark.usefixtures("tracking")]


def test_what_is_logged(tracking):
    X, y = shop()
    X = X.rename(columns={"a": "price ($)", "b": "price (€)"})
    with mlflow.start_run() as run:
        encoder = FusedLevelEncoder(solver="scip", time_limit=np.inf).fit(X, y)
        assert not tracking.get_run(run.info.run_id).data.params  # fit itself never logs
        uri = log_encoder(encoder)
    data = tracking.get_run(run.info.run_id).data
    assert float(data.params["fusion_encoder.lambda_fusion"]) == encoder.lambda_fusion_
    expected = {"levels": 42, "groups": 6, "levels.price_": 30, "levels.price__2": 12}
    expected |= {"objective": encoder.objective_, "gap": encoder.certificate_.gap}
    assert {key: data.metrics[f"fusion_encoder.{key}"] for key in expected} == expected
    files = {Path(a.path).name for a in tracking.list_artifacts(run.info.run_id, "fusion_encoder")}
    assert files == {"mapping.json", "levels.csv", "report.html", "explanation.txt"}
    text = mlflow.artifacts.load_text(f"runs:/{run.info.run_id}/fusion_encoder/explanation.txt")
    assert text == encoder.explain()
    assert load_mapping(uri) == load_mapping(f"runs:/{run.info.run_id}") == encoder.mapping_


def test_a_run_has_the_fingerprints_and_the_pinned_levels(tracking, fitted):
    encoder, X, y = fitted
    signed = encoder.mapping_.move("a", ["a0", "a3"], to=1)
    later = FusedLevelEncoder(previous=signed).fit(X, y)
    with mlflow.start_run() as run:
        log_encoder(later)
    params = tracking.get_run(run.info.run_id).data.params
    assert params["fusion_encoder.fingerprint"] == later.mapping_.fingerprint
    assert params["fusion_encoder.previous_fingerprint"] == signed.fingerprint
    assert params["fusion_encoder.pinned.a"] == "['a0', 'a3']"
    assert "fusion_encoder.pinned.b" not in params


def test_a_given_run_twice_with_many_levels(tracking, fitted):
    run_id = tracking.create_run(mlflow.get_experiment_by_name("tests").experiment_id).info.run_id
    large = one_group_each([f"{k:06}" for k in range(100_000)], lambda_fusion=1e6)
    first, second = log_encoder(large, run_id=run_id), log_encoder(fitted[0], run_id=run_id)
    assert mlflow.active_run() is None
    assert load_mapping(first) == large.mapping_
    assert load_mapping(second) == fitted[0].mapping_


def test_every_encoder_in_a_search_beside_autolog(tracking):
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
    params = tracking.get_run(run.info.run_id).data.params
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


def test_encoders_in_an_ensemble_without_an_active_run():
    model = CalibratedClassifierCV(make_pipeline(FusedLevelEncoder(), LogisticRegression()), cv=2)
    uri = log_encoder(model.fit(*shop(400, "binary")))
    assert mlflow.active_run() is None
    second = model.calibrated_classifiers_[1].estimator[0]
    assert load_mapping(uri, name="1__fusedlevelencoder") == second.mapping_


def test_pairs_are_logged_and_load_back(tracking):
    encoder = FusedLevelEncoder(interactions="auto", frequency=True).fit(*crossed(2000, (12, 6)))
    with mlflow.start_run() as run:
        assert load_mapping(log_encoder(encoder)) == encoder.mapping_
    assert tracking.get_run(run.info.run_id).data.metrics["fusion_encoder.levels.a_x_b"] == 72


def logged(model, X, **options):
    return log_pipeline(model, X[:5], **options)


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
    model = mlflow.pyfunc.load_model(logged(pipeline, X).model_uri)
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


@pytest.mark.parametrize("dates", [["text"], ["day", "date", "zoned", "span"]])
def test_a_served_model_takes_dates_as_numbers_and_integer_ids(dates):
    X, y = typed_table()
    X = X.assign(text=X.day.dt.strftime("%d/%m/%Y"))[["b", "id", "gaps", *dates]]
    encoder = FusedLevelEncoder(integer_ids=["id", "gaps"], dates="numbers")
    pipeline = make_pipeline(encoder, LGBMRegressor(n_jobs=1, verbose=-1)).fit(X, y)
    model = mlflow.pyfunc.load_model(logged(pipeline, X).model_uri)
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
    model = mlflow.pyfunc.load_model(logged(pipeline, X).model_uri)
    assert post(model, as_json(batch), "application/json") == pipeline.predict(batch).tolist()
    encoder = FusedLevelEncoder(frequency=True).fit(X, y)
    model = mlflow.pyfunc.load_model(logged(encoder, X).model_uri)
    assert post(model, batch.to_csv(), "text/csv") == encoder.transform(batch).to_dict("records")


@pytest.mark.parametrize(
    ("levels", "safe", "cause"),
    [
        (["DE", "NA"], ["DE"], "missing"),
        ([7, "NA"], [7], "missing"),
        (["7", "07", "x"], ["7", "07", "x"], "number"),
        ([2**60, 2**60 + 1], [2**60, 2**60 + 1], "round"),
    ],
)
def test_csv_is_refused_where_mlflow_would_misread_it(levels, safe, cause):
    X = pd.DataFrame({"c": levels * 20, "n": 1})
    pipeline = make_pipeline(FusedLevelEncoder("c"), Ridge()).fit(X, X.index % len(levels) * 5.5)
    with pytest.warns(UserWarning, match=f"Column 'c'.*{cause}.*refuses a request"):
        model = mlflow.pyfunc.load_model(logged(pipeline, X).model_uri)
    for body in as_json(X), as_json(X).replace("dataframe_records", "inputs"):
        assert post(model, body, "application/json") == pipeline.predict(X).tolist()
    rows = X[X.c.isin(safe)]
    assert post(model, rows.to_csv(), "text/csv") == pipeline.predict(rows).tolist()
    misread = f"c,n\n{levels[0]},1\n{levels[1]},1\n" + (",1\n" if cause == "round" else "")
    assert re.search(f"Column 'c'.*{cause}", refusal(post, model, misread, "text/csv"))


def test_each_column_keeps_its_spellings_beside_one_that_would_be_misread():
    X = pd.DataFrame({"country": ["NA", "DE", "01"] * 20, "code": ["7", "07"] * 30})
    pipeline = make_pipeline(FusedLevelEncoder(), Ridge()).fit(X, X.index % 6 * 1.5)
    with pytest.warns(UserWarning, match="Column 'country'.*missing"):
        model = mlflow.pyfunc.load_model(logged(pipeline, X).model_uri)
    rows = X[X.country == "01"]
    assert post(model, rows.to_csv(), "text/csv") == pipeline.predict(rows).tolist()
    assert "as missing" in refusal(post, model, X.to_csv(), "text/csv")
    assert post(model, as_json(X[:1].assign(country=None)), "application/json")


@pytest.mark.parametrize("dtype", [object, str])
def test_a_model_of_arrays_refuses_csv_that_was_misread(dtype):
    X = np.array([["NA"], ["DE"], ["7"], ["07"]] * 20, dtype)
    pipeline = make_pipeline(FusedLevelEncoder(), Ridge()).fit(X, [0, 2, 4, 6.5] * 20)
    with pytest.warns(UserWarning, match="Column 0.*missing"):
        model = mlflow.pyfunc.load_model(logged(pipeline, X).model_uri)
    expected = pipeline.predict(X).tolist()
    assert model.predict(X).tolist() == expected
    assert post(model, json.dumps({"inputs": X.tolist()}), "application/json") == expected
    for misread in "c\nNA\nDE\n", "c\n07\n":
        assert "CSV" in refusal(post, model, misread, "text/csv")


@pytest.mark.parametrize("status", ["RUNNING", "FAILED", "KILLED", "FINISHED"])
def test_a_callers_run_stays_as_it_was(status, tracking, fitted, tmp_path):
    encoder, X, _ = fitted
    run_id = tracking.create_run(tracking.create_experiment(status, tmp_path.as_uri())).info.run_id
    if status != "RUNNING":
        tracking.set_terminated(run_id, status)
    before = tracking.get_run(run_id)
    with pytest.raises(TypeError, match="no_such_option"):
        logged(encoder, X, run_id=run_id, no_such_option=1)
    assert tracking.get_run(run_id).to_dictionary() == before.to_dictionary()
    with mlflow.start_run() as other:
        info = logged(encoder, X, run_id=run_id)
        assert mlflow.active_run().info.run_id == other.info.run_id
    assert tracking.get_run(run_id).info == before.info
    assert tracking.get_logged_model(info.model_id).experiment_id == before.info.experiment_id
    assert load_mapping(f"runs:/{run_id}") == load_mapping(info.model_uri) == encoder.mapping_


@pytest.mark.parametrize("remote", [False, True])
def test_racing_calls_each_get_their_own_mapping(remote, tracking, store, monkeypatch):
    run_id = tracking.create_run(mlflow.get_experiment_by_name("tests").experiment_id).info.run_id
    encoders = [one_group_each([f"level {k}", "other"]) for k in range(6)]
    if remote:  # as with artifacts in object storage, only the run's params can settle a race
        monkeypatch.setattr(_runs, "urlparse", lambda uri: urlparse("s3://bucket"))
    with ThreadPoolExecutor(6) as pool:
        uris = list(pool.map(lambda encoder: log_encoder(encoder, run_id=run_id), encoders))
    assert [load_mapping(uri) for uri in uris] == [encoder.mapping_ for encoder in encoders]


def test_a_retraining_logs_its_changes(tracking, fitted):
    encoder, X, y = fitted
    later = FusedLevelEncoder(previous=encoder.mapping_).fit(X, y + 4 * (X.a == "a0"))
    with mlflow.start_run() as run:
        assert load_mapping(log_encoder(later)) == later.mapping_
    metrics, share = tracking.get_run(run.info.run_id).data.metrics, (X.a == "a0").mean()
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
    model, expected = mlflow.pyfunc.load_model(logged(pipeline, X).model_uri), pipeline.predict(X)
    np.testing.assert_array_equal(model.predict(X), expected)
    assert post(model, as_json(X), "application/json") == expected.tolist()


def test_a_fraction_is_not_cut_off_for_a_model_of_integers():
    X = np.arange(60)[:, None] % 3
    pipeline = make_pipeline(FusedLevelEncoder(), Ridge()).fit(X, X[:, 0] * 1.5)
    model, rows = mlflow.pyfunc.load_model(logged(pipeline, X).model_uri), [[2.7], [2]]
    assert (
        post(model, json.dumps({"inputs": rows}), "application/json")
        == pipeline.predict(rows).tolist()
    )
    records = json.dumps({"inputs": [{"x0": value} for (value,) in rows]})
    assert post(model, records, "application/json") == pipeline.predict(rows).tolist()


def test_a_monitoring_report_is_logged(tracking, fitted):
    encoder, X, y = fitted
    report = encoder.mapping_.monitor(X.replace({"a": {"a0": "new"}}), y)
    with mlflow.start_run() as run:
        page = mlflow.artifacts.load_text(log_monitoring(report))
    metrics = tracking.get_run(run.info.run_id).data.metrics
    assert page == report.to_html()
    assert metrics["monitoring.psi.a"] == report.psi["a"] > 0
    assert metrics["monitoring.cost"] == report.cost > 0
    assert metrics["monitoring.unknown.a"] == (X.a == "a0").mean()
