"""The values that each argument of an estimator may have, and the form that the fit gives them."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._bands import Bands
from .._groups.rules import HANDLERS, MATCHES, OUTPUTS
from .._support.arguments import as_list, is_auto, is_integer, is_name, is_real
from .._support.sizes import FEW_LEVELS
from .._support.types import Name
from .label_delay import Delay

# The most outputs that the searches add together. The benchmarks gain nothing from more.
MOST_ADDED = 6


class Option(NamedTuple):
    """One form of an argument: its description, a test for it, and its conversion."""

    expected: str
    holds: Callable[[Any], Any]
    read: Callable[[Any], Any] = lambda value: value


def read_options(params: dict[str, Any], target_types: tuple[str, ...]) -> dict[str, Any]:
    """Convert each argument by the first of its options that holds, or raise ValueError."""
    values = {"label_delay": Delay.of(params["label_delay"])}
    for name, options in (_OPTIONS | {"target_type": _words("auto", *target_types)}).items():
        option = next((each for each in options if each.holds(params[name])), None)
        if option is None:
            expected = " or ".join(each.expected for each in options)
            raise ValueError(f"{name} must be {expected}, not {params[name]!r}.")
        values[name] = option.read(params[name])
    return values


def _none(meaning: Any = None) -> Option:
    return Option("None", lambda value: value is None, lambda _: meaning)


def _auto(meaning: Any = "auto") -> Option:
    return Option('"auto"', is_auto, lambda _: meaning)


def _words(*words: str) -> list[Option]:
    listed = "one of " + ", ".join(map(repr, words))
    return [Option(listed, lambda value: isinstance(value, str) and value in words)]


def _whole(least: int) -> Option:
    return Option(f"an integer of at least {least}", lambda v: is_integer(v) and v >= least, int)


def _number(expected: str, holds: Callable[[float], bool]) -> list[Option]:
    return [Option(expected, lambda value: is_real(value) and holds(value), float)]


def _are_names(value: Any) -> bool:
    return all(map(is_name, as_list(value)))


def _are_distinct_names(value: Any) -> bool:
    return _are_names(value) and 0 < len(as_list(value)) == len(set(as_list(value)))


def _are_pairs(value: Any) -> bool:
    return all(_are_names(pair) and len(as_list(pair)) == 2 for pair in as_list(value))


def _are_penalties(value: Any) -> bool:
    return bool(as_list(value)) and all(is_real(v) and 0 <= v < 1e200 for v in as_list(value))


def _are_signs(value: Any) -> bool:
    return isinstance(value, Mapping) and all(
        is_real(v) and v in (-1, 0, 1) for v in value.values()
    )


def _are_orders(value: Any) -> bool:
    if not (isinstance(value, Mapping) and _are_names(value)):
        return False
    lists = [order for order in value.values() if not isinstance(order, Bands | None)]
    return all(np.iterable(order) and not isinstance(order, str | set) for order in lists)


def _orders(value: Any) -> dict[Name, list[Any] | Bands | None]:
    return {name: v if isinstance(v, Bands | None) else list(v) for name, v in value.items()}


def _are_splits(value: Any) -> bool:
    return not isinstance(value, str) and (hasattr(value, "split") or isinstance(value, Iterable))


_FLAG = Option(
    "True or False", lambda v: isinstance(v, int | np.integer | np.bool_) and v in (0, 1), bool
)
_COLUMNS = [_none([]), _auto(), Option("a list of columns", _are_names, as_list)]
_PENALTY = [
    _auto(None),
    Option(
        "a finite number that is not negative, or a sequence of such",
        _are_penalties,
        lambda value: sorted(set(map(float, as_list(value))), reverse=True),
    ),
]
_OPTIONS: dict[str, list[Option]] = {
    "cols": [
        _none(),
        Option("a callable", callable),
        Option("distinct names or positions", _are_distinct_names, as_list),
    ],
    "time": [_none(), Option("one column", is_name)],
    "calendar": [_none(False), _auto(True)],
    "interactions": [
        _none(0),
        _auto(MOST_ADDED),
        _whole(0),
        Option('a list of pairs of columns, such as [("shop", "month")]', _are_pairs, as_list),
    ],
    "frequency": [_FLAG, _auto()],
    "profiles": _COLUMNS,
    "similar_names": _COLUMNS,
    "integer_ids": _COLUMNS,
    "dates": _words("auto", "numbers", "keep"),
    "ordered": [
        _none({}),
        Option("a dict from column to its levels in order, Bands or None", _are_orders, _orders),
        Option(
            "a list of columns",
            lambda value: _are_names(value) and not isinstance(value, Mapping),
            lambda value: dict.fromkeys(as_list(value)),
        ),
    ],
    "monotonic_cst": [_none({}), Option("a dict from ordered column to 1 or -1", _are_signs)],
    "min_group_size": _number("a weight, or a share below 1", lambda v: 0 <= v < np.inf),
    "inertia": _number("a number that is not negative", lambda v: v >= 0),
    "tweedie_power": _number("above 1 and at most 2", lambda v: 1 < v <= 2),
    "lambda_fusion": _PENALTY,
    "lambda_sparsity": _PENALTY,
    "shrinkage": _PENALTY,
    "max_groups": [_whole(1)],
    "min_levels": [_whole(0), _auto(FEW_LEVELS)],
    "solver": _words("bcd", "scip"),
    "time_limit": _number("a positive number of seconds", lambda v: v > 0),
    "max_gap": _number("a number in [0, 1]", lambda v: 0 <= v <= 1),
    "cv": [_whole(2), Option("a splitter or a list of (train, test) splits", _are_splits)],
    "cross_fit": [_FLAG],
    "handle_copies": _words("warn", "group", "ignore"),
    "output": _words(*OUTPUTS),
    "handle_unknown": _words("auto", *HANDLERS),
    "handle_missing": _words("auto", *HANDLERS),
    "match": _words("auto", *MATCHES),
    "random_state": [
        _none(),
        Option("a seed in [0, 2**32)", lambda v: is_integer(v) and 0 <= v < 2**32),
        Option("a RandomState", lambda v: isinstance(v, np.random.RandomState)),
    ],
    "n_jobs": [_none(), Option("nonzero", lambda v: is_integer(v) and v != 0)],
    "verbose": [_FLAG, _whole(0)],
}
