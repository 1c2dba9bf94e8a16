import itertools
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from reference import best_objective, reported_objective
from samples import HUNG, partition_of, shop, small_problem
from sklearn.exceptions import ConvergenceWarning

from fusion_encoder import FusedLevelEncoder, FusedLevelRegressor
from fusion_encoder._proof import few_columns
from fusion_encoder._proof import search as proof
from fusion_encoder._support.deadline import Deadline
from fusion_encoder._training.predictor import fit_predictor
from fusion_encoder.datasets import make_fused_regression
from fusion_encoder.exact import CvxpyModel

PAPER = {"lambda_fusion": 0.05, "lambda_sparsity": 0.05, "shrinkage": 0}


def exact(X, y, weight, penalties, **arguments):
    arguments = {"max_gap": 0, "time_limit": np.inf} | penalties | arguments
    return FusedLevelRegressor(solver="scip", **arguments).fit(X, y, weight)


def descended(X, y, weight, penalties):
    """The problem, its penalty, and the model that block coordinate descent finds."""
    data = FusedLevelRegressor(**penalties)._read(X, y, weight, None)
    fit = fit_predictor(data)
    return fit.fit_problem.problem, fit.tuned.penalty, fit.solution.model


def search_from_zero(X, y, weight, penalties):
    problem, penalty, model = descended(X, y, weight, penalties)
    poor = proof.regroup(problem, penalty, model, np.zeros(0, int), np.zeros(0)).model
    return proof.Search(problem, penalty, poor, Deadline(), 1e-7)


def paper_data(n, q):
    return make_fused_regression(n, q=q, qs=2, r1=2, r2=14, sigma=1, random_state=0)[:2]


@pytest.mark.parametrize("seed", range(80))
def test_equals_brute_force(seed):
    X, y, weight, penalties = small_problem(seed)
    best, model = best_objective(X, y, weight, *penalties.values()), exact(X, y, weight, penalties)
    assert model.certificate_.status == "optimal"
    assert model.certificate_.objective == model.objective_ == pytest.approx(best, rel=1e-6)
    assert model.certificate_.lower_bound <= best * (1 + 1e-9)
    assert reported_objective(model, X, y, weight) == pytest.approx(model.objective_, rel=1e-9)


@pytest.mark.parametrize("seed", range(200, 240))
def test_the_bound_is_valid_even_from_a_poor_incumbent(seed, monkeypatch):
    """A certificate clips its bound at the incumbent, so a good one could hide a false bound."""
    X, y, weight, penalties = small_problem(seed)
    monkeypatch.setattr(proof.Search, "_offer", lambda *_: None)
    if seed % 2:
        monkeypatch.setattr(proof, "small_enough", lambda *_: False)
    search = search_from_zero(X, y, weight, penalties)
    search.run()
    assert (
        search.fixed
        < search.lower
        <= best_objective(X, y, weight, *penalties.values()) * (1 + 1e-7)
    )


def test_scip_improves_on_bcd_and_can_need_a_second_round():
    rounds = set()
    for seed in (7, 20, 56):
        X, y, weight, penalties = small_problem(seed)
        bcd = FusedLevelRegressor(**penalties).fit(X, y, weight)
        model = exact(X, y, weight, penalties)
        assert bcd.certificate_ is None
        assert model.objective_ < 0.999 * bcd.objective_
        rounds.add(model.certificate_.rounds)
    assert {1, 2} <= rounds


@pytest.mark.parametrize("seed", range(12))
def test_the_cvxpy_model_agrees(seed):
    X, y, weight, penalties = small_problem(seed)
    spread = [1, 1e-3, 1e-6, 1e5][seed % 4]
    penalties = {k: v * (spread**2 / y.var() if "lambda" in k else 1) for k, v in penalties.items()}
    y = spread * y / y.std()
    ours = exact(X, y, weight, penalties)
    model = CvxpyModel(FusedLevelRegressor(**penalties), X, y, weight)
    with pytest.raises(ValueError, match="no solution yet"):
        model.to_mapping()
    assert model.problem.solve(solver="SCIP") == pytest.approx(ours.objective_, rel=1e-3, abs=0)
    assert model.problem.status == "optimal"
    assert FusedLevelEncoder.from_mapping(model.to_mapping()).objective_ == pytest.approx(
        ours.objective_, rel=1e-5, abs=0
    )


@pytest.mark.parametrize(("n", "q"), [(5000, 20), (300_000, 3)])
def test_the_bound_alone_proves_the_papers_setting(n, q):
    certificate = exact(*paper_data(n, q), None, PAPER).certificate_
    assert (certificate.status, certificate.rounds, certificate.big_m) == ("optimal", 0, None)


