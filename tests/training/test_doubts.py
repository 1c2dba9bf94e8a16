"""Ordinary data that once gave a worse model without a word."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from samples import crossed, dated, planted, shop, target
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
)
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline

from fusion_encoder import FusedLevelEncoder, FusedLevelRegressor

pytestmark = pytest.mark.filterwarnings("error")


def test_one_id_in_two_types_is_one_level_one_group_and_one_class():
    X, y = crossed(3000, (40, 4))
    ids = X.a.str[1:].astype(int) + 10_000
    mixed = ids.astype(object).where(X.index < 1500, ids.astype(str))
    arguments = {"cols": ["a", "b"], "interactions": [("a", "b")], "frequency": True}
    clean, dirty = FusedLevelEncoder(**arguments), FusedLevelEncoder(**arguments)
    expected = clean.fit_transform(X.assign(a=ids), y)
    pd.testing.assert_frame_equal(dirty.fit_transform(X.assign(a=mixed), y), expected)
    assert dirty.mapping_ == clean.mapping_
    X, y = shop(3000)
    by_id = [
        FusedLevelEncoder().fit(X, y, groups=g).cv_results_["mean_test_loss"] for g in (ids, mixed)
    ]
    np.testing.assert_array_equal(*by_id)
    assert FusedLevelEncoder().fit(X, pd.Series([0, 1, "0", "1"] * 750)).target_type_ == "binary"


def test_only_plain_spellings_merge():
    X = pd.DataFrame({"c": pd.Series([7, "7", "7.0", "007", " 7", True, "True", "x"] * 9)})
    table = FusedLevelEncoder().fit(X, np.arange(72.0)).mapping_.to_frame()
    assert dict(zip(map(repr, table.level), table["count"], strict=True)) == {
        "7": 27, "'007'": 9, "' 7'": 9, "True": 18, "'x'": 9
    }  # fmt: skip


@pytest.mark.parametrize("cls", [FusedLevelEncoder, FusedLevelRegressor])
def test_an_empty_column_is_numeric_and_is_named_when_text_arrives(cls):
    X, y = shop(300)
    model = cls().fit(X.assign(note=np.nan), y)
    apply = getattr(model, "predict", None) or model.transform
    assert len(apply(X.assign(note=1.5))) == 300
    with pytest.raises(ValueError, match="'note' holds text, but had only missing values at fit"):
        apply(X.assign(note="hello"))


def imbalanced(seed):
    rng = np.random.default_rng(seed)
    X, signal = planted(5000, (30,), seed=seed)
    X = X.assign(noise=rng.integers(0, 800, len(X)).astype(str), x=rng.normal(size=len(X)))
    return X, target(signal / 2 + X.x.to_numpy() - 3, "binary", seed + 9)


def resampled(y, how):
    rng = np.random.default_rng(0)
    if how == "bootstrap":
        return rng.integers(0, len(y), len(y))
    return np.r_[np.arange(len(y)), rng.choice(np.flatnonzero(y), len(y) - 2 * y.sum())]


@pytest.mark.parametrize("how", ["oversampled", "bootstrap"])
@pytest.mark.parametrize("extras", [{}, {"interactions": "auto", "frequency": True}])
def test_copies_of_rows_do_not_leak(how, extras):
    (X, y), (X_test, y_test) = imbalanced(0), imbalanced(1)
    rows = resampled(y, how)

    def auc(columns):
        booster = HistGradientBoostingClassifier(max_iter=30, max_depth=3, early_stopping=False)
        model = make_pipeline(FusedLevelEncoder(handle_copies="group", **extras), booster)
        model.fit(X.iloc[rows][columns], y[rows])
        return model[0].mapping_, roc_auc_score(y_test, model.predict_proba(X_test[columns])[:, 1])

    (mapping, with_noise), (_, without) = auc(["a", "noise", "x"]), auc(["a", "x"])
    assert (len(mapping.groups("noise")), mapping.pairs) == (1, [])
    assert with_noise > without - 0.01


def test_copies_share_a_fold_or_a_given_cv_is_named():
    X, y = imbalanced(0)
    rows = resampled(y, "oversampled")
    encoder = FusedLevelEncoder(lambda_fusion=1e-6, shrinkage=1, handle_copies="group")
    codes = encoder.fit_transform(X.iloc[rows], y[rows]).noise
    assert (codes.groupby(rows).nunique() == 1).all()
    assert abs(np.corrcoef(codes, y[rows])[0, 1]) < 0.1
    with pytest.warns(UserWarning, match="cv puts copies of rows"):
        codes = (
            encoder.set_params(cv=KFold(5, shuffle=True, random_state=0))
            .fit_transform(X.iloc[rows], y[rows])
            .noise
        )
    assert np.corrcoef(codes, y[rows])[0, 1] > 0.4


@pytest.mark.parametrize("times", [1, 5])
def test_the_copies_of_a_rare_class_do_not_leak_however_few_of_the_rows_they_are(times):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"noise": rng.integers(0, 6000, 30_000).astype(str)})
    X["x"] = rng.normal(size=len(X))
    y = target(X.x.to_numpy() - 6, "binary")
    rows = np.r_[np.arange(len(y)), np.repeat(np.flatnonzero(y), times - 1)]
    assert len(rows) < 1.02 * len(y)

    def auc(handle_copies):
        encoder = FusedLevelEncoder(handle_copies=handle_copies)
        codes = encoder.fit_transform(X.iloc[rows], y[rows]).noise
        return roc_auc_score(y[rows], codes), "copy another" in encoder.explain()

    assert auc("group") == (pytest.approx(0.5, abs=0.07), times > 1)
    assert (auc("ignore")[0] > 0.9) == (times > 1)


@pytest.mark.parametrize("sizes", [(30,), (30, 12), (300, 300)])
@pytest.mark.parametrize("noise", [0, 1])
def test_rows_that_repeat_by_chance_are_no_copies(sizes, noise):
    X, signal = planted(5000, sizes, skew=1)
    y = target(signal, "binary") if noise else signal > 0
    assert X.assign(y=y).duplicated().any()
    with warnings.catch_warnings(record=True, action="always") as caught:
        FusedLevelEncoder(cv=KFold(3, shuffle=True, random_state=0)).fit_transform(X, y)
    assert [str(warning.message) for warning in caught] == []


def test_the_lines_of_an_order_share_a_fold_so_that_no_pair_learns_its_noise():
    rng = np.random.default_rng(0)
    orders = pd.DataFrame(
        {"shop": rng.integers(0, 40, 1500).astype(str), "x": rng.normal(size=1500)}
    )
    order = rng.permutation(np.repeat(np.arange(1500), 4))
    X = orders.iloc[order].assign(item=rng.integers(0, 50, 6000).astype(str))
    y = rng.normal(size=1500)[order] + rng.normal(0, 0.1, 6000)
    with pytest.warns(UserWarning, match="7.% of the rows copy another, but for 'item'"):
        assert not FusedLevelEncoder.for_boosting().fit(X, y).mapping_.pairs
    assert FusedLevelEncoder.for_boosting(handle_copies="ignore").fit(X, y).mapping_.pairs


def test_later_rows_are_named_if_a_pair_has_a_time_that_the_fit_was_not_told_of():
    X, signal, noise = dated(6000, swing=2, swing_days=60)
    X["day"] = X.day.dt.day_of_year.astype(float)
    encoder = FusedLevelEncoder.for_boosting(integer_ids=None)
    mapping = encoder.fit(X, target(signal + noise)).mapping_
    mapping = pickle.loads(pickle.dumps(mapping))
    with warnings.catch_warnings(action="error"):
        mapping.transform(X)
    with pytest.warns(UserWarning, match="most rows lie beyond all of training.*time='day'"):
        mapping.transform(X.assign(day=X.day + 300))
