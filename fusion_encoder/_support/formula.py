"""Arithmetic that is written once, and carried out on numbers, in SQL or in ONNX."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Formula:
    """A number that a back end computes later, known to it by its ``name``.

    ``apply(operator, left, right)`` returns the name of the result of one of + − * /. Each operand
    is a name or a float.
    """

    name: str
    apply: Callable[[str, str | float, str | float], str]

    def _with(self, operator: str, left: Any, right: Any) -> "Formula":
        operands = (x.name if isinstance(x, Formula) else float(x) for x in (left, right))
        return Formula(self.apply(operator, *operands), self.apply)

    def __add__(self, other: Any) -> "Formula":
        return self._with("+", self, other) if other else self

    def __sub__(self, other: Any) -> "Formula":
        return self._with("-", self, other) if other else self

    def __rsub__(self, other: Any) -> "Formula":
        return self._with("-", other, self)

    def __mul__(self, other: Any) -> "Formula":
        return self._with("*", self, other)

    def __truediv__(self, other: Any) -> "Formula":
        return self._with("/", self, other)

    __radd__ = __add__
    __rmul__ = __mul__
