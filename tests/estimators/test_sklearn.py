import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from samples import shop
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks as checks

from fusion_encoder import FusedLevelClassifier, FusedLevelEncoder, FusedLevelRegressor


@checks.parametrize_with_checks(
    [FusedLevelEncoder(), FusedLevelRegressor(), FusedLevelClassifier()]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "check",
    [
        checks.check_set_output_transform,
        checks.check_set_output_transform_pandas,
        checks.check_set_output_transform_polars,
        checks.check_global_output_transform_pandas,
        checks.check_transformer_get_feature_names_out,
        checks.check_transformer_get_feature_names_out_pandas,
    ],
)
def test_output_checks(check):
    check("FusedLevelEncoder", FusedLevelEncoder())


def test_integer_ids_in_a_column_transformer_in_a_parallel_search():
    X, y = shop()
    X["a"] = X.a.str[1:].astype(int)
    steps = ColumnTransformer([("f", FusedLevelEncoder(), ["a"])], remainder="drop")
    search = GridSearchCV(
        make_pipeline(steps, Ridge()), {"columntransformer__f__max_groups": [1, 3]}, n_jobs=2
    )
    assert search.fit(X, y).best_params_ == {"columntransformer__f__max_groups": 3}
    assert search.best_estimator_[0].get_feature_names_out().tolist() == ["f__a"]


def test_pickle_and_from_mapping(fitted):
    encoder, X, _ = fitted
    for copy in (
        pickle.loads(pickle.dumps(encoder)),
        FusedLevelEncoder.from_mapping(encoder.mapping_),
    ):
        pd.testing.assert_frame_equal(copy.transform(X), encoder.transform(X))
        assert copy.feature_names_in_.tolist() == ["a", "x", "b"]


def test_set_output_keeps_dtypes_across_containers_and_clones(fitted, container):
    _, X, y = fitted
    encoder = FusedLevelEncoder(output="category")
    as_pandas = clone(encoder.set_output(transform="pandas")).fit_transform(container(X), y)
    assert as_pandas.dtypes.iloc[0] == pd.CategoricalDtype([0, 1, 2])
    assert as_pandas.iloc[:, 1].tolist() == X.x.tolist()
    as_polars = clone(encoder.set_output(transform="polars")).fit_transform(container(X), y)
    assert as_polars.dtypes[:2] == [pl.Enum(["0", "1", "2"]), pl.Float64]


def test_metadata_routing(fitted):
    _, X, y = fitted
    extra = {"sample_weight": np.arange(len(y)) % 3, "groups": np.arange(len(y)) % 7}
    with sklearn.config_context(enable_metadata_routing=True):
        encoder = FusedLevelEncoder(cv=GroupKFold(3)).set_fit_request(
            sample_weight=True, groups=True
        )
        pipeline = make_pipeline(encoder, Ridge().set_fit_request(sample_weight=False))
        pipeline.fit(X, y, **extra)
    assert pipeline[0].mapping_ == FusedLevelEncoder(cv=GroupKFold(3)).fit(X, y, **extra).mapping_


class CoarseEncoder(FusedLevelEncoder):
    def __init__(self, max_groups=2):
        super().__init__(max_groups=max_groups, output="effect")


class CoarseRegressor(FusedLevelRegressor):
    def __init__(self, max_groups=2, output="its own argument"):
        super().__init__(max_groups=max_groups)
        self.output = output


@pytest.mark.parametrize(
    ("subclass", "parent"),
    [
        (CoarseEncoder(), FusedLevelEncoder(max_groups=2, output="effect")),
        (CoarseRegressor(), FusedLevelRegressor(max_groups=2)),
    ],
)
def test_a_subclass_may_take_other_arguments(subclass, parent):
    X, y = shop(600)
    fitted = pickle.loads(pickle.dumps(clone(subclass).fit(X, y)))
    assert fitted.mapping_ == parent.fit(X, y).mapping_
