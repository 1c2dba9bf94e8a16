"""A logged pipeline is an ordinary scikit-learn model, and asks for the packages it is made of."""

import getpass
import stat
from importlib.metadata import version
from pathlib import Path

import lightgbm
import mlflow
import numpy as np
import pytest
import sklearn
from catboost import CatBoostRegressor
from samples import shop
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.feature_extraction.text import HashingVectorizer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer
from skrub import TableVectorizer
from xgboost import XGBRegressor

from fusion_encoder import FusedLevelEncoder
from fusion_encoder.integrations.mlflow import load_mapping, log_encoder, log_pipeline

pytestmark = [pytest.mark.xdist_group("mlflow"), pytest.mark.usefixtures("tracking")]
X, y = shop(600)


@pytest.fixture(scope="module")
def boosted():
    booster = lightgbm.LGBMRegressor(n_estimators=5, n_jobs=1, verbose=-1)
    return make_pipeline(FusedLevelEncoder(), booster).fit(X, y)


@pytest.fixture
def no_search(monkeypatch):
    monkeypatch.setattr(mlflow.models, "infer_pip_requirements", pytest.fail)


def folder_of(info):
    return Path(mlflow.artifacts.download_artifacts(info.model_uri))


def requirements(model, **options):
    folder = folder_of(log_pipeline(model, X[:5], **options))
    return (folder / "requirements.txt").read_text().splitlines()


def pin(name):
    return f"{name}=={version(name)}"


def test_it_is_an_ordinary_model_of_few_files(boosted, no_search):
    log_pipeline(boosted, X[:5])
    info = log_pipeline(boosted, X[:5], tags={"team": "pricing"}, input_example=X[:2])
    last = mlflow.last_logged_model()
    assert last.model_id == info.model_id
    assert (last.status, last.tags["mlflow.user"]) == ("READY", getpass.getuser())
    assert last.params["fusion_encoder.target_type"] == "continuous"
    assert "fusion_encoder.groups" in {metric.key for metric in last.metrics}
    assert {"mlflow.source.name", "team"} <= set(last.tags)
    assert info.flavors["python_function"]["loader_module"] == "mlflow.sklearn"
    files = [file for file in folder_of(info).rglob("*") if file.is_file()]
    assert len(files) < 20
    assert all(file.stat().st_mode & stat.S_IWUSR for file in files)

    loaded = mlflow.sklearn.load_model(info.model_uri)
    assert (type(loaded), list(loaded.named_steps)) == (Pipeline, list(boosted.named_steps))
    raw = mlflow.pyfunc.load_model(info.model_uri).get_raw_model()
    assert raw[0].mapping_ == raw.steps[0][1].mapping_ == boosted[0].mapping_
    assert not hasattr(raw, "predict_proba")


def test_evaluate_finds_the_probabilities_of_a_model_that_serves_labels():
    rows, labels = shop(600, "multiclass")
    pipeline = make_pipeline(FusedLevelEncoder(), LogisticRegression()).fit(rows, labels)
    uri = log_pipeline(pipeline, rows[:5]).model_uri
    assert mlflow.pyfunc.load_model(uri).predict(rows).tolist() == pipeline.predict(rows).tolist()
    with mlflow.start_run():
        data = rows.assign(y=labels)
        metrics = mlflow.models.evaluate(uri, data, targets="y", model_type="classifier").metrics
    expected = sklearn.metrics.log_loss(labels, pipeline.predict_proba(rows))
    assert metrics["log_loss"] == pytest.approx(expected)


def test_mlflows_own_search_runs_on_the_model(boosted):
    found = mlflow.models.infer_pip_requirements(log_pipeline(boosted, X[:5]).model_uri, "sklearn")
    assert pin("lightgbm") in found


