import warnings

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from catboost import CatBoostRegressor
from lightgbm import LGBMRegressor
from onnxmltools.convert.lightgbm.operator_converters.LightGbm import convert_lightgbm
from onnxmltools.convert.xgboost.operator_converters.XGBoost import convert_xgboost
from samples import crossed, dated, one_group_each, policies
from skl2onnx import convert_sklearn, update_registered_converter
from skl2onnx.common.data_types import (
    DoubleTensorType,
    FloatTensorType,
    Int64TensorType,
    StringTensorType,
)
from skl2onnx.common.exceptions import MissingShapeCalculator
from skl2onnx.common.shape_calculator import calculate_linear_regressor_output_shapes
from sklearn.compose import make_column_transformer
from sklearn.ensemble import (
    GradientBoostingRegressor,
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
    VotingRegressor,
)
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from xgboost import XGBRegressor

import fusion_encoder.integrations.onnx  # noqa: F401
from fusion_encoder import Bands, FusedLevelClassifier, FusedLevelEncoder, FusedLevelRegressor

update_registered_converter(
    LGBMRegressor,
    "LightGbmLGBMRegressor",
    calculate_linear_regressor_output_shapes,
    convert_lightgbm,
    options={"split": None},
)
update_registered_converter(
    XGBRegressor, "XGBoostXGBRegressor", calculate_linear_regressor_output_shapes, convert_xgboost
)

pytestmark = pytest.mark.filterwarnings("ignore:ONNX matches the text")
TENSORS = {
    "O": StringTensorType,
    "int64": Int64TensorType,
    "float32": FloatTensorType,
    "float64": DoubleTensorType,
}
PAIRS = {"cols": ["a", "b"], "interactions": [("a", "b"), ("a", "x")], "lambda_fusion": 1e-3}


def run(model, X, options=None):
    feed = {name: X[[name]].to_numpy() for name in X}
    kinds = [
        (name, TENSORS["O" if v.dtype == object else v.dtype.name]([None, 1]))
        for name, v in feed.items()
    ]
    opsets = {"": 15, "ai.onnx.ml": 3}
    graph = convert_sklearn(model, initial_types=kinds, target_opset=opsets, options=options)
    return onnxruntime.InferenceSession(graph.SerializeToString()).run(None, feed)


def tables(kind="continuous"):
    """Text and integer levels and a number, to fit; and rows with unknown and missing values."""
    X, y = crossed(2000, (12, 6), kind)
    X = X.assign(b=X.b.str[1:].astype(int) + 40_000_000, x=X.x.astype("float32")).drop(
        columns="day"
    )
    X.loc[::9, "a"] = None
    batch = X[:200].copy()
    batch.loc[1, "a"], batch.loc[2, "b"], batch.loc[3, "x"] = "new", 7, np.nan
    return X, y, batch


@pytest.mark.parametrize("output", ["ordinal", "category", "effect", "onehot"])
@pytest.mark.parametrize("kind", ["continuous", "multiclass"])
def test_the_encoder_transforms_as_in_python(output, kind):
    X, y, batch = tables(kind)
    encoder = FusedLevelEncoder(output=output, frequency=True, max_groups=5, **PAIRS).fit(X, y)
    for rows in batch, batch[["x", "b", "a"]], batch.astype({"b": float}).mask(batch == 7):
        np.testing.assert_array_equal(
            run(encoder, rows)[0], encoder.transform(rows).astype("float32")
        )


@pytest.mark.parametrize("output", ["ordinal", "category"])
def test_a_pipeline_with_lightgbm_predicts_as_in_python(output):
    X, y, batch = tables()
    encoder = FusedLevelEncoder(output=output, frequency=True, **PAIRS)
    pipeline = make_pipeline(encoder, LGBMRegressor(n_estimators=30, n_jobs=1, verbose=-1)).fit(
        X, y
    )
    np.testing.assert_allclose(run(pipeline, batch)[0][:, 0], pipeline.predict(batch), atol=1e-5)


def assert_same(pipeline, X):
    np.testing.assert_allclose(run(pipeline, X)[0][:, 0], pipeline.predict(X), atol=1e-4)


