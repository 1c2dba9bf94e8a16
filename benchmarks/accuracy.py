"""Test scores of LightGBM after the encoder, beside its peers, paired over three splits."""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from boosters import PEERS, Split, boost, cached_peer
from data import count_panel, held_out_panel, multiclass_panel, panel, parser, second_panel, show
from joblib import Parallel, delayed

from fusion_encoder import FusedLevelEncoder

OURS = {"plain": {}, "pairs": {"interactions": "auto", "frequency": True}}


def one_split(name, task, seed, peers, cache):
    split, result = Split(task, seed), {}
    for label, arguments in OURS.items():
        encoder = FusedLevelEncoder(target_type=task.kind, **arguments)
        encoder.fit(split.X[:300], split.raw_y[:300])  # loads the kernels, off the clock
        start = time.process_time()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            encoded = encoder.fit_transform(split.X, split.raw_y, split.exposure)
            test = encoder.transform(split.X_test)
        for warning in caught:
            print(f"{name}, split {seed}, {label}: {warning.message}")
        result[label] = boost(split, encoded, test)
        result[f"{label}, s"] = time.process_time() - start
    for peer in peers:
        result[peer], result[f"{peer}, s"] = cached_peer(cache, name, seed, peer, split)
    return result | {"pairs found": len(encoder.mapping_.pairs)}


def report(tasks, peers, args):
    rows = []
    for name, task in tasks:
        run = delayed(partial(one_split, name, task, peers=peers, cache=args.cache))
        mean = pd.DataFrame(Parallel(args.jobs)(map(run, range(args.splits)))).mean()
        best = mean[peers].min() if task.kind == "multiclass" else mean[peers].max()
        row = {"table": name, **mean[[*OURS, *peers]], "pairs − best peer": mean.pairs - best}
        row["pairs found"] = f"{mean['pairs found']:.0f}"
        if "CatBoost" in peers:
            row["time / CatBoost's"] = mean["pairs, s"] / mean["CatBoost, s"]
        rows.append(row)
    show(rows)
    table = pd.DataFrame(rows)
    for what, gain in {
        "pairs − best peer": table["pairs − best peer"],
        "pairs − plain": table.pairs - table.plain,
        "plain − TargetEncoder": table.plain - table.TargetEncoder,
    }.items():
        figures = gain.agg(["mean", "median", "min", "max"])
        print(f"{what}: " + ", ".join(f"{key} {value:+.4f}" for key, value in figures.items()))
    if "CatBoost" in peers:
        ratios = table["time / CatBoost's"]
        print(f"time / CatBoost's, geometric mean: {np.exp(np.log(ratios).mean()):.3f}")


def main():
    options = parser(__doc__, data=True)
    options.add_argument("--only", nargs="+", choices=["tuning", "held-out", "multiclass", "count"])
    options.add_argument("--cache", help="a folder in which to keep the peers' scores and times")
    options.add_argument("--splits", type=int, default=3)
    options.add_argument("--jobs", type=int, default=-1)
    args = options.parse_args()
    panels = {
        "tuning": lambda: ([*panel(args.data), *second_panel()], list(PEERS)),
        "held-out": lambda: (held_out_panel(args.data), list(PEERS)),
        "multiclass": lambda: (multiclass_panel(), ["TargetEncoder", "LightGBM native"]),
        "count": lambda: (count_panel(), ["TargetEncoder", "LightGBM native"]),
    }
    for name in args.only or panels:
        report(*panels[name](), args)


if __name__ == "__main__":
    main()
