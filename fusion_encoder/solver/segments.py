"""The two dynamic programmes that place group centres along sorted level means."""

from typing import Any

import numpy as np

from .._support.types import Floats
from .jit import kernel


@kernel
def _through(best: Floats, weights: Floats, sums: Floats, start: int, stop: int) -> float:
    """The cost of the best prefix before ``start`` plus one segment up to ``stop``."""
    total = sums[stop] - sums[start]
    cost: float = best[start] - total * total / (weights[stop] - weights[start])
    return cost


@kernel
def penalized_kmeans_1d(weight: Floats, mean: Floats, fusion: float) -> Floats:
    """Minimise Σ w (β - m)² + fusion · #distinct, for rising ``mean``; return rising centres.

    Segment costs obey the quadrangle inequality: once a later start beats an earlier one it does
    so for good. A queue of starts and a binary search for each takeover give O(p log p).
    """
    p = len(mean)
    if p == 0:
        return np.zeros(0)
    weights, sums, best = np.zeros(p + 1), np.zeros(p + 1), np.zeros(p + 1)
    total = 0.0
    for i in range(p):
        weights[i + 1] = weights[i] + weight[i]
        total += weight[i] * mean[i]
    middle = total / weights[p]
    for i in range(p):
        sums[i + 1] = sums[i] + weight[i] * (mean[i] - middle)

    parent, queue = np.zeros(p + 1, np.int64), np.zeros(p + 1, np.int64)
    takeover = np.zeros(p + 1, np.int64)
    head = tail = 0
    for stop in range(1, p + 1):
        while head < tail and takeover[head + 1] <= stop:
            head += 1
        parent[stop] = queue[head]
        best[stop] = _through(best, weights, sums, queue[head], stop) + fusion
        if stop == p:
            break
        low = high = stop + 1
        while tail >= head:
            rival = queue[tail]
            low, high = max(takeover[tail], stop + 1), p + 1
            at = low
            while low < high:
                if _through(best, weights, sums, stop, at) < _through(
                    best, weights, sums, rival, at
                ):
                    high = at
                else:
                    low = at + 1
                at = (low + high) // 2
            if high > max(takeover[tail], stop + 1):
                break
            tail -= 1
        if high <= p:
            tail += 1
            queue[tail], takeover[tail] = stop, high

    centres, first, stop = np.zeros(p), p, p
    while stop > 0:
        start = parent[stop]
        first -= 1
        centres[first] = middle + (sums[stop] - sums[start]) / (weights[stop] - weights[start])
        stop = start
    return centres[first:]


@kernel
def _append(
    pieces: Floats, n: Any, right: float, a: float, b: float, c: float, start: float
) -> Any:
    """Add the piece a x² - 2 b x + c that ends at ``right``, or extend an equal last one."""
    if n == 0 or pieces[n - 1, 4] != start or pieces[n - 1, 1] != a or pieces[n - 1, 3] != c:
        n += 1
    piece = pieces[n - 1]
    piece[0], piece[1], piece[2], piece[3], piece[4] = right, a, b, c, start
    return n


@kernel
def sparse_centres(weight: Floats, mean: Floats, price: Floats, fusion: float) -> Floats:
    """Place centres for positive, falling ``mean``, where any level may fall to zero instead.

    A level costs min(w m², price + w (m - c)²) at centre c, and a centre costs ``fusion``. The
    least cost so far is kept as a piecewise quadratic in the last centre; a piece is dropped once
    opening a new centre is cheaper. Returns falling centres.
    """
    p = len(mean)
    centre, parent = np.zeros(p), np.zeros(p, np.int64)
    pieces, capped = np.zeros((64, 5)), np.zeros((64, 5))
    best, n = 0.0, np.int64(0)  # a literal would compile `_append` twice
    for i in range(p):
        if 3 * n + 3 > len(capped):
            capped = np.zeros((6 * n + 6, 5))
        cap, m, left, fresh = best + fusion, np.int64(0), 0.0, float(i)
        for k in range(n):
            right, a, b, c = pieces[k, 0], pieces[k, 1], pieces[k, 2], pieces[k, 3]
            low = high = left
            if a > 0 and b * b > a * (c - cap):
                reach = np.sqrt(b * b - a * (c - cap)) / a
                low, high = max(left, b / a - reach), min(right, b / a + reach)
            if low < high:
                if low > left:
                    m = _append(capped, m, low, 0.0, 0.0, cap, fresh)
                m = _append(capped, m, high, a, b, c, pieces[k, 4])
            if low >= high or high < right:
                m = _append(capped, m, right, 0.0, 0.0, cap, fresh)
            left = right
        if n == 0:
            m = _append(capped, m, 2 * mean[0], 0.0, 0.0, cap, fresh)

        if m + 3 > len(pieces):
            pieces = np.zeros((2 * m + 6, 5))
        reach = np.sqrt(max(mean[i] ** 2 - price[i] / weight[i], 0.0))
        n, left, parent[i] = np.int64(0), 0.0, -1
        for k in range(m):
            right, a, b, c = capped[k, 0], capped[k, 1], capped[k, 2], capped[k, 3]
            start = capped[k, 4]
            low, high = max(left, mean[i] - reach), min(right, mean[i] + reach)
            if low < high:
                if low > left:
                    n = _append(pieces, n, low, a, b, c, start)
                a1, b1, c1 = a + weight[i], b + weight[i] * mean[i], c + price[i]
                n = _append(pieces, n, high, a1, b1, c1, start)
                x = min(max(b1 / a1, low), high)
                value = (a1 * x - 2 * b1) * x + c1
                if value < best:
                    best, centre[i], parent[i] = value, x, int(start)
            if low >= high or high < right:
                n = _append(pieces, n, right, a, b, c, start)
            left = right

    centres, first, i = np.zeros(p), p, p - 1
    while i >= 0:
        if parent[i] >= 0:
            first -= 1
            centres[first] = centre[i]
            i = parent[i]
        i -= 1
    return centres[first:]
