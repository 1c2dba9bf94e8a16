"""Check an estimator's arguments, before any work starts."""

import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from .._bands import Bands
from .._groups.codebook import Codebook, FitRecord
from .._groups.rules import HANDLERS, MATCHES, OUTPUTS, EncodingRules
from .._support.arguments import as_list, is_auto, is_integer, is_name, is_real
from .._support.extras import require
from .._support.sizes import FEW_LEVELS
from .._support.threads import Threads
from .._support.types import Name
from .._support.warn import warn
from .label_delay import Delay

# The most pairs that interactions="auto" adds. Each is one more output, and another pass over the
# rows in every sweep.
_AUTO_PAIRS = 12
# The encoder's arguments that the predictors lack, and the values that hold for them.
_FIXED_FOR_PREDICTORS = {
    "output": "ordinal",
    "min_levels": 0,
    "cross_fit": False,
    "frequency": False,
    "similar_names": None,
    "profiles": None,
    "dates": "auto",
    "integer_ids": None,
    "calendar": None,
}


@dataclass(frozen=True)
class Settings:
    """An estimator's arguments, checked and brought into one form.

    A field that is not listed here is the argument of the same name. With ``previous``, none of the
    penalties and added outputs is "auto", apart from the shrinkage.

    Attributes
    ----------
    time, label_delay
        The arguments of these names, or else those of ``previous``.
    interactions
        The largest number of pairs that a search may add, or the pairs that the user listed.
    profiles, similar_names
        The listed columns, which may be none, or "auto".
    predicts
        True for a regressor or classifier, and False for the encoder.
    ordered
        For each ordered column, its levels in order, its ``Bands``, or None if neither was given.
    monotonic
        The argument ``monotonic_cst``: 1 for rising effects, -1 for falling ones, 0 for free ones.
    min_group_size
        The argument of that name, or the value in ``previous`` if the argument is 0.
    previous
        The codebook of the mapping to retrain, if any.
    fusion, sparsity, shrinkage
        The candidates for ``lambda_fusion``, ``lambda_sparsity`` and ``shrinkage`` in decreasing
        order, or None for "auto".
    rules
        The arguments that ``transform`` needs, which are saved with the mapping.
    threads
        The threads that ``n_jobs`` asks for.
    target_types
        The types of target that the estimator supports.
    """

    cols: list[Name] | Callable[[Any], Any] | None
    time: Name | None
    calendar: bool
    label_delay: Delay
    interactions: int | list[tuple[Name, Name]]
    frequency: bool | Literal["auto"]
    profiles: list[Name] | Literal["auto"]
    similar_names: list[Name] | Literal["auto"]
    integer_ids: list[Name] | Literal["auto"]
    dates: str
    predicts: bool
    ordered: dict[Name, list[Any] | Bands | None]
    monotonic: dict[Name, int]
    min_group_size: float
    previous: Codebook | None
    inertia: float
    tweedie_power: float
    target_type: str
    fusion: list[float] | None
    sparsity: list[float] | None
    shrinkage: list[float] | None
    max_groups: int
    min_levels: int
    solver: str
    time_limit: float
    max_gap: float
    cv: Any
    cross_fit: bool
    handle_copies: str
    rules: EncodingRules
    random_state: Any
    threads: Threads
    verbose: bool
    target_types: tuple[str, ...]

    @cached_property
    def inherited(self) -> Codebook:
        """The part of ``previous`` that this fit keeps. A predictor keeps no derived output.

        It is empty in a fit from scratch, so that the same code serves both kinds of fit.
        """
        if self.previous is None:
            return Codebook({}, [], True, self.rules, FitRecord("", "", [], [], 0, 0, 0, []))
        dropped = self.previous.derived if self.predicts else []
        columns = {name: c for name, c in self.previous.columns.items() if c not in dropped}
        calendar = None if self.predicts else self.previous.calendar
        return replace(self.previous, columns=columns, calendar=calendar)

    @property
    def is_exact(self) -> bool:
        """Whether the effects themselves matter. A booster needs only the groups."""
        return self.predicts or self.solver == "scip"

    @property
    def max_pairs(self) -> int:
        """The number of pairs that a search may add. It is 0 if the user listed the pairs."""
        return self.interactions if isinstance(self.interactions, int) else 0

    @property
    def searches_interactions(self) -> bool:
        """Whether the fit tests columns for interactions, to make pairs or profiles."""
        return self.max_pairs > 0 or self.profiles == "auto"

    def least_share(self, total: float) -> float:
        """Return ``min_group_size`` as a share of ``total``, the weight of all rows.

        A value below 1 is a share already.
        """
        size = self.min_group_size
        if size > total and size >= 1:
            raise ValueError(
                f"min_group_size is {size:g}, but all rows together weigh only {total:g}, so no "
                "group can be that large."
            )
        return size if size < 1 else size / total

    def check_unconstrained(self, solver: str) -> None:
        """Raise ValueError if the groups have a constraint, which ``solver`` cannot handle."""
        for name in "previous", "ordered", "min_group_size":
            if getattr(self, name):
                raise ValueError(f"{solver} cannot take {name}=. Fit with solver='bcd'.")


