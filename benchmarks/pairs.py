"""What the search for pairs costs, as a multiple of the plain `fit_transform`."""

import numpy as np
import pandas as pd
from data import skewed_table
from measuring import best_time, parser, record_time, show

from fusion_encoder import FusedLevelEncoder


def with_interaction(X, y):
    signs = [pd.factorize(X[name])[0] % 2 * 2 - 1 for name in X.columns[-2:]]
    return y + 0.5 * signs[0] * signs[1]


def search(name, X, y):
    encoder = FusedLevelEncoder(interactions="auto")
    plain, paired = (
        best_time(e.fit_transform, X, y, repeats=2) for e in (FusedLevelEncoder(), encoder)
    )
    times = {"plain, s": plain, "with the search, s": paired, "ratio": paired / plain}
    return {"table": name, "pairs found": len(encoder.mapping_.pairs), **times}


def main():
    parser(__doc__).parse_args()
    rows = []
    wide = np.resize([1000, 300, 100, 30, 12], 300)
    for X, y in skewed_table(1_000_000), skewed_table(10_000, wide):
        size = f"{len(X):,} × {X.shape[1]}"
        rows += [search(f"{size}, additive", X, y)]
        rows += [search(f"{size}, one interaction", X, with_interaction(X, y))]
    show(rows, 2)

    X, y = skewed_table(200_000)
    pairs = list(zip(X.columns[:5], X.columns[5:], strict=True))
    for frequency in False, True:
        encoder = FusedLevelEncoder(interactions=pairs, frequency=frequency, lambda_fusion=1e-4)
        mapping = encoder.fit(X, y).mapping_
        fastest = min(record_time(mapping, skewed_table(20_000, seed=1)[0]) for _ in range(3))
        print(f"A record of ten columns and five pairs, frequency={frequency}: {fastest:.1f} µs")


if __name__ == "__main__":
    main()
