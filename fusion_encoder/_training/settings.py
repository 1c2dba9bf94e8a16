"""An estimator's arguments as the fit uses them, checked together before any work starts."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

from .._groups.codebook import Codebook, FitRecord
from .._groups.rules import EncodingRules
from .._support.arguments import is_auto, is_integer
from .._support.extras import require
from .._support.threads import Threads
from .._support.warn import warn
from .label_delay import Delay
from .options import Arguments, read_options


@dataclass(frozen=True, kw_only=True)
class Settings(Arguments):
    """An estimator's arguments, checked together, and with what ``previous`` adds to them.

    With ``previous``, none of the penalties and added outputs is "auto", apart from the shrinkage.
    It also supplies ``time``, ``label_delay`` and ``min_group_size`` where those were not given.

    Attributes
    ----------
    predicts
        True for a regressor or classifier, and False for the encoder.
    previous
        The codebook of the mapping to retrain, if any.
    threads
        The threads that ``n_jobs`` asks for.
    target_types
        The types of target that the estimator supports.
    """

    label_delay: Delay
    target_type: str
    predicts: bool
    previous: Codebook | None
    threads: Threads
    target_types: tuple[str, ...]

    @property
    def rules(self) -> EncodingRules:
        """The arguments that ``transform`` needs, which are saved with the mapping."""
        return EncodingRules(self.output, self.handle_unknown, self.handle_missing, self.match)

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
        for name in "previous", "ordered", "min_group_size", "similar_names":
            if getattr(self, name) and not is_auto(getattr(self, name)):
                raise ValueError(f"{solver} cannot take {name}=. Fit with solver='bcd'.")


def check_settings(
    params: dict[str, Any], target_types: tuple[str, ...], predicts: bool
) -> Settings:
    """Check an estimator's arguments, and raise ValueError for the first that is invalid.

    In ``params``, ``previous`` must already be a codebook or None. ``target_types`` are the kinds
    of target that the estimator supports, and ``predicts`` says that it is a predictor.
    """
    if previous := params["previous"]:
        params = params | _in_retraining(params, previous)
    values = read_options(params, target_types)
    _warn_of_idle_arguments(params)
    if values["solver"] == "scip":
        require("pyscipopt", "exact")  # so that a missing extra fails before any work

    has_own_folds = isinstance(values["cv"], int)
    if previous and previous.time and values["time"] is None:
        values["time"] = previous.time.name
    if previous and has_own_folds and params["label_delay"] is None:
        values["label_delay"] = Delay.of(previous.label_delay)
    if previous and not values["min_group_size"]:
        values["min_group_size"] = previous.fit.min_group_size
    if values["label_delay"].length and (values["time"] is None or not has_own_folds):
        raise ValueError(
            "label_delay needs time=, and a number of folds as cv: splits of your own are used as "
            "they are, so leave the gap in those."
        )
    if predicts and is_auto(params["interactions"]):
        values["interactions"] *= 2  # no booster follows, which could find the weaker ones
    if values.get("dates", "auto") == "auto" and values["time"] is not None:
        values["dates"] = "numbers"
    values |= {"threads": Threads(values["n_jobs"]), "previous": previous}
    return Settings(**values, predicts=predicts, target_types=target_types)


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
    """Return what "auto" means with ``previous``: its penalties and rules, and no searches."""
    meanings = {
        "lambda_fusion": previous.fit.lambda_fusion,
        "lambda_sparsity": previous.fit.lambda_sparsity,
        **asdict(previous.rules),
        "frequency": False,
        "target_type": previous.fit.target_type if previous.fit.classes else "auto",
        **dict.fromkeys(["interactions", "profiles", "similar_names", "integer_ids"]),
    }
    is_search = is_integer(params["interactions"]) and params["interactions"] > 0
    changes = {name: value for name, value in meanings.items() if is_auto(params.get(name))}
    return changes | ({"interactions": None} if is_search else {})
