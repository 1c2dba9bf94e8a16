"""The paper's additive model, as a regressor and a classifier."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin, RegressorMixin

from ._base import FusedLevelEstimator
from ._groups.codebook import LinearTerms
from ._groups.factor import Factor
from ._groups.spelling import parse
from ._mapping import LevelMapping, codebook_of, plan_of
from ._serving.scoring import scores
from ._support.types import (
    ColumnsArgument,
    CvArgument,
    DelayArgument,
    Floats,
    Name,
    OrderedArgument,
    PairsArgument,
    PenaltyArgument,
    TableLike,
    Values,
)
from ._tables.levels import brief

if TYPE_CHECKING:
    from ._training.design.terms import Design


class _Predictor(FusedLevelEstimator):
    _predicts = True

    def __init__(
        self,
        cols: ColumnsArgument | Callable[[Any], Any] = None,
        *,
        time: Name | None = None,
        label_delay: DelayArgument = None,
        target_type: str = "auto",
        tweedie_power: float = 2.0,
        interactions: PairsArgument = None,
        lambda_fusion: PenaltyArgument = "auto",
        lambda_sparsity: PenaltyArgument = "auto",
        shrinkage: PenaltyArgument = "auto",
        max_groups: int = 255,
        min_group_size: float = 0,
        ordered: OrderedArgument = None,
        monotonic_cst: Mapping[Any, int] | None = None,
        previous: LevelMapping | None = None,
        inertia: float = 1.0,
        baseline: Mapping[Any, Any] | None = None,
        solver: str = "bcd",
        time_limit: float = 60.0,
        max_gap: float = 0.005,
        cv: CvArgument = 5,
        handle_unknown: str = "auto",
        handle_missing: str = "auto",
        handle_copies: str = "warn",
        match: str = "auto",
        random_state: int | np.random.RandomState | None = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self._store(locals())

    def fit(
        self,
        X: TableLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), default=None
            How much each row matters, in any unit. A row is one observation, whatever its weight.
        groups : array-like of shape (n_samples,), default=None
            Marks rows that must share a fold. All arguments align by position.

        Returns
        -------
        self

        Examples
        --------
        >>> FusedLevelRegressor().fit([["a"], ["b"], ["c"]] * 20, [1, 1, 5.5] * 20).mapping_
        <LevelMapping: x0: 3 levels → 2 groups>
        """
        from ._training.predictor import fit_predictor

        data = self._read(X, y, sample_weight, groups)
        design = data.design
        if len(design.target.classes) == 1:
            only = brief(design.target.classes[0])
            raise ValueError(f"y has only one class, {only}; a classifier needs two.")
        if not design.roles.guessed:  # or the fit has yet to find the columns of ids
            self._baseline_levels(design)
        fit = fit_predictor(data)
        design = fit.fit_problem.design

        coef = fit.solution.model.coef
        slopes = coef[:, fit.fit_problem.problem.layout.total_levels : -1] * design.scale
        intercept = coef[:, -1] - slopes @ design.centre
        columns = dict(fit.codebook.columns)
        for name, level in self._baseline_levels(design).items():
            column = columns[name]
            offset = column.effect[column.group[_position(column.factor, level)]]
            intercept = intercept + offset
            columns[name] = dataclasses.replace(
                column, effect=column.effect - offset, level_effect=column.level_effect - offset
            )
        names = [design.roles.inputs[position] for position in design.roles.numeric]
        fills = dict(zip(names, design.centre.tolist(), strict=True))
        terms = LinearTerms(intercept, dict(zip(names, slopes.T, strict=True)), fills)
        codebook = dataclasses.replace(fit.codebook, columns=columns, terms=terms)
        self._adopt_fit(fit, LevelMapping(codebook))
        self.intercept_ = _reported(intercept)
        self.numeric_coef_ = dict(zip(names, map(_reported, slopes.T), strict=True))
        self.numeric_fill_ = dict(fills)
        if design.target.classes:
            mixed = len(set(map(type, design.target.classes))) > 1
            self.classes_ = np.array(design.target.classes, dtype=object if mixed else None)
        return self

    def _baseline_levels(self, design: "Design") -> dict[Name, Any]:
        """``baseline`` under the columns' own names. It raises for an unknown one."""
        if self.baseline is not None and not isinstance(self.baseline, Mapping):
            raise ValueError(f"baseline must be a dict of column to level, not {self.baseline!r}.")
        factors, levels = {term.factor.name: term.factor for term in design.columns}, {}
        for key, level in (self.baseline or {}).items():
            name = key if design.roles.named or isinstance(key, str) else f"x{key}"
            if name not in factors:
                raise ValueError(f"baseline has the column {key!r}, which is not encoded.")
            if factors[name].bands and isinstance(level, str) and parse(level) is None:
                raise ValueError(f"baseline needs a value in a band of {key!r}, not {level!r}.")
            if _position(factors[name], level) < 0:
                raise ValueError(f"baseline has {brief(level)}, which is no level of {key!r}.")
            levels[name] = level
        return levels

    def _scores(self, X: TableLike) -> Floats:
        """From the attributes, since the mapping in an older pickle has no linear terms."""
        table, mapping = self._table(X), self.mapping_
        slopes = {name: np.atleast_1d(slope) for name, slope in self.numeric_coef_.items()}
        terms = LinearTerms(np.atleast_1d(self.intercept_), slopes, self.numeric_fill_)
        return scores(codebook_of(mapping), plan_of(mapping), terms, table, type(self).__name__)


