"""The time and memory of a fit, and the time of the other calls, each beside a reference.

Everything runs on one thread. A time is the least processor time of a few runs.
"""

import json
import logging
import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from data import described, skewed_table
from measuring import in_turn, parser, peak_memory, show
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import TargetEncoder
from threadpoolctl import threadpool_limits
from timed_tables import MOST_ROWS, folder_tables

from fusion_encoder import FusedLevelEncoder, LevelMapping

NEW_PROCESS = """
import numpy as np, pandas as pd
{}
level = np.arange(9000) % 300
y = level % 3 + np.random.default_rng(0).normal(size=9000)
encoder.fit_transform(pd.DataFrame(dict(zip=level.astype(str))), y)
"""


def beside(work, reference, ours, theirs, rounds=3):
    seconds, their_seconds = in_turn(ours, theirs, rounds=rounds)
    ratio = seconds / their_seconds
    return {"work": work, "ms": 1e3 * seconds, "over": reference, "ratio": ratio}


def fits(name, X, y, cols, rounds=3, **arguments):
    """Both encoders' ``fit_transform`` over TargetEncoder's, which gets only the text columns."""
    kind = "multiclass" if y.dtype.kind not in "iuf" else "auto" if len(set(y)) == 2 else None
    peer, plain, boosting = in_turn(
        partial(TargetEncoder(target_type=kind or "continuous").fit_transform, X[cols], y),
        partial(FusedLevelEncoder(**arguments).fit_transform, X, y),
        partial(FusedLevelEncoder.for_boosting(**arguments).fit_transform, X, y),
        rounds=rounds,
    )
    return {"table": name, "peer, s": peer, "plain": plain / peer, "for_boosting": boosting / peer}


def as_classes(y, n_classes):
    return np.char.add("class_", pd.qcut(y, n_classes, labels=False).astype(str))


def with_days(X):
    days = pd.to_timedelta(np.random.default_rng(0).integers(0, 365, len(X)), "D")
    return X.assign(time=pd.Timestamp("2024") + days)


def real(folder):
    """The tables of wide/, with ``time`` where they have one."""
    dated, rows = dict(folder_tables(folder, "wide")), []
    for name in json.loads(Path(folder, "wide/tables.json").read_text("utf-8")):
        task = dated.get(name) or described(Path(folder, "wide"), name, MOST_ROWS)
        rows.append(fits(name, task.X, task.y, task.cols, time="time" if name in dated else None))
    means = np.exp(np.log(pd.DataFrame(rows).set_index("table")).mean())
    return [*rows, {"table": "geometric mean", **means}]


def generated(_):
    X, y = skewed_table(30_000, [3000, 300, 30, 10] * 5)
    yield fits(
        "20 columns, 3 classes, time", with_days(X), as_classes(y, 3), list(X), 2, time="time"
    )
    X, y = skewed_table(60_000, [2000] * 3)
    yield fits("24 classes", X, as_classes(y, 24), list(X), 2)
    X, y = skewed_table(30_000, [300] * 300)
    yield fits("300 text columns", X, y, list(X), 1)
    X, y = skewed_table(100_000, [3000] * 2, skew=0.5)
    numbers = pd.DataFrame(np.random.default_rng(0).normal(size=(len(X), 200))).add_prefix("x")
    numbers += np.random.default_rng(1).normal(size=(len(X), 20)).repeat(10, axis=1)
    yield fits("200 numeric columns", X.join(numbers), y + numbers.x0, list(X), 2)
    X, y = skewed_table(1_000_000)
    yield fits("1,000,000 rows", X, y, list(X), 1)


def memory(_):
    """The peak of ``for_boosting().fit_transform`` beyond the table, by tracemalloc."""
    for n_rows, n_classes in (30_000, 0), (30_000, 20), (1_000_000, 0):
        X, y = skewed_table(n_rows)
        y = as_classes(y, n_classes) if n_classes else y
        yield {
            "table": f"{n_rows:,} rows" + f", {n_classes} classes" * bool(n_classes),
            "MB": peak_memory(FusedLevelEncoder.for_boosting().fit_transform, X, y),
            "with time, MB": peak_memory(
                FusedLevelEncoder.for_boosting(time="time").fit_transform, with_days(X), y
            ),
        }


def polars(_):
    """300,000 rows of five text columns. polars-ds does not cross-fit."""
    import polars as pl
    from polars_ds.pipeline.transforms import target_encode

    X, y = skewed_table(300_000, (10_000, 3000, 1000, 100, 30))
    X, ours = pl.from_pandas(X), FusedLevelEncoder()
    peer_fit = partial(target_encode, X.with_columns(y=y), X.columns, target="y")
    fit = partial(ours.fit_transform, X, y)
    yield beside("fit_transform", "polars-ds", fit, lambda: X.with_columns(peer_fit()))
    peer = partial(X.with_columns, peer_fit())
    yield beside("transform", "polars-ds", partial(ours.transform, X), peer, 5)


