"""The time of ``log_pipeline`` beside ``mlflow.sklearn.log_model`` with given requirements.

MLflow's call logs only the model. Ours also logs the mapping's reports and figures to the run.
"""

import logging
import tempfile
from pathlib import Path

import mlflow
import skops.io
from data import skewed_table
from lightgbm import LGBMRegressor
from measuring import best_time, parser, show
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.pipeline import make_pipeline

from fusion_encoder import FusedLevelEncoder
from fusion_encoder.integrations.mlflow import log_pipeline


def compare(booster, sizes):
    X, y = skewed_table(50_000, sizes)
    pipeline = make_pipeline(FusedLevelEncoder.for_boosting(), booster).fit(X, y)
    trusted = skops.io.get_untrusted_types(data=skops.io.dumps(pipeline))

    def ours():
        with mlflow.start_run():
            return log_pipeline(pipeline, X.head())

    def stock():
        with mlflow.start_run():
            mlflow.sklearn.log_model(
                pipeline, name="model", pip_requirements=["lightgbm"], skops_trusted_types=trusted
            )

    folder = Path(mlflow.artifacts.download_artifacts(ours().model_uri))
    seconds, stock_seconds = best_time(ours, repeats=5), best_time(stock, repeats=5)
    return {
        "booster": type(booster).__name__,
        "levels": f"{X.nunique().sum():,}",
        "files": sum(file.is_file() for file in folder.rglob("*")),
        "log_pipeline, s": seconds,
        "log_model, s": stock_seconds,
        "ratio": seconds / stock_seconds,
    }


def main():
    parser(__doc__).parse_args()
    logging.getLogger("mlflow").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        mlflow.set_tracking_uri(f"sqlite:///{folder}/mlflow.db")
        mlflow.set_experiment(
            experiment_id=mlflow.create_experiment("timing", Path(folder).as_uri())
        )
        boosters = LGBMRegressor(verbose=-1), HistGradientBoostingRegressor()
        show([compare(b, sizes) for b in boosters for sizes in ((300, 30), (5000, 3000, 300))], 2)


if __name__ == "__main__":
    main()
