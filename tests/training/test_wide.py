"""Many numeric columns, and many classes: the encoder's shortcuts against the full fit."""

import warnings

import numpy as np
import pandas as pd
import pytest
from samples import partition_of, planted, target
from sklearn.linear_model import LogisticRegression, Ridge

from fusion_encoder import FusedLevelClassifier, FusedLevelEncoder, FusedLevelRegressor
from fusion_encoder.metrics import purity
from fusion_encoder.solver.quick_clusters import quick_cluster

pytestmark = pytest.mark.filterwarnings("error")


def confounded(n=12_000, size=30):
    """Sixty numbers, which differ between the levels in another way than the levels' effects do."""
    X, signal = planted(n, (size,))
    rng, codes = np.random.default_rng(4), X.a.str[1:].astype(int)
    numbers = (
        rng.normal(size=(n, 60)) + rng.normal(size=(n, 1)) + rng.normal(size=(size, 60))[codes]
    )
    linear = numbers @ rng.normal(0, 0.15, 60)
    numbers[::17, 3] = np.nan
    return X.join(pd.DataFrame(numbers + 1e6).add_prefix("x")), signal + linear


@pytest.mark.parametrize("kind", ["continuous", "binary", "count", "multiclass"])
def test_many_numbers_still_adjust_the_levels_effects(kind):
    X, signal = confounded()
    y, truth = target(signal, kind), {frozenset(f"a{k}" for k in range(r, 30, 3)) for r in range(3)}
    encoder = FusedLevelEncoder(target_type=kind, max_groups=3)
    assert partition_of(encoder.fit(X, y).mapping_, "a") == truth
    assert partition_of(encoder.fit(X[["a"]], y).mapping_, "a") != truth


def test_the_shortcut_gives_the_effects_of_the_full_fit():
    X, signal = confounded()
    quick, full = (
        FusedLevelEncoder(output="effect", lambda_fusion=fusion)
        .fit(X, target(signal))
        .transform(X)
        .a
        for fusion in ("auto", 1e-6)
    )
    np.testing.assert_allclose(quick, full, atol=0.15)


def test_the_predictors_fit_every_slope_of_a_wide_table():
    X, signal = confounded(3000)
    X = X.dropna(axis=1)
    dummies = pd.get_dummies(X, dtype=float)
    dummies -= dummies.mean()
    free = {"lambda_fusion": 0, "lambda_sparsity": 0, "shrinkage": 0}
    y = target(signal)
    expected = Ridge(1e-9).fit(dummies, y).predict(dummies)
    np.testing.assert_allclose(
        FusedLevelRegressor(**free).fit(X, y).predict(X), expected, atol=1e-5
    )
    y = target(signal / 3, "multiclass")
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # 1.10 deprecates C
        peer = LogisticRegression(C=1e9, tol=1e-10, max_iter=5000).fit(dummies, y)
    found = FusedLevelClassifier(**free).fit(X, y).predict_proba(X)
    np.testing.assert_allclose(found, peer.predict_proba(dummies), atol=1e-4)


def test_many_classes_and_levels_give_the_planted_groups():
    rng = np.random.default_rng(0)
    level = rng.integers(0, 400, 40_000)
    y = (rng.normal(size=(5, 20))[level % 5] + rng.gumbel(size=(40_000, 20))).argmax(axis=1)
    table = FusedLevelEncoder(target_type="multiclass").fit(level[:, None], y).mapping_.to_frame()
    assert purity((table.level % 5).tolist(), table.group.tolist()) > 0.99
    assert table.group.nunique() <= 8


@pytest.mark.parametrize("seed", range(5))
def test_every_quick_split_pays_and_the_limit_holds(seed):
    rng = np.random.default_rng(seed)
    weight, mean = np.tile(rng.gamma(2, size=500), (4, 1)), rng.normal(size=(4, 500))

    def loss(labels):
        sums = np.array([np.bincount(labels - 1, row) for row in weight * mean])
        return -(sums**2 / np.bincount(labels - 1, weight[0])).sum()

    labels = quick_cluster(weight, mean, 20.0, 255)
    assert labels.max() > 10
    assert loss(labels) + 20.0 * (labels.max() - 1) < loss(np.ones(500, int))
    assert quick_cluster(weight, mean, 20.0, 7).max() == 7


def test_many_columns_pass_through_as_they_are_and_stay_apart_from_the_input():
    X, signal = confounded(300)
    X = X.assign(day=pd.Timestamp("2020"), b=X.a).astype({"x5": "float32"}).set_axis(X.index // 2)
    X = X[[*X.columns[1:20], "a", *X.columns[20:]]]
    encoder, others = (
        FusedLevelEncoder(frequency=True, dates="keep").fit(X, signal),
        X.drop(columns=["a", "b"]),
    )
    for batch in X, X[X.columns[::-1]]:
        out = encoder.transform(batch)
        assert list(out) == [*X, "a_frequency", "b_frequency"]
        pd.testing.assert_frame_equal(out[list(others)], others)
    before = X.x0.iloc[0]
    out = encoder.transform(X)
    out.iloc[0, 0] = -1.0
    assert X.x0.iloc[0] == before


def test_every_long_stage_shows_progress(capsys):
    X, signal = confounded(2000)
    first = FusedLevelEncoder.for_boosting(verbose=True).fit(X, target(signal))
    FusedLevelEncoder(previous=first.mapping_, verbose=True).fit(X, target(signal))
    shown = {line.partition(":")[0] for line in capsys.readouterr().err.splitlines()}
    stages = "reading, shrinkage, pairs, tuning, fitting, added columns, retraining"
    assert shown >= set(stages.split(", "))
