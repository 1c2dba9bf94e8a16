"""The monthly cycle: load the registered mapping, refit, review, log and serve."""

import mlflow
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.pipeline import make_pipeline

from fusion_encoder import FusedLevelEncoder
from fusion_encoder.datasets import make_fused_regression
from fusion_encoder.integrations.mlflow import load_mapping, log_pipeline

codes, y, _ = make_fused_regression(12_000, q=2, qs=2, r1=20, r2=60, sigma=1, random_state=0)
X = "m" + pd.DataFrame(codes, columns=["merchant", "branch"]).astype(str)
mlflow.set_tracking_uri("sqlite:///mlflow.db")


def train(X, y, previous=None):
    return make_pipeline(FusedLevelEncoder(previous=previous), HistGradientBoostingRegressor()).fit(
        X, y
    )


def register(pipeline):
    # Listing the requirements spares MLflow a slow search for them.
    log_pipeline(
        pipeline, X.head(), registered_model_name="spend", pip_requirements=["scikit-learn"]
    )


register(train(X[:6000], y[:6000]))

# A month later, one merchant has changed, one is new, and one is known to open soon.
X, y = X[6000:].replace({"merchant": {"m99": "newcomer"}}), y[6000:] + 2 * (codes[6000:, 0] == 50)
live = load_mapping("models:/spend/latest")
pipeline = train(X, y, previous=live.move("merchant", "opens soon", to=2))
print(live.diff(pipeline[0].mapping_))
print(f"\nKeeping the groups cost {pipeline[0].keeping_cost_:z.2%} of the variance.")
register(pipeline)  # the run also gets changes.html, and the shares of rows that moved

served = mlflow.pyfunc.load_model("models:/spend/latest")
request = pd.DataFrame({"merchant": ["m50", "newcomer", "opens soon"], "branch": "m50"})
print("served:", served.predict(request).round().tolist())
