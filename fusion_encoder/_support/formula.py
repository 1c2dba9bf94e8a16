"""Arithmetic that is written once, and carried out on numbers, in SQL or in ONNX."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Formula:
    """A number that a back end computes later, known to it by its ``name``.

    ``apply(operator, *operands)`` returns the name of the result of one of + − * /, or of "floor".
    Each operand is a name or a float.
    """

    name: str
    apply: Callable[..., str]

    def _with(self, operator: str, *operands: Any) -> "Formula":
        named = (x.name if isinstance(x, Formula) else float(x) for x in operands)
        return Formula(self.apply(operator, *named), self.apply)

    def __floor__(self) -> "Formula":
        return self._with("floor", self)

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
