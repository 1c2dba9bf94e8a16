"""Fitting speed on one thread with hundreds of numeric columns, and with many classes.

Every table has 100,000 rows and two text columns of 3,000 levels. TargetEncoder gets only those.
"""

import lightgbm
import numpy as np
import pandas as pd
from data import skewed_table
from measuring import best_time, parser, peak_memory, show
from sklearn.preprocessing import TargetEncoder
from threadpoolctl import threadpool_limits

from fusion_encoder import FusedLevelEncoder

N_ROWS = 100_000


def table(n_numeric, classes=0):
    """With one class, y is continuous. The numbers are correlated in tens."""
    rng = np.random.default_rng(0)
    X, y = skewed_table(N_ROWS, (3000, 3000), skew=0.5)
    numbers = rng.normal(size=(n_numeric, N_ROWS))
    for first in range(0, n_numeric, 10):
        numbers[first : first + 10] += rng.normal(size=N_ROWS)
    linear = rng.normal(0, max(2 * n_numeric, 1) ** -0.5, n_numeric) @ numbers
    X = pd.concat([X, pd.DataFrame(numbers.T, copy=False).add_prefix("x")], axis=1)
    if classes <= 2:
        return X, (y + linear > 0).astype(int) if classes == 2 else y + linear
    scores = rng.gumbel(size=(N_ROWS, classes)) + np.outer(linear, rng.normal(0, 0.5, classes))
    for name in "c0", "c1":
        codes, levels = pd.factorize(X[name])
        scores += (rng.normal(size=(len(levels), 3)) @ rng.normal(0, 0.4, (3, classes)))[codes]
    return X, pd.Categorical(scores.argmax(axis=1))


def beside_target_encoder(n_numeric, classes=0):
    X, y = table(n_numeric, classes)
    kind = {0: "continuous", 2: "binary"}.get(classes, "multiclass")
    repeats = 1 if classes > 5 or n_numeric > 200 else 3
    theirs = best_time(TargetEncoder(target_type=kind).fit_transform, X[["c0", "c1"]], y)
    ours = best_time(FusedLevelEncoder().fit_transform, X, y, repeats=repeats)
    with threadpool_limits(2):
        two = best_time(FusedLevelEncoder(n_jobs=2).fit_transform, X, y, repeats=repeats)
    return {
        "y": f"{classes} classes" if classes > 2 else kind,
        "numeric columns": n_numeric,
        "ours, s": ours,
        "TargetEncoder, s": theirs,
        "ratio": ours / theirs,
        "ours on two threads, s": two,
    }


def other_measures():
    X, y = table(200)
    peak = peak_memory(FusedLevelEncoder().fit_transform, X, y)
    yield "peak memory / the table's, MB", peak, X.memory_usage(deep=True).sum() / 1e6

    encoder, booster = (
        FusedLevelEncoder.for_boosting(),
        lightgbm.LGBMRegressor(n_jobs=1, verbose=-1),
    )
    ours = best_time(encoder.fit_transform, X, y, repeats=2)
    yield (
        "for_boosting / LightGBM after it, s",
        ours,
        best_time(booster.fit, encoder.transform(X), y, repeats=2),
    )

    rows = X[:1], X.iloc[:1, :4]
    fits = (FusedLevelEncoder().fit(X[list(row)][:5000], y[:5000]) for row in rows)
    wide, narrow = (best_time(e.transform, r, repeats=200) for e, r in zip(fits, rows, strict=True))
    yield "one row of 202 columns / of 4, ms", 1e3 * wide, 1e3 * narrow


def main():
    parser(__doc__).parse_args()
    cases = [(0, 0), (200, 0), (200, 2), (2000, 0)]
    cases += [(n_numeric, classes) for n_numeric in (0, 200) for classes in (5, 30, 100)]
    with threadpool_limits(1):
        for classes in 0, 2, 5:  # loads the kernels, off the clock
            FusedLevelEncoder().fit_transform(*(part[:3000] for part in table(20, classes)))
        show([beside_target_encoder(*case) for case in cases], 2)
        measures = other_measures()
        show([{"measure": m, "ours": a, "reference": b, "ratio": a / b} for m, a, b in measures], 2)


if __name__ == "__main__":
    main()
