"""Weights, copies of rows and summarised tables."""

import numpy as np
import pandas as pd
import pytest
from samples import crossed, planted, target
from sklearn.base import clone

from fusion_encoder import (
    FusedLevelClassifier,
    FusedLevelEncoder,
    FusedLevelRegressor,
)

pytestmark = pytest.mark.filterwarnings("error")
WEIGHTS = {
    "whole": lambda rng, n: rng.integers(1, 4, n),
    "equal": lambda rng, n: np.full(n, 5),
    "uneven": lambda rng, n: rng.gamma(1.5, size=n),
}


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("kind", ["continuous", "binary", "count"])
def test_a_weight_makes_no_row_of_noise_count_for_several(weights, kind):
    scores = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X, y = rng.integers(0, 40, (1500, 1)), target(np.zeros(1500), kind, seed + 100)
        encoder = FusedLevelEncoder(target_type=kind, output="effect")
        codes = encoder.fit_transform(X, y, WEIGHTS[weights](rng, 1500))[:, 0]
        scores.append(np.corrcoef(codes, y)[0, 1] * np.sqrt(1500) if np.ptp(codes) else 0)
    assert max(scores) < 5.1  # one of these draws reaches 5.0 by chance, also without weights
    assert np.mean(scores) < 1


def test_levels_with_a_real_effect_keep_their_group_under_weights():
    X, signal = planted(3000, (40,))
    encoder = FusedLevelEncoder(lambda_fusion=1e-6)
    codes = encoder.fit_transform(
        X, target(signal), WEIGHTS["whole"](np.random.default_rng(0), 3000)
    )
    assert codes.equals(encoder.transform(X))


@pytest.mark.parametrize("cls", [FusedLevelEncoder.for_boosting, FusedLevelRegressor])
def test_dollars_give_the_groups_and_intervals_of_any_other_unit(cls):
    X, signal = planted(4000, (600,))
    y = target(signal / 4)
    dollars = np.rint(np.random.default_rng(2).lognormal(5, 1, len(y)))
    whole, relative = (cls().fit(X, y, w).mapping_ for w in (dollars, dollars / dollars.mean()))
    assert whole.groups("a") == relative.groups("a")
    shown, other = (mapping.to_frame(by="group") for mapping in (whole, relative))
    np.testing.assert_allclose(shown.mean_y_low, other.mean_y_low, atol=1e-3)
    truth = pd.Series(signal / 4).groupby(whole.transform(X).a).mean()
    assert truth.between(shown.mean_y_low, shown.mean_y_high).mean() > 0.6


@pytest.mark.parametrize("cls", [FusedLevelEncoder, FusedLevelClassifier])
@pytest.mark.parametrize("effect", [0, 0.15])
def test_a_table_of_counted_rows_gives_the_groups_of_the_rows_themselves(cls, effect):
    X, signal = planted(200_000, (30, 12))
    rows = X.assign(y=target(effect * signal, "binary"))
    counted = rows.value_counts().reset_index()
    model = cls().fit(counted[["a", "b"]], counted.y, counted["count"])
    assert "stand for 200,000" in model.explain()
    groups = model.mapping_.groups("a")
    if effect:
        assert all(len({int(level[1:]) % 3 for level in group}) == 1 for group in groups)
    else:
        assert len(groups) == 1


def test_balanced_class_weights_add_no_output_for_noise():
    for seed in range(5):
        rng = np.random.default_rng(seed)
        names = np.array([f"x{value:08x}" for value in rng.integers(0, 2**32, 500)])
        level, noise = rng.integers(0, 500, (2, 5000))
        X = pd.DataFrame({"c": names[level], "noise": names[noise]})
        y = target(rng.normal(size=500)[level] - 2, "binary", seed + 9)
        encoder = FusedLevelEncoder.for_boosting()
        assert list(encoder.fit_transform(X, y, 1 / np.bincount(y)[y])) == ["c", "noise"]
        assert "SELECT" in encoder.mapping_.to_sql("t")


