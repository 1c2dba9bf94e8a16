"""``for_boosting`` on the dated tables as ``read_csv`` gives them, beside their cleaned form.

The raw form has a unique text id, three repeated rows, its time as ISO text, and ids typed as
``read_csv`` types them. Both forms are split at random, in the same way. The clean form has its
ids as text already, and its time as a whole number, which is not to be taken for an id.
"""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from boosters import Split, boost
from data import dated_tables
from joblib import Parallel, delayed
from measuring import parser, show
from sklearn.model_selection import train_test_split

from fusion_encoder import FusedLevelEncoder

REPEATED_ROWS = 3


def raw_form(frame, about):
    time = about["time"]
    X = frame[[*about["categorical"], *about["numeric"]]].reset_index(drop=True)
    if time == "year":
        X[time] = [f"{year}-01-01" for year in frame[time]]
    else:
        days = pd.to_timedelta(frame[time].to_numpy(), "D")
        X[time] = (pd.Timestamp(about["span"][0]) + days).astype(str)
    ids = np.random.default_rng(0).choice(16**10, len(X), replace=False)
    return X.assign(row_id=[f"{k:010x}" for k in ids])


def score(task, seed, repeats, **arguments):
    train, test = train_test_split(np.arange(len(task.y)), test_size=0.3, random_state=seed)
    split = Split(task, seed, (np.r_[train, train[:repeats]], test))
    encoder = FusedLevelEncoder.for_boosting(dates="numbers", **arguments)
    with warnings.catch_warnings(record=True, action="always") as caught:
        encoded = encoder.fit_transform(split.X, split.y), encoder.transform(split.X_test)
    for warning in caught:
        print(warning.message)
    ids = [name.removesuffix("_group") for name in encoded[0] if name.endswith("_group")]
    return boost(split, *encoded), ids


def compare(name, clean, frame, about, n_splits):
    raw = replace(clean, X=raw_form(frame, about))
    cleaned = np.mean([score(clean, seed, 0, integer_ids=None)[0] for seed in range(n_splits)])
    scores, ids = zip(*(score(raw, seed, REPEATED_ROWS) for seed in range(n_splits)), strict=True)
    row = {"table": name, "clean": cleaned, "raw": np.mean(scores)}
    return row | {"raw − clean": row["raw"] - cleaned, "ids found": ", ".join(ids[0])}


def main():
    options = parser(__doc__, data=True)
    options.add_argument("--splits", type=int, default=3)
    options.add_argument("--jobs", type=int, default=-1)
    options.add_argument("--only", nargs="+", help="names of tables")
    args = options.parse_args()
    tables = (table for table in dated_tables(args.data) if not args.only or table[0] in args.only)
    rows = Parallel(args.jobs)(delayed(compare)(*table, args.splits) for table in tables)
    show(rows, 4)
    differences = [row["raw − clean"] for row in rows]
    print(f"raw − clean: mean {np.mean(differences):+.4f}, worst {min(differences):+.4f}")


if __name__ == "__main__":
    main()
