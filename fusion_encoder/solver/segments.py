"""The two dynamic programmes that find the groups' effects, or *centres*, for sorted level means.

Both solve the problem of ``block`` for one output. Their arrays have the shape (levels,), and the
weights must be positive. A *segment* is a run of consecutive levels in the sorted order.
"""

from typing import Any

import numpy as np

from .._support.types import Floats
from .jit import helper, kernel


@helper
def _cost_via(best: Floats, weights: Floats, sums: Floats, start: int, stop: int) -> float:
    """Return the least cost of the first ``stop`` levels if their last segment is ``start:stop``.

    ``best[i]`` is the least cost of the first i levels, and ``weights`` and ``sums`` are the
    cumulative sums of w and w m. The constant Σ w m² and the last segment's penalty are left out.
    """
    total = sums[stop] - sums[start]
    cost: float = best[start] - total * total / (weights[stop] - weights[start])
    return cost


@kernel
def penalized_kmeans_1d(weight: Floats, mean: Floats, fusion: float) -> Floats:
    """Minimise Σ w (β − m)² + fusion · #{distinct β} for rising ``mean``; return rising centres.

    The optimal groups are segments, so this is a least-weight subsequence problem. The segments'
    costs obey the quadrangle inequality: once a later start of the last segment is better than an
    earlier one, it stays better as more levels are added. A queue of candidate starts, with a
    binary search for the point at which each overtakes the one before, takes O(p log p) time for p
    levels.
    """
    p = len(mean)
    if p == 0:
        return np.zeros(0)
    # The cumulative sums are of centred means, which limits cancellation.
    weights = np.zeros(p + 1)
    sums = np.zeros(p + 1)
    total = 0.0
    for i in range(p):
        weights[i + 1] = weights[i] + weight[i]
        total += weight[i] * mean[i]
    grand_mean = total / weights[p]
    for i in range(p):
        sums[i + 1] = sums[i] + weight[i] * (mean[i] - grand_mean)

    best = np.zeros(p + 1)  # best[i] is the least cost of the first i levels
    last_start = np.zeros(p + 1, np.int32)  # where the last segment of that solution starts
    # The candidate starts are queue[head], ..., queue[tail]. The one at position q is the best for
    # the stops from best_from[q] up to the next candidate's.
    queue = np.zeros(p + 1, np.int32)
    best_from = np.zeros(p + 1, np.int32)
    head = tail = 0
    for stop in range(1, p + 1):
        while head < tail and best_from[head + 1] <= stop:
            head += 1
        last_start[stop] = queue[head]
        best[stop] = _cost_via(best, weights, sums, queue[head], stop) + fusion
        if stop == p:
            break
        # Add `stop` as a candidate start. Search for `high`, the first stop at which it beats the
        # last candidate, and drop that candidate if it is beaten over its whole range.
        low = high = stop + 1
        while tail >= head:
            earlier = queue[tail]
            low = max(best_from[tail], stop + 1)
            high = p + 1
            probe = low
            while low < high:
                new_cost = _cost_via(best, weights, sums, stop, probe)
                if new_cost < _cost_via(best, weights, sums, earlier, probe):
                    high = probe
                else:
                    low = probe + 1
                probe = (low + high) // 2
            if high > max(best_from[tail], stop + 1):
                break
            tail -= 1
        if high <= p:
            tail += 1
            queue[tail] = stop
            best_from[tail] = high

    # Trace the segments back from the last level, and fill `centres` from its end.
    centres = np.zeros(p)
    first = stop = p
    while stop > 0:
        start = last_start[stop]
        first -= 1
        centres[first] = grand_mean + (sums[stop] - sums[start]) / (weights[stop] - weights[start])
        stop = start
    return centres[first:]


@kernel
def _append(
    pieces: Floats, n: Any, right: float, a: float, b: float, c: float, start: float
) -> Any:
    """Append a piece to the piecewise quadratic ``pieces[:n]``, and return its new length.

    Each row of ``pieces`` is (right, a, b, c, start). It stands for a x² − 2 b x + c, for x between
    the previous piece's ``right`` and its own, with a last segment that begins at level ``start``.
    If the last piece is the same function, it is extended to ``right`` instead.
    """
    if n == 0 or pieces[n - 1, 4] != start or pieces[n - 1, 1] != a or pieces[n - 1, 3] != c:
        n += 1
    piece = pieces[n - 1]
    piece[0] = right
    piece[1] = a
    piece[2] = b
    piece[3] = c
    piece[4] = start
    return n


