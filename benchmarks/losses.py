"""Search generated tables for those on which ``for_boosting()`` loses to ``TargetEncoder``.

The same LightGBM follows both encoders. It is trained on y without any typing errors, as a robust
loss would have it, so that only the encoders are compared. On the hardest draws its score swings
with the encoder's folds, so ``TargetEncoder`` runs with three sets of them. The peer's score is
their mean, and a loss is *certain* if it is large even against the worst of them.
"""

import argparse
import itertools
import warnings

import lightgbm
import numpy as np
import pandas as pd
import sklearn
from joblib import Parallel, delayed
from measuring import show
from packaging.version import Version
from situations import CAUSES, draw
from sklearn.metrics import r2_score, roc_auc_score
from sklearn.model_selection import KFold
from sklearn.preprocessing import TargetEncoder

from fusion_encoder import FusedLevelEncoder

LARGE_LOSS = 0.03
# Small trees and fixed rounds, since early stopping would double the differences by chance.
BOOSTER = {"num_leaves": 15, "min_data_in_leaf": 50, "num_threads": 1, "force_col_wise": True}
ROUNDS = 100
VARIANTS = list(itertools.product(["time", None], ["ordinal", "category", "effect", "onehot"]))


def boosted(table, train, test):
    """The test AUC or R²."""
    is_binary = table.kind == "binary"
    options = {"objective": "binary" if is_binary else "regression", "verbose": -1}
    rows = lightgbm.Dataset(train, table.y, weight=table.weight)
    model = lightgbm.train(options | BOOSTER, rows, ROUNDS)
    score = roc_auc_score if is_binary else r2_score
    return score(table.y_test, model.predict(test, num_threads=1))


def target_encoder(table, seed=0):
    folds = {"cv": KFold(5, shuffle=True, random_state=seed)}
    if Version(sklearn.__version__) < Version("1.9"):  # which was the first to take a splitter
        folds = {"random_state": seed}
    encoder = TargetEncoder(target_type=table.kind, **folds)
    train, test = (X[table.levels].astype(object) for X in (table.X, table.X_test))
    encoded = encoder.fit_transform(train, table.y_as_given), encoder.transform(test)

    def with_numbers(codes, X):
        numbers = X.drop(columns=table.levels)
        if numbers.time.dtype.kind == "M":
            numbers = numbers.assign(time=numbers.time.dt.as_unit("s").astype(np.int64))
        return np.column_stack([codes, numbers])

    return boosted(table, *map(with_numbers, encoded, (table.X, table.X_test)))


def ours(table, time="time", output="ordinal", **arguments):
    """The score, and the warnings of the fit. Of those of serving, only one names a cause."""
    arguments = (table.arguments if time else {}) | arguments
    encoder = FusedLevelEncoder.for_boosting(time=time, output=output, dates="numbers", **arguments)
    with warnings.catch_warnings(record=True, action="always") as caught:
        train = encoder.fit_transform(table.X, table.y_as_given, table.weight)
    with warnings.catch_warnings(record=True, action="always") as later:
        test = encoder.transform(table.X_test)
    caught += [warning for warning in later if "fit with time=" in str(warning.message)]
    return boosted(table, train, test), [str(warning.message) for warning in caught]


def compare(seed, variants, causes=None):
    table = draw(seed, causes)
    peers = [target_encoder(table, folds) for folds in range(3)]
    about = {"seed": seed, "causes": table.causes, "peer": np.mean(peers), "worst peer": min(peers)}
    about["chance"] = peers[0] - np.mean(peers[1:])
    rows = []
    for time, output in variants:
        try:
            score, warned = ours(table, time, output)
        except ValueError as error:
            print(f"seed {seed} is refused: {error}")
            continue
        rows.append(about | {"time": bool(time), "output": output, "ours": score, "warned": warned})
    return rows


def report(runs):
    runs["lead"] = runs.ours - runs.peer
    runs["lost"] = runs.lead < -LARGE_LOSS
    runs["certain"] = runs.ours - runs["worst peer"] < -LARGE_LOSS

    def summary(some, **labels):
        shares = {
            "large losses": f"{some.lost.mean():.1%}",
            "certain": f"{some.certain.mean():.1%}",
        }
        leads = {"median lead": some.lead.median(), "worst": some.lead.min()}
        return labels | {"fits": len(some)} | shares | leads

    by_variant = runs.groupby(["time", "output"])
    show([summary(some, time=time, output=output) for (time, output), some in by_variant])
    by_cause = runs.explode("causes").groupby("causes")
    show([summary(by_cause.get_group(c), cause=c) for c in CAUSES if c in by_cause.groups])
    worst = (
        runs.sort_values("lead")
        .drop_duplicates("seed")
        .head(10)
        .drop(columns=["lost", "certain", "chance"])
    )
    worst["warned"] = [" / ".join(text[:40] for text in texts) for texts in worst.warned]
    show(worst.assign(causes=worst.causes.str.join(", ")).to_dict("records"))
    silent = runs.lost & (runs.warned.str.len() == 0)
    print(f"\nlarge losses: {runs.lost.mean():.1%} of fits, and {runs.certain.mean():.1%} certain")
    print(f"large losses without any warning: {silent.mean():.1%}")
    print(f"TargetEncoder against itself: {(runs.chance < -LARGE_LOSS).mean():.1%}")


def main():
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--seeds", default="0:300", help="the first seed, and one past the last")
    options.add_argument("--quick", action="store_true", help="one variant a draw, not all eight")
    options.add_argument("--jobs", type=int, default=-1)
    args = options.parse_args()
    tasks = (
        delayed(compare)(seed, [VARIANTS[seed % len(VARIANTS)]] if args.quick else VARIANTS)
        for seed in range(*map(int, args.seeds.split(":")))
    )
    report(pd.DataFrame(itertools.chain(*Parallel(args.jobs)(tasks))))


if __name__ == "__main__":
    main()