@pytest.mark.parametrize("given", [None, ["scikit-learn"], []])
def test_the_pipelines_own_packages_are_pinned(boosted, given, no_search):
    lines = requirements(boosted, pip_requirements=given)
    assert {pin("lightgbm"), pin("scikit-learn"), pin("narwhals"), pin("skops")} <= set(lines)
    assert not [line for line in lines if line.startswith(("fusion", "numba"))]


def test_other_boosters_and_polars_are_found(no_search):
    encoder = FusedLevelEncoder().set_output(transform="polars")
    lines = requirements(make_pipeline(encoder, XGBRegressor(n_estimators=2)).fit(X, y))
    assert pin("polars") in lines
    assert [line for line in lines if line.startswith("xgboost")]
    booster = CatBoostRegressor(2, verbose=0, allow_writing_files=False)
    assert pin("catboost") in requirements(make_pipeline(FusedLevelEncoder(), booster).fit(X, y))


def test_included_files_are_read_from_their_own_folder_and_their_pins_win(boosted, tmp_path):
    (tmp_path / "more").mkdir()
    (tmp_path / "all.txt").write_text("-r more/base.txt  # shared\njoblib==1.0; python_version<'3'")
    (tmp_path / "more/base.txt").write_text("scipy==1.14.0\n--constraint=limits.txt\n")
    (tmp_path / "more/limits.txt").write_text("lightgbm==4.0.0\n")
    folder = folder_of(log_pipeline(boosted, X[:5], pip_requirements=tmp_path / "all.txt"))
    lines = (folder / "requirements.txt").read_text().splitlines()
    assert [line for line in lines if line.startswith(("scipy", "lightgbm"))] == [
        "lightgbm",
        "scipy==1.14.0",
    ]
    assert pin("joblib") in lines
    assert (folder / "constraints.txt").read_text() == "lightgbm==4.0.0"


def unchanged(rows):
    return rows


@pytest.fixture(scope="module")
def with_own_code():
    pipeline = make_pipeline(FunctionTransformer(unchanged), FusedLevelEncoder(), Ridge())
    return pipeline.fit(X, y), {"skops_trusted_types": [f"{__name__}.unchanged"]}


def test_own_code_is_searched_and_marked_lines_all_stay(with_own_code, monkeypatch):
    """In a uv project, MLflow's search returns the lock file, with a line for each Python."""
    marked = ['rich==13.0; python_version < "3.12"', 'rich==14.0; python_version >= "3.12"']
    exported = [*marked, 'numpy==2.0; python_version > "3"', "fusion-encoder==0.1.0"]
    monkeypatch.setattr(mlflow.models, "infer_pip_requirements", lambda *_, **__: exported)
    lines = requirements(with_own_code[0], **with_own_code[1])
    assert [line for line in lines if line.startswith(("rich", "numpy", "fusion"))] == [
        pin("numpy"),
        *marked,
    ]


def test_a_failed_search_leaves_the_other_pins(with_own_code, monkeypatch):
    monkeypatch.setattr(mlflow.utils.environment, "_infer_requirements", lambda *_, **__: 1 / 0)
    assert pin("scikit-learn") in requirements(with_own_code[0], **with_own_code[1])


@pytest.mark.parametrize("argument", ["pip_requirements", "extra_pip_requirements"])
def test_a_users_own_source_replaces_the_bundled_code(boosted, argument):
    source = "fusion-encoder @ git+https://example.invalid/team/library.git"
    folder = folder_of(log_pipeline(boosted, X[:5], **{argument: [source]}))
    lines = (folder / "requirements.txt").read_text().splitlines()
    assert [line.replace(" ", "") for line in lines if "fusion" in line] == [
        source.replace(" ", "")
    ]
    assert pin("lightgbm") in lines
    assert not (folder / "code").exists()


