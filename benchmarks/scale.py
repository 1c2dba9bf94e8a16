"""Fitting time and memory on large tables, beside TargetEncoder's `fit_transform`."""

import tracemalloc

from data import best_time, parser, show, skewed_table
from sklearn.preprocessing import TargetEncoder

from fusion_encoder import FusedLevelEncoder


def row(what, ours, theirs, target):
    return {
        "measure": what,
        "ours": ours,
        "reference": theirs,
        "ratio": ours / theirs,
        "target": target,
    }


def fit_time(X, y, repeats=3, **arguments):
    return best_time(FusedLevelEncoder(**arguments).fit_transform, X, y, repeats=repeats)


def memory(X, y):
    """Peak MB above the input, and the allowance: four times int32 codes, plus the output."""
    tracemalloc.start()
    out = FusedLevelEncoder().fit_transform(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6, float(4 * 4 * X.size + out.memory_usage().sum()) / 1e6


def main():
    options = parser(__doc__)
    options.add_argument("--rows", type=int, default=1_000_000)
    n = options.parse_args().rows
    X, continuous = skewed_table(n)
    rows = []
    for kind, y in {"binary": continuous > 1, "continuous": continuous}.items():
        FusedLevelEncoder().fit_transform(X[:1000], y[:1000])  # compile
        peer = best_time(TargetEncoder(target_type=kind).fit_transform, X, y)
        default = fit_time(X, y)
        fixed = fit_time(X, y, lambda_fusion=2e-5, lambda_sparsity=0)
        rows.append(row(f"{kind}, default / TargetEncoder, s", default, peer, "≤ 2"))
        rows.append(row(f"{kind}, fixed penalties / TargetEncoder, s", fixed, peer, "≤ 1"))
        rows.append(row(f"{kind}, one thread / two, s", default, fit_time(X, y, n_jobs=2), "≥ 1.5"))
    X, y = skewed_table(10 * n)
    rows.append(row("ten times the rows / the above, s", fit_time(X, y, 1), default, "≤ 12"))
    rows.append(row("its peak memory / allowance, MB", *memory(X, y), "≤ 1"))
    small, large = (fit_time(*skewed_table(5 * p, [p], skew=0), 1) for p in (n // 10, n))
    rows.append(row(f"one column, {n:,} / {n // 10:,} levels, s", large, small, "near 12"))
    show(rows, 2)


if __name__ == "__main__":
    main()
