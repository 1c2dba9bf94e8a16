"""Whether the trigger of docs/monitoring.md fires where a retraining helps, and seldom otherwise.

The second half of each dated table is cut into equal batches, and a pipeline is fitted up to the
start of each. A case is a pipeline and a later batch, which it monitors. The case's gain is the R²
on the batch after that of a pipeline that has seen the monitored one, less its own.
"""

import warnings
from functools import partial
from itertools import combinations

import lightgbm
import numpy as np
import pandas as pd
from measuring import cached, parser, show
from timed_tables import folder_tables

from fusion_encoder import FusedLevelEncoder

TRIGGER = 0.05  # the cost above which the docs retrain
N_BATCHES = 7
MOST_ROWS = 20_000


def batch_numbers(times):
    """Number the batches from 1, with 0 for the first half. Rows of one time stay together."""
    ends = np.unique(np.quantile(times, np.linspace(0.5, 1, N_BATCHES + 1), method="lower"))
    return np.searchsorted(ends, times)


def fitted(task, train):
    """Return the mapping of a pipeline that is fitted on ``train``, and each row's error."""
    encoder = FusedLevelEncoder.for_boosting(time="time", target_type=task.kind)
    rows = lightgbm.Dataset(encoder.fit_transform(task.X[train], task.y[train]), task.y[train])
    options = {"objective": "binary" if task.kind == "binary" else "regression", "verbose": -1}
    booster = lightgbm.train(options | {"learning_rate": 0.05, "num_threads": 1}, rows, 120)
    return encoder.mapping_, task.y - booster.predict(encoder.transform(task.X), num_threads=1)


def checked(mapping, task, rows):
    report = mapping.monitor(task.X[rows], task.y[rows])
    return {"flags": bool(report.flags), "fires": report.cost > TRIGGER}


def cases(task):
    """Return the table's cases, and then batches of random rows, in which nothing has changed."""
    batch, found = batch_numbers(task.X.time.to_numpy()), []
    fits = [fitted(task, batch <= number) for number in range(batch.max())]
    for (_, (mapping, old)), (number, (_, new)) in combinations(enumerate(fits), 2):
        gain = np.mean((old**2 - new**2)[batch == number + 1]) / task.y[batch > 0].var()
        found.append({"gain": float(gain)} | checked(mapping, task, batch == number))
    batch = np.random.default_rng(0).permutation(batch)
    mapping = fitted(task, batch == 0)[0]
    return found + [checked(mapping, task, batch == k) for k in range(1, batch.max() + 1)]


def summary(tables, found):
    kinds = {
        "above 0.05": found.gain > 0.05,
        "0.01 to 0.05": found.gain.between(0.01, 0.05),
        "within 0.01 of 0": found.gain.abs() < 0.01,
        "below -0.01": found.gain <= -0.01,
        "random rows": found.gain.isna(),
    }
    for kind, rows in kinds.items():
        shares = {"cost fires": found.fires[rows].mean(), "any flag": found["flags"][rows].mean()}
        yield {"tables": tables, "gain": kind, "cases": rows.sum()} | shares


def main():
    options = parser(__doc__, data=True)
    options.add_argument("--cache", help="a folder in which to keep each table's cases")
    args = options.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    shares, gains = [], []
    for tables, folders in {"tuned on": ["dated"], "others": ["later", "wide"]}.items():
        tasks = {n: task for folder in folders for n, task in folder_tables(args.data, folder)}
        found = pd.DataFrame(
            case
            for name, task in tasks.items()
            if task.kind != "multiclass"
            for case in cached(args.cache, name, partial(cases, task.sample(MOST_ROWS)))
        )
        shares += summary(tables, found)
        median = found.groupby("fires").gain.median()
        gains.append(
            {"tables": tables, "median gain if it fires": median[True], "if not": median[False]}
        )
    show(shares, 2)
    show(gains)


if __name__ == "__main__":
    main()
