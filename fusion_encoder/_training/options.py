"""The values that each argument of an estimator may have, and the form that the fit gives them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from math import inf
from typing import Annotated, Any, Literal, NamedTuple, get_args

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


def _none(meaning: Any = None) -> Option:
    return Option("None", lambda value: value is None, lambda _: meaning)


def _auto(meaning: Any = "auto") -> Option:
    return Option('"auto"', is_auto, lambda _: meaning)


def _words(*words: str) -> Option:
    listed = "one of " + ", ".join(map(repr, words))
    return Option(listed, lambda value: isinstance(value, str) and value in words)


def _whole(least: int) -> Option:
    return Option(f"an integer of at least {least}", lambda v: is_integer(v) and v >= least, int)


def _number(expected: str, holds: Callable[[float], bool]) -> Option:
    return Option(expected, lambda value: is_real(value) and holds(value), float)


def _are_names(value: Any) -> bool:
    return all(map(is_name, as_list(value)))


def _are_listed_names(value: Any) -> bool:
    return _are_names(value) and not isinstance(value, Mapping)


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
_Columns = Annotated[
    Sequence[Name] | Literal["auto"],
    _none(()),
    _auto(),
    Option("a list of columns", _are_names, as_list),
]
_Penalties = Annotated[
    list[float] | None,
    _auto(None),
    Option(
        "a finite number that is not negative, or a sequence of such",
        _are_penalties,
        lambda value: sorted(set(map(float, as_list(value))), reverse=True),
    ),
]


@dataclass(frozen=True, kw_only=True)
class Arguments:
    """Each argument's type in a fit, and then the forms in which the user may give it.

    Those with a default are the encoder's alone. The default is what holds for a predictor.

    Attributes
    ----------
    interactions
        The largest number of pairs that a search may add, or the pairs that the user listed.
    ordered
        For each ordered column, its levels in order, its ``Bands``, or None if neither was given.
    lambda_fusion, lambda_sparsity, shrinkage
        The candidates in decreasing order, or None for "auto".
    """

    cols: Annotated[
        list[Name] | Callable[[Any], Any] | None,
        _none(),
        Option("a callable", callable),
        Option("distinct names or positions", _are_distinct_names, as_list),
    ]
    time: Annotated[Name | None, _none(), Option("one column", is_name)]
    interactions: Annotated[
        int | list[tuple[Name, Name]],
        _none(0),
        _auto(MOST_ADDED),
        _whole(0),
        Option('a list of pairs of columns, such as [("shop", "month")]', _are_pairs, as_list),
    ]
    ordered: Annotated[
        dict[Name, list[Any] | Bands | None],
        _none({}),
        Option("a dict from column to its levels in order, Bands or None", _are_orders, _orders),
        Option("a list of columns", _are_listed_names, lambda value: dict.fromkeys(as_list(value))),
    ]
    monotonic_cst: Annotated[
        dict[Name, int], _none({}), Option("a dict from ordered column to 1 or -1", _are_signs)
    ]
    min_group_size: Annotated[
        float, _number("a weight, or a share below 1", lambda v: 0 <= v < inf)
    ]
    inertia: Annotated[float, _number("a number that is not negative", lambda v: v >= 0)]
    tweedie_power: Annotated[float, _number("above 1 and at most 2", lambda v: 1 < v <= 2)]
    lambda_fusion: _Penalties
    lambda_sparsity: _Penalties
    shrinkage: _Penalties
    max_groups: Annotated[int, _whole(1)]
    solver: Annotated[str, _words("bcd", "scip")]
    time_limit: Annotated[float, _number("a positive number of seconds", lambda v: v > 0)]
    max_gap: Annotated[float, _number("a number in [0, 1]", lambda v: 0 <= v <= 1)]
    cv: Annotated[Any, _whole(2), Option("a splitter or a list of (train, test)", _are_splits)]
    handle_copies: Annotated[str, _words("warn", "group", "ignore")]
    handle_unknown: Annotated[str, _auto("value"), _words(*HANDLERS)]
    handle_missing: Annotated[str, _auto("value"), _words(*HANDLERS)]
    match: Annotated[str, _auto("lenient"), _words(*MATCHES)]
    random_state: Annotated[
        Any,
        _none(),
        Option("a seed in [0, 2**32)", lambda v: is_integer(v) and 0 <= v < 2**32),
        Option("a RandomState", lambda v: isinstance(v, np.random.RandomState)),
    ]
    n_jobs: Annotated[int | None, _none(), Option("nonzero", lambda v: is_integer(v) and v != 0)]
    verbose: Annotated[bool, _FLAG, _whole(0)]

    output: Annotated[str, _words(*OUTPUTS)] = "ordinal"
    calendar: Annotated[bool, _none(False), _auto(True)] = False
    frequency: Annotated[bool | Literal["auto"], _FLAG, _auto()] = False
    profiles: _Columns = ()
    similar_names: _Columns = ()
    integer_ids: _Columns = ()
    dates: Annotated[str, _words("auto", "numbers", "keep")] = "auto"
    min_levels: Annotated[int, _whole(0), _auto(FEW_LEVELS)] = 0
    cross_fit: Annotated[bool, _FLAG] = False


def read_options(params: dict[str, Any], target_types: tuple[str, ...]) -> dict[str, Any]:
    """Convert each argument by the first of its options that holds, or raise ValueError."""
    values = {"label_delay": Delay.of(params["label_delay"])}
    forms = {f.name: get_args(f.type)[1:] for f in fields(Arguments) if f.name in params}
    for name, options in (forms | {"target_type": (_words("auto", *target_types),)}).items():
        option = next((each for each in options if each.holds(params[name])), None)
        if option is None:
            expected = " or ".join(each.expected for each in options)
            raise ValueError(f"{name} must be {expected}, not {params[name]!r}.")
        values[name] = option.read(params[name])
    return values
