"""Check an estimator's arguments, before any work starts."""

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._column import HANDLERS, MATCHES, OUTPUTS, Rules
from ._threads import Threads
from ._types import Name


@dataclass(frozen=True)
class Settings:
    """Checked arguments. A penalty is its candidates, or None for "auto"."""

    cols: list[Name] | None
    target_type: str
    fusion: list[float] | None
    sparsity: list[float] | None
    shrinkage: list[float] | None
    max_groups: int
    min_levels: int | None
    solver: str
    time_limit: float
    max_gap: float
    cv: Any
    cross_fit: bool
    rules: Rules
    random_state: Any
    threads: Threads
    verbose: bool
    target_types: tuple[str, ...]  # those that the estimator offers
    for_booster: bool  # the groups feed another model, rather than predict by themselves


def check_settings(
    params: dict[str, Any], target_types: tuple[str, ...], for_booster: bool
) -> Settings:
    """Check ``get_params()`` of the encoder, or of a predictor, which lacks a few of them."""
    params = {"output": "ordinal", "min_levels": 0, "cross_fit": False, **params}

    def check(name: str, holds: bool, expected: str) -> Any:
        if not holds:
            raise ValueError(f"{name} must be {expected}, not {params[name]!r}.")
        return params[name]

    def choice(name: str, options: Sequence[str]) -> str:
        holds = isinstance(params[name], str) and params[name] in options
        return str(check(name, holds, "one of " + ", ".join(map(repr, options))))

    def whole(name: str, least: int, alternative: str = "") -> int:
        holds = _is_integer(params[name]) and params[name] >= least
        return int(check(name, holds, f"an integer of at least {least}{alternative}"))

    def penalty(name: str) -> list[float] | None:
        value = params[name]
        if _is_auto(value):
            return None
        values = _as_list(value)
        holds = bool(values) and all(_is_real(v) and 0 <= v < 1e200 for v in values)
        check(name, holds, '"auto", a finite number that is not negative, or a sequence of such')
        return sorted({float(v) for v in values}, reverse=True)

    def flag(name: str) -> bool:
        holds = isinstance(params[name], numbers.Integral | np.bool_)
        return bool(check(name, holds, "True or False"))

    cols, cv, seed, n_jobs = (params[key] for key in ("cols", "cv", "random_state", "n_jobs"))
    if cols is not None:
        cols = _as_list(cols)
        holds = bool(cols) and all(isinstance(c, str) or _is_integer(c) for c in cols)
        check("cols", holds and len(set(cols)) == len(cols), "None, or distinct names or positions")
    if isinstance(cv, str) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        cv = whole("cv", 2, ", a splitter or a list of (train, test) splits")
    seeded = isinstance(seed, np.random.RandomState) or (_is_integer(seed) and 0 <= seed < 2**32)
    check("random_state", seeded or seed is None, "None, a seed in [0, 2**32) or a RandomState")
    check("n_jobs", n_jobs is None or (_is_integer(n_jobs) and n_jobs != 0), "None or nonzero")
    limit, gap = params["time_limit"], params["max_gap"]
    check("time_limit", _is_real(limit) and limit > 0, "a positive number of seconds")
    check("max_gap", _is_real(gap) and 0 <= gap <= 1, "a number in [0, 1]")
    return Settings(
        cols=cols,
        target_type=choice("target_type", ("auto", *target_types)),
        fusion=penalty("lambda_fusion"),
        sparsity=penalty("lambda_sparsity"),
        shrinkage=penalty("shrinkage"),
        max_groups=whole("max_groups", 1),
        min_levels=None if _is_auto(params["min_levels"]) else whole("min_levels", 0, ' or "auto"'),
        solver=choice("solver", ("bcd", "scip")),
        time_limit=float(limit),
        max_gap=float(gap),
        cv=cv,
        cross_fit=flag("cross_fit"),
        rules=Rules(
            choice("output", OUTPUTS),
            choice("handle_unknown", HANDLERS),
            choice("handle_missing", HANDLERS),
            choice("match", MATCHES),
        ),
        random_state=seed,
        threads=Threads(n_jobs),
        verbose=flag("verbose"),
        target_types=target_types,
        for_booster=for_booster,
    )


def _as_list(value: Any) -> list[Any]:
    return list(value) if np.iterable(value) and not isinstance(value, str) else [value]


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _is_integer(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
