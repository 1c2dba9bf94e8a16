"""The argument that says how to cut a column."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(kw_only=True)
class Bands:
    """How to cut a number or a date that ``ordered`` names.

    Parameters
    ----------
    cuts : sequence of numbers or dates, default=None
        Rising cut points, which stay exactly: every band between them is a group. A band includes
        its lower cut. None lets the fit choose.
    special : sequence of numbers or dates, default=()
        Codes such as -999, which mean something other than their size. Each is a group outside
        the order, as missing values are.

    Examples
    --------
    >>> from fusion_encoder import FusedLevelEncoder
    >>> X, y = [[-1], [20], [30], [50]] * 25, [9.0, 1.0, 2.0, 3.0] * 25
    >>> encoder = FusedLevelEncoder(ordered={0: Bands(cuts=[25, 45], special=[-1])})
    >>> encoder.fit(X, y).mapping_.groups(0)
    [['< 25'], ['[25, 45)'], ['≥ 45'], [-1]]
    """

    cuts: Sequence[Any] | None = None
    special: Sequence[Any] = ()
