import numpy as np
import pandas as pd
import pytest
from reference import best_block_cost, pattern_objective, reported_objective
from samples import partition_of, planted, shop, small_problem, target
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor, Ridge

from fusion_encoder import FusedLevelClassifier, FusedLevelEncoder, FusedLevelRegressor
from fusion_encoder._training.fit_problem import build_problem
from fusion_encoder.solver import descent
from fusion_encoder.solver.problem import Penalty

KINDS = ["continuous", "binary", "count", "multiclass"]


def predictor(kind, fusion, sparsity, shrinkage):
    cls = FusedLevelClassifier if kind in ("binary", "multiclass") else FusedLevelRegressor
    return cls(
        target_type=kind, lambda_fusion=fusion, lambda_sparsity=sparsity, shrinkage=shrinkage
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("penalties", [(1e-3, 0, 0), (1e-3, 1e-3, 2.0), (1e-4, 3e-3, "auto")])
def test_objective_is_that_of_the_reported_coefficients(kind, penalties):
    X, y = shop(600, kind)
    X.loc[::9, "x"] = np.nan
    weight = np.random.default_rng(0).gamma(2, size=len(y))
    model = predictor(kind, *penalties).fit(X, y, weight)
    assert model.objective_ == pytest.approx(reported_objective(model, X, y, weight), rel=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shrinkage", [0.0, 1.0])
def test_the_objective_never_rises(kind, shrinkage):
    X, signal = planted(400, (60, 12), skew=1.2)
    y = target(signal - 3 * (kind == "binary"), kind)  # a rare class, where Newton overshoots
    data = predictor(kind, 0, 0, 0)._read(X, y, None, None)
    problem = build_problem(data).problem
    run = descent.Descent(problem, Penalty(1e-3, 3e-4, np.full(2, shrinkage)), problem.null_model())
    run.quick()
    assert run.finish()
    history = np.array(run.model.history)
    assert (np.diff(history) <= 1e-12).all()
    assert history[-1] < 0.99 * history[0]


@pytest.mark.parametrize("seed", range(25))
def test_no_block_step_zero_group_or_refit_improves_a_finished_fit(seed):
    X, y, weight, penalties = small_problem(seed)
    X = X.drop(columns="x", errors="ignore")
    model = FusedLevelRegressor(**penalties).fit(X, y, weight)
    fusion, sparsity, s = penalties.values()
    n, slack, residual = weight.sum(), 1e-9 * model.objective_, y - model.predict(X)
    codes, patterns = [], []
    for name, table in model.mapping_.to_frame().groupby("column"):
        beta, code = table.effect.to_numpy(), pd.Index(table.level).get_indexer(X[name])
        w = np.bincount(code, weight) + s
        m = np.bincount(code, weight * (residual + beta[code])) / w

        def price(b):
            return n * (fusion * len(set(b)) + sparsity * np.count_nonzero(b))

        best = best_block_cost(w, m, n * fusion, n * sparsity)
        assert w @ (beta - m) ** 2 + price(beta) <= best + n * slack
        for moved in (beta - value for value in beta):
            assert s * beta @ beta + price(beta) <= s * moved @ moved + price(moved) + n * slack
        codes.append(code)
        patterns.append(np.where(beta == 0, -1, table.group))
    refit = pattern_objective(codes, [], y, weight, patterns, fusion, sparsity, s)
    assert model.objective_ == pytest.approx(refit, rel=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("penalties", [(3e-4, 0, "auto"), (1e-3, 1e-3, 0.5), (2e-3, 0, 0)])
def test_the_objective_is_that_of_repeated_rows_and_names_and_order_do_not_matter(kind, penalties):
    X, y = shop(900, kind)
    rng = np.random.default_rng(3)
    weight = rng.integers(0, 4, len(y)) * (X.a != "a5")
    weighted = predictor(kind, *penalties).fit(X, y, weight)
    rows = np.repeat(np.arange(len(y)), weight)
    expected = reported_objective(weighted, X.iloc[rows], y[rows], np.ones(len(rows)))
    assert weighted.objective_ == pytest.approx(expected, rel=1e-8)
    rows = rng.permutation(len(y))
    names = {f"a{k}": f"z{new}" for k, new in enumerate(rng.permutation(30))}
    other = predictor(kind, *penalties).fit(X.iloc[rows].replace(names), y[rows], weight[rows])
    assert other.objective_ == pytest.approx(weighted.objective_, rel=1e-8)
    renamed = {frozenset(map(names.get, group)) for group in weighted.mapping_.groups("a")}
    assert partition_of(other.mapping_, "a") == renamed
    assert partition_of(other.mapping_, "b") == partition_of(weighted.mapping_, "b")


@pytest.mark.parametrize(
    ("kind", "peer"),
    [
        ("continuous", LinearRegression()),
        ("count", PoissonRegressor(alpha=0, tol=1e-10, solver="newton-cholesky")),
        ("binary", LogisticRegression(C=np.inf, tol=1e-10, solver="newton-cholesky")),
        ("multiclass", LogisticRegression(C=np.inf, tol=1e-10, solver="newton-cg")),
    ],
)
def test_without_penalties_it_is_the_plain_model(kind, peer):
    X, signal = planted(4000, (9, 6))
    X["x"] = np.random.default_rng(0).normal(5, 3, len(X))
    weight = np.random.default_rng(1).uniform(0.2, 3, len(X))
    y = target(signal / 2 + X.x.to_numpy() / 10, kind)
    y = y / weight if kind == "count" else y  # a rate, with exposure as the weight
    dummies = pd.get_dummies(X, drop_first=True, dtype=float)
    method = "predict_proba" if hasattr(peer, "predict_proba") else "predict"
    ours = getattr(predictor(kind, 0, 0, 0).fit(X, y, weight), method)(X)
    np.testing.assert_allclose(
        ours, getattr(peer.fit(dummies, y, weight), method)(dummies), atol=1e-5
    )


def test_shrinkage_alone_is_ridge():
    X, signal = planted(300)
    y, dummies = target(signal), pd.get_dummies(X, dtype=float)
    ours = predictor("continuous", 0, 0, 3.0).fit(X, y).predict(X)
    np.testing.assert_allclose(ours, Ridge(3.0).fit(dummies, y).predict(dummies), atol=1e-5)


def test_automatic_shrinkage_is_noise_over_effect_variance():
    rng = np.random.default_rng(0)
    X = rng.integers(0, 1000, (20_000, 2))
    y = (
        rng.normal(0, 2, len(X))
        + rng.normal(0, 1, 1000)[X[:, 0]]
        + rng.normal(0, 0.5, 1000)[X[:, 1]]
    )
    model = FusedLevelRegressor(lambda_fusion=1e-3, lambda_sparsity=0).fit(X, y)
    assert model.shrinkage_ == pytest.approx({"x0": 4, "x1": 16}, rel=0.25)


def test_the_sparsity_penalty_drops_a_useless_numeric_column():
    X, y = shop()
    X["noise"] = np.random.default_rng(5).normal(size=len(y))
    model = predictor("continuous", 0.01, 0.01, 0).fit(X, y)
    assert model.numeric_coef_ == {"x": pytest.approx(1, abs=0.1), "noise": 0}


def test_running_out_of_sweeps_warns(monkeypatch):
    monkeypatch.setattr(descent, "MAX_SWEEPS", 1)
    with pytest.warns(ConvergenceWarning, match="ran out of sweeps"):
        predictor("continuous", 1e-3, 0, 1).fit(*shop(300))


@pytest.mark.parametrize("kind", ["binary", "count"])
def test_rare_events_with_uneven_weights_never_end_worse_than_a_constant(kind):
    for seed in range(150):
        rng = np.random.default_rng(seed)
        X, weight = rng.zipf(1.5, (100, 2)) % 30, rng.lognormal(0, 2, 100)
        X, y = X.astype(str), rng.poisson(np.exp(rng.normal(-1, 2.5, 30)[X[:, 0]]))
        y = y > 0 if kind == "binary" else y
        constant = predictor(kind, 1e9, 0, 1).fit(X, y, weight).objective_ - 2e9
        assert predictor(kind, 1e-4, 0, "auto").fit(X, y, weight).objective_ < constant + 3e-4


@pytest.mark.parametrize("spread", [0, 2])
def test_levels_of_two_or_three_rows_can_show_an_effect_on_several_classes(spread):
    rng = np.random.default_rng(0)
    level = rng.permutation(2000) % 800
    y = target(spread * rng.integers(-2, 3, 800)[level], "multiclass")
    model = FusedLevelEncoder().fit(level.astype(str)[:, None], y)
    assert (len(model.mapping_.groups("x0")) > 1) == bool(spread)