@pytest.mark.parametrize("output", ["ordinal", "category", "effect", "onehot"])
def test_each_booster_is_right_or_refused(output):
    X, y = policies(1500)
    X.insert(0, "x", np.random.default_rng(1).normal(size=len(X)).astype("float32"))
    X["years"] = X.index % 12
    y = y + X.x + X.years / 3
    encoder = FusedLevelEncoder(
        output=output, ordered=["age", "years"], monotonic_cst={"years": 1}, lambda_fusion=1e-3
    )
    Z = encoder.fit_transform(X, y)
    X.loc[0, "a"], X.loc[1, "a"], X.loc[2, "x"] = "new", None, np.nan

    def after(booster):
        return make_pipeline(encoder, booster.fit(Z, y))

    assert_same(after(LGBMRegressor(n_estimators=20, n_jobs=1, verbose=-1)), X)

    pipeline = after(HistGradientBoostingRegressor(max_iter=20))
    if output == "category":
        with pytest.raises(ValueError, match="fitted with categorical features"):
            run(pipeline, X)
        pipeline = after(HistGradientBoostingRegressor(max_iter=20, categorical_features=None))
    assert_same(pipeline, X)

    pipeline = after(XGBRegressor(n_estimators=20, enable_categorical=True))
    with pytest.raises(RuntimeError, match="feature names"):
        run(pipeline, X)
    expected = pipeline.predict(X)
    pipeline[-1].get_booster().feature_names = None
    np.testing.assert_allclose(run(pipeline, X)[0][:, 0], expected, atol=1e-4)

    categories = list(Z.select_dtypes("category"))
    booster = CatBoostRegressor(2, verbose=0, cat_features=categories, allow_writing_files=False)
    with pytest.raises(MissingShapeCalculator, match="CatBoost"):
        run(after(booster), X)


@pytest.mark.parametrize(
    "steps",
    [
        lambda e, b: [e, HistGradientBoostingClassifier(max_iter=2)],
        lambda e, b: [e.set_params(output="ordinal"), b.set_params(categorical_features=["a"])],
        lambda e, b: [e, VotingRegressor([("b", b)])],
        lambda e, b: [e, GridSearchCV(b, {"max_depth": [2]}, cv=2)],
        lambda e, b: [VotingRegressor([("p", make_pipeline(e, b))])],
        lambda e, b: [make_column_transformer((e, ["a"])).set_output(transform="pandas"), b],
    ],
)
def test_scikit_learns_categories_are_refused_wherever_the_booster_is(steps):
    X, y = policies(300, "binary")
    encoder = FusedLevelEncoder(output="category", lambda_fusion=1e-3)
    pipeline = make_pipeline(*steps(encoder, HistGradientBoostingRegressor(max_iter=2)))
    with pytest.raises(ValueError, match="fitted with categorical features"):
        run(pipeline.fit(X[["a"]], y), X[["a"]])


def test_categories_that_pass_through_to_lightgbm_are_refused():
    X, y = policies(300)
    pipeline = make_pipeline(FusedLevelEncoder("a"), LGBMRegressor(n_estimators=2, verbose=-1))
    with pytest.raises(ValueError, match=r"positions of the categories \[18, "):
        run(pipeline.fit(X.astype({"age": "category"}), y), X)


@pytest.mark.parametrize("loss", ["poisson", "gamma"])
def test_a_log_link_that_skl2onnx_would_drop_is_refused(loss):
    X, y = policies(300)
    pipeline = make_pipeline(FusedLevelEncoder(), HistGradientBoostingRegressor(loss, max_iter=2))
    with pytest.raises(ValueError, match="log link"):
        run(pipeline.fit(X, np.exp(y)), X)


def test_frozen_estimators():
    X, y, batch = tables("binary")
    encoder = FrozenEstimator(FusedLevelEncoder(**PAIRS).fit(X, y))
    booster = HistGradientBoostingRegressor(max_iter=5)
    for first in encoder, make_column_transformer((encoder, list(X))):
        assert_same(make_pipeline(first, booster).fit(X, y), batch)
    with pytest.raises(MissingShapeCalculator, match=r"around a HistGradient.*\.estimator"):
        run(make_pipeline(encoder, FrozenEstimator(booster)), batch)
    regressor = FusedLevelRegressor(**PAIRS).fit(X, y)
    assert_same(FrozenEstimator(FrozenEstimator(regressor)), batch)
    classifier = FrozenEstimator(FusedLevelClassifier(**PAIRS).fit(X, y))
    for model in classifier, make_pipeline(classifier):
        for options in None, {"zipmap": False}:
            probabilities = run(model, batch, options)[1]
            np.testing.assert_allclose(probabilities, model.predict_proba(batch), rtol=1e-6)


def test_inside_a_column_transformer():
    X, y = crossed(1000, (12, 6))
    X = X.drop(columns="day").astype({"x": "float32"})
    steps = make_column_transformer(
        (FusedLevelEncoder(interactions="auto"), ["a", "b"]), remainder="passthrough"
    )
    pipeline = make_pipeline(steps, GradientBoostingRegressor(n_estimators=10)).fit(X, y)
    np.testing.assert_allclose(run(pipeline, X)[0][:, 0], pipeline.predict(X), atol=1e-5)


