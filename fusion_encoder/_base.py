"""What the encoder and the predictors share."""

import inspect
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from ._certificate import Certificate
from ._column import TARGET_TYPES
from ._mapping import LevelMapping
from ._settings import Settings, check_settings

if TYPE_CHECKING:
    from ._local_training import LocalTraining


class FusedLevelEstimator(BaseEstimator):
    """Attributes are set only once a fit has succeeded, so a failed one changes nothing."""

    _target_types: tuple[str, ...] = TARGET_TYPES
    _for_booster = False

    def _settings(self) -> Settings:
        return check_settings(self.get_params(deep=False), self._target_types, self._for_booster)

    def _training(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> "LocalTraining":
        from ._local_training import LocalTraining  # imports numba, which serving does without

        return LocalTraining(self._settings(), X, y, sample_weight, groups)

    def _adopt(
        self,
        mapping: LevelMapping,
        cv_results: dict[str, Any] | None,
        certificate: Certificate | None,
    ) -> None:
        contents = mapping._contents
        self.mapping_, self.cv_results_, self.certificate_ = mapping, cv_results, certificate
        self.objective_ = contents.fit.objective
        self.lambda_fusion_ = contents.fit.lambda_fusion
        self.lambda_sparsity_ = contents.fit.lambda_sparsity
        self.shrinkage_ = dict(zip(contents.columns, contents.fit.shrinkage, strict=True))
        self.target_type_ = contents.fit.target_type
        self.n_features_in_ = len(contents.inputs)
        if contents.named and all(isinstance(name, str) for name in contents.inputs):
            self.feature_names_in_ = np.array(contents.inputs, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_

    def __setstate__(self, state: dict[str, Any]) -> None:
        # What an earlier release saved lacks the arguments added since, which are off by default.
        arguments = inspect.signature(type(self)).parameters.values()
        defaults = {a.name: a.default for a in arguments if a.default is not a.empty}
        super().__setstate__(defaults | state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = True
        tags.input_tags.categorical = True
        return tags
