"""Seeded tables for the tests."""

from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

from fusion_encoder import FusedLevelEncoder
from fusion_encoder._mapping import codebook_of

ROOT = Path(__file__).parent.parent
GOLDEN = ROOT / "tests" / "golden"
# Seconds after which a wait has hung. No machine is this slow, so speed decides no test.
HUNG = 1800
# Text that a browser or a spreadsheet would take for something else.
HOSTILE = [
    "<script>alert(1)</script>",
    "=1+1",
    "@SUM(A1)",
    "-2+3",
    "\t=1",
    "02108",
    '"><img src=x>',
]

CONTAINERS = {
    "pandas": lambda X: X,
    "object": lambda X: X.astype(dict.fromkeys(_text_columns(X), object)),
    "python-string": lambda X: X.astype(dict.fromkeys(_text_columns(X), pd.StringDtype("python"))),
    "categorical": lambda X: X.astype(dict.fromkeys(_text_columns(X), "category")),
    "nullable": lambda X: X.convert_dtypes(),
    "arrow": lambda X: X.convert_dtypes(dtype_backend="pyarrow"),
    "polars": pl.from_pandas,
    "polars-categorical": lambda X: pl.from_pandas(X).cast({pl.String: pl.Categorical}),
    "numpy": lambda X: X.to_numpy(object),
}


def _text_columns(X):
    return [name for name in X if pd.api.types.infer_dtype(X[name]) == "string"]


def planted(n=3000, sizes=(30, 12), skew=0.0, seed=0):
    """Text columns whose level k has effect (-2, 0, 2)[k % 3]; the frame and the noiseless y."""
    rng = np.random.default_rng(seed)
    X, signal = {}, np.zeros(n)
    for name, size in zip("abcdef", sizes, strict=False):
        frequency = np.arange(1.0, size + 1) ** -skew
        codes = rng.choice(size, n, p=frequency / frequency.sum())
        X[name] = [f"{name}{k}" for k in codes]
        signal += 2.0 * (codes % 3 - 1)
    return pd.DataFrame(X), signal


def target(signal, kind="continuous", seed=1):
    rng = np.random.default_rng(seed)
    if kind == "binary":
        return (signal + rng.logistic(size=len(signal)) > 0).astype(int)
    if kind == "count":
        return rng.poisson(np.exp(signal / 3))
    if kind == "amount":
        return rng.gamma(2, np.exp(signal / 3))
    if kind == "multiclass":
        scores = np.column_stack([signal, -signal, 0 * signal]) / 2
        return np.array(["p", "q", "r"])[(scores + rng.gumbel(size=scores.shape)).argmax(axis=1)]
    return signal + rng.normal(size=len(signal))


def shop(n=1500, kind="continuous", seed=0):
    """Two planted columns with a numeric one between them, and y."""
    X, signal = planted(n, seed=seed)
    X.insert(1, "x", np.random.default_rng(seed + 7).normal(size=n))
    return X, target(signal + X.x.to_numpy(), kind, seed + 1)


