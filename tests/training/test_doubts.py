"""Ordinary data that once gave a worse model without a word."""

import io
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from samples import crossed, dated, planted, shop, target
from sklearn.ensemble import (
    BaggingClassifier,
    HistGradientBoostingClassifier,
    StackingClassifier,
    VotingClassifier,
)
from sklearn.impute import SimpleImputer
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier

from fusion_encoder import FusedLevelEncoder, FusedLevelRegressor

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "ensemble",
    [
        lambda model: VotingClassifier([("m", model)]),
        lambda model: StackingClassifier([("m", model)], cv=2),
        lambda model: BaggingClassifier(model, 2, random_state=0),
    ],
)
def test_class_numbers_from_an_ensemble_name_the_cure(ensemble):
    rng = np.random.default_rng(0)
    X = rng.integers(0, 60, (3000, 1))
    y = np.where(X[:, 0] % 2, "b", rng.choice(["a", "c"], len(X)))
    encoder = FusedLevelEncoder()
    model = ensemble(make_pipeline(encoder, DecisionTreeClassifier()))
    with pytest.warns(UserWarning, match="column 'x0'.*target_type='multiclass'"):
        model.fit(X, y)
    encoder.set_params(target_type="multiclass")
    assert model.fit(X, y).score(X, y) > 0.72


@pytest.mark.parametrize("n_classes", [3, 4, 6])
def test_levels_that_each_favour_a_class_number_warn(n_classes):
    rng = np.random.default_rng(0)
    X = rng.integers(0, 30, (6000, 1))
    y = np.where(rng.random(6000) < 0.6, X[:, 0] % n_classes, rng.integers(0, n_classes, 6000))
    with pytest.warns(UserWarning, match="target_type='multiclass'"):
        FusedLevelEncoder(lambda_fusion=0.01).fit(X, y)


@pytest.mark.parametrize("size", [12, 800])
@pytest.mark.parametrize("strength", [0, 1, 4])
def test_ratings_and_small_counts_stay_continuous_and_quiet(size, strength):
    X, signal = planted(6000, (size, 12))
    ratings = np.clip(np.rint(target(strength * signal / 2)), -2, 2).astype(int)
    counts = np.minimum(target(strength * signal / 2, "count"), 6)
    for y in ratings + 3, ratings + 2, counts:
        assert FusedLevelEncoder(lambda_fusion=0.01).fit(X, y).target_type_ == "continuous"


def test_a_categorical_y_is_classes_unless_it_is_ordered():
    X, y = planted(300)[0], pd.Series([1, 5, 3] * 100)
    for given in y.astype("category"), pd.Categorical(y), pd.Categorical(y / 2):
        assert FusedLevelEncoder().fit(X, given).target_type_ == "multiclass"
    assert FusedLevelEncoder().fit(X, pd.Categorical(y, ordered=True)).target_type_ == "continuous"
    assert FusedLevelRegressor().fit(X, y.astype("category")).target_type_ == "continuous"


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


@pytest.mark.parametrize(
    ("spoil", "example"),
    [
        (lambda x: x.round(3).astype(str).mask(x.index == 5, "?"), r"\?"),
        (lambda x: (10 * x + 50).round().astype(int).astype(str).mask(x.index == 5, "?"), r"\?"),
        (lambda x: x.round(2).astype(str).str.replace(".", ","), r"-?\d,\d+"),
        (lambda x: (5000 + 1000 * x).map("${:,.2f}".format), r"\$\d,\d{3}\.\d\d"),
    ],
)
def test_a_measurement_in_text_warns_unless_it_was_named(spoil, example):
    X, y = shop()
    X = pd.read_csv(io.StringIO(X.assign(x=spoil(X.x)).to_csv(index=False)))
    with pytest.warns(UserWarning, match="Column 'x' looks like a measurement") as caught:
        FusedLevelEncoder().fit(X, y)
    assert len(caught) == 1
    assert re.search(f"because it holds '{example}'", str(caught[0].message))
    assert FusedLevelEncoder(["a", "x", "b"]).fit(X, y).mapping_.columns == ["a", "x", "b"]


def test_a_measurement_behind_a_constant_imputer_warns():
    X, y = shop()
    X.loc[::9, "x"] = np.nan
    with pytest.warns(UserWarning, match="Column 'x1' looks like a measurement.*'missing_value'"):
        make_pipeline(SimpleImputer(strategy="constant"), FusedLevelEncoder()).fit(X, y)


@pytest.mark.parametrize("form", ["{}", "{:05}", "{}.0", "10.0.0.{}", "{} 1"])
def test_ids_in_text_are_no_measurement(form):
    X, signal = planted(3000, (200,))
    ids = X.a.str[1:].astype(int).map(form.format).mask(X.index == 5, "?")
    assert FusedLevelEncoder().fit(X.assign(a=ids), target(signal)).mapping_.columns == ["a"]


@pytest.mark.parametrize("cls", [FusedLevelEncoder, FusedLevelRegressor])
def test_an_empty_column_is_named_at_fit_and_when_text_arrives(cls):
    X, y = shop(300)
    with pytest.warns(UserWarning, match="Column 'note' has only missing values"):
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
    with pytest.warns(UserWarning, match="X has copies of rows.*cv"):
        codes = (
            encoder.set_params(cv=KFold(5, shuffle=True, random_state=0))
            .fit_transform(X.iloc[rows], y[rows])
            .noise
        )
    assert np.corrcoef(codes, y[rows])[0, 1] > 0.4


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
