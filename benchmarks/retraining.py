"""What `previous=` keeps, and what it costs against fitting freely."""

import time
import warnings
from itertools import pairwise

import lightgbm
import numpy as np
import pandas as pd
from boosters import Split
from data import panel, rdata, second_panel, task
from measuring import parser, show
from sklearn.metrics import r2_score, roc_auc_score

from fusion_encoder import FusedLevelEncoder

TABLES = ["amazon", "InstEval", "movielens", "flights", "Chem97", "hotel_rates", "baseball", "star"]


class Model:
    """An encoder and its booster."""

    def __init__(self, kind, X, y, previous=None, inertia=1.0):
        self.kind, start = kind, time.process_time()
        self.encoder = FusedLevelEncoder(target_type=kind, previous=previous, inertia=inertia)
        encoded = self.encoder.fit_transform(X, y)
        self.seconds, self.mapping = time.process_time() - start, self.encoder.mapping_
        options = {"objective": "binary" if kind == "binary" else "regression", "verbose": -1}
        options |= {"learning_rate": 0.05, "num_threads": 1}
        self.booster = lightgbm.train(options, lightgbm.Dataset(encoded, y), 200)

    def score(self, X, y, mapping=None):
        predicted = self.booster.predict((mapping or self.mapping).transform(X), num_threads=1)
        return (roc_auc_score if self.kind == "binary" else r2_score)(y, predicted)


def recoded(old, new, X):
    """The share of rows whose code differs, averaged over the columns; new levels count too."""
    return (old.transform(X) != new.transform(X))[old.columns].to_numpy().mean()


def one_update(split, inertia):
    X, y, test = split.X, split.y, (split.X_test, split.y_test)
    n = len(y) * 4 // 5
    old, free = Model(split.kind, X[:n], y[:n]), Model(split.kind, X, y)
    new = Model(split.kind, X, y, old.mapping, inertia)
    again = (
        FusedLevelEncoder(target_type=split.kind, previous=new.mapping, inertia=inertia)
        .fit(X, y)
        .mapping_
    )
    return {
        "recoded by a free fit": recoded(old.mapping, free.mapping, X),
        "recoded": recoded(old.mapping, new.mapping, X),
        "again on the same rows": recoded(new.mapping, again, X),
        "old booster's gain": old.score(*test, new.mapping) - old.score(*test),
        "retrained − free": new.score(*test) - free.score(*test),
        "time / free": new.seconds / free.seconds,
    }


def in_time_order():
    d = rdata("dslabs", "movielens").sort_values("timestamp")
    yield "movielens", task(d, d.rating, "movieId userId genres", "year")
    d = rdata("nycflights13", "flights").dropna(subset="arr_delay").sample(100_000, random_state=0)
    d = d.sort_values(["month", "day"])
    cols = "carrier flight tailnum origin dest"
    yield "flights", task(d, (d.arr_delay > 15).astype(int), cols, "hour distance")


def many_updates(data, inertia, n_updates=12):
    """Each fit has all rows so far, and is scored on the next period and on held-out past rows."""
    held = np.random.default_rng(0).random(len(data.y)) < 0.15
    ends = np.linspace(0, len(held), n_updates + 5)[3:].astype(int)
    place, mapping, gaps = np.arange(len(held)), None, []
    for end, after in pairwise(ends):
        train = (place < end) & ~held
        kept = Model(data.kind, data.X[train], data.y[train], mapping, inertia)
        if mapping is not None:
            free = Model(data.kind, data.X[train], data.y[train])
            tests = (place >= end) & (place < after), (place < end) & held
            gaps.append(
                [kept.score(data.X[t], data.y[t]) - free.score(data.X[t], data.y[t]) for t in tests]
            )
        mapping = kept.mapping
    future, past = np.transpose(gaps)
    return {
        "next period, mean": future.mean(),
        "worst": future.min(),
        "held-out past rows, mean": past.mean(),
        "at the last update": past[-1],
    }


def main():
    options = parser(__doc__, data=True)
    options.add_argument("--inertia", type=float, default=1.0)
    args = options.parse_args()
    warnings.filterwarnings("ignore", "Column")
    tables, rows = dict([*panel(args.data), *second_panel()]), []
    Model("binary", tables["amazon"].X[:999], tables["amazon"].y[:999])  # loads the kernels
    for name in TABLES:
        splits = pd.DataFrame(
            [one_update(Split(tables[name], seed), args.inertia) for seed in range(3)]
        )
        rows.append({"table": name, **splits.mean()})
    show([*rows, {"table": "mean", **pd.DataFrame(rows).mean(numeric_only=True)}], 4)
    show(
        [
            {"updated − free": name, **many_updates(data, args.inertia)}
            for name, data in in_time_order()
        ],
        4,
    )


if __name__ == "__main__":
    main()