def test_a_stop_at_the_limit_says_so(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Deadline, "clock", itertools.count().__next__)  # a second a reading
        certificate = exact(*paper_data(400, 20), None, PAPER, time_limit=500).certificate_
    assert certificate.status == "time_limit"
    distance = certificate.objective - certificate.lower_bound
    assert certificate.gap == pytest.approx(distance / certificate.objective)
    assert certificate.net_gap == pytest.approx(distance / (certificate.objective - 20 * 0.05))
    assert exact(*paper_data(400, 20), None, PAPER, max_gap=0.5).certificate_.status == "within_gap"


def test_collinear_columns_make_the_bound_conditional():
    X, y, weight, penalties = small_problem(3)
    X, penalties = X.assign(c1=X.c0), penalties | {"shrinkage": 0}
    certificate = exact(X, y, weight, penalties).certificate_
    assert certificate.big_m > 0
    assert certificate.objective == pytest.approx(best_objective(X, y, weight, *penalties.values()))


def test_a_guessed_m_widens_until_it_holds_the_answer():
    level = np.repeat([0, 1, 2], [100, 99, 1])
    X, y = np.column_stack([level, level]), np.array([0, 0.1, 50])[level]
    search = search_from_zero(X, y, None, PAPER)
    search.run()
    certificate = search.certificate()
    assert certificate.big_m > 25 > 2 * y.std()  # the first guess follows the spread of y
    assert certificate.status == "optimal"
    assert certificate.objective == pytest.approx(3 * 0.05 + 0.05 + y[:-1].var() * 199 / 200)


def test_too_large_keeps_the_bcd_answer():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.arange(20_000) % 5000, rng.integers(0, 20, 20_000)])
    y = X[:, 0] % 3 + X[:, 1] % 2 + rng.normal(size=len(X))
    penalties = {"lambda_fusion": 0.01, "lambda_sparsity": 0}
    with pytest.warns(ConvergenceWarning, match="too large"):
        model = exact(X, y, None, penalties)
    assert model.certificate_.status == "too_large"
    assert 0.02 < model.certificate_.lower_bound < model.objective_
    assert model.mapping_ == FusedLevelRegressor(**penalties).fit(X, y).mapping_
    assert exact(X[:, :1], y, None, penalties, max_gap=0.005).certificate_.gap <= 0.005


def test_a_tuned_encoder_with_a_small_column():
    X, y = shop()
    X["small"] = np.where(X.x > 0, "up", "down")
    encoder = FusedLevelEncoder(solver="scip", time_limit=np.inf).fit(X, y)
    assert encoder.certificate_.gap <= 0.005
    assert partition_of(encoder.mapping_, "small") == {frozenset(["up"]), frozenset(["down"])}


@pytest.mark.parametrize("kind", ["binary", "count", "multiclass"])
def test_other_losses_are_refused(kind):
    with pytest.raises(ValueError, match=f"squared loss.*{kind}"):
        FusedLevelEncoder(solver="scip", target_type=kind).fit(*shop(100, kind))


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_ctrl_c_stops_scip_also_after_fits_that_overlapped():
    script = """
import contextlib, signal, threading, time
from fusion_encoder import FusedLevelRegressor
from fusion_encoder.datasets import make_fused_regression
from fusion_encoder._proof import scip
signal.signal(signal.SIGINT, signal.default_int_handler)
solve = scip.Mip.solve

# Two solves that overlap, and end in the order in which they began.
def overlap():
    X, y, _ = make_fused_regression(100, q=8, random_state=0)
    penalties = {"lambda_fusion": 0.02, "lambda_sparsity": 0.02}
    FusedLevelRegressor(solver="scip", time_limit=1e9, **penalties).fit(X, y)

def briefly(mip, *arguments):
    first = meeting.wait() == 0
    time.sleep(0 if first else 0.2)
    mip.deadline = scip.Deadline(0.6)
    with contextlib.suppress(TimeoutError):
        solve(mip, *arguments)
    raise TimeoutError

meeting, scip.Mip.solve = threading.Barrier(2), briefly
threads = [threading.Thread(target=overlap) for _ in range(2)]
[thread.start() for thread in threads], [thread.join() for thread in threads]
scip.Mip.solve = lambda *arguments: print("solving", flush=True) or solve(*arguments)
X, y, _ = make_fused_regression(100, q=8, random_state=0)
penalties = {"lambda_fusion": 0.02, "lambda_sparsity": 0.02}
FusedLevelRegressor(solver="scip", time_limit=float("inf"), **penalties).fit(X, y)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        try:
            assert process.stdout.readline() == "solving\n"
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=HUNG)[1]
        finally:
            process.kill()


def test_nothing_is_claimed_where_rounding_hides_a_direction():
    rng = np.random.default_rng(0)
    start, length, c = rng.uniform(0, 1e8, 200), rng.uniform(0, 20, 200), np.arange(200) % 4
    X, y = np.column_stack([c, start, start + length]), c % 2 + length / 5
    certificate = exact(X, y, None, PAPER | {"lambda_sparsity": 0}, cols=[0]).certificate_
    assert certificate.lower_bound <= 0.1  # two groups, and no error


@pytest.mark.parametrize("shrinkage", [1e-15, 1e-9, 1e6])
def test_extreme_shrinkage(shrinkage):
    X, y, weight, penalties = small_problem(45)
    penalties["shrinkage"] = shrinkage
    best = best_objective(X, y, weight, *penalties.values())
    certificate = exact(X, y, weight, penalties, max_gap=1e-5).certificate_
    assert certificate.lower_bound <= best * (1 + 1e-9)
    assert certificate.objective == pytest.approx(best)


def wide_problem(seed):
    """Seven correlated columns of two levels on few rows, of which several may matter."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(12, 60))
    latent = rng.normal(size=(n, 7)) + rng.choice([0, 1, 3]) * rng.normal(size=(n, 1))
    X = pd.DataFrame((latent > 0).astype(str)).add_prefix("c")
    effects = rng.normal(size=7) * (rng.random(7) < 0.5)
    y = (latent > 0) @ effects + rng.normal(size=n) * rng.choice([0.1, 0.5])
    price = y.var() * 10 ** rng.uniform(-2, -0.7)
    return X, y, {"lambda_fusion": price, "lambda_sparsity": price * (seed % 2), "shrinkage": 0}


