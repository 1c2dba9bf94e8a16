"""A served model answers as its pipeline does, however it is called."""

import datetime as dt
import json
import os
import pickle
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import dateutil.tz
import engines
import mlflow
import numpy as np
import pandas as pd
import polars as pl
import pytest
from mlflow.models import infer_signature
from samples import HUNG, shop
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder
from sklearn.utils.validation import check_is_fitted
from ways_in import ROWS, ZONE, as_frame, outcome, pipeline_on, refusal, ways

from fusion_encoder import Bands, FusedLevelEncoder
from fusion_encoder.integrations.mlflow import load_mapping, log_encoder, log_pipeline

pytestmark = [
    pytest.mark.xdist_group("mlflow"),
    pytest.mark.usefixtures("tracking"),
    pytest.mark.filterwarnings("ignore:Column 'country'.*refuses a request"),
]
TABLES = [["zip", "size", "at"], ["country", "zip", "size", "at"], ["country", "zip"]]


def served(pipeline, X, folder, **options):
    uri = log_pipeline(pipeline, X[:5], **options).model_uri
    return ways(mlflow.pyfunc.load_model(uri), uri, folder)


def batches(columns):
    """Each row alone, then those whose time has a zone, and then all."""
    rows = [{name: row[name] for name in columns} for row in ROWS]
    return [*([row] for row in rows), rows[:-1], rows]


@pytest.mark.parametrize("columns", TABLES, ids=" ".join)
def test_every_way_in_gives_the_pipelines_answer_and_warnings_or_refuses(columns, tmp_path):
    pipeline, X = pipeline_on(columns)
    for way, send in served(pipeline, X, tmp_path).items():
        for records in batches(columns):
            countries = {record.get("country", "") for record in records}
            if way in ("CSV", "command") and countries & {"NA", None}:
                assert "level 'NA' as missing" in refusal(send, records)
            elif ROWS[-1]["at"] in [record.get("at") for record in records]:
                assert "date_format(column" in refusal(send, records)
                assert "without a zone" in refusal(pipeline.predict, as_frame(records))
            else:
                expected = outcome(pipeline.predict, as_frame(records))
                assert outcome(send, records) == expected, (way, records)


def test_a_null_beside_other_text_is_refused_only_where_it_looks_like_csv(tmp_path):
    pipeline, X = pipeline_on(["country", "size"])
    model = mlflow.pyfunc.load_model(uri := log_pipeline(pipeline, X[:5]).model_uri)
    send = ways(model, uri, tmp_path)
    records = [{"country": "DE", "size": 1.0}, {"country": None, "size": 2.0}]
    frame = pd.DataFrame(records)
    expected = pipeline.predict(frame).tolist()
    keeps_none = frame.country[1] is None  # before pandas 3
    for way in "instances", "inputs", "columns", "records", "split", "frame":
        if keeps_none or way in ("instances", "inputs", "columns"):
            assert outcome(send[way], records)[0] == expected
        else:
            assert 'any null under "inputs"' in refusal(send[way], records)
    for request in (
        records,
        pd.DataFrame(records, dtype=object),
        frame.astype({"country": "category"}),
        frame.astype({"country": "string"}),
        pl.DataFrame(records),
    ):
        assert model.predict(request).tolist() == expected
    assert send["records"]([{"size": 2.0}]) == expected[1:]
    assert "as missing" in refusal(model.predict, frame.assign(country=["DE", np.nan]))


@pytest.mark.skipif(not os.environ.get("TEST_SERVING"), reason="needs Spark: make test-serving")
def test_spark_gives_the_pipelines_answer(monkeypatch):
    from pyspark.sql.functions import date_format, struct, to_timestamp

    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    with engines.spark() as engine:
        spark = engine.connection
        spark.conf.set("spark.sql.session.timeZone", ZONE)

        def scored(udf, arguments, records, with_offset=True):
            schema = ", ".join(f"{n} {'double' if n == 'size' else 'string'}" for n in records[0])
            table = spark.createDataFrame([tuple(each.values()) for each in records], schema)
            if "at" in table.columns:
                at = to_timestamp("at")
                at = date_format(at, "yyyy-MM-dd'T'HH:mm:ss.SSSSSSXXX") if with_offset else at
                table = table.withColumn("at", at)
            return [row[0] for row in table.select(udf(*arguments)).collect()]

        cases = [(TABLES[0], "uv"), *((columns, "local") for columns in [*TABLES, ["zip", "size"]])]
        for columns, environment in cases:
            pipeline, X = pipeline_on(columns)
            options = {} if "at" in columns else {"signature": infer_signature(X.dropna())}
            uri = log_pipeline(pipeline, X[:5], **options).model_uri
            udf = mlflow.pyfunc.spark_udf(spark, uri, "double", env_manager=environment)
            *alone, _, zoned, _ = batches(columns)
            if "at" in columns and environment == "local":  # elsewhere MLflow waits out a refusal
                with pytest.raises(Exception, match=r"time has no zone.*date_format"):
                    scored(udf, columns, zoned, with_offset=False)
            for records in [*alone, zoned[1:], zoned] if environment == "local" else [zoned]:
                assert scored(udf, columns, records) == pipeline.predict(as_frame(records)).tolist()
            for arguments in [[struct(*columns)], *([[]] if options else [])]:
                assert scored(udf, arguments, zoned) == pipeline.predict(as_frame(zoned)).tolist()


