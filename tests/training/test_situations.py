"""A few draws of the search for large losses, in each output, with and without ``time``."""

import pytest
from losses import LARGE_LOSS, compare

QUICK = [
    (1, ["drift", "late_column"], "time", "category"),
    (7, ["orders"], None, "ordinal"),
    (2, ["jackpots", "typos"], None, "effect"),
    (4, ["burst", "placeholders", "nested"], "time", "ordinal"),
    (10, ["turnover", "weights", "storm"], "time", "onehot"),
    (12, ["panel", "late_column"], "time", "ordinal"),
]


@pytest.mark.parametrize(("seed", "causes", "time", "output"), QUICK)
def test_it_is_not_far_behind_target_encoder(seed, causes, time, output):
    (run,) = compare(seed, [(time, output)], causes)
    assert run["ours"] > run["peer"] - LARGE_LOSS
