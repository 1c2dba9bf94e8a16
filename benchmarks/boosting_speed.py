"""The speed that users feel: a new process, ``for_boosting`` on many rows, and many classes.

Each ratio is to TargetEncoder on the same table in the same run, on one thread.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
import pandas as pd
from data import skewed_table
from measuring import in_turn, parser, row, show
from sklearn.preprocessing import TargetEncoder
from threadpoolctl import threadpool_limits

from fusion_encoder import FusedLevelEncoder

NEW_PROCESS = """
import numpy as np, pandas as pd
{}
rng = np.random.default_rng(0)
level = rng.integers(0, 300, 9000)
X = pd.DataFrame(dict(zip=level.astype(str), rooms=rng.integers(1, 6, 9000)))
y = 500.0 * (level % 3) + 250 * X.rooms + rng.normal(0, 200, 9000)
encoder.fit_transform(X, y)
"""
OURS = "from fusion_encoder import FusedLevelEncoder as F; encoder = F.for_boosting()"
PEER = "from sklearn.preprocessing import TargetEncoder; encoder = TargetEncoder()"


def run(imports, cache):
    env = os.environ | {"NUMBA_CACHE_DIR": cache, "OMP_NUM_THREADS": "1"}
    subprocess.check_call([sys.executable, "-c", NEW_PROCESS.format(imports)], env=env)


def new_process():
    with tempfile.TemporaryDirectory() as cache:
        run(OURS, cache)
        cold, warm, theirs = in_turn(
            lambda: run(OURS, tempfile.mkdtemp(dir=cache)),
            lambda: run(OURS, cache),
            lambda: run(PEER, cache),
            rounds=5,
        )
    yield row("a new process, no cache / TargetEncoder, s", cold, theirs)
    yield row("a new process, with a cache / TargetEncoder, s", warm, theirs)


def many_classes():
    """Three columns of 2,000 levels. One nearly decides the class, and another tilts it."""
    rng = np.random.default_rng(0)
    for name, skew in ("even", 0), ("Zipf", 1):
        frequency = np.arange(1.0, 2001) ** -skew
        codes = rng.choice(2000, (60_000, 3), p=frequency / frequency.sum())
        scores = 8 * np.eye(24)[codes[:, 0] % 24] + rng.normal(size=(2000, 24))[codes[:, 1]]
        y = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1).astype(str)
        X = "level_" + pd.DataFrame(codes).add_prefix("c").astype(str)
        fits = (partial(e.fit_transform, X, y) for e in (FusedLevelEncoder(), TargetEncoder()))
        yield row(f"24 classes, {name} levels / TargetEncoder, s", *in_turn(*fits))


def boosting(n, **arguments):
    X, y = skewed_table(n)
    return partial(FusedLevelEncoder.for_boosting(**arguments).fit_transform, X, y)


def many_rows(n):
    peer = partial(TargetEncoder(target_type="continuous").fit_transform, *skewed_table(n))
    one, two, theirs = in_turn(boosting(n), boosting(n, n_jobs=2), peer, rounds=2)
    yield row(f"for_boosting, {n:,} rows / TargetEncoder, s", one, theirs)
    yield row("the same, one thread / two, s", one, two)


def main():
    options = parser(__doc__)
    options.add_argument("--rows", type=int, default=1_000_000)
    n = options.parse_args().rows
    with threadpool_limits(1):
        boosting(5000)()  # loads the kernels, off the clock
        show([*new_process(), *many_classes(), *many_rows(n)], 2)


if __name__ == "__main__":
    main()
