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
        "a is encoded, because it holds text, categories or booleans: 30 levels → 3 groups.",
        "4 levels → 4 groups. With fewer than min_levels=10 levels, it is not fused.",
        "50 levels → 1 group. It shows no effect on y, so it was collapsed as noise.",
        "linear terms beside the groups: x. Neither encoded nor fitted: day.",
        f"lambda_fusion={encoder.lambda_fusion_:.3g} won validation clearly",
        "Copies of rows None were found.",
        "Cross-fitting None",
    ):
        assert sentence in said(encoder)
    assert said(encoder).count("collapsed as noise") == 1


def test_what_was_given_and_what_previous_decided():
    X, y = shop(600, "binary")
    model = FusedLevelClassifier(["a", "b"], lambda_fusion=0.01).fit(X, y)
    for part in "because cols names it", "lambda_fusion=0.01 was given", "least loss on 5 folds":
        assert part in said(model)
    later = said(FusedLevelClassifier(previous=model.mapping_).fit(X, y))
    for part in "previous encodes it", "0.01 is that of previous", "the groups of previous":
        assert part in later


def test_pairs_and_copies():
    X, y = crossed(3000)
    rows = np.r_[0:3000, 0:1000]
    text = said(
        FusedLevelEncoder(interactions="auto", handle_copies="group").fit(X.iloc[rows], y[rows])
    )
    assert "A search for up to 12 found 1. a_x_b is added, because it saves" in text
    assert "About 25% of the rows copy another" in text


def test_the_levels_that_it_calls_final_are_those_that_fit_transform_left():
    X, _ = planted(3000, (400,), skew=1)
    encoder = FusedLevelEncoder(lambda_fusion=1e-6, shrinkage=1)
    encoded = encoder.fit_transform(X, np.random.default_rng(3).normal(size=3000))
    assert f"a: {X.a.isin(['a0', 'a1']).mean():.0%} of the rows, in a0, a1." in said(encoder)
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
    assert "1 band. Its effects may only fall, and do not." in text
    assert "2 bands. Its cuts were given." in text


def test_every_added_output_is_named_also_after_a_retraining():
    X, y = crossed(3000)
    encoder = FusedLevelEncoder(interactions=[("a", "b")], frequency=True).fit(X, y)
    later = FusedLevelEncoder(previous=encoder.mapping_).fit(X, y)
    assert "a_x_b is added, because you listed it" in said(encoder)
    assert "a_x_b is added, because previous has it" in said(later)
    added = set(later.get_feature_names_out()) - set(X)
    assert "a_x_b_frequency" in added
    for text in said(encoder), said(later), later.mapping_.to_html():
        assert all(name in text for name in added)


def test_a_search_for_ids_that_finds_none_is_reported():
    X, signal = planted(3000, (30,))
    X = X.assign(age=np.arange(3000) % 60)
    sentence = "The search for integer ids found none"
    assert sentence in said(FusedLevelEncoder(integer_ids="auto").fit(X, target(signal)))
    assert sentence not in said(FusedLevelEncoder().fit(X, target(signal)))
