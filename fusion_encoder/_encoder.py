"""The transformer."""

import dataclasses
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._base import FusedLevelEstimator
from ._mapping import LevelMapping
from ._output import Container
from ._table import Table
from ._types import Array

if TYPE_CHECKING:
    from ._fitting import Fit


class FusedLevelEncoder(TransformerMixin, FusedLevelEstimator):
    """Collapse each categorical column into a few groups of levels with like effects on y.

    Missing values are one level, fitted like any other. A level that ``fit`` never saw goes to the
    column's fallback group, the one with the effect nearest zero.

    Call ``fit_transform`` on training rows, as a Pipeline does. It cross-fits, so it differs from
    ``fit(X, y).transform(X)``, which would leak y into the next model.

    Parameters
    ----------
    cols : list of names or positions, default=None
        The columns to encode. None takes the string, categorical and boolean ones, or every column
        if there are none. Others pass through; the numeric ones also adjust the fit.
    output : {"ordinal", "category", "effect", "onehot"}, default="ordinal"
        Codes 0..K-1 in rising order of effect; the same as a categorical dtype; the group's
        effect; or a 0/1 column per group.
    target_type : {"auto", "continuous", "binary", "multiclass", "count"}, default="auto"
        "auto" takes two distinct values as binary, other numbers as continuous, and other labels
        as multiclass. For "count", give the rate as y and the exposure as ``sample_weight``.
    lambda_fusion : float, sequence or "auto", default="auto"
        The price of a group, in units of mean loss. A sequence is searched by ``cv``.
    lambda_sparsity : float, sequence or "auto", default="auto"
        The price of a nonzero coefficient. For the encoder, "auto" is 0.
    shrinkage : float, sequence or "auto", default="auto"
        The ridge penalty on each level's effect. "auto" estimates it per column.
    max_groups : int, default=255
        The most codes that a column can emit.
    min_levels : int or "auto", default="auto"
        Columns with fewer levels keep a group per level. "auto" is 10, or 0 if that would leave
        nothing to fuse.
    solver : {"bcd", "scip"}, default="bcd"
        "scip" goes on from block coordinate descent to prove optimality (continuous y only).
    time_limit : float, default=60.0
        Seconds for "scip", from the end of tuning.
    max_gap : float, default=0.005
        The relative gap at which "scip" stops.
    cv : int, splitter or list of (train, test), default=5
        The splits for tuning and cross-fitting. A count keeps ``groups`` together if given.
    cross_fit : bool, default=True
        Whether ``fit_transform`` encodes each row without using its own target.
    handle_unknown, handle_missing : {"value", "error"}, default="value"
        "error" raises on an unknown or a missing value.
    match : {"lenient", "exact"}, default="lenient"
        "lenient" also accepts, with a warning, text that differs from one level only in spacing,
        case or Unicode form, text that spells a missing value, and numbers rounded to float32.
    random_state : int, RandomState or None, default=0
        Shuffles the rows when ``cv`` is a count.
    n_jobs : int, default=None
        Threads; -1 is one per core. The result does not depend on it.
    verbose : bool, default=False
        Show a progress bar on standard error.

    Attributes
    ----------
    mapping_ : LevelMapping
    objective_, lambda_fusion_, lambda_sparsity_ : float
    shrinkage_ : dict from column to float
    target_type_ : str
    cv_results_ : dict with an entry per candidate in each value, or None if nothing was searched
    certificate_ : Certificate, or None after ``solver="bcd"``
    """

    _for_booster = True
    _trained_on: str | None = None  # the library of the training output

    def __init__(
        self,
        cols: Any = None,
        *,
        output: str = "ordinal",
        target_type: str = "auto",
        lambda_fusion: Any = "auto",
        lambda_sparsity: Any = "auto",
        shrinkage: Any = "auto",
        max_groups: int = 255,
        min_levels: int | str = "auto",
        solver: str = "bcd",
        time_limit: float = 60.0,
        max_gap: float = 0.005,
        cv: Any = 5,
        cross_fit: bool = True,
        handle_unknown: str = "value",
        handle_missing: str = "value",
        match: str = "lenient",
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.cols = cols
        self.output = output
        self.target_type = target_type
        self.lambda_fusion = lambda_fusion
        self.lambda_sparsity = lambda_sparsity
        self.shrinkage = shrinkage
        self.max_groups = max_groups
        self.min_levels = min_levels
        self.solver = solver
        self.time_limit = time_limit
        self.max_gap = max_gap
        self.cv = cv
        self.cross_fit = cross_fit
        self.handle_unknown = handle_unknown
        self.handle_missing = handle_missing
        self.match = match
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    @classmethod
    def from_mapping(cls, mapping: LevelMapping) -> Self:
        """A fitted encoder that transforms as the one that learnt ``mapping`` did."""
        if not isinstance(mapping, LevelMapping):
            raise TypeError(
                f"from_mapping takes a LevelMapping, not {type(mapping).__name__}. "
                "Read a file with LevelMapping.load."
            )
        contents = mapping._contents
        rules = dataclasses.asdict(contents.rules)
        encoder = cls(mapping.columns, target_type=contents.fit.target_type, **rules)
        encoder._adopt(mapping, None, None)
        return encoder

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Learn the groups. ``groups`` marks rows that must share a fold; all align by position."""
        training = self._training(X, y, sample_weight, groups)
        self._adopt_fit(training.fit(), self._library() or training.table.library)
        return self

    def fit_transform(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Any:
        """Learn the groups, and encode each row without using its own target."""
        training = self._training(X, y, sample_weight, groups)
        fit = training.fit(training.settings.cross_fit)
        library, codes = self._library() or training.table.library, training.row_groups(fit)
        encoded = fit.contents.transform(
            training.table, as_trained=True, container=Container(library), groups=codes
        )
        self._adopt_fit(fit, library)
        return encoded

    def transform(self, X: Any) -> Any:
        """Encode new rows. The output has the training table's columns, in their order."""
        check_is_fitted(self)
        container = Container(self._library(), self._trained_on)
        return self.mapping_._contents.transform(Table(X), as_trained=True, container=container)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The names of the output's columns."""
        check_is_fitted(self)
        contents = self.mapping_._contents
        names = contents.inputs if input_features is None else list(input_features)
        if len(names) != self.n_features_in_:
            raise ValueError(
                f"input_features should have length equal to number of features "
                f"({self.n_features_in_}), got {len(names)}"
            )
        if hasattr(self, "feature_names_in_") and names != contents.inputs:
            raise ValueError("input_features is not equal to feature_names_in_")
        return np.array([str(name) for name in contents.output_names(names)], dtype=object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the output's container: "default", "pandas" or "polars"."""
        # scikit-learn would convert the output through an array, and lose its dtypes. It has no
        # public way to read this choice back, so it is kept here too.
        if transform is not None:
            self._container = transform
        super().set_output(transform=transform)
        return self

    def _adopt_fit(self, fit: "Fit", library: str) -> None:
        self._adopt(LevelMapping(fit.contents), fit.cv_results, fit.certificate)
        self._trained_on = library

    def _library(self) -> str | None:
        container = getattr(self, "_container", get_config()["transform_output"])
        return container if container in ("pandas", "polars") else None

    def __sklearn_clone__(self) -> Self:
        clone: Self = super().__sklearn_clone__()
        return clone.set_output(transform=getattr(self, "_container", None))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = []
        return tags
