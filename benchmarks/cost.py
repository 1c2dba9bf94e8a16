"""Time and peak memory of a fit, as rows, columns, classes and folds grow. All on one thread.

Unless a line says otherwise, the fit is ``for_boosting().fit_transform`` on ten text columns with
Zipf frequencies. Times are the least of a few runs, and are shown as ratios.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from data import panel, second_panel, skewed_table, third_panel
from measuring import best_time, in_turn, parser, peak_memory, show
from sklearn.preprocessing import TargetEncoder
from threadpoolctl import threadpool_limits

from fusion_encoder import FusedLevelEncoder

ROWS = [10_000, 30_000, 100_000, 300_000, 1_000_000]


def fit(n_rows, time=False, customers=0, classes=0, **table):
    """Return a function that runs one fit."""
    (X, y), rng = skewed_table(n_rows, **table), np.random.default_rng(0)
    arguments = {}
    if time:
        X["day"] = pd.Timestamp("2024") + pd.to_timedelta(rng.integers(0, 365, n_rows), "D")
        arguments["time"] = "day"
    if classes:
        y, arguments["target_type"] = pd.qcut(y, classes, labels=False), "multiclass"
    groups = rng.integers(0, customers, n_rows) if customers else None
    return partial(FusedLevelEncoder.for_boosting(**arguments).fit_transform, X, y, groups=groups)


def with_ids(n_ids, n_rows=30_000):
    X, y = skewed_table(n_rows, [300] * (n_ids + 1))
    ids = {name: X[name].str.removeprefix("level_").astype(int) for name in X.columns[1:]}
    return partial(FusedLevelEncoder.for_boosting().fit_transform, X.assign(**ids), y)


def against_peer(X, y, cols):
    """The plain encoder's time over TargetEncoder's."""
    times = [
        best_time(FusedLevelEncoder().fit_transform, X, y, repeats=5),
        best_time(TargetEncoder().fit_transform, X[cols], y, repeats=5),
    ]
    return times[0] / times[1]


def memory():
    cases = {
        "100,000 rows with time": fit(100_000, time=True),
        "the same with 5,000 customers as groups": fit(100_000, time=True, customers=5000),
        "30,000 rows, 20 classes, with time": fit(30_000, time=True, classes=20),
    }
    show([{"work": name, "peak, MB": peak_memory(run)} for name, run in cases.items()], 0)


def ratios():
    cases = {
        "100,000 rows over 110,000": (fit(100_000), fit(110_000)),
        "the same with time": (fit(100_000, time=True), fit(110_000, time=True)),
        "300 columns over 50": (fit(30_000, sizes=[300] * 300), fit(30_000, sizes=[300] * 50)),
        "120 integer ids over 30": (with_ids(120), with_ids(30)),
    }
    times = {name: [best_time(run, repeats=2) for run in runs] for name, runs in cases.items()}
    show([{"work": name, "ratio of times": a / b} for name, (a, b) in times.items()], 1)


def plain(folder):
    X, y = skewed_table(60_000, [3000, 300, 30])
    numbers = pd.DataFrame(np.random.default_rng(0).normal(size=(60_000, 150))).add_prefix("x")
    rows = {"150 numeric columns": against_peer(X.join(numbers), y + numbers.x0, list(X))}
    real = {
        name: against_peer(task.X, task.y, task.cols)
        for name, task in [*panel(folder), *second_panel(), *third_panel(folder)]
        if 2 <= len(task.cols) <= 5 and len(task.cols) < task.X.shape[1] and len(task.y) >= 15_000
    }
    rows |= real | {"median of the real tables": np.median(list(real.values()))}
    show([{"table": name, "time over TargetEncoder's": ratio} for name, ratio in rows.items()], 1)


def growth():
    for time in False, True:
        runs = [fit(n, time) for n in ROWS]
        seconds = [best_time(run, repeats=2) for run in runs]
        figures = zip(ROWS, seconds, map(peak_memory, runs), strict=True)
        show(
            [
                {"rows": f"{n:,}", "time": time, "relative time": t / seconds[0], "peak, MB": peak}
                for n, t, peak in figures
            ],
            1,
        )


def dates(n_rows=1_000_000):
    """A fit on dates as text, beside pandas' conversion with the right format and a fit on that."""
    (X, y), form = skewed_table(n_rows, [1000]), "%d/%m/%Y %H:%M:%S"
    seconds = np.random.default_rng(0).integers(0, 60_000_000, n_rows)
    X["at"] = (pd.Timestamp("2022") + pd.to_timedelta(seconds, "s")).strftime(form)
    encoder = FusedLevelEncoder(dates="numbers")
    ours, theirs = in_turn(
        lambda: encoder.fit(X, y),
        lambda: encoder.fit(X.assign(at=pd.to_datetime(X["at"], format=form)), y),
        rounds=2,
    )
    print(f"\ndates as text: {ours / theirs:.2f} times as long as with pandas")


def main():
    options = parser(__doc__, data=True)
    options.add_argument(
        "--only", nargs="+", choices=["memory", "ratios", "plain", "growth", "dates"]
    )
    args = options.parse_args()
    parts = {
        "memory": memory,
        "ratios": ratios,
        "plain": partial(plain, args.data),
        "growth": growth,
        "dates": dates,
    }
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        fit(2000, time=True)(), fit(2000, classes=3)()  # loads the kernels
        for name in args.only or parts:
            parts[name]()


if __name__ == "__main__":
    main()
