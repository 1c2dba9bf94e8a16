"""Importing this registers the estimators with skl2onnx. Needs the ``onnx`` extra.

Examples
--------
>>> import numpy as np
>>> from onnxruntime import InferenceSession
>>> from skl2onnx import to_onnx
>>> X = np.array([[1], [2], [3]] * 20)
>>> model = to_onnx(FusedLevelEncoder([0], min_levels=0).fit(X, [1, 1, 5.5] * 20), X[:1])
>>> InferenceSession(model.SerializeToString()).run(None, {"X": X[:3]})[0].ravel().tolist()
[0.0, 0.0, 1.0]
"""

from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator

from fusion_encoder import FusedLevelClassifier, FusedLevelEncoder, FusedLevelRegressor
from fusion_encoder._groups.rules import LOG_LINKS
from fusion_encoder._mapping import codebook_of, plan_of
from fusion_encoder._serving.plan import GROUP, export_plan
from fusion_encoder._support.extras import require

from ._boosters import check_boosters
from ._differences import warn_of_differences
from ._graph import DOUBLE, FLOAT, Graph, types
from ._steps import Steps

__all__: list[str] = []

_skl2onnx = require("skl2onnx", "onnx")


def _parse(scope: Any, model: Any, inputs: list[Any], custom_parsers: Any = None) -> Any:
    operator = scope.declare_local_operator(type(model).__name__, model)
    operator.inputs = [source for variable in inputs for source in _unmerged(scope, variable)]
    for name, kind in _output_types(model).items():
        operator.outputs.append(scope.declare_local_variable(name, kind))
    return operator.outputs


def _parse_frozen(scope: Any, model: Any, inputs: list[Any], custom_parsers: Any = None) -> Any:
    inner = model
    while isinstance(inner, FrozenEstimator):
        inner = inner.estimator
    if type(inner) not in (FusedLevelEncoder, FusedLevelRegressor, FusedLevelClassifier):
        raise _skl2onnx.common.exceptions.MissingShapeCalculator(
            f"skl2onnx cannot convert a FrozenEstimator around a {type(inner).__name__}. "
            "Put its .estimator in its place."
        )
    scope.add_options(id(inner), (scope.options or {}).get(id(model)))
    return _parse(scope, inner, inputs)


def _unmerged(scope: Any, variable: Any) -> list[Any]:
    """A ColumnTransformer casts a step's columns to one type, which changes levels. Undo that."""
    for operator in scope.operators.values():
        if operator.type == "SklearnConcat" and any(out is variable for out in operator.outputs):
            return list(operator.inputs)
    return [variable]


def _output_types(model: Any) -> dict[str, Any]:
    """Floats are 32 bits wide, as ONNX's tree ensembles want them."""
    if isinstance(model, FusedLevelClassifier):
        label = types.StringTensorType if _labels(model).dtype == object else types.Int64TensorType
        return {
            "label": label([None]),
            "probabilities": types.FloatTensorType([None, len(model.classes_)]),
        }
    width = len(model.get_feature_names_out()) if isinstance(model, FusedLevelEncoder) else 1
    return {"variable": types.FloatTensorType([None, width])}


def _shapes(operator: Any) -> None:
    kinds = _output_types(operator.raw_operator).values()
    for output, kind in zip(operator.outputs, kinds, strict=True):
        output.type = kind


def _labels(model: Any) -> Any:
    classes = model.classes_
    whole = classes.dtype.kind in "biu" or (classes.dtype.kind == "f" and not (classes % 1).any())
    return classes.astype(np.int64) if whole else classes.astype(str).astype(object)


def _convert_encoder(scope: Any, operator: Any, container: Any) -> None:
    check_boosters(scope, operator)
    graph, model = Graph(scope, container), operator.raw_operator
    choice = container.get_options(model, {"unseen_names": "error"})["unseen_names"]
    how = "options={FusedLevelEncoder: {'unseen_names': 'fallback'}}"
    plan = export_plan(codebook_of(model.mapping_), choice, how)
    steps = Steps(graph, plan, operator.inputs)
    warn_of_differences(codebook_of(model.mapping_), plan, steps)
    columns = [
        steps.output(output) if output else steps.passed(name)
        for name, output in plan.as_trained().items()
    ]
    graph.finish(graph.node("Concat", *columns, axis=1), operator.outputs[0])


def _linear(graph: Graph, operator: Any) -> str:
    """The linear predictor (rows, outputs), in doubles."""
    model = operator.raw_operator
    codebook, plan = codebook_of(model.mapping_), plan_of(model.mapping_)
    steps = Steps(graph, plan, operator.inputs)
    warn_of_differences(codebook, plan, steps)
    total = graph.constant(np.reshape(model.intercept_, (1, -1)))
    for name, column in codebook.columns.items():
        flat = graph.node("Reshape", steps.codes[name, GROUP], [-1])
        total = graph.node("Add", total, graph.pick(column.effect, flat))
    for name, slope in model.numeric_coef_.items():
        x = graph.cast(steps.numbers(name), DOUBLE)
        usable = graph.node("Less", graph.node("Abs", x), 1e100)
        x = graph.node("Where", usable, x, model.numeric_fill_[name])
        total = graph.node("Add", total, graph.node("Mul", x, np.reshape(slope, (1, -1))))
    return total


def _convert_regressor(scope: Any, operator: Any, container: Any) -> None:
    graph = Graph(scope, container)
    eta = _linear(graph, operator)
    mean = eta if operator.raw_operator.target_type_ not in LOG_LINKS else graph.node("Exp", eta)
    graph.finish(graph.cast(mean, FLOAT), operator.outputs[0])


def _convert_classifier(scope: Any, operator: Any, container: Any) -> None:
    graph, model = Graph(scope, container), operator.raw_operator
    eta = _linear(graph, operator)
    if model.target_type_ == "binary":
        eta = graph.node("Mul", eta, [[0.0, 1.0]])
    likeliest = graph.node("ArgMax", eta, axis=1, keepdims=0)
    graph.finish(graph.pick(_labels(model), likeliest), operator.outputs[0])
    graph.finish(graph.cast(graph.node("Softmax", eta, axis=1), FLOAT), operator.outputs[1])


for _cls, _convert, _options in (
    (FusedLevelEncoder, _convert_encoder, {"unseen_names": ["error", "fallback"]}),
    (FusedLevelRegressor, _convert_regressor, None),
    (FusedLevelClassifier, _convert_classifier, {"zipmap": [True, False]}),
):
    _skl2onnx.update_registered_converter(
        _cls, _cls.__name__, _shapes, _convert, parser=_parse, options=_options
    )

try:
    _skl2onnx.get_model_alias(FrozenEstimator)
except RuntimeError:  # nobody else converts it
    _skl2onnx.update_registered_parser(FrozenEstimator, _parse_frozen)
