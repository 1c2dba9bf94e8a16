"""A bound for wide problems, where most columns are at zero and levels are nearly as many as rows.

The whole Hessian is then close to singular, which leaves the block bound next to no share. But each
column that leaves zero pays a price, so a solution that beats the incumbent has few such columns,
and the shares need to hold only for those.

Whiten each idle block, and minimise the active ones out at their shares, to get a matrix M. With
E = (t - M)₊, M is at least t - E. On m blocks, E is at most its largest sum of m block norms in a
row. So t less that sum is a share for every idle block. E is small where M has only a few low
eigenvalues, and it omits the high ones that correlated columns give.
"""

import contextlib

import numpy as np
from scipy import linalg

from .._support.types import Bools, Floats, Ints
from .bound import Bound, Relaxation
from .quadratic import Quadratic

_LEVELS = (0.1, 0.2)  # of t
_ROUNDING = 3e-4
_MARGIN = 1.03  # on the shares that the active blocks need
_DISCOUNTS = (1.0, 0.5, 0.25, 0.1)


def most_columns(q: Quadratic, idle: Ints, objective: float) -> int:
    """How many ``idle`` blocks a solution below ``objective`` can pay for."""
    entries = np.sort([q.entry_price(q.blocks[j]) for j in idle])
    return int(np.count_nonzero(entries.cumsum() <= objective - q.least_price))


def bound_for_few(
    relaxation: Relaxation, beta: Floats, objective: float, target: float
) -> Bound | None:
    """A bound on every solution below ``objective``, by the tangent at ``beta``; or None.

    The active blocks' shares come out of the idle ones'. If the full shares leave too little, half
    of them may still show that fewer idle blocks can be paid for, and then the full ones suffice.
    """
    q = relaxation.quadratic
    active = np.array([beta[span].any() for span in q.spans])
    idle, needed = np.flatnonzero(~active), np.zeros(len(active))
    needed[active] = relaxation.needed_shares(beta, np.flatnonzero(active))
    most, bounds = most_columns(q, idle, objective), []

    def tighten(shares: Floats, norms: dict[float, Floats]) -> None:
        nonlocal most
        while norms:
            share = max(level - _worst_row(blocks, most) for level, blocks in norms.items())
            if share < 1e-4:
                return
            bounds.append(relaxation.at(np.where(active, shares, share), beta))
            before, most = most, min(most, _most_given(relaxation, bounds[-1], idle, objective))
            if most == before:
                return

    full = _MARGIN * needed, _block_norms(relaxation, _MARGIN * needed, active)
    tighten(*full)
    if active.any() and not (bounds and bounds[-1].value >= target):
        tighten(needed / 2, _block_norms(relaxation, needed / 2, active))
        tighten(*full)
    return max(bounds, key=lambda bound: bound.value, default=None)


def _worst_row(norms: Floats, most: int) -> float:
    """A block's own norm and its largest with ``most`` - 1 others."""
    others = np.sort(norms - np.diag(np.diag(norms)), axis=1)[:, ::-1]
    return float((np.diag(norms) + others[:, : max(most - 1, 0)].sum(axis=1)).max())


def _most_given(relaxation: Relaxation, bound: Bound, idle: Ints, objective: float) -> int:
    """How many idle blocks can leave zero before the bound passes ``objective``."""
    costs = [max(relaxation.cost_of_leaving(bound, j, scale) for scale in _DISCOUNTS) for j in idle]
    extra = np.sort(np.maximum(np.array(costs) - bound.minima[idle], 0))
    return int(np.count_nonzero(extra.cumsum() <= objective - bound.value))


def _block_norms(relaxation: Relaxation, shares: Floats, active: Bools) -> dict[float, Floats]:
    """For each t, the norms of E's blocks; nothing if the active shares are too large."""
    q, deadline = relaxation.quadratic, relaxation.deadline
    matrix = relaxation.whitened(np.ones(len(shares)))
    sizes = np.array([len(block.index) for block in q.blocks])
    held = np.repeat(active, sizes)
    own = matrix[np.ix_(held, held)] - np.diag(np.repeat(shares, sizes)[held])
    rest = matrix[np.ix_(~held, ~held)]
    if held.any():
        if linalg.eigvalsh(own)[0] < 1e-3:
            return {}
        coupling = linalg.solve_triangular(
            linalg.cholesky(own, lower=True), matrix[np.ix_(held, ~held)], lower=True
        )
        rest -= coupling.T @ coupling
    del matrix
    deadline.check()
    # Single precision halves the time. A Cholesky factorisation then proves the result.
    values, vectors = linalg.eigh(rest.astype(np.float32), driver="evd", overwrite_a=True)
    norms = {}
    for level in _LEVELS:
        deadline.check()
        root = vectors[:, values < level] * np.sqrt(level - values[values < level], dtype=float)
        excess = root @ root.T
        remainder = rest + excess
        remainder[np.diag_indices(len(rest))] -= level - _ROUNDING
        with contextlib.suppress(np.linalg.LinAlgError):
            linalg.cholesky(remainder, overwrite_a=True, check_finite=False)
            norms[level - _ROUNDING] = _norms(excess, sizes[~active])
    return norms


def _norms(matrix: Floats, sizes: Ints) -> Floats:
    """The spectral norm of each block, for blocks of like sizes at a time."""
    starts, norms = np.cumsum(sizes) - sizes, np.zeros((len(sizes), len(sizes)))
    for size in np.unique(sizes):
        same = np.flatnonzero(sizes == size)
        columns = starts[same, None] + np.arange(size)
        for j, (start, height) in enumerate(zip(starts, sizes, strict=True)):
            later = same >= j
            blocks = matrix[start : start + height][:, columns[later]].transpose(1, 0, 2)
            squares = np.linalg.eigvalsh(blocks @ blocks.transpose(0, 2, 1))[:, -1]
            norms[j, same[later]] = norms[same[later], j] = np.sqrt(np.maximum(squares, 0))
    return norms
