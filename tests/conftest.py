import os

# Test processes run side by side, where the boosters' own threads only get in each other's way.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")

import pandas as pd
import polars as pl
import pytest
from samples import shop

from fusion_encoder import FusedLevelEncoder

CONTAINERS = {
    "pandas": lambda X: X,
    "object": lambda X: X.astype(dict.fromkeys(X.select_dtypes("str"), object)),
    "python-string": lambda X: X.astype(
        dict.fromkeys(X.select_dtypes("str"), pd.StringDtype("python"))
    ),
    "categorical": lambda X: X.astype(dict.fromkeys(X.select_dtypes("str"), "category")),
    "nullable": lambda X: X.convert_dtypes(),
    "arrow": lambda X: X.convert_dtypes(dtype_backend="pyarrow"),
    "polars": pl.from_pandas,
    "polars-categorical": lambda X: pl.from_pandas(X).cast({pl.String: pl.Categorical}),
    "numpy": lambda X: X.to_numpy(object),
}


@pytest.fixture(params=CONTAINERS)
def container(request):
    """Turns a pandas frame into each kind of table that users pass."""
    return CONTAINERS[request.param]


@pytest.fixture(scope="session")
def fitted():
    """A shared encoder and its data. Tests must not change them."""
    X, y = shop()
    return FusedLevelEncoder().fit(X, y), X, y
