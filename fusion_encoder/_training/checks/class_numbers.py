"""Warn when y is treated as continuous, but its values 0, 1, 2, ... behave like class labels."""

import numpy as np
from scipy import sparse

from ..._support.types import Floats, Ints, Name
from ..._support.warn import warn
from ..data.sample import Sample
from ..design.terms import Design

_CLASS_ROWS = 30  # values of y with fewer rows are left out, as too rare for a chi-square test


def warn_of_class_numbers(design: Design, sample: Sample) -> None:
    if (name := _column_against_order(design, sample)) is not None:
        warn(
            f"y is taken as continuous, but it runs 0, 1, 2, ... and column {name!r} separates "
            "its values in no order. If they are class numbers, as inside a voting, stacking or "
            "bagging classifier, pass target_type='multiclass'; if not, 'continuous'."
        )


def _column_against_order(design: Design, sample: Sample) -> Name | None:
    """Return a column whose levels differ in y's distribution but mostly not in its mean, or None.

    This is a correspondence analysis of each column's table of levels by values of y. The leading
    eigenvalue of ``_excess_chi_square`` is the association under the best possible scores for y's
    values. It is compared with the association when the scores are the values themselves. If y is a
    real quantity, the two should be similar.

    A column is judged only if its association is well above noise, and over a quarter of the
    strongest column's. It is returned if the values themselves reach under half of the best
    association. It is also returned if they account for under 70% of a clear total association, and
    adjacent values of y are hardly more alike than distant ones.
    """
    labels = sample.y.astype(np.intp)
    values = np.flatnonzero(np.bincount(labels) >= _CLASS_ROWS)
    if len(values) < 3:
        return None
    rows = np.isin(labels, values)
    classes = np.searchsorted(values, labels[rows])
    root_share = np.sqrt(np.bincount(classes) / len(classes))
    # The unit vector that stands for scoring each value of y by the value itself.
    linear = root_share * (values - root_share**2 @ values)
    linear /= np.linalg.norm(linear)
    excess = [_excess_chi_square(codes[rows], classes, root_share) for codes in sample.codes]
    eigenvalues = [np.linalg.eigvalsh(matrix)[-1] for matrix, _ in excess]
    for term, (matrix, noise), leading in zip(design.columns, excess, eigenvalues, strict=False):
        linear_part = linear @ matrix @ linear
        if leading > max(3 * noise, max(eigenvalues) / 4):
            total = np.trace(matrix)
            partly_nonlinear = linear_part < 0.7 * total and total > 8 * noise
            if linear_part < leading / 2 or (
                partly_nonlinear and _adjacency_is_irrelevant(matrix / len(classes), root_share)
            ):
                return term.factor.name
    return None


def _adjacency_is_irrelevant(matrix: Floats, root_share: Floats) -> bool:
    """Return whether adjacent values of y occur in the same levels hardly more than distant ones.

    ``matrix`` (classes, classes) is that of ``_excess_chi_square``, divided by the number of rows.
    The lift of two values of y is the probability that two rows of one level have those values,
    divided by that probability if y were independent of the column.
    """
    lift = 1 + matrix / np.outer(root_share, root_share)
    distance = np.abs(np.subtract.outer(range(len(root_share)), range(len(root_share))))
    same = lift[distance == 0].mean()
    near = lift[distance == 1].mean()
    far = lift[distance >= max(2, len(root_share) // 2)].mean()
    return bool(far > max(near / 2, 0.05) and near - far < 0.3 * (same - far))


def _excess_chi_square(codes: Ints, classes: Ints, root_share: Floats) -> tuple[Floats, float]:
    """Return the chi-square matrix of a column against y, less its mean under independence.

    ``codes`` and ``classes`` (rows,) are each row's level and class, and r = ``root_share``
    (classes,) has the square roots of the classes' shares of the n rows. With N as the contingency
    table of L levels by K classes, and D as the diagonal matrix of its row sums, the result is

        (Nᵀ D⁻¹ N) / (r rᵀ) − n · r rᵀ − (L − 1) · (I − r rᵀ),

    where the division is elementwise. Its shape is (classes, classes), and its trace is Pearson's
    chi-square statistic minus the degrees of freedom.

    The second result, 2 √(L K) + K, is roughly the largest eigenvalue that chance alone would give.
    """
    table = sparse.csr_array((np.ones(len(codes)), (codes, classes)))
    counts = table.sum(axis=1)
    squares = (table.T @ sparse.diags_array(1 / np.maximum(counts, 1)) @ table).toarray()
    n_levels = np.count_nonzero(counts)
    n_classes = len(root_share)
    outer = np.outer(root_share, root_share)
    chi_square = squares / outer - len(codes) * outer
    expected = (n_levels - 1) * (np.eye(n_classes) - outer)
    noise = 2 * np.sqrt(n_levels * n_classes) + n_classes
    return chi_square - expected, noise
