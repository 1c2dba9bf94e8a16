"""Awkward rows, and every way of sending them to a logged model."""

import json
import traceback
import warnings

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from lightgbm import LGBMRegressor
from mlflow import MlflowException
from mlflow.models.cli import commands
from mlflow.pyfunc import scoring_server
from sklearn.pipeline import make_pipeline

from fusion_encoder import FusedLevelEncoder

ZONE = "America/New_York"
ROWS = [
    {"country": "NA", "zip": "01", "size": 1.5, "at": "2024-03-01T09:30:00-05:00"},
    {"country": "DE", "zip": "07", "size": 3.0, "at": "2024-03-02T21:30:00+01:00"},
    {"country": None, "zip": "12", "size": None, "at": "2024-03-03T10:00:00+02:00"},
    {"country": "fr ", "zip": "1", "size": 2.0, "at": "2024-11-03T01:30:00-04:00"},
    {"country": "new", "zip": None, "size": -2.0, "at": None},
    {"country": "FR", "zip": "99", "size": 0.0, "at": "2024-03-04T13:00:00"},
]


def pipeline_on(columns, zone=ZONE):
    """Return a pipeline that is fitted on some of the columns of ``ROWS``, and its table."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"country": rng.choice(["NA", "DE", "FR", None], 4000)})
    X["zip"] = rng.choice(["01", "07", "12", "30", None], 4000)
    X["size"] = rng.normal(size=4000)
    X["at"] = pd.Timestamp("2024-03-01") + pd.to_timedelta(rng.integers(0, 4 * 86_400, 4000), "s")
    y = 70 * (X.country == "NA") + 9 * (X.zip == "01") + X["size"] + X["at"].dt.hour
    X = X.assign(at=X["at"].dt.tz_localize(zone))[columns]
    booster = LGBMRegressor(n_estimators=40, n_jobs=1, verbose=-1)
    return make_pipeline(FusedLevelEncoder(dates="numbers"), booster).fit(X, y), X


def as_frame(records):
    return pd.DataFrame(records).apply(
        lambda values: values.map(pd.Timestamp, "ignore") if values.name == "at" else values
    )


def outcome(send, *arguments):
    """Return the predictions, and whether a time zone was warned of."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = np.ravel(send(*arguments)).tolist()
    return result, any("time zone" in str(warning.message) for warning in caught)


def refusal(send, *arguments):
    """Return the error with its causes, as a server's reply has them in its ``stack_trace``."""
    with pytest.raises((MlflowException, ValueError)) as caught:
        send(*arguments)
    return "".join(traceback.format_exception(caught.value, limit=0))


def ways(model, uri, folder):
    """Return a function for each way in but Spark, from records to predictions."""

    def post(body, kind="application/json"):
        body = body if isinstance(body, str) else json.dumps(body)
        reply = scoring_server.invocations(body, kind, model, model.metadata.get_input_schema())
        return json.loads(reply.response)["predictions"]

    def command(records):
        pd.DataFrame(records).to_csv(folder / "in.csv", index=False)
        files = ["-i", folder / "in.csv", "-o", folder / "out.json"]
        arguments = ["predict", "-m", uri, *map(str, files), "-t", "csv", "--env-manager", "local"]
        CliRunner().invoke(commands, arguments, catch_exceptions=False)
        return json.loads((folder / "out.json").read_bytes())["predictions"]

    def split(records):
        return {"columns": list(records[0]), "data": [list(each.values()) for each in records]}

    return {
        "frame": lambda records: model.predict(as_frame(records)),
        "records": lambda records: post({"dataframe_records": records}),
        "split": lambda records: post({"dataframe_split": split(records)}),
        "instances": lambda records: post({"instances": records}),
        "inputs": lambda records: post({"inputs": records}),
        "columns": lambda rs: post({"inputs": {name: [r[name] for r in rs] for name in rs[0]}}),
        "CSV": lambda records: post(pd.DataFrame(records).to_csv(index=False), "text/csv"),
        "command": command,
    }
