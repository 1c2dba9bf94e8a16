"""Fit and transform Dask DataFrames, on a ``distributed`` cluster. Needs the ``dask`` extra.

Rows stay on the workers. The client runs the same descent and tuning as a local fit, on sums.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

from sklearn.utils.validation import check_is_fitted

from fusion_encoder import FusedLevelEncoder
from fusion_encoder._contents import Contents
from fusion_encoder._output import Container
from fusion_encoder._table import Table
from fusion_encoder._types import Name

from ._dask_training import DaskTraining, dd, with_kept

__all__ = ["fit", "fit_transform", "transform"]


def fit(
    encoder: FusedLevelEncoder, X: Any, y: Any, sample_weight: Any = None, groups: Any = None
) -> FusedLevelEncoder:
    """Fit ``encoder`` on the current client's cluster, and return it: an ordinary fitted encoder.

    ``y``, ``sample_weight`` and ``groups`` are each the name of a column of ``X``, which is then
    no input, or a Dask Series partitioned like ``X``. The encoder's ``cv`` must be a count.
    """
    result = _training(encoder, X, (), y, sample_weight, groups).fit()
    encoder._adopt_fit(result, "pandas")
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

    ``keep`` names columns of ``X``, such as the target or an id, that are no input to the fit but
    stay with their rows in the output.
    """
    training = _training(encoder, X, keep, y, sample_weight, groups)
    result = training.fit(training.settings.cross_fit)
    encoded = training.encoded(result)
    encoder._adopt_fit(result, "pandas")
    return encoded


def transform(encoder: FusedLevelEncoder, X: Any, *, keep: Sequence[Name] = ()) -> Any:
    """Encode new rows lazily, partition by partition, with any Dask scheduler.

    The output has the training table's columns, then those of ``X`` that ``keep`` names.
    """
    check_is_fitted(encoder)
    container = Container(None, encoder._trained_on)
    encode = partial(_transform, encoder.mapping_._contents, container, _columns(X, keep))
    return X.map_partitions(encode, meta=encode(dd.utils.make_meta(X)))


def _transform(contents: Contents, container: Container, keep: list[Name], frame: Any) -> Any:
    encoded = contents.transform(Table(frame), as_trained=True, container=container)
    return with_kept(encoded, frame[keep])


def _training(
    encoder: FusedLevelEncoder, X: Any, keep: Sequence[Name], *aligned: Any
) -> DaskTraining:
    if not isinstance(encoder, FusedLevelEncoder) or not isinstance(X, dd.DataFrame):
        raise TypeError("The first arguments must be a FusedLevelEncoder and a Dask DataFrame.")
    return DaskTraining(encoder._settings(), X, _columns(X, keep), *aligned)


def _columns(X: Any, keep: Sequence[Name]) -> list[Name]:
    names: list[Name] = [keep] if isinstance(keep, str) else list(dict.fromkeys(keep))
    if absent := [name for name in names if name not in X.columns]:
        raise ValueError(f"keep has {absent}, which X lacks.")
    return names
