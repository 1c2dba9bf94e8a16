"""Fit and transform Dask DataFrames, on a ``distributed`` cluster. Needs the ``dask`` extra.

Rows stay on the workers. The client runs the same descent and tuning as a local fit, on sums.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

from sklearn.utils.validation import check_is_fitted

from fusion_encoder import FusedLevelEncoder, LevelMapping
from fusion_encoder._mapping import plan_of
from fusion_encoder._serving import arrays
from fusion_encoder._serving.plan import Plan
from fusion_encoder._support.arguments import as_list
from fusion_encoder._support.types import Name
from fusion_encoder._tables.output import OutputLibrary
from fusion_encoder._tables.table import Table
from fusion_encoder._training.encoder import fit_encoder

from ._data import DaskData, dd, with_kept

__all__ = ["fit", "fit_transform", "transform"]


def fit(
    encoder: FusedLevelEncoder, X: Any, y: Any, sample_weight: Any = None, groups: Any = None
) -> FusedLevelEncoder:
    """Fit ``encoder`` on the current client's cluster, and return it: an ordinary fitted encoder.

    Parameters
    ----------
    encoder : FusedLevelEncoder
        Its ``cv`` must be a count, and its ``solver`` "bcd".
    X : dask.dataframe.DataFrame
    y : column name or Dask Series
        A named column is no input to the fit. A Series must be partitioned like ``X``.
    sample_weight, groups : column name or Dask Series, default=None
        As ``y``.

    Returns
    -------
    FusedLevelEncoder

    Examples
    --------
    >>> from distributed import Client
    >>> rows = dd.from_dict({"shop": list("abc") * 20, "y": [0, 1, 5] * 20}, npartitions=2)
    >>> encoder = FusedLevelEncoder(lambda_fusion=0.5, min_levels=0)
    >>> with Client(processes=False, dashboard_address="127.0.0.1:0"):
    ...     fit(encoder, rows, "y").mapping_.groups("shop")
    [['a', 'b'], ['c']]
    """
    data = _read(encoder, X, (), y, sample_weight, groups)
    result = fit_encoder(data)
    encoder._adopt_fit(result, LevelMapping(result.codebook))
    encoder._trained_on = "pandas"
    return encoder


def fit_transform(
    encoder: FusedLevelEncoder,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    groups: Any = None,
    *,
    keep: Sequence[Name] = (),
) -> Any:
    """Fit ``encoder`` now, as :func:`fit` does, and return the cross-fitted rows lazily.

    Parameters
    ----------
    encoder, X, y, sample_weight, groups
        As for :func:`fit`.
    keep : sequence of column names, default=()
        Columns, such as the target or an id, that are no input to the fit but stay with their rows.

    Returns
    -------
    dask.dataframe.DataFrame

    Examples
    --------
    >>> from distributed import Client
    >>> rows = dd.from_dict({"shop": list("abc") * 20, "y": [0, 1, 5] * 20}, npartitions=2)
    >>> encoder = FusedLevelEncoder(lambda_fusion=0.5, min_levels=0, cv=2)
    >>> with Client(processes=False, dashboard_address="127.0.0.1:0"):
    ...     fit_transform(encoder, rows, "y", keep=["y"]).head(3).to_dict("list")
    {'shop': [0, 0, 1], 'y': [0, 1, 5]}
    """
    data = _read(encoder, X, keep, y, sample_weight, groups)
    result = fit_encoder(data, data.settings.cross_fit)
    mapping = LevelMapping(result.codebook)
    assert isinstance(result.data, DaskData)
    encoded = result.data.encoded(plan_of(mapping), result.training_codes)
    encoder._adopt_fit(result, mapping)
    encoder._trained_on = "pandas"
    return encoded


def transform(encoder: FusedLevelEncoder, X: Any, *, keep: Sequence[Name] = ()) -> Any:
    """Encode new rows lazily, partition by partition, with any Dask scheduler.

    Parameters
    ----------
    encoder : FusedLevelEncoder
        Fitted locally or on Dask.
    X : dask.dataframe.DataFrame
    keep : sequence of column names, default=()
        Columns of ``X`` to append to those of the training table.

    Returns
    -------
    dask.dataframe.DataFrame

    Examples
    --------
    >>> rows = dd.from_dict({"shop": ["c", "a"], "id": [7, 8]}, npartitions=1)
    >>> encoder = FusedLevelEncoder(lambda_fusion=0, shrinkage=0)
    >>> encoder = encoder.fit(rows[["shop"]].compute(), [5.0, 1.0])
    >>> transform(encoder, rows, keep=["id"]).compute().to_dict("list")
    {'shop': [1, 0], 'id': [7, 8]}
    """
    check_is_fitted(encoder)
    container = OutputLibrary(None, encoder._trained_on)
    encode = partial(_transform, plan_of(encoder.mapping_), container, _columns(X, keep))
    return X.map_partitions(encode, meta=encode(dd.utils.make_meta(X)))


def _transform(plan: Plan, container: OutputLibrary, keep: list[Name], frame: Any) -> Any:
    encoded = arrays.transform(plan, Table(frame), as_trained=True, container=container)
    return with_kept(encoded, frame[keep])


def _read(encoder: FusedLevelEncoder, X: Any, keep: Sequence[Name], *aligned: Any) -> DaskData:
    if not isinstance(encoder, FusedLevelEncoder) or not isinstance(X, dd.DataFrame):
        raise TypeError("The first arguments must be a FusedLevelEncoder and a Dask DataFrame.")
    return DaskData.read(encoder._settings(), X, _columns(X, keep), *aligned)


def _columns(X: Any, keep: Sequence[Name]) -> list[Name]:
    names = list(dict.fromkeys(as_list(keep)))
    if absent := [name for name in names if name not in X.columns]:
        raise ValueError(f"keep has {absent}, which X lacks.")
    return names
