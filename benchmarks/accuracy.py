"""Test scores of LightGBM after the encoder, beside its peers, paired over three splits."""

import warnings
from functools import partial

import pandas as pd
from boosters import NAME_PEERS, PEERS, Split, boost, cached_peer
from data import (
    count_panel,
    multiclass_panel,
    names_panel,
    panel,
    second_panel,
    third_panel,
    time_panel,
)
from joblib import Parallel, delayed
from measuring import parser, show, show_leads

from fusion_encoder import FusedLevelEncoder

OURS = {
    "plain": FusedLevelEncoder,
    "names": partial(FusedLevelEncoder, similar_names="auto"),
    "for_boosting": FusedLevelEncoder.for_boosting,
    "8 groups": partial(FusedLevelEncoder.for_boosting, max_groups=8),
}


def groups_of_largest_column(mapping, split):
    return len(mapping.groups(split.X[split.cols].nunique().idxmax()))


def one_split(name, task, seed, ours, peers, cache):
    split, result = Split(task, seed), {}
    for label in ours:
        encoder = OURS[label](target_type=task.kind)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            encoded = encoder.fit_transform(split.X, split.raw_y, split.exposure)
            test = encoder.transform(split.X_test)
        for warning in caught:
            print(f"{name}, split {seed}, {label}: {warning.message}")
        result[label] = boost(split, encoded, test)
        result[f"{label}: added"] = encoded.shape[1] - split.X.shape[1]
        result[f"{label}: groups"] = groups_of_largest_column(encoder.mapping_, split)
    for peer in peers:
        result[peer] = cached_peer(cache, name, seed, peer, split)
    return result


def report(tasks, ours, peers, args):
    means = {}
    for name, task in tasks:
        run = delayed(partial(one_split, name, task, ours=ours, peers=peers, cache=args.cache))
        means[name] = pd.DataFrame(Parallel(args.jobs)(map(run, range(args.splits)))).mean()
    table = pd.DataFrame(means).T.rename_axis("table")
    best = table[peers].min(axis=1) if task.kind == "multiclass" else table[peers].max(axis=1)
    table["− best peer"] = table.for_boosting - best
    show(table[[*ours, *peers, "− best peer"]].reset_index().to_dict("records"), 4)

    others = [label for label in [*peers, *ours] if label != "for_boosting"]
    leads = table[others].rsub(table.for_boosting, axis=0)
    show_leads({"best peer": table["− best peer"], **leads})
    print(table.filter(like=": ").median().rename("median").to_string())
    print(table[ours].mean().rename("mean score").to_string())


def main():
    options = parser(__doc__, data=True)
    options.add_argument("--only", nargs="+", choices=["main", "names", "multiclass", "count"])
    options.add_argument("--cache", help="a folder in which to keep the peers' scores")
    options.add_argument("--splits", type=int, default=3)
    options.add_argument("--jobs", type=int, default=-1)
    args = options.parse_args()
    data, without_catboost = args.data, ["TargetEncoder", "LightGBM native"]
    usual = ["plain", "for_boosting"]
    panels = {
        "main": lambda: (
            [*panel(data), *second_panel(), *third_panel(data), *time_panel()],
            [*usual, "8 groups"],
            list(PEERS),
        ),
        "names": lambda: (names_panel(data), [*usual, "names"], ["TargetEncoder", *NAME_PEERS]),
        "multiclass": lambda: (multiclass_panel(), usual, without_catboost),
        "count": lambda: (count_panel(), usual, without_catboost),
    }
    for name in args.only or panels:
        report(*panels[name](), args)


if __name__ == "__main__":
    main()