def best_subset(X, y, fusion, sparsity, _):
    """With two levels and no shrinkage, a column is at zero or is one dummy."""
    dummies = (X == "True").to_numpy(float)
    subsets = (list(s) for k in range(8) for s in itertools.combinations(range(7), k))

    def objective(subset):
        A = np.column_stack([np.ones(len(y)), dummies[:, subset]])
        error = A @ np.linalg.lstsq(A, y)[0] - y
        return np.mean(error**2) + 7 * fusion + len(subset) * (fusion + sparsity)

    return min(map(objective, subsets))


@pytest.mark.parametrize("method", ["few", "branch"])
@pytest.mark.parametrize("poor", [True, False])
def test_the_bounds_for_idle_columns_are_valid_and_useful(method, poor, monkeypatch):
    monkeypatch.setattr(proof, "_WIDE", 0)
    monkeypatch.setattr(proof, "_MANY_IDLE", 1)
    tight = 0
    for seed in range(60):
        X, y, penalties = wide_problem(seed)
        best, search = (
            best_subset(X, y, *penalties.values()),
            search_from_zero(X, y, None, penalties),
        )
        if not poor:
            search.model = descended(X, y, None, penalties)[2]
        q = proof.Quadratic.of(search.problem, search.penalty, Deadline()).scaled(search.factor)
        relaxation = proof.Relaxation(q, 1e-6, Deadline())
        (search._bound_for_few if method == "few" else search._branch)(relaxation)
        assert search.lower <= best * (1 + 1e-7)
        tight += search.lower > (best + search.fixed) / 2
    assert tight >= (1 if poor else 5)


def test_the_share_for_few_columns_holds_on_every_such_set():
    X, y, _ = make_fused_regression(90, q=14, qs=1, r1=1, r2=4, sigma=0.5, random_state=0)
    q = proof.Quadratic.of(*descended(X, y, None, PAPER)[:2], Deadline())
    relaxation, active = proof.Relaxation(q, 1e-6, Deadline()), np.arange(14) < 1
    norms = few_columns._block_norms(relaxation, 0.2 * active, active)
    share = max(level - few_columns._worst_row(blocks, 3) for level, blocks in norms.items())
    whitened = relaxation.whitened(np.ones(14)) - np.diag(
        np.repeat(np.where(active, 0.2, share), 6)
    )
    assert share > 0.01
    assert np.linalg.eigvalsh(whitened)[0] < 0  # so the plain bound could not have had it
    for idle in itertools.combinations(range(1, 14), 3):
        chosen = np.isin(np.arange(84) // 6, [0, *idle])
        assert np.linalg.eigvalsh(whitened[np.ix_(chosen, chosen)])[0] > -1e-9


def test_a_wide_problem_closes():
    X, y, _ = make_fused_regression(1500, q=240, qs=2, r1=1, r2=4, sigma=0.5, random_state=0)
    certificate = exact(X, y, None, PAPER, max_gap=0.005).certificate_
    assert certificate.gap <= 0.005
    assert (certificate.rounds, certificate.big_m) == (0, None)
