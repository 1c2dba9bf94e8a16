"""How often the mean of y on test rows agrees with the interval that a group is shown with.

A test mean has noise of its own, so it agrees if it is within the root of the summed squares of the
interval's reach and 1.96 of its own standard errors. The control is the training mean, with its
usual standard error. The splits are random, and then by time.
"""

import warnings

import numpy as np
import pandas as pd
from boosters import Split, split_by_time
from data import panel, rating_panel, second_panel, third_panel
from joblib import Parallel, delayed
from measuring import parser, show
from timed_tables import folder_tables

from fusion_encoder import FusedLevelEncoder

LEAST_TEST_ROWS = 30  # for a standard error to mean something


def mean_and_reach(y, weight, codes):
    """Each code's rows, weighted mean of y, and 1.96 standard errors of that."""
    rows = pd.DataFrame({"w": 1.0 if weight is None else weight, "y": y}, index=np.asarray(codes))
    total = rows.w.groupby(level=0).sum()
    mean = (rows.w * rows.y).groupby(level=0).sum() / total
    squares = (rows.w * (rows.y - mean[rows.index].to_numpy())) ** 2
    reach = 1.96 * np.sqrt(squares.groupby(level=0).sum()) / total
    return pd.DataFrame({"rows": rows.groupby(level=0).size(), "mean": mean, "reach": reach})


def agreement(name, split, time=None):
    """A row for each group: whether the shown mean agrees, and whether the training mean does."""
    encoder = FusedLevelEncoder.for_boosting(target_type=split.kind, integer_ids=None, time=time)
    with warnings.catch_warnings(action="ignore"):
        mapping = encoder.fit(split.X, split.y, split.weight).mapping_
        train, test = encoder.transform(split.X), encoder.transform(split.X_test)
    found = []
    for column, shown in mapping.to_frame(by="group").groupby("column"):
        new = mean_and_reach(split.y_test, split.weight_test, test[column])
        new = new[new.rows >= LEAST_TEST_ROWS]
        old = mean_and_reach(split.y, split.weight, train[column]).loc[new.index]
        shown = shown.set_index("group").loc[new.index]
        end = shown.mean_y_high.where(new["mean"] > shown.mean_y, shown.mean_y_low)
        agrees = {
            "shown": abs(new["mean"] - shown.mean_y) <= np.hypot(end - shown.mean_y, new.reach),
            "training": abs(new["mean"] - old["mean"]) <= np.hypot(old.reach, new.reach),
        }
        is_largest = column == split.X[split.cols].nunique().idxmax()
        found.append(pd.DataFrame(agrees).assign(table=name, largest=is_largest))
    return pd.concat(found)


def main():
    options = parser(__doc__, data=True)
    options.add_argument("--splits", type=int, default=3)
    args = options.parse_args()
    counts = [(name, task) for name, task in rating_panel(args.data) if task.kind == "count"]
    tables = [*panel(args.data), *second_panel(), *third_panel(args.data), *counts]
    at_random = ((name, Split(task, seed)) for name, task in tables for seed in range(args.splits))
    later = folder_tables(args.data, "later")
    by_time = ((name, split_by_time(task, 0), "time") for name, task in later)

    def summary(name, some):
        largest = some[some.largest]
        row = {"table": name, "groups": len(some)}
        row |= {"shown": some.shown.mean(), "training": some.training.mean()}
        return row | {
            "largest column": largest.shown.mean(),
            "its training": largest.training.mean(),
        }

    for splits in at_random, by_time:
        groups = pd.concat(Parallel(-1)(delayed(agreement)(*each) for each in splits))
        show([summary(*each) for each in [*groups.groupby("table"), ("all", groups)]], 2)


if __name__ == "__main__":
    main()
