import pickle

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from catboost import CatBoostRegressor
from lightgbm import LGBMRegressor
from samples import shop
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.pipeline import make_pipeline
from xgboost import XGBRegressor

from fusion_encoder import FusedLevelEncoder

BOOSTERS = {
    "sklearn": lambda _: HistGradientBoostingRegressor(max_iter=40),
    "lightgbm": lambda _: LGBMRegressor(n_estimators=40, n_jobs=1, verbose=-1),
    "xgboost": lambda _: XGBRegressor(n_estimators=40, max_depth=3, enable_categorical=True),
    "catboost": lambda categories: CatBoostRegressor(
        40, 0.2, verbose=0, cat_features=categories, allow_writing_files=False, thread_count=1
    ),
}


@pytest.mark.parametrize("booster", BOOSTERS)
@pytest.mark.parametrize("output", ["ordinal", "category"])
def test_a_row_alone_is_predicted_as_in_a_batch(booster, output):
    X, y = shop(2500)
    X.loc[::50, "a"] = None
    model = BOOSTERS[booster](["a", "b"] if output == "category" else None)
    pipeline = make_pipeline(FusedLevelEncoder(output=output), model).fit(X[:2000], y[:2000])
    assert pipeline.score(X[2000:], y[2000:]) > 0.8
    batch = pd.DataFrame({"a": ["a2", "new", None, "a0"], "x": 0.5, "b": ["b0", None, "new", "b2"]})
    alone = [pipeline.predict(pd.DataFrame([row]))[0] for row in batch.to_dict("records")]
    np.testing.assert_array_equal(alone, pipeline.predict(batch))


@pytest.mark.parametrize("output", ["ordinal", "category"])
@pytest.mark.parametrize("fit_on_polars", [False, True])
def test_trained_on_one_library_and_served_on_the_other(output, fit_on_polars):
    X, y = shop()
    train, serve = (pl.from_pandas(X), X) if fit_on_polars else (X, pl.from_pandas(X))
    pipeline = make_pipeline(FusedLevelEncoder(output=output), BOOSTERS["sklearn"](None))
    np.testing.assert_array_equal(pipeline.fit(train, y).predict(serve), pipeline.predict(train))


@pytest.mark.parametrize(
    "booster", [LGBMRegressor(n_estimators=2, n_jobs=1, verbose=-1), XGBRegressor(n_estimators=2)]
)
def test_any_class_label_makes_a_name_that_boosters_and_sql_take(booster):
    X, y = shop(700)
    labels = ["(0, 9]", "(0_ 9_", "<5", "A", "New York", "New_York", "a"]
    encoder = FusedLevelEncoder("a", output="effect", lambda_fusion=0.1)
    out = encoder.fit_transform(X[["a"]], labels * 100)
    suffixes = ["(0_ 9__0", "(0_ 9_", "_5", "A", "New York", "New_York_5", "a_6"]
    assert list(out) == [f"a_{suffix}" for suffix in suffixes]
    booster.fit(out, y)
    loaded = pickle.loads(pickle.dumps(encoder.mapping_))
    assert duckdb.from_df(X).query("t", loaded.to_sql("t")).columns == list(out)


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame])
def test_a_record_whose_number_is_none_reaches_the_booster_as_a_number(library):
    X, y = shop(600)
    pipeline = make_pipeline(FusedLevelEncoder(), LGBMRegressor(n_jobs=1, verbose=-1)).fit(X, y)
    record = library([{"a": "a1", "x": None, "b": "b1"}])
    assert pipeline.predict(record) == pipeline.predict(X[:1].assign(a="a1", x=np.nan, b="b1"))
    assert pipeline[0].mapping_.transform(record)["x"].to_numpy().dtype == np.float64


def test_categories_that_were_learnt_on_pandas_are_served_from_polars():
    X, y = shop(600)
    booster = XGBRegressor(n_estimators=5, enable_categorical=True)
    pipeline = make_pipeline(FusedLevelEncoder(output="category"), booster).fit(X, y)
    np.testing.assert_array_equal(pipeline.predict(pl.from_pandas(X)), pipeline.predict(X))
