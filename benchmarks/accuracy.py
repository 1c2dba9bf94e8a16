"""Test scores of LightGBM after the encoder, beside its peers, paired over three splits."""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from boosters import NAME_PEERS, PEERS, Split, boost, cached_peer
from data import (
    count_panel,
    multiclass_panel,
    names_panel,
    panel,
    parser,
    second_panel,
    show,
    third_panel,
    time_panel,
)
from joblib import Parallel, delayed

from fusion_encoder import FusedLevelEncoder

OURS = {
    "plain": FusedLevelEncoder,
    "names": partial(FusedLevelEncoder, similar_names="auto"),
    "for_boosting": FusedLevelEncoder.for_boosting,
}


def one_split(name, task, seed, peers, cache):
    split, result = Split(task, seed), {}
    for label, make in OURS.items():
        encoder = make(target_type=task.kind)
        with warnings.catch_warnings(action="ignore"):
            encoder.fit(split.X[:300], split.raw_y[:300])  # loads the kernels, off the clock
        start = time.process_time()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            encoded = encoder.fit_transform(split.X, split.raw_y, split.exposure)
            test = encoder.transform(split.X_test)
        for warning in caught:
            print(f"{name}, split {seed}, {label}: {warning.message}")
        added = encoded.shape[1] - split.X.shape[1]
        result[label] = boost(split, encoded, test) if added or not result else result["plain"]
        result["seconds"], result["added"] = time.process_time() - start, added
    for peer in peers:
        result[peer], result[f"{peer}, s"] = cached_peer(cache, name, seed, peer, split)
    return result


def report(tasks, peers, args):
    rows = []
    for name, task in tasks:
        run = delayed(partial(one_split, name, task, peers=peers, cache=args.cache))
        mean = pd.DataFrame(Parallel(args.jobs)(map(run, range(args.splits)))).mean()
        best = mean[peers].min() if task.kind == "multiclass" else mean[peers].max()
        row = {"table": name, **mean[[*OURS, *peers]], "− best peer": mean.for_boosting - best}
        row["outputs added"] = f"{mean.added:.0f}"
        if "CatBoost" in peers:
            row["time / CatBoost's"] = mean.seconds / mean["CatBoost, s"]
        rows.append(row)
    show(rows, 4)
    table = pd.DataFrame(rows)
    for what, gain in {
        "for_boosting − best peer": table["− best peer"],
        "for_boosting − plain": table.for_boosting - table.plain,
        "names − plain": table.names - table.plain,
        "plain − TargetEncoder": table.plain - table.TargetEncoder,
    }.items():
        figures = gain.agg(["mean", "median", "min", "max"])
        print(f"{what}: " + ", ".join(f"{key} {value:+.4f}" for key, value in figures.items()))
    if "CatBoost" in peers:
        ratios = table["time / CatBoost's"]
        print(f"time / CatBoost's, geometric mean: {np.exp(np.log(ratios).mean()):.3f}")


def main():
    options = parser(__doc__, data=True)
    options.add_argument("--only", nargs="+", choices=["main", "names", "multiclass", "count"])
    options.add_argument("--cache", help="a folder in which to keep the peers' scores and times")
    options.add_argument("--splits", type=int, default=3)
    options.add_argument("--jobs", type=int, default=-1)
    args = options.parse_args()
    data, without_catboost = args.data, ["TargetEncoder", "LightGBM native"]
    panels = {
        "main": lambda: (
            [*panel(data), *second_panel(), *third_panel(data), *time_panel()],
            list(PEERS),
        ),
        "names": lambda: (names_panel(data), ["TargetEncoder", *NAME_PEERS]),
        "multiclass": lambda: (multiclass_panel(), without_catboost),
        "count": lambda: (count_panel(), without_catboost),
    }
    for name in args.only or panels:
        report(*panels[name](), args)


if __name__ == "__main__":
    main()
