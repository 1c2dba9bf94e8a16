"""A short way to add ONNX nodes. A tensor is known by its name."""

from typing import Any

import numpy as np

from fusion_encoder._support.extras import require
from fusion_encoder._support.formula import Formula
from fusion_encoder._support.types import Values

onnx, types = require("onnx", "onnx"), require("skl2onnx.common.data_types", "onnx")
FLOAT, DOUBLE, INT64 = onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE, onnx.TensorProto.INT64

FORBIDDEN = 2**40  # ONNX cannot raise, but looking this position up in any table fails

_LEAST_OPSET = 13
_OPERATORS = {"+": "Add", "-": "Sub", "*": "Mul", "/": "Div", "floor": "Floor"}


class Graph:
    def __init__(self, scope: Any, container: Any) -> None:
        if container.target_opset < _LEAST_OPSET:
            raise ValueError(
                f"fusion-encoder's converters need target_opset {_LEAST_OPSET} or later."
            )
        self._scope, self._container = scope, container

    def node(self, kind: str, *operands: Any, **attributes: Any) -> str:
        """An operand is a tensor, a ``Formula``, or the values of a constant."""
        named = (x.name if isinstance(x, Formula) else x for x in operands)
        inputs = [x if isinstance(x, str) else self.constant(x) for x in named]
        output = str(self._scope.get_unique_variable_name(kind.lower()))
        name = self._scope.get_unique_operator_name(kind)
        self._container.add_node(kind, inputs, output, name=name, **attributes)
        return output

    def formula(self, doubles: str) -> Formula:
        """A tensor on which Python's arithmetic adds nodes."""
        return Formula(doubles, lambda operator, *xs: self.node(_OPERATORS[operator], *xs))

    def finish(self, tensor: str, variable: Any) -> None:
        name = self._scope.get_unique_operator_name("Identity")
        self._container.add_node("Identity", tensor, variable.full_name, name=name)

    def constant(self, values: Any) -> str:
        name = str(self._scope.get_unique_variable_name("constant"))
        tensor = onnx.numpy_helper.from_array(np.asarray(values), name)
        content = list(tensor.string_data) or tensor  # skl2onnx copies only a tensor's raw data
        self._container.add_initializer(name, tensor.data_type, list(tensor.dims), content)
        return name

    def cast(self, tensor: str, to: int) -> str:
        return self.node("Cast", tensor, to=to)

    def pick(self, table: Values, index: str) -> str:
        """``table[index]``, where -1 is the last entry."""
        return self.node("Gather", table, index)

    def look_up(self, tensor: str, kind: str, found: dict[Any, int], default: int) -> str:
        """``found.get(value, default)``. ``kind`` is "strings", "int64s" or "floats"."""
        if not found:  # the operator needs a key
            found = {{"strings": "", "int64s": 0, "floats": 0.0}[kind]: default}
        return self.node(
            "LabelEncoder",
            tensor,
            op_domain="ai.onnx.ml",
            op_version=2,
            values_int64s=list(found.values()),
            default_int64=default,
            **{f"keys_{kind}": list(found)},
        )