def regions(seed, rates=(0.05, 0.1, 0.2)):
    rng = np.random.default_rng(seed)
    exposure = rng.uniform(2000, 6000, 60).round()
    claims = rng.poisson(exposure * np.resize(rates, 60))
    return pd.DataFrame({"region": [f"r{k}" for k in range(60)]}), claims / exposure, exposure


@pytest.mark.parametrize("cls", [FusedLevelEncoder, FusedLevelRegressor])
@pytest.mark.parametrize("seed", range(5))
def test_a_summarised_claims_table_gives_its_true_rates(cls, seed):
    model = cls(target_type="count").fit(*regions(seed))
    expected = [{f"r{k}" for k in range(first, 60, 3)} for first in range(3)]
    assert list(map(set, model.mapping_.groups("region"))) == expected
    assert "summarised" in model.explain()
    assert len(model.fit(*regions(seed, rates=[0.1])).mapping_.groups("region")) == 1


def test_a_summarised_table_cannot_be_cross_fitted_and_says_so():
    encoder = FusedLevelEncoder(target_type="count")
    with pytest.warns(UserWarning, match="Column 'region': no level occurs.*cross_fit=False"):
        assert encoder.fit_transform(*regions(0)).region.nunique() == 1
    assert encoder.set_params(cross_fit=False).fit_transform(*regions(0)).region.nunique() == 3


def test_an_id_beside_a_real_column_is_no_summary():
    X, signal = planted(2000, (30,))
    rng = np.random.default_rng(3)
    y = rng.poisson(rng.gamma(3, 20 * np.exp(signal / 3)))
    encoder = FusedLevelEncoder(target_type="count").fit(X.assign(id=X.index.astype(str)), y)
    assert "summarised" not in encoder.explain()
    assert len(encoder.mapping_.groups("a")) == 3


def test_copies_are_announced_and_can_be_taken_as_rows_of_their_own():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({name: rng.integers(0, 700, 1500).astype(str) for name in "abc"})
    rows = rng.integers(0, 1500, 6000)
    X, y = X.iloc[rows], rng.normal(size=1500)[rows]
    with pytest.warns(UserWarning, match=r"About 7\d% of the rows copy another.*handle_copies"):
        default = FusedLevelEncoder().fit_transform(X, y)
    assert FusedLevelEncoder(handle_copies="group").fit_transform(X, y).equals(default)
    ignored = FusedLevelEncoder(handle_copies="ignore").fit_transform(X, y)
    assert default.a.nunique() == 1
    assert np.corrcoef(ignored.a, y)[0, 1] > 0.3  # which holds for new rows too, if these recur


def test_a_fit_is_repeated_by_its_arguments_its_penalty_or_its_mapping():
    X, y = crossed(6000, (24, 24))
    X = X.assign(noise=(X.index * 7919 % 50).astype(str))
    encoder = FusedLevelEncoder(interactions="auto", ordered="x").fit(X, y + np.sin(X.x))
    given = clone(encoder).set_params(lambda_fusion=encoder.lambda_fusion_)
    pd.testing.assert_frame_equal(given.fit(X, y + np.sin(X.x)).transform(X), encoder.transform(X))
    assert clone(encoder).fit(X, y + np.sin(X.x)).mapping_ == encoder.mapping_
    kept = FusedLevelEncoder(previous=encoder.mapping_, inertia=np.inf).fit(X, y + np.sin(X.x))
    pd.testing.assert_frame_equal(kept.transform(X), encoder.transform(X))
    assert not encoder.mapping_.diff(kept.fit(X[:3000], y[:3000]).mapping_).rows_moved


@pytest.mark.parametrize("lambda_fusion", [1e-4, [1e-3, 1e-4]])
def test_copies_count_once_with_a_given_penalty(lambda_fusion):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"c": rng.integers(0, 300, 1500).astype(str), "x": rng.normal(size=1500)})
    rows = np.repeat(np.arange(1500), 4)
    X, y = X.iloc[rows], rng.normal(size=1500)[rows]
    encoder = FusedLevelEncoder(lambda_fusion=lambda_fusion, handle_copies="group")
    assert len(encoder.fit(X, y).mapping_.groups("c")) <= 2
    assert len(encoder.set_params(handle_copies="ignore").fit(X, y).mapping_.groups("c")) > 8
