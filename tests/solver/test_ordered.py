import itertools

import numpy as np
import pytest
from reference import block_cost, partitions
from sklearn.isotonic import IsotonicRegression

from fusion_encoder.solver.groupings import Block, Grouping, Ordered


def random_block(seed, n_outputs=1):
    rng = np.random.default_rng(seed)
    p = int(rng.integers(1, 10))
    size = rng.gamma(1, size=p) + 0.01
    weight = size * rng.uniform(0.2, 2, (n_outputs, p))
    mean = rng.normal(size=(n_outputs, p)) + np.arange(p) * rng.choice([-0.4, 0, 0.4])
    limits = int(rng.choice([1, 2, 3, 255])), float(rng.choice([0, 0.1, 0.3, 0.6]))
    return Block(weight, mean, size, float(10 ** rng.uniform(-3, 0)), 0.0), *limits


def cost(block, labels):
    parts = (block_cost(w, m, labels, 0, 0) for w, m in zip(block.weight, block.mean, strict=True))
    return sum(parts) + block.fusion * len(set(labels))


def feasible(block, labels, most, share, direction=0):
    groups = [labels == g for g in dict.fromkeys(labels)]
    means = [np.average(block.mean[0, g], weights=block.weight[0, g]) for g in groups]
    large = all(block.size[g].sum() >= share * block.size.sum() for g in groups)
    return large and len(groups) <= most and (direction * np.diff(means) >= 0).all()


def all_runs(p):
    return (np.cumsum([1, *cuts]) for cuts in itertools.product([0, 1], repeat=p - 1))


@pytest.mark.parametrize(("direction", "n_outputs"), [(0, 1), (1, 1), (-1, 1), (0, 3)])
def test_an_ordered_step_equals_brute_force(direction, n_outputs):
    for seed in range(150):
        block, most, share = random_block(seed, n_outputs)
        p = len(block.size)
        allowed = [r for r in all_runs(p) if feasible(block, r, most, share, direction)]
        rank = np.random.default_rng(seed).permutation(p)  # levels are not stored in their order
        stored = Block(block.weight[:, rank], block.mean[:, rank], block.size[rank], *block[3:])
        found = Ordered(most, share, rank=rank, direction=direction).propose(stored, rank, True)
        found = found[np.argsort(rank)]
        assert any(np.array_equal(found, runs) for runs in allowed)
        assert cost(block, found) == pytest.approx(min(cost(block, runs) for runs in allowed))


def test_without_a_price_a_monotone_step_is_isotonic_regression():
    rng = np.random.default_rng(0)
    weight, mean = rng.gamma(2, size=250), np.linspace(0, 2, 250) + rng.normal(size=250)
    block = Block(weight[None], mean[None], weight, 1e-12, 0.0)
    labels = Ordered(255, rank=np.arange(250), direction=1).propose(block, weight, True) - 1
    values = (np.bincount(labels, weight * mean) / np.bincount(labels, weight))[labels]
    np.testing.assert_allclose(
        values, IsotonicRegression().fit_transform(range(250), mean, sample_weight=weight)
    )


def test_unordered_levels_with_a_least_size_keep_their_guarantee():
    """No worse than any runs of sorted means, and optimal if the free optimum is large enough."""
    gaps = []
    for seed in range(200):
        block, _, share = random_block(seed)
        if (p := len(block.size)) > 7:
            continue
        found = Grouping(255, share).propose(block, np.zeros(p, np.int32), True)
        assert feasible(block, found, 255, share)
        rank = block.mean[0].argsort().argsort()
        runs = [r[rank] for r in all_runs(p) if feasible(block, r[rank], 255, share)]
        assert cost(block, found) <= min(cost(block, r) for r in runs) + 1e-9
        ranked = sorted(map(np.array, partitions(p)), key=lambda labels: cost(block, labels))
        best = next(labels for labels in ranked if feasible(block, labels, 255, share))
        gaps.append(cost(block, found) - cost(block, best))
        assert best is not ranked[0] or gaps[-1] < 1e-9
    assert np.mean(np.array(gaps) < 1e-9) > 0.7


def test_a_long_order_is_pooled_but_keeps_a_sharp_step():
    mean = np.where(np.arange(20_000) < 7777, 0.0, 1.0)
    block = Block(np.ones((1, 20_000)), mean[None], np.ones(20_000), 1.0, 0.0)
    for direction in 0, 1:
        grouping = Ordered(255, rank=np.arange(20_000), direction=direction)
        np.testing.assert_array_equal(grouping.propose(block, mean, True), mean + 1)