def _position(factor: Factor, level: Any) -> int:
    """Of a level, or of the band that a value is in; negative if there is none."""
    return int(factor.find([np.array([factor.sides[0].find(level)])])[0])


def _reported(values: Floats) -> Any:
    return float(values[0]) if len(values) == 1 else values.copy()


class FusedLevelRegressor(RegressorMixin, _Predictor):  # type: ignore[misc]
    """A linear model whose categorical levels are fused into groups: ClusterLearn-L0.

    A missing value is a level, an unseen level takes the fallback group's effect, and a missing
    number takes its column's training mean.

    Parameters and attributes are those of :class:`FusedLevelEncoder`, less ``output``,
    ``frequency``, ``similar_names``, ``profiles``, ``integer_ids``, ``dates``, ``calendar``,
    ``min_levels`` and ``cross_fit``, with these differences.

    Parameters
    ----------
    target_type : {"auto", "continuous", "count", "amount"}, default="auto"
        "count" is Poisson regression with a log link: the rate is y, the exposure the weight.
        "amount" is Gamma or Tweedie regression, also with a log link.
    lambda_sparsity : float, sequence or "auto", default="auto"
        "auto" searches a grid scaled to the noise.
    baseline : dict from column to level, default=None
        Report these columns' effects relative to that level. It changes no prediction, and
        ``objective_`` stays that of the coefficients before the shift.

    Attributes
    ----------
    intercept_ : float
    numeric_coef_, numeric_fill_ : dict from column to float
        Each numeric column's slope, and the value that stands in for a missing one.

    Examples
    --------
    >>> X, y = [["a"], ["b"], ["c"]] * 20, [1.0, 1.2, 5.0] * 20
    >>> model = FusedLevelRegressor(lambda_fusion=0.1, shrinkage=0).fit(X, y)
    >>> model.mapping_.groups(0)
    [['a', 'b'], ['c']]
    """

    _target_types = ("continuous", "count", "amount")

    def predict(self, X: TableLike) -> Floats:
        """The expected value of y for each row.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)

        Examples
        --------
        >>> model.predict([["a"], ["c"]]).round(2).tolist()
        [1.1, 5.0]
        """
        return self._scores(X)


class FusedLevelClassifier(ClassifierMixin, _Predictor):  # type: ignore[misc]
    """Logistic or softmax regression whose categorical levels are fused into groups.

    It is :class:`FusedLevelRegressor` with ``target_type`` in {"auto", "binary", "multiclass"}, and
    ``classes_``. Binary effects are log odds of ``classes_[1]``. With more classes, all share one
    grouping per column, and each effect, slope and intercept has an entry per class.

    Examples
    --------
    >>> X, y = [["a"], ["b"]] * 20, ["no", "yes"] * 16 + ["yes", "no"] * 4
    >>> model = FusedLevelClassifier(shrinkage=0).fit(X, y)
    >>> model.mapping_.groups(0)
    [['a'], ['b']]
    """

    _target_types = ("binary", "multiclass")

    def predict_proba(self, X: TableLike) -> Floats:
        """The probability of each of ``classes_``.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_classes)

        Examples
        --------
        >>> model.predict_proba([["b"]]).round(2).tolist()
        [[0.2, 0.8]]
        """
        return self._scores(X)

    def predict(self, X: TableLike) -> Values:
        """The likeliest class of each row.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)

        Examples
        --------
        >>> model.predict([["b"]]).tolist()
        ['yes']
        """
        likeliest = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[likeliest])
