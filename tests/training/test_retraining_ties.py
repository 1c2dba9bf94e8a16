"""Where groups suit a level equally, ``previous`` decides, and rounding does not."""

import numpy as np
import pandas as pd
import pytest

from fusion_encoder import FusedLevelEncoder

pytestmark = pytest.mark.filterwarnings("ignore:.*no longer suit", "ignore:.*but must stay")


def table(a, b):
    return pd.DataFrame({"a": [f"a{k}" for k in a], "b": [f"b{k}" for k in b]})


def coarse(signal, kind):
    """A target of few values, so that many levels have exactly the same mean."""
    if kind == "continuous":
        return 1.1 * signal
    if kind == "binary":
        return (signal > signal.mean()).astype(int)
    whole = np.rint(np.abs(signal)).astype(int)
    return whole if kind == "count" else whole % 3


@pytest.mark.parametrize("kind", ["continuous", "binary", "count", "multiclass"])
@pytest.mark.parametrize("inertia", [0, 1])
def test_the_order_of_the_rows_changes_no_code(kind, inertia):
    for seed in range(24):
        rng = np.random.default_rng(seed)
        n = rng.choice([120, 600])
        a, b = np.arange(n) % 30, np.arange(n) // 30 % 4
        encoder = FusedLevelEncoder(
            target_type=kind,
            lambda_fusion=1e-4,
            shrinkage=rng.choice([0 if kind == "continuous" else 1, 2]),
            min_group_size=rng.choice([0, 10]),
            max_groups=rng.choice([4, 255]),
            min_levels=0,
            inertia=inertia,
        )
        old = encoder.fit(table(a, b), coarse(a % 5 + b + rng.normal(0, 0.5, n), kind)).mapping_
        a = a + rng.choice([0, 3])  # some levels go, and some are new
        signals = [a % 3, a % 5 + b, 4 - a % 5 + b, rng.normal(size=n)]
        X, y = table(a, b), coarse(signals[seed % 4], kind)
        encoder.set_params(previous=old)
        forwards, backwards = (encoder.fit(X[::by], y[::by]).transform(X) for by in (1, -1))
        assert forwards.equals(backwards), seed


@pytest.mark.parametrize("seed", range(4))
def test_levels_stay_when_their_groups_have_become_alike(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.integers(0, 30, 600), rng.integers(0, 6, 600)
    encoder = FusedLevelEncoder(target_type="continuous", lambda_fusion=1e-3, shrinkage=0)
    X = table(a, b)
    old = encoder.fit(X, a % 5 + 0.3 * b).mapping_
    encoder.set_params(previous=old, inertia=0).fit(X, 1.1 * (a % 5 >= 2))
    assert encoder.transform(X).equals(old.transform(X))


def test_a_level_without_rows_keeps_its_code_when_the_others_trade_theirs():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        a = np.arange(1200) % 30
        X = table(a, a)[["a"]]
        encoder = FusedLevelEncoder(lambda_fusion=1e-3, shrinkage=2, inertia=0)
        old = encoder.fit(X, a % 5 + rng.normal(0, 0.1, len(a))).mapping_
        effects, present = rng.normal(size=30), a >= 5
        encoder.set_params(previous=old).fit(X[present], effects[a[present]])
        assert encoder.transform(X[:5]).equals(old.transform(X[:5]))
