"""The transformer."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._bands import Bands
from ._base import FusedLevelEstimator
from ._groups.codebook import Codebook
from ._groups.kinds import Kind
from ._mapping import LevelMapping, codebook_of, plan_of
from ._serving import arrays
from ._support.types import (
    ColumnsArgument,
    CvArgument,
    DelayArgument,
    Level,
    Name,
    OrderedArgument,
    PairsArgument,
    PenaltyArgument,
    TableLike,
    Values,
)
from ._tables.output import OutputLibrary


class FusedLevelEncoder(TransformerMixin, FusedLevelEstimator):  # type: ignore[misc]
    """Collapse each categorical column into groups of levels with similar effects on y.

    Missing values are one level, fitted like any other. A level that ``fit`` never saw goes to the
    column's fallback group, the one whose effect is nearest to the average row's.

    Call ``fit_transform`` on training rows, as a Pipeline does. It cross-fits, so it differs from
    ``fit(X, y).transform(X)``, which would leak y into the next model.

    Parameters
    ----------
    cols : list of names or positions, or callable, default=None
        The columns to encode. None takes the string, categorical and boolean ones, or if there are
        none, the whole numbers that are ids. Others pass through; the numeric ones also adjust the
        fit. A callable, such as ``make_column_selector(...)``, is given X and returns the columns.
    time : name or position, default=None
        The column that says when each row happened: dates, also as text, or numbers. Give it if the
        model is to predict later rows. Training rows are then encoded from earlier ones, and all
        choices are validated on later ones. The column comes out as a number. A row without a time
        counts as the oldest.
    calendar : "auto", default=None
        With ``time``: round the time down to the start of its band, so that every later row is in
        the last band, and add those of ``<time>_hour``, ``_weekday`` and ``_day_of_year`` that it
        can hold. They follow the column's own clock, and can be part of pairs and profiles.
    label_delay : timedelta, str or number, default=None
        With ``time``: how long after its time a row's y is known, such as "30D" for churn within 30
        days. If the time is a plain number, give a number in its unit. Rows are then encoded and
        validated only from outcomes that were known by their time.
    target_type : {"auto", "continuous", "binary", "multiclass", "count", "amount"}, default="auto"
        "auto" takes two distinct values as binary, other numbers as continuous, and other labels
        as multiclass, as it does a few whole numbers that the levels favour in no order. For
        "count", give the rate as y and the exposure as ``sample_weight``. "amount" is for claim
        sizes and pure premiums, with a log link.
    max_groups : int, default=255
        The most codes that a column can emit.
    output : {"ordinal", "category", "effect", "onehot"}, default="ordinal"
        Codes 0..K-1 in rising order of effect; the same as a categorical dtype; the group's
        effect; or a 0/1 column per group.
    cv : int, splitter or list of (train, test), default=5
        The splits for tuning and cross-fitting. A count keeps ``groups`` together if given, and
        follows ``time``. A splitter or a list is used as it is, even with ``time``.

    Other Parameters
    ----------------
    tweedie_power : float, default=2.0
        For "amount": 2 is the Gamma loss, and a power between 1 and 2 allows zeros.
    interactions : "auto", int or list of (column, column), default=None
        Pairs of columns whose cells are fused into one more output, ``<a>_x_<b>``. A number or a
        date that is not encoded takes part in bands. A count searches for at most so many pairs,
        and "auto" for at most 6.
    frequency : bool or "auto", default=False
        Add ``<name>_frequency`` for each pair and each column of 10 levels or more: the level's
        number of training rows, rounded down to 0, 1, 2, 3, 4, 6, 8, 12, ... "auto" adds only
        those of columns that win validation.
    similar_names : "auto" or list of columns, default=None
        Group these columns' levels by what their words, prefixes and letters say together with
        their own rows. A rare level then sits with its siblings, and an unseen one is placed by its
        name. "auto" does so where it wins validation.
    profiles : "auto" or list of columns, default=None
        Add ``<column>_profile_1``, ``_2``, ..., which group levels by how they respond to other
        columns: shops by their trend over the months, say. "auto" adds those that win validation.
        With ``time``, also add ``<column>_recent``, the levels' recent effect, where that wins.
    integer_ids : "auto" or list of columns, default=None
        Add ``<column>_group`` for whole numbers that are ids, such as shop numbers, which still
        pass through too. "auto" adds it where the values as levels beat any smooth use of the
        number on held-out rows, as they do not for ages, counts or prices.
    dates : {"auto", "numbers", "keep"}, default="auto"
        "auto" turns dates, also as text, into seconds since 1970 in UTC, and durations into
        seconds. "numbers" also turns decimals and Arrow numbers into floats, as "auto" does if
        ``time`` is given. "keep" changes no type but that of ``time``.
    lambda_fusion : float, sequence or "auto", default="auto"
        The penalty for each group, in units of mean loss. A sequence is searched by ``cv``.
    lambda_sparsity : float, sequence or "auto", default="auto"
        The penalty for each nonzero coefficient. For the encoder, "auto" is 0.
    shrinkage : float, sequence or "auto", default="auto"
        The ridge penalty on each level's effect. "auto" estimates it per column.
    min_group_size : float, default=0
        The least training weight of a group. Below 1 it is a share of the total.
    ordered : list of columns, or dict from column to its levels in order, Bands or None
        Columns in which only neighbours fuse, and whose codes follow the order. Unless the levels
        are listed or the dtype orders them, a number or date is cut into bands, for which
        :class:`Bands` can give cuts and special values.
    monotonic_cst : dict from ordered column to 1 or -1, default=None
        Makes those columns' effects rise or fall. The search for pairs leaves them out.
    previous : LevelMapping, default=None
        Retrain this mapping: its codes, pairs, bands, pins and constraints stay, and new levels
        join its groups.
    inertia : float, default=1.0
        How much loss a level must save to leave its ``previous`` group, as a multiple of what it
        would save by chance. Infinity only places new levels.
    min_levels : int or "auto", default="auto"
        Columns with fewer levels keep a group per level. "auto" is 10.
    solver : {"bcd", "scip"}, default="bcd"
        "scip" goes on from block coordinate descent to prove optimality (continuous y only).
    time_limit : float, default=60.0
        Seconds for "scip", from the end of tuning.
    max_gap : float, default=0.005
        The relative gap at which "scip" stops.
    cross_fit : bool, default=True
        Whether ``fit_transform`` encodes rows by a fit on the other folds.
    handle_unknown, handle_missing : {"auto", "value", "error"}, default="auto"
        "error" raises on an unknown or a missing value. "auto" is that of ``previous``, or "value".
    handle_copies : {"warn", "group", "ignore"}, default="warn"
        Where many rows copy another, as after oversampling, "group" keeps copies in one fold and
        counts them once, and "warn" also says so. A search for pairs treats the lines of an order
        likewise. "ignore" suits duplicates that recur in serving.
    match : {"auto", "lenient", "exact"}, default="auto"
        "lenient" also accepts another spelling of exactly one level, such as " boston" for "Boston"
        or 2108 for "02108", and warns once. "auto" is that of ``previous``, or "lenient".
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
    monotonic_cst_ : ndarray with 1, -1 or 0 for each output
        To hand to a booster, so that its predictions obey ``monotonic_cst`` too.
    cv_results_ : dict with an entry per candidate in each value, or None if nothing was searched
    keeping_cost_ : float, or None without ``previous``
        The training loss and ridge term above a free fit's, as a share of a constant's loss. It
        includes what a fresh fit would gain from further cycles of the time.
    certificate_ : Certificate, or None after ``solver="bcd"``

    Examples
    --------
    The methods' examples go on from here.

    >>> import pandas as pd
    >>> X = pd.DataFrame({"shop": ["a", "b", "c", "d"] * 25, "items": 2})
    >>> y = [1.0, 1.2, 5.0, 5.2] * 25
    >>> encoder = FusedLevelEncoder(lambda_fusion=0.1, min_levels=0).fit(X, y)
    >>> encoder.mapping_.groups("shop")
    [['a', 'b'], ['c', 'd']]
    """

    _predicts = False
    _trained_on: str | None = None  # the library of the training output

    def __init__(
        self,
        cols: ColumnsArgument | Callable[[Any], Any] = None,
        *,
        time: Name | None = None,
        calendar: str | None = None,
        label_delay: DelayArgument = None,
        output: str = "ordinal",
        target_type: str = "auto",
        tweedie_power: float = 2.0,
        interactions: PairsArgument = None,
        frequency: bool | str = False,
        similar_names: ColumnsArgument = None,
        profiles: ColumnsArgument = None,
        integer_ids: ColumnsArgument = None,
        dates: str = "auto",
        lambda_fusion: PenaltyArgument = "auto",
        lambda_sparsity: PenaltyArgument = "auto",
        shrinkage: PenaltyArgument = "auto",
        max_groups: int = 255,
        min_group_size: float = 0,
        ordered: OrderedArgument = None,
        monotonic_cst: Mapping[Any, int] | None = None,
        previous: LevelMapping | None = None,
        inertia: float = 1.0,
        min_levels: int | str = "auto",
        solver: str = "bcd",
        time_limit: float = 60.0,
        max_gap: float = 0.005,
        cv: CvArgument = 5,
        cross_fit: bool = True,
        handle_unknown: str = "auto",
        handle_missing: str = "auto",
        handle_copies: str = "warn",
        match: str = "auto",
        random_state: int | np.random.RandomState | None = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self._store(locals())

    @classmethod
    def for_boosting(cls, **arguments: Any) -> Self:
        """An encoder with the most accurate settings for a gradient booster.

        Today those are "auto" for ``interactions``, ``frequency``, ``similar_names``,
        ``profiles``, ``integer_ids`` and ``calendar``. Later releases may turn on more.

        Parameters
        ----------
        **arguments
            Any of the class's own, which take precedence.

        Returns
        -------
        FusedLevelEncoder

        Examples
        --------
        >>> FusedLevelEncoder.for_boosting(cols=["shop"]).fit(X, y).mapping_.columns
        ['shop']
        """
        searches = "interactions", "frequency", "similar_names", "profiles", "integer_ids"
        automatic: dict[str, Any] = dict.fromkeys([*searches, "calendar"], "auto")
        return cls(**(automatic | arguments))

    @classmethod
    def from_mapping(cls, mapping: LevelMapping) -> Self:
        """A fitted encoder that transforms as the one that learnt ``mapping`` did.

        Parameters
        ----------
        mapping : LevelMapping

        Returns
        -------
        FusedLevelEncoder

        Examples
        --------
        >>> FusedLevelEncoder.from_mapping(encoder.mapping_).transform(X[:4]).shop.tolist()
        [0, 0, 1, 1]
        """
        codebook = codebook_of(mapping, "from_mapping")
        rules = dataclasses.asdict(codebook.rules)
        signs = {name: c.direction for name, c in codebook.encoded.items() if c.direction}
        ids = codebook.sources(Kind.INTEGER_ID)
        encoder = cls(
            [name for name in mapping.columns if name not in ids] or None,
            time=codebook.time.name if codebook.time else None,
            calendar="auto" if codebook.calendar else None,
            label_delay=codebook.label_delay,
            integer_ids=ids or None,
            target_type=codebook.fit.target_type,
            interactions=mapping.pairs or None,
            similar_names=[c.factor.inputs[0] for c in codebook.grouped if c.names] or None,
            profiles=codebook.sources(Kind.PROFILE) or None,
            dates="numbers" if codebook.conversions else "auto",
            frequency=bool(codebook.counted),
            tweedie_power=codebook.fit.tweedie_power or 2.0,
            ordered=_orders(codebook) or None,
            monotonic_cst=signs or None,
            max_groups=max([cls().max_groups, *(c.n_groups for c in codebook.columns.values())]),
            min_group_size=codebook.fit.min_group_size,
            **rules,
        )
        encoder._adopt(mapping)
        return encoder

    def fit(
        self,
        X: TableLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Learn the groups. To encode the same rows, call :meth:`fit_transform` instead.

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
        >>> encoder.fit(X, y).mapping_
        <LevelMapping: shop: 4 levels → 2 groups>
        """
        from ._training.encoder import fit_encoder

        data = self._read(X, y, sample_weight, groups)
        fit = fit_encoder(data)
        self._adopt_fit(fit, LevelMapping(fit.codebook))
        self._trained_on = self._library() or data.table.library
        return self

    def fit_transform(
        self,
        X: TableLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Any:
        """Learn the groups, and encode the rows by cross-fitting, so that y does not leak.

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
        DataFrame or ndarray
            As from :meth:`transform`.

        Examples
        --------
        >>> encoder.fit_transform(X, y).shop.tolist()[:4]
        [0, 0, 1, 1]
        """
        from ._training.encoder import fit_encoder

        data = self._read(X, y, sample_weight, groups)
        settings, table, library = data.settings, data.table, self._library() or data.table.library
        fit = fit_encoder(data, settings.cross_fit)
        mapping = LevelMapping(fit.codebook)
        plan = plan_of(mapping)
        (codes,) = fit.data.ask_places(partial(fit.training_codes.row_codes, plan))
        container = OutputLibrary(library)
        encoded = arrays.transform(plan, table, as_trained=True, container=container, codes=codes)
        self._adopt_fit(fit, mapping)
        self._trained_on = library
        return encoded

    def transform(self, X: TableLike) -> Any:
        """Encode new rows.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)

        Returns
        -------
        DataFrame or ndarray
            The training table's columns in their order, then any added ones. It is in
            the library of ``X`` unless :meth:`set_output` chose another. Categories that were
            learnt on pandas stay in pandas, since no other library has integer categories.

        Examples
        --------
        >>> encoder.transform(pd.DataFrame({"items": [3], "shop": ["c"]}))
           shop  items
        0     1      3
        """
        table = self._table(X)
        container = OutputLibrary(self._library(), self._trained_on)
        return arrays.transform(plan_of(self.mapping_), table, as_trained=True, container=container)

    def get_feature_names_out(self, input_features: Iterable[str] | None = None) -> Values:
        """The names of the output's columns.

        Parameters
        ----------
        input_features : sequence of str, default=None
            Names for the columns of an array. After a fit on a frame, they must be the frame's.

        Returns
        -------
        ndarray of str objects

        Examples
        --------
        >>> encoder.set_params(output="onehot").fit(X, y).get_feature_names_out().tolist()
        ['shop_0', 'shop_1', 'items']
        """
        check_is_fitted(self)
        plan = plan_of(self.mapping_)
        names: list[Name] = plan.inputs if input_features is None else list(input_features)
        if len(names) != self.n_features_in_:
            raise ValueError(
                f"input_features should have length equal to number of features "
                f"({self.n_features_in_}), got {len(names)}"
            )
        if hasattr(self, "feature_names_in_") and names != plan.inputs:
            raise ValueError("input_features is not equal to feature_names_in_")
        aliases = dict(zip(plan.inputs, names, strict=True))
        arranged = plan.arrange(zip(names, plan.inputs, strict=True), aliases)
        return np.array(list(map(str, arranged)), dtype=object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the output's container.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, default=None
            "default" follows the input. None changes nothing.

        Returns
        -------
        self

        Examples
        --------
        >>> encoder.set_output(transform="polars").transform(X).dtypes
        [Int32, Int64]
        """
        # scikit-learn would convert the output through an array, and lose its dtypes. It has no
        # public way to read this choice back, so it is kept here too.
        if transform is not None:
            self._container = transform
        super().set_output(transform=transform)
        return self

    def _adopt(self, mapping: LevelMapping) -> None:
        super()._adopt(mapping)
        outputs = plan_of(mapping).as_trained().values()
        self.monotonic_cst_ = np.array([output.monotone if output else 0 for output in outputs])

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


def _orders(codebook: Codebook) -> dict[Name, list[Level] | Bands | None]:
    """An ``ordered`` argument that agrees with the codes."""
    orders: dict[Name, list[Level] | Bands | None] = {}
    for name, column in codebook.encoded.items():
        if side := column.factor.bands:
            bands = Bands(cuts=side.cuts if side.fixed else None, special=side.special)
            orders[name] = bands if side.fixed or side.special else None
        elif column.ordered:
            orders[name] = column.full_order
    return orders
