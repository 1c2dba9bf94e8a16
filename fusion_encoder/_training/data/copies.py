"""Copies of rows, as oversampling and the bootstrap make them.

A copy in another fold hands a row its own target, and looks like evidence for its levels. But
narrow tables repeat rows by chance, so only rows that are unlikely to recur count, and only if
those that recur nearly always have the same y. Which rows share a fold then depends on X alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._support.types import Bools, Floats, Ints
from ...solver.local import LocalRows
from ...solver.rows import Rows

_UNLIKELY = 0.2  # the twins that a row would have if the columns were independent
_LEAST_COPIES, _LEAST_SHARE = 50, 0.02  # fewer cannot be told from chance, and leak little
_MOST_DISAGREEMENT = 0.05  # as a share of that between any two rows
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def row_hashes(rows: LocalRows, n_columns: int) -> Ints:
    """Of the first ``n_columns`` categorical columns, and the numeric ones."""
    hashes = np.ones(len(rows.y), np.uint64)
    for column in *rows.codes[:n_columns], *(rows.numeric + 0.0).view(np.uint64):
        hashes ^= column
        hashes *= _MIXER
        hashes ^= hashes >> np.uint64(29)
    return hashes


def by_hash(share: float, rows: LocalRows) -> Bools:
    """A share of the rows that has either all copies of a row or none."""
    return row_hashes(rows, len(rows.codes)) % np.uint64(2**20) < share * 2**20


@dataclass(frozen=True)
class Copies:
    """``log_shares`` has each level's share of the rows, per column.

    ``log_rows`` is the number of rows that have any one row's values in the numeric columns.
    ``share`` is that of the rows that copy another.
    """

    log_shares: list[Floats]
    log_rows: float
    share: float = 0.0

    @classmethod
    def find(cls, rows: Rows, n_rows: int, sample: LocalRows) -> "Copies | None":
        """``sample`` must be taken ``by_hash``."""
        enough = max(_LEAST_COPIES, _LEAST_SHARE * len(sample.y))
        if np.count_nonzero(np.diff(np.sort(row_hashes(sample, len(sample.codes)))) == 0) < enough:
            return None
        log_shares = np.log(np.maximum(rows.counts()[1], 1) / n_rows)
        shares = [log_shares[span] for span in rows.layout.columns]
        log_rows = np.log(n_rows) + sum(np.log(_tie_chance(x[:2000])) for x in sample.numeric)
        copies = cls(shares, float(log_rows))
        keys = copies.keys(sample)
        order = np.argsort(keys, kind="stable")
        twins = (np.diff(keys[order]) == 0) & (keys[order][1:] > 0)
        y, partner = sample.y[order][1:][twins], sample.y[order][:-1][twins]
        anyone = np.random.default_rng(0).choice(sample.y, len(y))
        by_chance = np.count_nonzero(y != anyone)
        alike = np.count_nonzero(y != partner) < _MOST_DISAGREEMENT * by_chance
        if len(y) < enough or by_chance < _LEAST_COPIES / 5 or not alike:
            return None
        return replace(copies, share=len(y) / len(keys))

    def keys(self, rows: LocalRows) -> Ints:
        """A hash for each row that is unlikely to recur by chance, and 0 for the others."""
        shares = (share[codes] for share, codes in zip(self.log_shares, rows.codes, strict=False))
        unlikely = self.log_rows + sum(shares) < np.log(_UNLIKELY)
        return np.where(unlikely, row_hashes(rows, len(self.log_shares)), np.uint64(0))

    def originals(self, rows: LocalRows) -> Ints:
        """The positions of the rows that copy no earlier one."""
        keys = self.keys(rows)
        first = np.zeros(len(keys), bool)
        first[np.unique(keys, return_index=True)[1]] = True
        return np.flatnonzero(first | (keys == 0))


def _tie_chance(values: Floats) -> float:
    """That two rows have the same value. Copies raise it, which errs towards chance."""
    counts = np.unique(values, return_counts=True)[1]
    return float(np.sum((counts / len(values)) ** 2))
