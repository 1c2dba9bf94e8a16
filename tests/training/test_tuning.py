"""The search for penalties, against scikit-learn's own cross-validation where that can tell."""

import numpy as np
import pandas as pd
import pytest
from samples import crossed, planted, policies, shop, target
from sklearn.model_selection import GridSearchCV, KFold

from fusion_encoder import FusedLevelEncoder, FusedLevelRegressor

pytestmark = pytest.mark.filterwarnings("error")


def graded(n=6000, size=200, columns=1):
    """Levels with normal effects, which no few groups describe."""
    rng = np.random.default_rng(0)
    X = rng.integers(0, size, (n, columns))
    return X, rng.normal(size=size)[X].sum(axis=1) + rng.normal(size=n)


@pytest.mark.parametrize("seed", range(3))
def test_a_predictor_chooses_and_scores_as_a_grid_search_does(seed):
    X, y = shop(900, seed=seed)
    grid, cv = [3.0, 0.3, 0.03, 1e-5], KFold(3, shuffle=True, random_state=0)
    fixed = {"lambda_sparsity": 0, "shrinkage": 1}
    ours = FusedLevelRegressor(lambda_fusion=grid, cv=cv, **fixed).fit(X, y)
    search = GridSearchCV(
        FusedLevelRegressor(**fixed),
        {"lambda_fusion": grid},
        cv=cv,
        scoring="neg_mean_squared_error",
    ).fit(X, y)
    losses, chosen = -search.cv_results_["mean_test_score"], grid.index(ours.lambda_fusion_)
    assert losses[chosen] == pytest.approx(losses.min(), rel=0.003)
    assert ours.cv_results_["mean_test_loss"][chosen] == pytest.approx(losses[chosen], rel=0.003)


def test_the_encoder_takes_the_finest_groups_unless_real_clusters_win():
    fine = FusedLevelEncoder().fit(*graded())
    X, signal = planted(20_000, (300,))
    clustered = FusedLevelEncoder().fit(X, target(signal))
    assert fine.lambda_fusion_ == fine.cv_results_["lambda_fusion"].min()
    assert clustered.lambda_fusion_ > clustered.cv_results_["lambda_fusion"].min()
    assert len(clustered.mapping_.groups("a")) == 3


@pytest.mark.parametrize("columns", [1, 3])
def test_the_finest_groups_stay_few_enough_to_read(columns):
    """Yet they lose next to nothing of what a group for every level would explain."""
    X, y = graded(columns=columns)

    def groups_and_error(**arguments):
        effects = FusedLevelEncoder(output="effect", **arguments).fit(X, y).transform(X)
        return pd.DataFrame(effects).nunique().max(), np.var(y - effects.sum(axis=1))

    groups, error = groups_and_error()
    all_groups, least_error = groups_and_error(lambda_fusion=0)
    few_groups, its_error = groups_and_error(profiles="auto")
    assert few_groups < 25 < groups < all_groups / 3
    assert error < its_error < 1.01 * least_error


def test_a_weak_column_gets_fewer_groups_than_a_strong_one():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(0, 200, (20_000, 2)), columns=["weak", "strong"])
    y = rng.normal(0, 0.15, 200)[X.weak] + rng.normal(size=200)[X.strong] + rng.normal(size=20_000)
    mapping = FusedLevelEncoder.for_boosting().fit(X.astype(str), y).mapping_
    assert 1 < len(mapping.groups("weak")) < len(mapping.groups("strong")) / 2


def test_the_grid_follows_the_units_of_y():
    X, y = shop()
    small, large = (FusedLevelRegressor().fit(X, unit * y).cv_results_ for unit in (1, 100))
    for name in "lambda_fusion", "lambda_sparsity", "mean_test_loss":
        np.testing.assert_allclose(large[name], 100**2 * small[name], rtol=1e-6)


def test_the_shrinkage_is_noise_variance_over_effect_variance():
    rng = np.random.default_rng(0)
    X = rng.integers(0, 2000, (40_000, 2))
    y = rng.normal(0, 0.5, 2000)[X[:, 0]] + rng.normal(0, 0.25, 2000)[X[:, 1]]
    shrinkage = FusedLevelEncoder().fit(X, y + rng.normal(size=len(y))).shrinkage_
    assert shrinkage == pytest.approx({"x0": 4, "x1": 16}, rel=0.2)


def test_of_equal_candidates_the_coarsest_wins():
    X, y = shop()
    assert FusedLevelRegressor(lambda_fusion=[0.02, 0.03, 0.04]).fit(X, y).lambda_fusion_ == 0.04


def test_a_smooth_curve_gets_a_lower_penalty_than_clear_steps():
    X, steps = policies(10_000)
    curve = np.sin(X.age / 8) * 3 + np.random.default_rng(5).normal(size=len(X))
    counts = [
        len(FusedLevelRegressor(ordered="age").fit(X, y).mapping_.groups("age"))
        for y in (steps, curve)
    ]
    assert counts[0] == 4
    assert counts[1] > 25


def test_a_fold_without_weight_drops_out():
    X, y = shop(900)
    encoder = FusedLevelEncoder(lambda_fusion=[1, 0.01], cv=KFold(3))
    results = pd.DataFrame(encoder.fit(X, y, 1.0 * (X.index >= 300)).cv_results_)
    assert list(results.filter(like="split")) == ["split0_test_loss", "split1_test_loss"]
    assert encoder.lambda_fusion_ == 0.01


def test_without_rows_to_hold_out_the_coarsest_candidate_stands():
    encoder = FusedLevelEncoder(lambda_fusion=[1, 2], target_type="continuous").fit([["a"]], [1.0])
    assert (encoder.lambda_fusion_, encoder.cv_results_) == (2, None)


@pytest.mark.parametrize("make", [FusedLevelEncoder, FusedLevelEncoder.for_boosting])
@pytest.mark.parametrize("kind", ["continuous", "binary", "multiclass"])
def test_passing_the_tuned_penalty_back_repeats_the_encoders_fit(make, kind):
    X, y = crossed(4000, (24, 24))
    codes, signal = graded(4000, 400)
    X = X.assign(c=codes[:, 0].astype(str), noise=(X.index * 7919 % 50).astype(str))
    X, y = X.drop(columns="day"), target(signal + y / 2, kind)
    first = make()
    encoded = first.fit_transform(X, y)
    assert make(lambda_fusion=first.lambda_fusion_).fit_transform(X, y).equals(encoded)
    assert not make(lambda_fusion=30 * first.lambda_fusion_).fit_transform(X, y).equals(encoded)


def test_passing_the_tuned_penalty_back_repeats_a_predictors_fit():
    X, y = policies()
    first = FusedLevelRegressor(ordered="age").fit(X, y)
    again = FusedLevelRegressor(ordered="age", lambda_fusion=first.lambda_fusion_).fit(X, y)
    np.testing.assert_array_equal(again.predict(X), first.predict(X))
