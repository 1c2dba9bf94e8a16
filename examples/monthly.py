"""The monthly cycle: monitor the registered mapping; if need be, refit, review, log and serve."""

import mlflow
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.pipeline import make_pipeline

from fusion_encoder import FusedLevelEncoder
from fusion_encoder.datasets import make_fused_regression
from fusion_encoder.integrations.mlflow import load_mapping, log_monitoring, log_pipeline

codes, y, _ = make_fused_regression(18_000, q=2, qs=2, r1=20, r2=60, sigma=1, random_state=0)
X = "m" + pd.DataFrame(codes, columns=["merchant", "branch"]).astype(str)
mlflow.set_tracking_uri("sqlite:///mlflow.db")


def train(X, y, previous=None):
    return make_pipeline(FusedLevelEncoder(previous=previous), HistGradientBoostingRegressor()).fit(
        X, y
    )


def register(pipeline):
    log_pipeline(pipeline, X.head(), registered_model_name="spend")


register(train(X[:6000], y[:6000]))

# In the first month after that nothing changes. In the second, ten merchants do, and one is new.
changed = y[12_000:] + 3 * (codes[12_000:, 0] // 10 == 5)
months = [
    (X[6000:12_000], y[6000:12_000]),
    (X[12_000:].replace({"merchant": {"m99": "newcomer"}}), changed),
]
for rows, spend in months:
    live = load_mapping("models:/spend/latest")
    report = live.monitor(rows, spend)
    log_monitoring(report)
    print(report, end="\n\n")
    if report.cost > 0.05:
        pipeline = train(rows, spend, previous=live.move("merchant", "opens soon", to=2))
        print(live.diff(pipeline[0].mapping_))
        print(f"\nKeeping the groups cost {pipeline[0].keeping_cost_:z.2%} of the variance.")
        register(pipeline)  # the run also gets changes.html, and the shares of rows that moved

served = mlflow.pyfunc.load_model("models:/spend/latest")
request = pd.DataFrame({"merchant": ["m50", "newcomer", "opens soon"], "branch": "m50"})
print("served:", served.predict(request).round().tolist())