@pytest.mark.parametrize("kind", ["continuous", "count", "binary", "multiclass"])
def test_the_predictors(kind):
    X, y, batch = tables(kind)
    cls = FusedLevelClassifier if kind in ("binary", "multiclass") else FusedLevelRegressor
    model = cls(target_type=kind, lambda_sparsity=0, **PAIRS).fit(X, y)
    result = run(model, batch)
    if cls is FusedLevelClassifier:
        assert result[0].tolist() == model.predict(batch).tolist()
        np.testing.assert_allclose(result[1], model.predict_proba(batch), rtol=1e-6)
    else:
        np.testing.assert_allclose(result[0][:, 0], model.predict(batch), rtol=1e-6)


@pytest.mark.parametrize("form", [int, "level {}".format])
def test_a_hundred_thousand_levels(form):
    levels = [form(k) for k in range(100_000)]
    encoder = one_group_each(levels, lambda_fusion=1e5)
    X = pd.DataFrame({"c": [*levels, form(-1)]})
    np.testing.assert_array_equal(run(encoder, X)[0], encoder.transform(X))


@pytest.mark.filterwarnings("ignore:Column")
@pytest.mark.parametrize(
    ("levels", "values"),
    [
        ([1, 2, 3, None], ["3", "3.0", "03", None, "x"]),
        (["1", "2", "3", "04"], [3, 4, 1]),
        (["a", "b", "None", None], ["None", np.nan, "A"]),
        ([0.1, 0.5, 7.0, None], [7.0, 0.1, 0.1 + 1e-12, np.nan, np.inf]),
        ([1, 2, 3], [3.0, 3.5, np.nan, 1e30]),
        ([False, None, True], [0, 1, 2]),
    ],
)
def test_matching_is_exact(levels, values):
    encoder, X = one_group_each(levels, match="exact"), pd.DataFrame({"c": values})
    np.testing.assert_array_equal(run(encoder, X)[0], encoder.transform(X))


@pytest.mark.parametrize("cls", [FusedLevelEncoder, FusedLevelRegressor])
def test_the_export_says_that_it_cannot_match_text_leniently(cls):
    X = pd.DataFrame({"c": list("abc") * 20, "zip": ["02108", "10001"] * 30})
    y, sent = np.arange(60) % 6 * 1.5, X.astype({"zip": int})
    with pytest.warns(
        UserWarning, match=r"ONNX matches the text in \['c'\] exactly.*match='exact'"
    ):
        found = run(model := cls().fit(X, y), sent)[0]
    expected = model.predict(X)[:, None] if cls is FusedLevelRegressor else model.transform(X)
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    with warnings.catch_warnings(action="error", category=UserWarning):
        run(cls(match="exact").fit(X, y), X)


def test_what_would_raise_or_round_is_refused():
    strict = one_group_each("abc", handle_unknown="error")
    assert run(strict, pd.DataFrame({"c": ["c", None]}))[0].tolist() == [[2], [1]]
    with pytest.raises(Exception, match="out of data bounds"):
        run(strict, pd.DataFrame({"c": ["c", "z"]}))
    with pytest.raises(ValueError, match=r"Column 'c'.*too long for float32"):
        run(one_group_each([1, 40_000_001]), pd.DataFrame({"c": np.ones(1, "float32")}))
    with pytest.raises(ValueError, match=r"Column 'c'.*string tensor"):
        run(strict, pd.DataFrame({"c": [1]}))


def test_a_special_value_that_float32_loses_needs_a_wider_tensor():
    encoder = one_group_each(
        [1, 10**8, 99_999_999], ordered={"c": Bands(cuts=[5], special=[99_999_999])}
    )
    assert run(encoder, pd.DataFrame({"c": [1e8, 99_999_999]}))[0].tolist() == [[1], [2]]
    with pytest.raises(ValueError, match=r"Column 'c' is float32.*99999999"):
        run(encoder, pd.DataFrame({"c": np.ones(1, "float32")}))


@pytest.mark.parametrize("zone", ["", "Z", "+00:00"])
@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_times_match_in_the_usual_iso_forms(zone, unit):
    times = np.array(["2020-01-01T00:00", "2020-06-01T09:30", "2021-01-01T23:00"], f"M8[{unit}]")
    levels = pd.to_datetime(times, utc=bool(zone))
    encoder = one_group_each(levels.tz_convert("Europe/Berlin") if zone else levels)
    texts = pd.DataFrame({"c": [f"{time}{zone}" for time in times]})
    assert run(encoder, texts)[0].tolist() == [[0], [1], [2]]


