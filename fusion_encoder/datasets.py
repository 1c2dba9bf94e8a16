"""Synthetic data with known groups."""

import numpy as np
from scipy.special import ndtr
from sklearn.utils import check_random_state

from ._support.types import Floats, Ints

__all__ = ["make_fused_regression"]


def make_fused_regression(
    n_samples: int = 500,
    *,
    q: int = 20,
    qs: int = 3,
    r1: int = 4,
    r2: int = 12,
    sigma: float = 2.0,
    rho: float = 0.2,
    random_state: int | np.random.RandomState | None = None,
) -> tuple[Ints, Floats, Floats]:
    """Draw from the synthetic model of the ClusterLearn paper, whose symbols name the arguments.

    Each of ``q`` columns cuts a normal variable into ``2 * r1 + r2`` equally likely levels; the
    normals have pairwise correlation ``rho``. In the first ``qs`` columns the lowest ``r1`` levels
    have effect -2 and the highest ``r1`` have +2. Every other effect is 0. The noise is normal with
    standard deviation ``sigma``.

    Parameters
    ----------
    n_samples : int, default=500
    q, qs : int, default=20 and 3
        The number of columns, and of those that have an effect.
    r1, r2 : int, default=4 and 12
    sigma, rho : float, default=2.0 and 0.2
    random_state : int, RandomState or None, default=None

    Returns
    -------
    X : integer array of shape (n_samples, q), with levels from 0
    y : array of shape (n_samples,)
    effects : array of shape (q, 2 * r1 + r2)

    Examples
    --------
    >>> X, y, effects = make_fused_regression(100, q=2, qs=1, r1=1, r2=2, random_state=0)
    >>> X.shape, effects.tolist()
    ((100, 2), [[-2.0, 0.0, 0.0, 2.0], [0.0, 0.0, 0.0, 0.0]])
    """
    if not 0 <= qs <= q or q < 1:
        raise ValueError(f"q must be positive and qs between 0 and q, not q={q}, qs={qs}.")
    if min(r1, r2) < 0 or r1 + r2 == 0:
        raise ValueError(f"r1 and r2 must not be negative or both zero, not r1={r1}, r2={r2}.")
    if not 0 <= rho <= 1 or sigma < 0:
        raise ValueError(f"rho must be in [0, 1] and sigma not negative, not {rho} and {sigma}.")
    random, n_levels = check_random_state(random_state), 2 * r1 + r2
    shared, own = random.normal(size=(n_samples, 1)), random.normal(size=(n_samples, q))
    uniform = ndtr(np.sqrt(rho) * shared + np.sqrt(1 - rho) * own)
    X = np.minimum((uniform * n_levels).astype(np.int64), n_levels - 1)
    effects = np.zeros((q, n_levels))
    effects[:qs] = np.repeat([-2.0, 0.0, 2.0], [r1, r2, r1])
    y = effects[np.arange(q), X].sum(axis=1) + sigma * random.normal(size=n_samples)
    return X, y, effects
