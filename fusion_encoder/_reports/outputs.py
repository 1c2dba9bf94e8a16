"""What a mapping's outputs are, and what their codes stand for."""

from typing import Any, NamedTuple

import numpy as np

from .._groups.codebook import Codebook
from .._groups.kinds import Kind
from .._serving.plan import GROUP, Output, Plan
from .._support.types import Name
from .._tables.levels import brief
from .._tables.output import EncodedColumn, OutputLibrary, assemble
from .._tables.table import Table
from .listing import group_labels


class OutputDescription(NamedTuple):
    """The ``kind`` of an output, and the input columns that are its ``sources``."""

    kind: str
    sources: tuple[Name, ...]


def describe(plan: Plan) -> dict[Name, OutputDescription]:
    """Return the result of ``LevelMapping.outputs``."""
    described = {}
    for name, output in plan.as_trained().items():
        if output:
            sources = tuple(plan.inputs_behind(output.inputs))
            described[name] = OutputDescription(output.kind.value, sources)
        else:
            is_banded = plan.time_bands and plan.time_bands.name == name
            kind = Kind.TIME.value if is_banded else "passthrough"
            described[name] = OutputDescription(kind, (name,))
    return described


def factor_of(plan: Plan, codebook: Codebook, name: Any) -> Any:
    """Return the name of the factor whose groups the output ``name`` has, or else ``name``."""
    output = plan.as_trained().get(name) if isinstance(name, str) else None
    if output is None or name in codebook.columns:
        return name
    if not isinstance(output, Output) or output.take.name[1] != GROUP:
        raise KeyError(f"The output {name!r} is a {output.kind.value}, and has no groups.")
    return output.take.name[0]


def labelled(plan: Plan, codebook: Codebook, table: Table) -> Any:
    """Return the result of ``LevelMapping.label``."""
    outputs = plan.as_trained()
    names = table.names if table.named else list(outputs)
    if len(names) != len(table.names):
        raise ValueError(f"The array has {len(table.names)} columns, not the {len(names)} outputs.")
    by_text = {str(name): output for name, output in outputs.items()}  # mixed names become text
    columns: dict[Name, int | EncodedColumn] = {}
    for at, name in enumerate(names):
        output = by_text.get(str(name))
        columns[name] = at
        if isinstance(output, Output) and output.take.name[1] == GROUP:
            labels = _labels(output, codebook)
            rows, values = table.factorize(at)
            texts = np.array([_label(labels, value, name) for value in values], dtype=object)[rows]
            columns[name] = EncodedColumn(texts if table.frame is None else texts.tolist())
    return assemble(table, columns, OutputLibrary())


def _labels(output: Output, codebook: Codebook) -> dict[float, str]:
    """Return the label of each value that ``output`` can have, in single precision."""
    labels = group_labels(codebook.columns[output.take.name[0]])
    if output.values is None:
        return dict(enumerate(labels))
    if codebook.rules.output == "onehot":
        own = labels[int(output.values.argmax())]
        return {0: f"not {own}", 1: own}
    found: dict[float, str] = {}
    for effect, label in zip(output.values.astype(np.float32).tolist(), labels, strict=True):
        found[effect] = f"{found[effect]} or {label}" if effect in found else label
    return found


def _label(labels: dict[float, str], value: Any, name: Name) -> str | None:
    try:
        return None if value is None else labels[float(np.float32(value))]
    except (KeyError, TypeError, ValueError):
        raise ValueError(
            f"Column {name!r} has the value {brief(value)}, which this mapping never gives it. "
            "label takes the result of transform."
        ) from None