def check_settings(
    params: dict[str, Any], target_types: tuple[str, ...], predicts: bool
) -> Settings:
    """Check an estimator's arguments, and raise ValueError for the first that is invalid.

    In ``params``, ``previous`` must already be a codebook or None. ``target_types`` are the kinds
    of target that the estimator supports, and ``predicts`` says that it is a predictor.
    """
    if predicts:
        params = params | _FIXED_FOR_PREDICTORS
    if previous := params["previous"]:
        params = params | _in_retraining(params, previous)

    def check(name: str, holds: bool, expected: str) -> Any:
        """Return the argument ``name`` if the condition ``holds``, and otherwise raise."""
        if not holds:
            raise ValueError(f"{name} must be {expected}, not {params[name]!r}.")
        return params[name]

    def choice(name: str, options: Sequence[str]) -> str:
        holds = isinstance(params[name], str) and params[name] in options
        return str(check(name, holds, "one of " + ", ".join(map(repr, options))))

    def rule(name: str, options: Sequence[str]) -> str:
        """Return a rule of serving. "auto" is that of ``previous``, or else the first option."""
        given = choice(name, ("auto", *options))
        inherited = getattr(previous.rules, name) if previous else options[0]
        return inherited if given == "auto" else given

    def whole(name: str, least: int, alternative: str = "") -> int:
        holds = is_integer(params[name]) and params[name] >= least
        return int(check(name, holds, f"an integer of at least {least}{alternative}"))

    def penalty(name: str) -> list[float] | None:
        """Return a penalty's distinct candidates in decreasing order, or None for "auto"."""
        value = params[name]
        if is_auto(value):
            return None
        values = as_list(value)
        holds = bool(values) and all(is_real(v) and 0 <= v < 1e200 for v in values)
        check(name, holds, '"auto", a finite number that is not negative, or a sequence of such')
        return sorted({float(v) for v in values}, reverse=True)

    def columns(name: str) -> list[Name] | Literal["auto"]:
        if is_auto(params[name]):
            return "auto"
        names = [] if params[name] is None else as_list(params[name])
        check(name, all(map(is_name, names)), 'None, "auto" or a list of columns')
        return names

    def flag(name: str, alternative: str = "") -> bool:
        holds = isinstance(params[name], numbers.Integral | np.bool_) and params[name] in (0, 1)
        return bool(check(name, holds, f"True or False{alternative}"))

    cols = params["cols"]
    if cols is not None and not callable(cols):
        cols = as_list(cols)
        holds = bool(cols) and all(map(is_name, cols))
        check(
            "cols",
            holds and len(set(cols)) == len(cols),
            "None, a callable, or distinct names or positions",
        )
    cv = params["cv"]
    if isinstance(cv, str) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        cv = whole("cv", 2, ", a splitter or a list of (train, test) splits")
    seed = params["random_state"]
    seeded = isinstance(seed, np.random.RandomState) or (is_integer(seed) and 0 <= seed < 2**32)
    check("random_state", seeded or seed is None, "None, a seed in [0, 2**32) or a RandomState")
    n_jobs = params["n_jobs"]
    check("n_jobs", n_jobs is None or (is_integer(n_jobs) and n_jobs != 0), "None or nonzero")
    limit = params["time_limit"]
    check("time_limit", is_real(limit) and limit > 0, "a positive number of seconds")
    gap = params["max_gap"]
    check("max_gap", is_real(gap) and 0 <= gap <= 1, "a number in [0, 1]")
    size = params["min_group_size"]
    check("min_group_size", is_real(size) and 0 <= size < np.inf, "a weight, or a share below 1")
    inertia = params["inertia"]
    check("inertia", is_real(inertia) and inertia >= 0, "a number that is not negative")
    power = params["tweedie_power"]
    check("tweedie_power", is_real(power) and 1 < power <= 2, "above 1 and at most 2")
    signs = {} if params["monotonic_cst"] is None else params["monotonic_cst"]
    holds = isinstance(signs, Mapping) and all(
        is_real(s) and s in (-1, 0, 1) for s in signs.values()
    )
    check("monotonic_cst", holds, "None, or a dict from ordered column to 1 or -1")
    time = check("time", params["time"] is None or is_name(params["time"]), "None or one column")
    if time is None and previous and previous.time:
        time = previous.time.name
    calendar = params["calendar"]
    check("calendar", calendar is None or is_auto(calendar), 'None or "auto"')
    delay = Delay.of(params["label_delay"])
    if delay.length and (time is None or not isinstance(cv, int)):
        raise ValueError(
            "label_delay needs time=, and a number of folds as cv: splits of your own are used as "
            "they are, so leave the gap in those."
        )
    if params["label_delay"] is None and previous and previous.time and isinstance(cv, int):
        delay = Delay.of(previous.label_delay)
    dates = choice("dates", ("auto", "numbers", "keep"))
    if dates == "auto" and time is not None:
        dates = "numbers"
    if choice("solver", ("bcd", "scip")) == "scip":
        require("pyscipopt", "exact")  # so that a missing extra fails before any work
    _warn_of_idle_arguments(params)
    return Settings(
        cols=cols,
        time=time,
        calendar=bool(calendar),
        label_delay=delay,
        interactions=_interactions(params["interactions"]),
        frequency="auto" if is_auto(params["frequency"]) else flag("frequency", ' or "auto"'),
        profiles=columns("profiles"),
        similar_names=columns("similar_names"),
        integer_ids=columns("integer_ids"),
        dates=dates,
        predicts=predicts,
        ordered=_ordered(params["ordered"]),
        monotonic={name: int(sign) for name, sign in signs.items()},
        min_group_size=float(size or (previous and previous.fit.min_group_size) or 0),
        previous=previous,
        inertia=float(inertia),
        tweedie_power=float(power),
        target_type=choice("target_type", ("auto", *target_types)),
        fusion=penalty("lambda_fusion"),
        sparsity=penalty("lambda_sparsity"),
        shrinkage=penalty("shrinkage"),
        max_groups=whole("max_groups", 1),
        min_levels=FEW_LEVELS
        if is_auto(params["min_levels"])
        else whole("min_levels", 0, ' or "auto"'),
        solver=params["solver"],
        time_limit=float(limit),
        max_gap=float(gap),
        cv=cv,
        cross_fit=flag("cross_fit"),
        handle_copies=choice("handle_copies", ("warn", "group", "ignore")),
        rules=EncodingRules(
            output=choice("output", OUTPUTS),
            handle_unknown=rule("handle_unknown", HANDLERS),
            handle_missing=rule("handle_missing", HANDLERS),
            match=rule("match", MATCHES),
        ),
        random_state=seed,
        threads=Threads(n_jobs),
        verbose=bool(whole("verbose", 0) if is_integer(params["verbose"]) else flag("verbose")),
        target_types=target_types,
    )