def test_a_tariff_with_bands():
    X, y = policies(kind="amount")
    X["age"] = X.age.mask(X.index % 9 == 0)
    model = FusedLevelRegressor(target_type="amount", ordered="age", lambda_sparsity=0).fit(X, y)
    np.testing.assert_allclose(run(model, X)[0][:, 0], model.predict(X), rtol=1e-6)


def test_a_column_transformer_keeps_each_columns_type():
    X, y, batch = tables()
    X, batch = (Z.assign(f=(Z.b % 3 / 10).astype("float32"), b=Z.b * 3.0) for Z in (X, batch))
    encoder = FusedLevelEncoder(
        ["a", "b", "f"], interactions=[("a", "x")], lambda_fusion=0, shrinkage=1
    )
    steps = make_column_transformer((encoder, ["a", "b", "f", "x"])).fit(X, y)
    np.testing.assert_array_equal(run(steps, batch)[0], steps.transform(batch).astype("float32"))


def test_the_calendar_is_exact_and_a_raw_time_warns():
    X, signal, _ = dated(6000, days=21)
    X["day"] += pd.to_timedelta(np.random.default_rng(1).integers(0, 86_400, 6000), "s")
    y = signal + (X.day.dt.hour > 12) + (X.day.dt.day_of_week > 4)
    feed = {"shop": X[["shop"]].to_numpy(object), "size": X[["size"]].to_numpy()}
    feed["day"] = ((X[["day"]] - pd.Timestamp(0)) / pd.Timedelta(seconds=1)).to_numpy()

    def export(encoder, day=DoubleTensorType):
        kinds = {"shop": StringTensorType, "size": DoubleTensorType, "day": day}
        return convert_sklearn(encoder, initial_types=[(n, k([None, 1])) for n, k in kinds.items()])

    encoder = FusedLevelEncoder(time="day", calendar="auto", match="exact").fit(X, y)
    with warnings.catch_warnings(action="error", category=UserWarning):
        session = onnxruntime.InferenceSession(export(encoder).SerializeToString())
    expected = encoder.transform(X)
    assert {"day_hour", "day_weekday"} <= set(expected)
    np.testing.assert_array_equal(session.run(None, feed)[0], expected.to_numpy(np.float32))
    with pytest.warns(UserWarning, match="'day' is declared as float32"):
        export(encoder, FloatTensorType)
    with pytest.warns(UserWarning, match="'day' reaches the next model as float32.*calendar="):
        export(encoder.set_params(calendar=None).fit(X, y))


@pytest.mark.parametrize("dtype", ["int64", "float32", "float64"])
def test_a_placeholder_is_missing_as_in_python(dtype):
    X = pd.DataFrame({"c": ["p", "q"] * 100, "day": [99_999_999, *range(199)]})
    with pytest.warns(UserWarning, match="'day' has times far outside"):
        model = FusedLevelRegressor(time="day").fit(X, np.arange(200.0))
    found = run(model, X.astype({"day": dtype}))[0][:, 0]
    np.testing.assert_allclose(found, model.predict(X), atol=1e-3)


def test_a_pair_with_the_hour_of_a_zone_is_exact():
    X, signal, _ = dated(2000, days=100, shops=4)
    X["day"] += pd.to_timedelta(np.random.default_rng(1).integers(0, 86_400, 2000), "s")
    X.loc[0, "day"] = pd.NaT
    seconds = ((X[["day"]] - pd.Timestamp(0)) / pd.Timedelta(seconds=1)).to_numpy()
    X = X.assign(day=X.day.dt.tz_localize("UTC").dt.tz_convert("Europe/Paris")).drop(columns="size")
    encoder = FusedLevelEncoder(time="day", calendar="auto", interactions=[("shop", "day_hour")])
    encoder.fit(X, signal + 3 * (X.day.dt.hour > 12) * (X.shop == "s1"))
    kinds = [("shop", StringTensorType([None, 1])), ("day", DoubleTensorType([None, 1]))]
    model = convert_sklearn(encoder, initial_types=kinds).SerializeToString()
    feed = {"shop": X[["shop"]].to_numpy(object), "day": seconds}
    (found,) = onnxruntime.InferenceSession(model).run(None, feed)
    np.testing.assert_array_equal(found, encoder.transform(X).to_numpy(np.float32))


def test_a_time_in_digits_is_read_as_in_python():
    days = pd.date_range("2022-03-01", periods=400)
    X = pd.DataFrame({"c": ["p", "q"] * 200, "day": days.strftime("%Y%m%d").astype(int)})
    model = FusedLevelRegressor(time="day").fit(X, np.arange(400.0))
    X.loc[0, "day"] = 0
    np.testing.assert_allclose(run(model, X)[0][:, 0], model.predict(X), atol=1e-3)
    with pytest.raises(Exception, match="out of data bounds"):
        run(model, X.assign(day=20230229))
