"""Fitting time and memory on large tables, beside TargetEncoder's `fit_transform`."""

import hashlib
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from data import skewed_table
from measuring import best_time, in_turn, parser, row, show
from sklearn.preprocessing import TargetEncoder

from fusion_encoder import FusedLevelEncoder, FusedLevelRegressor

FIXED = {"lambda_fusion": 2e-5, "lambda_sparsity": 0}


def fit(X, y, **arguments):
    return partial(FusedLevelEncoder(**arguments).fit_transform, X, y)


def hashing(threads):
    """Work that splits perfectly, to show what a second core can give on this machine."""
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(hashlib.sha512, [bytes(10**7)] * 100))


def beside_the_peer(kind, X, y):
    fit(X[:1000], y[:1000])()  # compile
    peer, default, fixed, default_on_two, fixed_on_two, *control = in_turn(
        partial(TargetEncoder(target_type=kind).fit_transform, X, y),
        fit(X, y),
        fit(X, y, **FIXED),
        fit(X, y, n_jobs=2),
        fit(X, y, n_jobs=2, **FIXED),
        partial(hashing, 1),
        partial(hashing, 2),
    )
    return [
        row(f"{kind}, default / TargetEncoder, s", default, peer),
        row(f"{kind}, fixed penalties / TargetEncoder, s", fixed, peer),
        row(f"{kind}, default, one thread / two, s", default, default_on_two),
        row(f"{kind}, fixed penalties, one thread / two, s", fixed, fixed_on_two),
        row("control: hashing, one thread / two, s", *control),
    ]


def cores(n):
    X, y = skewed_table(n)
    return beside_the_peer("continuous", X, y) + beside_the_peer("binary", X, y > 1)


def more_rows(n):
    large = skewed_table(10 * n)
    times = in_turn(fit(*large), fit(*skewed_table(n)), rounds=2)
    tracemalloc.start()
    out = fit(*large)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    allowance = 4 * 4 * out.size + out.memory_usage().sum()  # four times int32 codes, and output
    return [
        row(f"{10 * n:,} / {n:,} rows, s", *times),
        row("its peak memory / allowance, MB", peak / 1e6, allowance / 1e6),
    ]


def more_levels(p):
    tables = {k: skewed_table(5 * k, [k], skew=0) for k in (p, p // 10)}
    peer = TargetEncoder(target_type="continuous").fit_transform
    times = in_turn(
        *(fit(*table) for table in tables.values()),
        *(fit(*table, lambda_fusion=1e-4, lambda_sparsity=0.2 / k) for k, table in tables.items()),
        *(partial(peer, *table) for table in tables.values()),
        rounds=2,
    )
    regressor = best_time(FusedLevelRegressor().fit, *tables[p], repeats=1)
    return [
        row(f"one column, {p:,} / {p // 10:,} levels, s", *times[:2]),
        row("the same at fixed penalties with λ0 > 0, s", *times[2:4]),
        row("control: TargetEncoder on the same, s", *times[4:]),
        row("FusedLevelRegressor / the encoder, on the larger, s", regressor, times[0]),
    ]


def main():
    parts = {"cores": cores, "rows": more_rows, "levels": more_levels}
    options = parser(__doc__)
    options.add_argument("--rows", type=int, default=1_000_000)
    options.add_argument("--only", choices=parts)
    args = options.parse_args()
    chosen = [parts[args.only]] if args.only else parts.values()
    show([line for part in chosen for line in part(args.rows)], 2)


if __name__ == "__main__":
    main()