def _warn_of_idle_arguments(params: dict[str, Any]) -> None:
    """Warn of an argument that was changed to no effect. An error would stop a grid search."""
    is_exact = params["solver"] == "scip"
    for name, default, needed, is_there in (
        ("inertia", 1, "previous=", params["previous"]),
        ("tweedie_power", 2, 'target_type="amount"', params["target_type"] == "amount"),
        ("time_limit", 60, 'solver="scip"', is_exact),
        ("max_gap", 0.005, 'solver="scip"', is_exact),
    ):
        if params[name] != default and not is_there:
            warn(f"{name}={params[name]!r} has no effect without {needed}.")


def _in_retraining(params: dict[str, Any], previous: Codebook) -> dict[str, Any]:
    """Return what "auto" means with ``previous``: its penalties, and no search for more outputs."""
    meanings = {
        "lambda_fusion": previous.fit.lambda_fusion,
        "lambda_sparsity": previous.fit.lambda_sparsity,
        "frequency": False,
        "target_type": previous.fit.target_type if previous.fit.classes else "auto",
        **dict.fromkeys(["interactions", "profiles", "similar_names", "integer_ids"]),
    }
    is_search = is_integer(params["interactions"]) and params["interactions"] > 0
    changes = {name: value for name, value in meanings.items() if is_auto(params[name])}
    return changes | ({"interactions": None} if is_search else {})


def _interactions(value: Any) -> int | list[tuple[Name, Name]]:
    """Check ``interactions``. Return the most pairs to search for, or the listed pairs."""
    if value is None:
        return 0
    if is_auto(value):
        return _AUTO_PAIRS
    if is_integer(value) and value >= 0:
        return int(value)
    pairs = [as_list(pair) for pair in as_list(value)]
    if not all(len(pair) == 2 and all(map(is_name, pair)) for pair in pairs):
        raise ValueError(
            'interactions must be None, "auto", a count or a list of pairs of columns, such as '
            f'[("shop", "month")], not {value!r}.'
        )
    return [(first, second) for first, second in pairs]


def _ordered(value: Any) -> dict[Name, list[Any] | Bands | None]:
    """Check ``ordered``, and return it as a dict. A column that is merely named maps to None."""
    if value is None:
        return {}
    listed = value if isinstance(value, Mapping) else None
    names = as_list(value)
    orders = [listed[name] if listed else None for name in names]
    lists = [order for order in orders if not isinstance(order, Bands | None)]
    sequences = all(np.iterable(v) and not isinstance(v, str | set) for v in lists)
    if not (all(map(is_name, names)) and sequences):
        raise ValueError(
            "ordered must be None, a list of columns, or a dict from column to its levels in "
            f"order, Bands or None, not {value!r}."
        )
    return {
        n: v if isinstance(v, Bands | None) else list(v) for n, v in zip(names, orders, strict=True)
    }
