"""Transform speed on ten string columns of up to 10,000 levels, beside TargetEncoder."""

import subprocess
import sys
import tempfile

import polars as pl
from data import skewed_table
from measuring import best_time, parser, record_time, show
from sklearn.preprocessing import TargetEncoder

from fusion_encoder import FusedLevelEncoder


def start_time():
    """The time from a new process to its first encoded record, beside that of two imports."""
    X, y = skewed_table(20_000, [1000, 300, 30])
    with tempfile.TemporaryDirectory() as folder:
        FusedLevelEncoder.for_boosting().fit(X, y).mapping_.save(f"{folder}/mapping.json")
        ours = "from fusion_encoder import LevelMapping\n"
        ours += f"LevelMapping.load('mapping.json').transform_record({X.iloc[0].to_dict()})"
        first, least = (
            best_time(subprocess.check_call, [sys.executable, "-c", code], cwd=folder, repeats=10)
            for code in (ours, "import numpy, narwhals")
        )
    print(f"first record: {first:.2f} s, or {first / least:.2f} times importing NumPy and narwhals")


def main():
    parser(__doc__).parse_args()
    start_time()
    X, y = skewed_table(1_000_000)
    encoder, peer = FusedLevelEncoder().fit(X, y), TargetEncoder().fit(X, y)
    rows = []
    for name, table in {
        "pandas str": X,
        "pandas category": X.astype("category"),
        "pandas object, shared strings": X.astype("category").astype(object),
        "pandas object, a string per cell": X.astype(object),
        "polars": pl.from_pandas(X),
    }.items():
        for batch, repeats in (table, 2), (table[:1], 30):
            ours, theirs = (
                1e3 * best_time(e.transform, batch, repeats=repeats) for e in (encoder, peer)
            )
            times = {"ours, ms": ours, "TargetEncoder, ms": theirs, "times faster": theirs / ours}
            rows.append({"input": name, "rows": f"{len(batch):,}", **times})
    show(rows, 1)

    transform, mapping = best_time(encoder.transform, X), encoder.mapping_
    times = {"without y": best_time(mapping.monitor, X), "with y": best_time(mapping.monitor, X, y)}
    show([{"monitor": what, "time / transform's": t / transform} for what, t in times.items()], 1)

    wide, y = skewed_table(4_000_000, [1_020_000], skew=0)
    large = FusedLevelEncoder(lambda_fusion=1e-4, shrinkage=1).fit(wide, y).mapping_
    unknown = X[:20_000] + "?"
    record_time(encoder.mapping_, unknown[:1])  # builds the index for inexact matches
    cases = {
        "10 columns": (encoder.mapping_, X[:20_000]),
        "10 columns, all unknown": (encoder.mapping_, unknown),
        f"1 column of {len(large.to_frame()):,} levels": (large, wide[:20_000]),
    }
    show([{"transform_record": k, "µs": record_time(*v)} for k, v in cases.items()], 1)


if __name__ == "__main__":
    main()
