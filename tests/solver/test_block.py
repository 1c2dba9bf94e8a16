import numpy as np
import pytest
from reference import best_block_cost, block_cost

from fusion_encoder.solver import block
from fusion_encoder.solver.block import partition


def solve(weight, mean, fusion, sparsity, max_groups=10**6, exact=True):
    labels = partition(weight[None], mean[None], fusion, sparsity, max_groups, exact) - 1
    return labels, block_cost(weight, mean, labels, fusion, sparsity)


def test_a_rare_level_with_a_large_mean_can_fall_to_zero():
    labels, cost = solve(np.array([100.0, 100, 1]), np.array([0, 1, 1.5]), 10.0, 5.0)
    assert (labels >= 0).tolist() == [False, True, False]
    assert cost == pytest.approx(27.25)  # the paper's programme gives 30.25


@pytest.mark.parametrize("seed", range(10))
def test_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    for size in [*rng.integers(1, 6, 60), 6, 6, 6, 7]:
        weight = rng.lognormal(0, 2, size) * (rng.random(size) > 0.15)
        mean = rng.normal(rng.choice([0, 2]), 1, size).round(rng.choice([0, 8]))
        fusion, sparsity = rng.lognormal(-1, 2, 2) * (rng.random(2) > 0.2)
        best = best_block_cost(weight, mean, fusion, sparsity)
        assert solve(weight, mean, fusion, sparsity)[1] == pytest.approx(best, abs=1e-8)


def quadratic_programme(weight, mean, fusion):
    order = np.argsort(mean)
    w, m, best = weight[order], mean[order], [0.0]
    for stop in range(1, len(m) + 1):
        W, S, Q = (np.cumsum(v[:stop][::-1])[::-1] for v in (w, w * m, w * m * m))
        best.append(np.min(best + Q - S * S / W) + fusion)
    return best[-1]


@pytest.mark.parametrize("fusion", [0.001, 0.1, 10.0])
def test_many_levels_match_the_plain_programme(fusion):
    rng = np.random.default_rng(0)
    weight, mean = rng.lognormal(0, 2, 400), rng.standard_t(3, 400)
    assert solve(weight, mean, fusion, 0.0)[1] == pytest.approx(
        quadratic_programme(weight, mean, fusion)
    )


@pytest.mark.parametrize("seed", range(10))
def test_no_centres_on_a_fine_grid_beat_the_sparse_answer(seed):
    rng = np.random.default_rng(seed)
    weight, mean = rng.lognormal(0, 1.5, 150), np.sort(rng.normal(size=150))
    fusion, sparsity = rng.lognormal(0, 1, 2)
    grid = np.linspace(-4, 4, 4001)
    ending_at = np.full(len(grid), fusion)
    for w, m in zip(weight, mean, strict=True):
        ending_at = np.minimum(ending_at, ending_at.min() + fusion)
        ending_at += np.minimum(w * m * m, sparsity + w * (m - grid) ** 2)
    on_grid = ending_at.min() + fusion
    assert on_grid - 0.01 <= solve(weight, mean, fusion, sparsity)[1] <= on_grid + 1e-9


@pytest.mark.parametrize("sparsity", [0.0, 1.0])
def test_the_cheap_step_is_nearly_exact(sparsity):
    rng = np.random.default_rng(1)
    weight, mean = rng.lognormal(0, 1, 5000), rng.normal(size=5000)
    exact, cheap = (solve(weight, mean, 5.0, sparsity, exact=e)[1] for e in (True, False))
    assert exact - 1e-9 <= cheap <= exact * 1.005


@pytest.mark.parametrize(("fusion", "sparsity"), [(5.0, 0.01), (100.0, 0.5), (2000.0, 0.1)])
@pytest.mark.parametrize("spread", [0.0, 1.5])
def test_very_many_sparse_levels_are_pooled_at_little_cost(fusion, sparsity, spread, monkeypatch):
    rng = np.random.default_rng(1)
    weight, mean = 5 * rng.lognormal(0, spread, 30_000), rng.normal(size=30_000)
    assert np.count_nonzero(weight * mean**2 > sparsity) > block.EXACT_SPARSE_LEVELS
    pooled = solve(weight, mean, fusion, sparsity)[1]
    monkeypatch.setattr(block, "EXACT_SPARSE_LEVELS", 30_000)
    assert -1e-6 <= pooled - solve(weight, mean, fusion, sparsity)[1] < 0.01 * fusion


@pytest.mark.parametrize("max_groups", [1, 2, 7])
def test_max_groups_is_reached_by_fusing(max_groups):
    rng = np.random.default_rng(2)
    labels, _ = solve(np.ones(200), rng.normal(size=200), 0.0, 0.0, max_groups)
    assert len(set(labels)) == max_groups


def test_max_groups_is_reached_when_gains_tie():
    labels, cost = solve(np.ones(16), np.arange(16.0), 0.0, 0.0, 15)
    assert (len(set(labels)), cost) == (15, pytest.approx(0.5))