def crossed(n=4000, sizes=(24, 24), kind="continuous", seed=0):
    """``a`` and ``b`` act only together, by their parities; ``x`` and ``day`` do nothing."""
    X, _ = planted(n, sizes, seed=seed)
    rng = np.random.default_rng(seed + 7)
    X["x"] = rng.normal(size=n)
    X["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 700, n), "D")
    return X, target(parity(X.a) * parity(X.b) * 1.5, kind, seed + 1)


def policies(n=4000, kind="continuous", seed=0):
    """A planted column, and an age whose effect steps at 25, 45 and 65."""
    X, signal = planted(n, (30,), seed=seed)
    X["age"] = np.random.default_rng(seed + 7).integers(18, 81, n)
    steps = np.array([2.0, 0.5, -0.5, 1.0])[np.searchsorted([25, 45, 65], X.age, side="right")]
    return X, target(signal + steps, kind, seed + 1)


def customers(seed=0, n=200):
    """Customers of 30 rows each, who share their noise: X, y and the customer. X is useless."""
    rng = np.random.default_rng(seed)
    customer = np.repeat(np.arange(n), 30)
    X = pd.DataFrame({"shop": rng.integers(0, 20, 30 * n).astype(str)})
    X["age"] = rng.integers(18, 80, n)[customer]
    return X, rng.normal(size=n)[customer] + rng.normal(size=30 * n), customer


def parity(column):
    return np.where(column.str[1:].astype(int) % 2, 1.0, -1.0)


def small_problem(seed):
    """Correlated, skewed columns, few enough for brute force: X, y, weights and penalties."""
    rng = np.random.default_rng(seed)
    n, sizes = int(rng.integers(15, 60)), [(4, 3), (3, 3, 2), (4, 4), (3, 3), (5, 2)][seed % 5]
    rho, shared = rng.choice([0.5, 0.9, 0.98, 0.995]), rng.normal(size=n)
    X, y = {}, rng.normal(size=n) * rng.choice([0.2, 1.0])
    for j, size in enumerate(sizes):
        latent = np.sqrt(rho) * shared + np.sqrt(1 - rho) * rng.normal(size=n)
        codes = np.searchsorted(np.sort(rng.normal(size=size - 1)), latent)
        X[f"c{j}"] = codes.astype(str)
        y += rng.normal(size=size)[codes]
    if seed % 5 == 3:
        X["x"] = 1000 * (shared + rng.normal(size=n))
        y += X["x"] / 2000
    weight = rng.gamma(2, size=n) if seed % 4 == 0 else np.ones(n)
    unit = 10.0 ** rng.integers(-3, 4)
    penalties = {
        "lambda_fusion": unit**2 * 10 ** rng.uniform(-3, -1),
        "lambda_sparsity": 0.0 if seed % 3 == 0 else unit**2 * 10 ** rng.uniform(-3, -1),
        "shrinkage": float(rng.choice([0, 0, 0.5])),
    }
    return pd.DataFrame(X), unit * y, weight, penalties


def partition_of(mapping, column):
    return {frozenset(group) for group in mapping.groups(column)}


def moved_by_themselves(previous, mapping):
    """The levels that changed group, but for those that follow a stand-in in added outputs."""
    book = codebook_of(mapping)
    pinned = {n: {*c.factor.levels_at(np.flatnonzero(c.pins))} for n, c in book.encoded.items()}

    def follows(name, level):
        inputs = book.columns[name].factor.inputs
        sides = zip(inputs, level if len(inputs) == 2 else [level], strict=True)
        return name not in pinned and any(v in pinned.get(side, ()) for side, v in sides)

    changes = previous.diff(mapping).items()
    return [(name, v) for name, change in changes for v in change.moved if not follows(name, v)]


def one_group_each(levels, name="c", **arguments):
    """An encoder that gives ``levels[k]`` the code k."""
    X = pd.DataFrame({name: pd.Series(list(levels) * 3, dtype=object)})
    y = np.tile(np.arange(len(levels), dtype=float), 3)
    exact = {"cols": [name], "lambda_fusion": 0, "shrinkage": 0, "target_type": "continuous"}
    return FusedLevelEncoder(**exact | arguments).fit(X, y)


def dated(n=12_000, days=320, drift=0.0, swing=0.0, swing_days=1, shops=40, start=0, seed=0):
    """Sales of shops on shuffled days from ``start`` on, with the signal and the passing noise.

    Every shop has a lasting effect. Over 320 days, every fourth one also rises by ``drift``, and
    another fourth falls by it. A shop's rows share noise of the size ``swing`` for ``swing_days``.
    """
    rng, truth = np.random.default_rng([seed, start]), np.random.default_rng(seed)
    shop, day = rng.integers(0, shops, n), start + rng.integers(0, days, n)
    lasting, swings = truth.normal(size=shops), truth.normal(size=(shops, 2000))
    direction = np.array([1, 0, -1, 0])[shop % 4]
    size = rng.normal(size=n)
    X = pd.DataFrame(
        {
            "shop": [f"s{k}" for k in shop],
            "size": size,
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(day, "D"),
        }
    )
    signal = lasting[shop] + size / 2 + drift * direction * np.minimum(day, 320) / 320
    return X, signal, swing * swings[shop, day // swing_days]