def calls(_):
    """The calls on an encoder of 100,000 rows and ten columns, which have 34,000 levels."""
    X, y = skewed_table(100_000)
    encoder, peer = FusedLevelEncoder.for_boosting().fit(X, y), TargetEncoder().fit(X, y)
    mapping, transform = encoder.mapping_, partial(encoder.transform, X)
    for n in 1, 100, len(X):
        ours, theirs = (partial(each.transform, X[:n]) for each in (encoder, peer))
        yield beside(f"transform, {n:,} rows", "TargetEncoder", ours, theirs, 5)
    ours = partial(mapping.transform_record, X.iloc[0].to_dict())
    yield beside("transform_record", "TargetEncoder", ours, partial(peer.transform, X[:1]), 20)
    yield beside("monitor with y", "transform", partial(mapping.monitor, X, y), transform)
    fit = partial(FusedLevelEncoder.for_boosting().fit, X, y)
    retrain = partial(FusedLevelEncoder.for_boosting(previous=mapping).fit, X, y)
    yield beside("a retraining", "a fresh fit", retrain, fit, 2)
    yield beside("to_html", "a fresh fit", mapping.to_html, fit, 2)
    with tempfile.TemporaryDirectory() as folder:
        file, pickled = Path(folder, "mapping.json"), pickle.dumps(peer)
        save, load = partial(mapping.save, file), partial(LevelMapping.load, file)
        yield beside("save", "pickling TargetEncoder", save, partial(pickle.dumps, peer))
        yield beside("load", "unpickling it", load, partial(pickle.loads, pickled))
        mapping.to_csv(sheet := Path(folder, "levels.csv"))
        yield beside("with_edits", "a fresh fit", partial(mapping.with_edits, sheet), fit, 2)
        yield logging_to(folder, X[:20_000], y[:20_000])


def logging_to(folder, X, y):
    """MLflow's call logs only the model. Ours also logs the mapping, its report and a copy."""
    import mlflow
    import skops.io
    from lightgbm import LGBMRegressor

    from fusion_encoder.integrations.mlflow import log_pipeline

    logging.getLogger("mlflow").setLevel(logging.ERROR)
    mlflow.set_tracking_uri(f"sqlite:///{folder}/mlflow.db")
    mlflow.set_experiment(experiment_id=mlflow.create_experiment("timing", Path(folder).as_uri()))
    pipeline = make_pipeline(FusedLevelEncoder.for_boosting(), LGBMRegressor(verbose=-1)).fit(X, y)
    trusted = skops.io.get_untrusted_types(data=skops.io.dumps(pipeline))

    def ours():
        with mlflow.start_run():
            log_pipeline(pipeline, X.head())

    def stock():
        with mlflow.start_run():
            mlflow.sklearn.log_model(
                pipeline, name="model", pip_requirements=["lightgbm"], skops_trusted_types=trusted
            )

    return beside("log_pipeline", "mlflow.sklearn.log_model", ours, stock)


def process(_):
    """A new process that imports the library and fits 9,000 rows."""
    with tempfile.TemporaryDirectory() as cache:

        def run(imports):
            env = os.environ | {"NUMBA_CACHE_DIR": cache, "OMP_NUM_THREADS": "1"}
            subprocess.check_call([sys.executable, "-c", NEW_PROCESS.format(imports)], env=env)

        ours = "from fusion_encoder import FusedLevelEncoder as F; encoder = F.for_boosting()"
        peer = "from sklearn.preprocessing import TargetEncoder; encoder = TargetEncoder()"
        for work, rounds in ("a new process that compiles", 1), ("a later process", 2):
            yield beside(work, "TargetEncoder", partial(run, ours), partial(run, peer), rounds)


def main():
    os.environ["POLARS_MAX_THREADS"] = "1"  # which polars reads when it is first used
    parts = {part.__name__: part for part in (polars, real, generated, memory, calls, process)}
    options = parser(__doc__, data=True)
    options.add_argument("--only", nargs="+", choices=parts)
    args = options.parse_args()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        X, y = skewed_table(3000, (400, 30))
        for target in y, y > 0, as_classes(y, 3):  # loads the kernels, off the clock
            FusedLevelEncoder.for_boosting(time="time").fit_transform(with_days(X), target)
        for name in args.only or parts:
            show(list(parts[name](args.data)), 3)


if __name__ == "__main__":
    main()
