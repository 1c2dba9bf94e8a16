"""Raise the block bound by deciding, one idle column at a time, whether it leaves zero.

Held at zero, a column leaves larger shares to the others. Otherwise it pays the price of leaving,
and is then taken as free.
"""

import heapq
from collections.abc import Iterator
from itertools import count

import numpy as np

from .._support.deadline import Deadline
from .._support.types import Floats
from .bound import Relaxation
from .quadratic import Quadratic

_MOST_NODES = 2000


def branch(
    root: Quadratic, coef: Floats, needed: Floats, target: float, tol: float, deadline: Deadline
) -> Iterator[float]:
    """Ever better lower bounds. ``coef`` is the incumbent, and ``needed`` its blocks' shares."""
    need = {block.index[0]: share for block, share in zip(root.blocks, needed, strict=True)}
    order = count()

    def node(leaves: dict[int, bool], floor: float) -> tuple[float, int, dict[int, bool], int]:
        """A node's bound, and the block to decide next (its first coefficient), or -1.

        ``leaves`` says of each block that is decided whether it leaves zero.
        """
        q = root.restricted([leaves.get(block.index[0], True) for block in root.blocks])
        q = q.freed([block.index[0] in leaves for block in q.blocks])
        if not q.blocks:
            return max(floor, q.constant), next(order), leaves, -1
        relaxation, beta = Relaxation(q, tol, deadline), coef[q.index]
        shares = relaxation.largest_multiple(np.array([need[b.index[0]] for b in q.blocks]) ** 0.5)
        bound = relaxation.without_blocks()
        if shares is not None:
            bound = relaxation.ascend(relaxation.at(shares, beta), target, np.inf, rounds=3)[-1]
        idle = [block.index[0] for block in q.blocks if not coef[block.index].any()]
        neediest = max(idle, key=need.__getitem__, default=-1)
        return max(floor, bound.value), next(order), leaves, neediest

    nodes = [node({}, -np.inf)]
    while len(nodes) < _MOST_NODES:
        value, _, leaves, block = heapq.heappop(nodes)
        yield value
        if block < 0:
            return
        for choice in False, True:
            heapq.heappush(nodes, node(leaves | {block: choice}, value))