def test_a_lone_record_may_leave_out_what_training_had_missing(tmp_path):
    pipeline, X = pipeline_on(["zip", "size"])
    send = served(pipeline, X.dropna(), tmp_path)
    expected = pipeline.predict(pd.DataFrame({"zip": [None], "size": 1.0})).tolist()
    for way in "records", "instances", "inputs":
        assert send[way]([{"size": 1.0}]) == expected
    for record in {"zip": "01"}, {"size": 1.0, "Zip": "01"}:
        with pytest.raises(ValueError, match="lacks the columns"):
            send["frame"]([record])
    with pytest.raises(ValueError, match="lacks the columns"):
        send["frame"]([{"size": 1.0}, {"size": 2.0}])


NAMED = [dt.timezone(dt.timedelta(hours=2), "CEST"), dt.timezone(dt.timedelta(hours=1), "CET")]
ZONES = [dateutil.tz.gettz(ZONE), dateutil.tz.tzutc(), dateutil.tz.tzoffset(None, 3600), *NAMED]


@pytest.mark.parametrize("zone", [*ZONES, None], ids=str)
def test_times_with_different_offsets_reach_a_model_of_any_zone(zone, tmp_path):
    pipeline, X = pipeline_on(["zip", "at"], zone)
    records = batches(["zip", "at"])[-2]
    expected = outcome(pipeline.predict, as_frame(records))
    for way, send in served(pipeline, X, tmp_path).items():
        assert outcome(send, records) == expected, way


def hours(X):
    return X.assign(at=X["at"].dt.hour)


@pytest.mark.parametrize("zone", [ZONE, NAMED[1]], ids=str)
def test_another_step_gets_times_on_the_clock_of_training_or_not_at_all(zone, tmp_path):
    X = pipeline_on(["zip", "at"], zone)[1]
    pipeline = make_pipeline(FunctionTransformer(hours), FusedLevelEncoder(), Ridge())
    pipeline.fit(X, X["at"].dt.hour + 0.5)
    options = {"skops_trusted_types": [f"{__name__}.hours"], "pip_requirements": []}
    send = served(pipeline, X, tmp_path, **options)["records"]
    summer = pd.DataFrame({"zip": ["01"], "at": pd.Timestamp("2024-07-01T12:00Z").tz_convert(zone)})
    assert send([{"zip": "01", "at": "2024-07-01T12:00Z"}]) == pipeline.predict(summer).tolist()
    assert "time has no zone" in refusal(send, [{"zip": "01", "at": "2024-07-01T12:00"}])


def test_a_retrained_model_refuses_unknown_levels_by_every_way_in(tmp_path):
    X = pipeline_on(["zip", "size"])[1]
    first = FusedLevelEncoder(handle_unknown="error").fit(X, X["size"])
    pipeline = make_pipeline(FusedLevelEncoder(previous=first.mapping_), Ridge()).fit(X, X["size"])
    for send in served(pipeline, X, tmp_path).values():
        assert "unknown level" in refusal(send, [{"zip": "99", "size": 1.0}])
        found = outcome(send, [{"zip": 7, "size": 1.0}])[0]
        assert found == pipeline.predict(pd.DataFrame({"zip": ["07"], "size": 1.0})).tolist()


def test_the_command_keeps_the_zeros_that_another_encoder_knows(tmp_path):
    X = pipeline_on(["zip", "size"])[1].dropna().assign(shop="s")
    steps = make_column_transformer((FusedLevelEncoder(), ["shop"]), (OneHotEncoder(), ["zip"]))
    pipeline = make_pipeline(steps, Ridge()).fit(X, 9.0 * (X.zip == "01") + X["size"])
    send, records = served(pipeline, X, tmp_path), [{"zip": "01", "size": 3, "shop": "s"}]
    expected = pipeline.predict(pd.DataFrame(records)).tolist()
    assert send["command"](records) == send["CSV"](records) == expected


