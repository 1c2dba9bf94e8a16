import os

# Test processes run side by side, where the boosters' own threads only get in each other's way.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")

import pytest
from samples import CONTAINERS, shop

from fusion_encoder import FusedLevelEncoder


@pytest.fixture(params=CONTAINERS)
def container(request):
    """Turns a pandas frame into each kind of table that users pass."""
    return CONTAINERS[request.param]


@pytest.fixture(scope="session")
def fitted():
    """A shared encoder and its data. Tests must not change them."""
    X, y = shop()
    return FusedLevelEncoder().fit(X, y), X, y
