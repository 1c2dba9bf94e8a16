"""Detect duplicated rows, such as oversampling and the bootstrap produce.

If a row and its copy fall in different folds, the row's own target leaks into its cross-fitted
code. Copies also look like independent evidence for their levels' effects.

A table with few columns repeats rows by chance, however. So a repeated row counts as a copy only if
its values are unlikely to recur by chance, and only if such repeats nearly always have the same y
throughout the table. Once a table is found to have copies, which rows share a fold depends on X
alone.

The lines of one order do the same harm to pairs and profiles. They are *near copies*: equal in all
columns but one, such as the item, and nearly equal in y.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import norm

from ..._support.types import Bools, Floats, Ints
from ...solver.local import MANY_NUMBERS, LocalRows
from ...solver.rows import Rows
from ..thresholds import MANY, RARELY

# A row is unlikely to recur if independent columns would give it fewer equal rows than this.
_MOST_CHANCE_MATCHES = 0.2
# Copies leak little unless they hold this share of the rows, or of y's variance, as those of a
# rare class do.
_LEAST_COPY_SHARE = 0.02
# Near copies are ordinary in a table, unless at least this share of its rows repeat another, which
# is half of them in threes. Their y must differ by less than this share of its usual mean square.
_LEAST_NEAR_SHARE = 1 / 3
_MOST_NEAR_DIFFERENCE = 0.15
_NEAR_COLUMNS = 8  # the largest columns, each of which is tried as the one that differs
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, which mixes bits well


def row_hashes(rows: LocalRows, spared: int | None = None) -> Ints:
    """Return a 64-bit hash of each row's numeric values and codes, but for a ``spared`` column."""
    numeric = rows.numeric
    if len(numeric) > MANY_NUMBERS:  # one random sum tells the rows apart just as well, and sooner
        # BLAS rounds a row differently depending on its position, which would hide copies.
        weights = np.random.default_rng(0).normal(size=len(numeric))
        numeric = np.array([sum(map(np.multiply, weights, numeric))], float)
    codes = [each for j, each in enumerate(rows.codes) if j != spared]
    return hash_columns([np.zeros(len(rows.y), np.uint8), *codes], numeric)


def hash_columns(codes: Iterable[Ints], numeric: Iterable[Floats] = ()) -> Ints:
    """Return a 64-bit hash of each row of some columns, of which there must be at least one."""
    columns = [*codes, *((x + 0.0).view(np.uint64) for x in numeric)]  # adding zero turns -0.0 to 0
    hashes = np.ones(len(columns[0]), np.uint64)
    for column in columns:
        hashes ^= column
        hashes *= _HASH_MULTIPLIER
        hashes ^= hashes >> np.uint64(29)
    return hashes


def by_hash(share: float, rows: LocalRows) -> Bools:
    """Return a mask that selects about ``share`` of the rows, with all copies of a row or none."""
    if share >= 1:
        return np.ones(len(rows.y), bool)
    return row_hashes(rows) % np.uint64(2**20) < share * 2**20