@pytest.mark.parametrize("form", ["skops", "cloudpickle"])
def test_the_model_pickles_and_its_raw_model_is_an_estimator(form, tmp_path):
    pipeline, X = pipeline_on(["zip", "size"])
    info = log_pipeline(pipeline, X[:5], serialization_format=form)
    model = mlflow.pyfunc.load_model(info.model_uri)
    raw = model.get_raw_model()
    check_is_fitted(raw)
    assert isinstance(raw, Pipeline)
    assert type(clone(raw)) is Pipeline
    again = mlflow.pyfunc.load_model(log_pipeline(raw, X[:5]).model_uri)
    for each in again, pickle.loads(pickle.dumps(model)):
        np.testing.assert_array_equal(each.predict(X), pipeline.predict(X))
    folder = Path(mlflow.artifacts.download_artifacts(info.model_uri))
    first, second = (next(folder.glob(name)).stat().st_size for name in ("model.*", "served_*"))
    assert second < first / 2
    if form == "skops":  # in a process that has never loaded a model
        (tmp_path / "m").write_bytes(pickle.dumps(model))
        code = (
            "import pickle; print(pickle.load(open('m', 'rb')).predict({'zip': 1, 'size': 2})[0])"
        )
        printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, timeout=HUNG)
        assert float(printed) == pipeline.predict(pd.DataFrame({"zip": ["01"], "size": 2.0}))[0]


def test_a_run_with_two_mappings_lists_them(fitted):
    first, X, y = fitted
    second = FusedLevelEncoder(["a"]).fit(X, y)
    with mlflow.start_run() as run:
        uri = f"runs:/{run.info.run_id}"
        log_encoder(first), log_encoder(first)
        assert load_mapping(uri) == first.mapping_
        log_encoder(second)
    with pytest.raises(ValueError, match=r"'fusion_encoder', .*'fusion_encoder_3'\]; pick one"):
        load_mapping(uri)
    assert load_mapping(uri, name="fusion_encoder_3") == second.mapping_


@pytest.mark.parametrize(
    "cuts",
    [
        [dt.date(2024, 3, 2)],
        [pd.Timestamp("2024-03-02 12:00")],
        pd.date_range("2024-03-02", periods=2),
    ],
)
def test_dates_among_the_arguments_are_logged(cuts):
    X = pipeline_on(["zip", "at"], None)[1]
    encoder = FusedLevelEncoder(ordered={"at": Bands(cuts=cuts)}).fit(X, X["at"].dt.day + 0.5)
    uri = log_pipeline(encoder, X[:5]).model_uri
    assert mlflow.pyfunc.load_model(uri).predict(X).equals(encoder.transform(X))
    assert mlflow.sklearn.load_model(uri).fit(X, X["at"].dt.day + 0.5).mapping_ == encoder.mapping_


def test_a_calendar_and_a_delay_are_served(tmp_path):
    X = pipeline_on(["zip", "at"])[1]
    encoder = FusedLevelEncoder.for_boosting(time="at", label_delay=pd.Timedelta("1h"))
    y = np.sin(X["at"].dt.hour / 4) + np.random.default_rng(0).normal(size=len(X))
    pipeline = make_pipeline(encoder, Ridge()).fit(X, y)
    assert "at_hour" in encoder.mapping_.outputs
    records = batches(["zip", "at"])[-1][:3]
    expected = pipeline.predict(as_frame(records)).tolist()
    assert served(pipeline, X, tmp_path)["records"](records) == expected


def test_an_editable_project_is_not_pinned_but_what_it_needs_is(tmp_path, monkeypatch):
    (tmp_path / "our_features.py").write_text("import polars\n\ndef same(X):\n    return X\n")
    (about := tmp_path / "our_features-1.0.dist-info").mkdir()
    lines = ["Metadata-Version: 2.1", "Name: our-features", "Version: 1.0", "Requires-Dist: duckdb"]
    (about / "METADATA").write_text("\n".join(lines))
    (about / "top_level.txt").write_text("our_features")
    origin = {"url": tmp_path.as_uri(), "dir_info": {"editable": True}}
    (about / "direct_url.json").write_text(json.dumps(origin))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    X, y = shop(200)
    step = FunctionTransformer(__import__("our_features").same)
    pipeline = make_pipeline(step, FusedLevelEncoder(), Ridge()).fit(X, y)
    with pytest.warns(UserWarning, match="project 'our-features'.*editable.*code_paths"):
        info = log_pipeline(pipeline, X[:5], skops_trusted_types=["our_features.same"])
    pins = mlflow.artifacts.load_text(f"runs:/{info.run_id}/model/requirements.txt").split()
    assert {f"{name}=={version(name)}" for name in ("duckdb", "polars")} <= set(pins)
    assert not [pin for pin in pins if pin.startswith(("our", "fusion"))]
