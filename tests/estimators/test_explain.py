import pickle

import numpy as np
import pandas as pd
import pytest
from samples import crossed, planted, shop, target
from sklearn.exceptions import NotFittedError

from fusion_encoder import Bands, FusedLevelClassifier, FusedLevelEncoder


def said(estimator):
    return " ".join(estimator.explain().split())


def test_columns_the_target_and_noise():
    X, signal = planted(3000, (30, 4))
    rng = np.random.default_rng(5)
    X = X.assign(noise=rng.integers(0, 50, 3000).astype(str), x=rng.normal(size=3000))
    X["day"] = pd.Timestamp("2020")
    encoder = FusedLevelEncoder(dates="keep").fit(X, target(signal))
    for sentence in (
        "y is taken as continuous, because it holds numbers, and not just two.",
        "Encoded, because it holds text, categories or booleans: a (30 levels → 3 groups), b (4",
        "Not fused, with fewer than min_levels=10 levels: b.",
        "Collapsed as noise, since they show no effect on y: noise.",
        "linear terms beside the groups: x. Neither encoded nor fitted: day.",
        f"lambda_fusion={encoder.lambda_fusion_:.3g}, lambda_sparsity=0, of 5 candidates",
        "The folds are random.",
    ):
        assert sentence in said(encoder)
    assert "cross-fitted" not in said(encoder)
    encoder.fit_transform(X, target(signal))
    assert "Training codes are cross-fitted" in said(encoder)


def test_it_stays_a_summary_on_a_wide_table():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(0, 20, (2000, 60)).astype(str)).add_prefix("column number ")
    y = target(sum(rng.normal(size=20)[X[name].astype(int)] for name in X.columns[:30]))
    text = FusedLevelEncoder(frequency=True).fit(X, y).explain()
    assert "and 52 more" in " ".join(text.split())
    assert len(text) < 2000


def test_what_was_given_and_what_previous_decided():
    X, y = shop(600, "binary")
    model = FusedLevelClassifier(["a", "b"], lambda_fusion=0.01).fit(X, y)
    for part in "because cols names it", "lambda_fusion=0.01,", "compared on 5 folds":
        assert part in said(model)
    later = said(FusedLevelClassifier(previous=model.mapping_).fit(X, y))
    for part in "previous encodes it", "lambda_fusion=0.01,", "the groups of previous: a, b.":
        assert part in later


def test_pairs_and_copies():
    X, y = crossed(3000)
    rows = np.r_[0:3000, 0:1000]
    text = said(
        FusedLevelEncoder(interactions="auto", handle_copies="group").fit(X.iloc[rows], y[rows])
    )
    assert "loss on held-out rows: a_x_b " in text
    assert "About 25% of the rows copy another" in text


def test_only_the_levels_that_one_row_can_hardly_move_keep_their_codes():
    X, _ = planted(3000, (400,), skew=1)
    encoder = FusedLevelEncoder(lambda_fusion=1e-6, shrinkage=1)
    encoded = encoder.fit_transform(X, np.random.default_rng(3).normal(size=3000))
    same = (encoded.a == encoder.transform(X).a).groupby(X.a).all()
    assert same[["a0", "a1", "a2", "a3"]].tolist() == [True, True, False, False]


def test_it_survives_a_pickle_and_says_when_the_reasons_are_gone(fitted):
    encoder = fitted[0]
    assert pickle.loads(pickle.dumps(encoder)).explain() == encoder.explain()
    loaded = said(FusedLevelEncoder.from_mapping(encoder.mapping_))
    assert "The reasons were not kept" in loaded
    assert "a: 30 levels → 3 groups" in loaded
    with pytest.raises(NotFittedError):
        FusedLevelEncoder().explain()


def test_given_cuts_and_a_direction_that_leaves_no_effect():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.integers(18, 85, 3000), "power": rng.integers(40, 200, 3000)})
    y = np.where(rng.random(3000) < np.where(X.age < 25, 0.5, 0.1), "bad", "good")
    ordered = {"age": None, "power": Bands(cuts=[100])}
    text = said(FusedLevelClassifier(ordered=ordered, monotonic_cst={"age": -1}).fit(X, y))
    assert "y does not move as monotonic_cst says. Check its sign: age." in text
    assert "Cut as given: power." in text


def test_every_added_output_is_named_also_after_a_retraining():
    X, y = crossed(3000)
    encoder = FusedLevelEncoder(interactions=[("a", "b")], frequency=True).fit(X, y)
    later = FusedLevelEncoder(previous=encoder.mapping_).fit(X, y)
    added = set(later.get_feature_names_out()) - set(X)
    assert "a_x_b_frequency" in added
    for text in said(encoder), said(later), later.mapping_.to_html():
        assert all(name in text for name in added)