@dataclass(frozen=True)
class Copies:
    """The rule that identifies copied rows, in a table that was found to have them.

    If the columns were independent, the expected number of rows equal to a given row would be

        exp(log_rows + Σ_j log_shares[j][the row's level in column j]).

    Equal rows count as copies only where that number is small.

    Attributes
    ----------
    log_shares
        For each categorical column, the log of each level's share of the rows, of shape (levels,).
    log_rows
        The log of the expected number of rows that equal a given row in all numeric columns.
    share
        The estimated share of the rows that are copies of another row.
    spared
        For near copies, the position of the categorical column in which they differ.
    """

    log_shares: list[Floats]
    log_rows: float
    share: float = 0.0
    spared: int | None = None

    @classmethod
    def find(cls, rows: Rows, n_rows: int, sample: LocalRows) -> "Copies | None":
        """Return the rule for identifying copies, or None if the table has too few to matter.

        ``rows`` are all training rows, of which ``n_rows`` have weight. ``sample`` must have been
        selected with ``by_hash``, so that it holds all copies of each of its rows.
        """
        if np.count_nonzero(np.diff(np.sort(row_hashes(sample))) == 0) < MANY:
            return None
        copies = cls._unless_by_chance(rows, n_rows, sample)
        # Compare how often a repeat's y differs from that of its equal row and of a random row.
        y, previous_y, random_y = copies._repeats(sample)
        by_chance = np.count_nonzero(y != random_y)
        alike = np.count_nonzero(y != previous_y) < RARELY * by_chance
        if len(y) < MANY or by_chance < MANY / 2 or not alike:
            return None
        of_copies, of_all = (rows.loss.observed(v, rows.layout.n_outputs) for v in (y, sample.y))
        mean = of_all.mean(axis=1, keepdims=True)
        squares = [((each - mean) ** 2).sum(axis=1) for each in (of_copies, of_all)]
        are_few = len(y) < _LEAST_COPY_SHARE * len(sample.y)
        if are_few and (squares[0] <= _LEAST_COPY_SHARE * squares[1]).all():
            return None
        return replace(copies, share=len(y) / len(sample.y))

    @classmethod
    def find_near(cls, rows: Rows, n_rows: int, sample: LocalRows) -> "Copies | None":
        """Do as ``find``, for near copies."""
        rule, n_levels = cls._unless_by_chance(rows, n_rows, sample), rows.layout.n_levels
        # With fewer repeats than twice the plain copies, those are all that was found.
        enough = max(MANY, _LEAST_NEAR_SHARE * len(sample.y), 2 * len(rule._repeats(sample)[0]) + 1)
        for spared in np.argsort(n_levels, kind="stable")[::-1][:_NEAR_COLUMNS].tolist():
            copies = replace(rule, spared=spared)
            y, previous_y, random_y = copies._repeats(sample)
            apart = [y - previous_y, y - random_y]
            if rows.layout.n_outputs > 1:
                apart = [np.sign(each) for each in apart]
            near, usual = map(norm, apart)
            if len(y) >= enough and near < np.sqrt(_MOST_NEAR_DIFFERENCE) * usual:
                return replace(copies, share=len(y) / len(sample.y))
        return None

    @classmethod
    def _unless_by_chance(cls, rows: Rows, n_rows: int, sample: LocalRows) -> "Copies":
        log_shares = np.log(np.maximum(rows.counts()[1], 1) / n_rows)
        log_rows = np.log(n_rows) + sum(np.log(_tie_probability(x[:2000])) for x in sample.numeric)
        return cls([log_shares[span] for span in rows.layout.columns], float(log_rows))

    def _repeats(self, sample: LocalRows) -> tuple[Floats, Floats, Floats]:
        """Return the y of each row that repeats another, of that other, and of a random row."""
        keys = self.keys(sample)
        order = np.flatnonzero(keys)
        order = order[np.argsort(keys[order])]
        repeats = np.flatnonzero(np.diff(keys[order]) == 0)
        y, previous_y = sample.y[order[repeats + 1]], sample.y[order[repeats]]
        return y, previous_y, np.random.default_rng(0).choice(sample.y, len(y))

    def keys(self, rows: LocalRows) -> Ints:
        """Return a key for each row, such that rows with the same nonzero key are copies.

        The key is the row's hash if the row is unlikely to recur by chance, and otherwise 0.
        """
        columns = enumerate(zip(self.log_shares, rows.codes, strict=True))
        shares = (share.take(codes) for j, (share, codes) in columns if j != self.spared)
        unlikely = self.log_rows + sum(shares) < np.log(_MOST_CHANCE_MATCHES)
        return np.where(unlikely, row_hashes(rows, self.spared), np.uint64(0))


def counts_repeats(sample: LocalRows) -> bool:
    """Whether the weights count equal rows, as in a table that was grouped by X and y together.

    Most rows of such a table share their X with another. But none shares its y as well, although
    some would by chance. ``sample`` must have been selected with ``by_hash``.
    """
    if (sample.weight % 1).any() or not (sample.weight > 1).any():
        return False
    hashes = row_hashes(sample)
    with_x, with_y, with_both = (
        np.unique(keys, return_counts=True)[1]
        for keys in (hashes, sample.y, hash_columns([hashes], [sample.y]))
    )
    n = len(hashes)
    by_chance = with_x @ (with_x - 1) / 2 * (with_y @ (with_y - 1)) / max(n * (n - 1), 1)
    return bool(len(with_both) == n and 2 * with_x[with_x > 1].sum() > n and by_chance >= 1)


def _tie_probability(values: Floats) -> float:
    """Return the probability that two draws from ``values``, with replacement, are equal.

    Copies inflate this estimate. That errs on the safe side, of putting repeats down to chance.
    """
    counts = np.unique(values, return_counts=True)[1]
    return float(np.sum((counts / len(values)) ** 2))