@kernel
def sparse_centres(weight: Floats, mean: Floats, penalty: Floats, fusion: float) -> Floats:
    """Return the optimal centres, in falling order, if any level may be set to zero instead.

    ``mean`` must be positive and falling. A level whose segment has the centre x costs
    min(w m², penalty + w (m − x)²), and each centre costs ``fusion``. Costs are kept relative to
    Σ w m², the cost of setting every level to zero.

    This is dynamic programming with functional pruning, as in Johnson (2013), which the
    ClusterLearn paper extends to a penalty on nonzero effects. The least cost of the levels so far
    is kept as a piecewise quadratic function F(x) of the last centre. Each level updates it by

        F(x) ← min(F(x), best + fusion) + min(0, penalty + w x² − 2 w m x),

    where ``best`` is the least cost so far. The first minimum drops the pieces for which starting a
    new segment is cheaper. The time for p levels is O(p²) at worst.
    """
    p = len(mean)
    # If level i lowers `best`, these hold the centre and the first level of that solution's last
    # segment. Otherwise last_start[i] is −1.
    last_centre = np.zeros(p)
    last_start = np.zeros(p, np.int32)
    pieces = np.zeros((64, 5))  # F, in the form that `_append` describes
    capped = np.zeros((64, 5))  # min(F, best + fusion)
    n = np.int64(0)  # with a literal 0, numba would compile `_append` twice
    best = 0.0
    for i in range(p):
        # Cap F at the cost of starting a new segment at level i.
        if 3 * n + 3 > len(capped):
            capped = np.zeros((6 * n + 6, 5))
        cap = best + fusion
        new_start = float(i)
        n_capped = np.int64(0)
        left = 0.0
        for k in range(n):
            right = pieces[k, 0]
            a = pieces[k, 1]
            b = pieces[k, 2]
            c = pieces[k, 3]
            low = high = left  # the piece is below the cap between low and high
            if a > 0 and b * b > a * (c - cap):
                radius = np.sqrt(b * b - a * (c - cap)) / a
                low = max(left, b / a - radius)
                high = min(right, b / a + radius)
            if low < high:
                if low > left:
                    n_capped = _append(capped, n_capped, low, 0.0, 0.0, cap, new_start)
                n_capped = _append(capped, n_capped, high, a, b, c, pieces[k, 4])
            if low >= high or high < right:
                n_capped = _append(capped, n_capped, right, 0.0, 0.0, cap, new_start)
            left = right
        if n == 0:
            n_capped = _append(capped, n_capped, 2 * mean[0], 0.0, 0.0, cap, new_start)

        # Add the cost of level i, which is below zero for centres within `radius` of its mean.
        if n_capped + 3 > len(pieces):
            pieces = np.zeros((2 * n_capped + 6, 5))
        radius = np.sqrt(max(mean[i] ** 2 - penalty[i] / weight[i], 0.0))
        n = np.int64(0)
        left = 0.0
        last_start[i] = -1
        for k in range(n_capped):
            right = capped[k, 0]
            a = capped[k, 1]
            b = capped[k, 2]
            c = capped[k, 3]
            start = capped[k, 4]
            low = max(left, mean[i] - radius)
            high = min(right, mean[i] + radius)
            if low < high:
                if low > left:
                    n = _append(pieces, n, low, a, b, c, start)
                new_a = a + weight[i]
                new_b = b + weight[i] * mean[i]
                new_c = c + penalty[i]
                n = _append(pieces, n, high, new_a, new_b, new_c, start)
                x = min(max(new_b / new_a, low), high)
                value = (new_a * x - 2 * new_b) * x + new_c
                if value < best:
                    best = value
                    last_centre[i] = x
                    last_start[i] = int(start)
            if low >= high or high < right:
                n = _append(pieces, n, right, a, b, c, start)
            left = right

    # Trace the segments back from the last level, and fill `centres` from its end.
    centres = np.zeros(p)
    first = p
    i = p - 1
    while i >= 0:
        if last_start[i] >= 0:
            first -= 1
            centres[first] = last_centre[i]
            i = last_start[i]
        i -= 1
    return centres[first:]
