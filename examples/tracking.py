"""A tracked experiment: log a pipeline, register it, and read its mapping back."""

import mlflow
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.pipeline import make_pipeline

from fusion_encoder import FusedLevelEncoder
from fusion_encoder.datasets import make_fused_regression
from fusion_encoder.integrations.mlflow import load_mapping, log_pipeline

codes, y, _ = make_fused_regression(4000, q=2, qs=2, r1=20, r2=60, sigma=1, random_state=0)
X = pd.DataFrame(codes, columns=["merchant", "zip"]).astype(str)
pipeline = make_pipeline(FusedLevelEncoder(), HistGradientBoostingRegressor()).fit(X, y)

mlflow.set_tracking_uri("sqlite:///mlflow.db")
with mlflow.start_run():
    log_pipeline(pipeline, X.head(), registered_model_name="spend")

print(load_mapping("models:/spend/latest").summary())
