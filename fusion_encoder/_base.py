"""What the encoder and the predictors share."""

import inspect
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._certificate import Certificate
from ._groups.rules import TARGET_TYPES
from ._mapping import LevelMapping, codebook_of
from ._reports import listing
from ._support.progress import stage
from ._support.types import Name, TableLike
from ._tables.table import Table
from ._training.settings import Settings, check_settings

if TYPE_CHECKING:
    from ._training.data.local import LocalData
    from ._training.fit_result import FitResult

# The defaults of earlier releases, which as arguments would now override those of ``previous``.
_NOW_AUTO = {"handle_unknown": "value", "handle_missing": "value", "match": "lenient"}


class FusedLevelEstimator(BaseEstimator):  # type: ignore[misc]
    """Attributes are set only once a fit has succeeded, so a failed one changes nothing.

    The underscored methods are the package's own way in, which Dask and ``CvxpyModel`` use too.
    They import the training code late, because it needs numba and serving does not.
    """

    _target_types: tuple[str, ...] = TARGET_TYPES
    _predicts: bool  # set by the encoder and by the predictors' base class, beside their __init__

    cv_results_: dict[str, Any] | None
    certificate_: Certificate | None
    keeping_cost_: float | None
    _explanation: str | None = None
    _empty: Sequence[Name] = ()  # numeric columns that had no value at fit

    def explain(self) -> str:
        """What the fit decided, and why: the target, columns, added outputs, penalties and folds.

        Returns
        -------
        str
            Its wording may change between releases.

        Examples
        --------
        >>> from fusion_encoder import FusedLevelRegressor
        >>> model = FusedLevelRegressor().fit([["a"], ["b"], ["c"]] * 20, [1, 1, 5.5] * 20)
        >>> print(model.explain())  # doctest: +ELLIPSIS
        Target
          y is taken as continuous, because that is the regressor's default.
        ...
          Encoded, because it holds text, categories or booleans: x0 (3 levels → 2 groups)...
        """
        check_is_fitted(self)
        return listing.PrintedText(self._explanation or listing.outline(codebook_of(self.mapping_)))

    def _store(self, arguments: dict[str, Any]) -> None:
        """Keep the arguments of ``__init__`` unchanged under their names, as scikit-learn asks."""
        for name, value in arguments.items():
            if name != "self":
                setattr(self, name, value)

    @classmethod
    def _own_arguments(cls) -> Mapping[str, inspect.Parameter]:
        """Return the arguments of the library's class that this one is or inherits from."""
        own = next(base for base in cls.__mro__ if "_predicts" in vars(base))
        return inspect.signature(own).parameters

    def _settings(self) -> Settings:
        # A subclass may take fewer arguments, and then get_params() lists only those.
        params = {name: getattr(self, name) for name in self._own_arguments()}
        if params["previous"] is not None:
            params["previous"] = codebook_of(params["previous"], "previous")
        return check_settings(params, self._target_types, self._predicts)

    def _read(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> "LocalData":
        from ._training.data.local import LocalData

        settings = self._settings()
        with stage("reading", settings.verbose):
            return LocalData.read(settings, X, y, sample_weight, groups)

    def _adopt_fit(self, fit: "FitResult", mapping: LevelMapping) -> None:
        from ._training.explanation import explain

        explanation, solution = explain(fit), fit.solution
        self._adopt(mapping)
        self.cv_results_ = fit.tuned.cv_results(fit.data.settings)
        self.certificate_, self.keeping_cost_ = solution.certificate, solution.keeping_cost
        self._empty, self._explanation = fit.fit_problem.design.empty, explanation

    def _adopt(self, mapping: LevelMapping) -> None:
        codebook = codebook_of(mapping)
        self.mapping_ = mapping
        self.cv_results_ = self.certificate_ = self.keeping_cost_ = None
        self.objective_ = codebook.fit.objective
        self.lambda_fusion_ = codebook.fit.lambda_fusion
        self.lambda_sparsity_ = codebook.fit.lambda_sparsity
        self.shrinkage_ = {name: column.shrinkage for name, column in codebook.columns.items()}
        self.target_type_ = codebook.fit.target_type
        self.n_features_in_ = len(codebook.inputs)
        if codebook.named and all(isinstance(name, str) for name in codebook.inputs):
            self.feature_names_in_ = np.array(codebook.inputs, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_

    def _table(self, X: TableLike) -> Table:
        """New rows, for a fitted estimator."""
        check_is_fitted(self)
        table, codebook = Table(X), codebook_of(self.mapping_)
        names = table.names if table.named and codebook.named else codebook.inputs
        for name in self._empty:
            at = names.index(name) if name in names else len(table.names)
            if at < len(table.names) and str in map(type, table.factorize(at)[1]):
                raise ValueError(
                    f"Column {name!r} holds text, but had only missing values at fit, and so was "
                    "taken as numeric. Name it in cols or give it a text dtype, and fit again."
                )
        return table

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give a pickle the arguments that its release lacked, and the behaviour that it had."""
        arguments = {**self._own_arguments(), **inspect.signature(type(self)).parameters}
        defaults = {name: a.default for name, a in arguments.items() if a.default is not a.empty}
        if "mapping_" in state and codebook_of(state["mapping_"]).fit.first_version:
            state = state | {k: "auto" for k, old in _NOW_AUTO.items() if state.get(k) == old}
        super().__setstate__(defaults | state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = True
        tags.input_tags.categorical = True
        return tags