def test_a_pickle_is_used_only_when_asked_for():
    pipeline = make_pipeline(FunctionTransformer(lambda rows: rows), FusedLevelEncoder(), Ridge())
    pipeline.fit(X, y)
    before = mlflow.last_logged_model()
    with pytest.raises(mlflow.MlflowException, match=r"lambda.*skops_trusted_types"):
        log_pipeline(pipeline, X[:5], pip_requirements=[])
    assert repr(mlflow.last_logged_model()) == repr(before)
    info = log_pipeline(pipeline, X[:5], pip_requirements=[], serialization_format="cloudpickle")
    assert np.array_equal(mlflow.pyfunc.load_model(info.model_uri).predict(X), pipeline.predict(X))


def early_stopping(name):
    """A booster that asks for validation rows, and the arguments of ``fit`` that give them."""
    if name == "lightgbm":
        booster = lightgbm.LGBMRegressor(early_stopping_round=3, n_jobs=1, verbose=-1)
        return booster, {"eval_X": X[:100], "eval_y": -y[:100]}
    booster = HistGradientBoostingRegressor(early_stopping=True)
    return booster, {"X_val": X[:100], "y_val": -y[:100]}


@pytest.mark.parametrize("name", ["lightgbm", "scikit-learn"])
def test_a_pipeline_that_stopped_early_logs_loads_and_fits_again(name, no_search):
    booster, validation = early_stopping(name)
    if not set(validation) <= set(booster.get_metadata_routing().fit.requests):
        pytest.skip("this version takes no validation rows")
    with sklearn.config_context(enable_metadata_routing=True):
        booster.set_fit_request(**dict.fromkeys(validation, True))
        encoder = FusedLevelEncoder().set_fit_request(groups=True)
        pipeline = make_pipeline(encoder, booster, transform_input=[next(iter(validation))])
        pipeline.fit(X, y, groups=X.index // 2, **validation)
        assert booster.n_iter_ < 20
        info = log_pipeline(pipeline, X[:5])
        assert info.flavors["sklearn"]["serialization_format"] == "skops"
        for model in (
            mlflow.pyfunc.load_model(info.model_uri),
            mlflow.sklearn.load_model(info.model_uri).fit(X, y, groups=X.index // 2, **validation),
        ):
            np.testing.assert_array_equal(model.predict(X), pipeline.predict(X))


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_encoders_inside_skrub_are_found():
    vectorizer = TableVectorizer(cardinality_threshold=5, high_cardinality=FusedLevelEncoder())
    pipeline = make_pipeline(vectorizer, Ridge()).fit(X, y)
    assert "x" in vectorizer.transformers_
    assert load_mapping(log_encoder(pipeline), name="tablevectorizer__b").columns == ["b"]
    model = mlflow.pyfunc.load_model(log_pipeline(pipeline, X[:5]).model_uri)
    np.testing.assert_array_equal(model.predict(X), pipeline.predict(X))


def test_a_frame_may_have_other_dtypes_than_in_training(boosted):
    model = mlflow.pyfunc.load_model(log_pipeline(boosted, X[:5]).model_uri)
    for batch in X.assign(x=7), X.assign(a=np.nan), X.astype({"a": "category"}):
        np.testing.assert_array_equal(model.predict(batch), boosted.predict(batch))


def test_text_that_no_encoder_knows_keeps_its_zeros_through_a_signature():
    rows = X.assign(b=X.b.str[1:].str.zfill(3))
    columns = make_column_transformer((FusedLevelEncoder(), ["a"]), (HashingVectorizer(), "b"))
    info = log_pipeline(make_pipeline(columns, Ridge()).fit(rows, y), rows[:5])
    assert [kind.name for kind in info.signature.inputs.input_types()] == [
        "string",
        "double",
        "string",
    ]


def test_text_in_a_column_of_numbers_is_named(no_search):
    table = X.assign(miles=np.arange(len(X)))
    pipeline = make_pipeline(FusedLevelEncoder(), Ridge()).fit(table.fillna(0), y)
    model = mlflow.pyfunc.load_model(log_pipeline(pipeline, table[:5]).model_uri)
    with pytest.raises(ValueError, match=r"\['miles'\] held numbers in training.*lots"):
        model.predict(table[:5].assign(miles="lots"))
