"""Warn when y is taken as numbers, but behaves like class numbers."""

import numpy as np
from scipy import sparse

from ..._support.types import Floats, Ints, Name
from ..._support.warn import warn
from ..data.sample import Sample
from ..design.terms import Design

_CLASS_ROWS = 30  # a rarer value of y says too little for a chi-square test


def warn_of_class_numbers(design: Design, sample: Sample) -> None:
    if (name := _column_against_order(design, sample)) is not None:
        warn(
            f"y is taken as continuous, but it runs 0, 1, 2, ... and column {name!r} separates "
            "its values in no order. If they are class numbers, as inside a voting, stacking or "
            "bagging classifier, pass target_type='multiclass'; if not, 'continuous'."
        )


def _column_against_order(design: Design, sample: Sample) -> Name | None:
    """A column whose levels differ in y's distribution, but mostly not in its mean.

    This is correspondence analysis: the best scores for y's values, against the values themselves.
    """
    labels = sample.y.astype(np.intp)
    values = np.flatnonzero(np.bincount(labels) >= _CLASS_ROWS)
    if len(values) < 3:
        return None
    rows = np.isin(labels, values)
    classes = np.searchsorted(values, labels[rows])
    root = np.sqrt(np.bincount(classes) / len(classes))
    line = root * (values - root**2 @ values)
    line /= np.linalg.norm(line)
    excess = [_excess(codes[rows], classes, root) for codes in sample.codes]
    best = [np.linalg.eigvalsh(matrix)[-1] for matrix, _ in excess]
    for term, (matrix, noise), most in zip(design.columns, excess, best, strict=False):
        along = line @ matrix @ line
        if most > max(3 * noise, max(best) / 4):
            spread = along < 0.7 * np.trace(matrix) and np.trace(matrix) > 8 * noise
            if along < most / 2 or (
                spread and _neighbours_are_strangers(matrix / len(classes), root)
            ):
                return term.factor.name
    return None


def _neighbours_are_strangers(matrix: Floats, root: Floats) -> bool:
    """Whether neighbouring values of y share levels hardly more than distant ones do."""
    lift = 1 + matrix / np.outer(root, root)
    distance = np.abs(np.subtract.outer(range(len(root)), range(len(root))))
    same, near = lift[distance == 0].mean(), lift[distance == 1].mean()
    far = lift[distance >= max(2, len(root) // 2)].mean()
    return bool(far > max(near / 2, 0.05) and near - far < 0.3 * (same - far))


def _excess(codes: Ints, classes: Ints, root: Floats) -> tuple[Floats, float]:
    """The chi-square matrix of levels by classes less its mean under chance; and its noise."""
    table = sparse.csr_array((np.ones(len(codes)), (codes, classes)))
    counts = table.sum(axis=1)
    squares = (table.T @ sparse.diags_array(1 / np.maximum(counts, 1)) @ table).toarray()
    n_levels, same = np.count_nonzero(counts), np.outer(root, root)
    matrix = squares / same - len(codes) * same - (n_levels - 1) * (np.eye(len(root)) - same)
    return matrix, 2 * np.sqrt(n_levels * len(root)) + len(root)
