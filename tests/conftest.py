import gc
import os

# Test processes run side by side, where the boosters' own threads only get in each other's way.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")

import pytest
from samples import CONTAINERS, shop

from fusion_encoder import FusedLevelEncoder


def pytest_collection_finish():
    """Spare the garbage collector the imported libraries, which it would scan again and again."""
    gc.freeze()


@pytest.fixture(params=CONTAINERS)
def container(request):
    """Turns a pandas frame into each kind of table that users pass."""
    return CONTAINERS[request.param]


@pytest.fixture(scope="session")
def fitted():
    """A shared encoder and its data. Tests must not change them."""
    X, y = shop()
    return FusedLevelEncoder().fit(X, y), X, y


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """The URI of a new MLflow store, with the experiment "tests"."""
    import mlflow  # late, since it is slow to import and most tests do without it

    folder = tmp_path_factory.mktemp("mlflow")
    uri = f"sqlite:///{folder}/mlflow.db"
    mlflow.MlflowClient(uri).create_experiment("tests", (folder / "artifacts").as_uri())
    return uri


@pytest.fixture
def tracking(store):
    """Points MLflow at that store, and gives its client."""
    import mlflow

    mlflow.set_tracking_uri(store)
    mlflow.set_experiment("tests")
    yield mlflow.MlflowClient()
    mlflow.end_run()
