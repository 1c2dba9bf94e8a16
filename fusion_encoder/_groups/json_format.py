"""The mapping's JSON format, which docs/file-format.md describes."""

import dataclasses
import datetime as dt
import json
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NoReturn

import numpy as np

from .._support.types import Array, Level
from .._tables.levels import brief, distinct_levels, positions, to_level
from .codebook import Codebook, FitRecord, Trial
from .column import HANDLERS, MATCHES, OUTPUTS, TARGET_TYPES, ColumnGroups, EncodingRules

FORMAT = "fusion-encoder-mapping"
SCHEMA_VERSION = 1

_MICROSECOND = dt.timedelta(microseconds=1)
# Levels that JSON cannot hold exactly are written as {tag: text}.
_TAGS: dict[type, tuple[str, Callable[[Any], str], Callable[[str], Level]]] = {
    int: ("int", str, int),
    float: ("float", repr, float),
    Decimal: ("decimal", str, Decimal),
    dt.date: ("date", dt.date.isoformat, dt.date.fromisoformat),
    dt.datetime: ("datetime", dt.datetime.isoformat, dt.datetime.fromisoformat),
    np.datetime64: ("datetime_ns", str, lambda text: np.datetime64(text, "ns")),
    dt.time: ("time", dt.time.isoformat, dt.time.fromisoformat),
    dt.timedelta: (
        "microseconds",
        lambda v: str(v // _MICROSECOND),
        lambda t: int(t) * _MICROSECOND,
    ),
    bytes: ("bytes", bytes.hex, bytes.fromhex),
}
_READERS = {tag: reader for tag, _, reader in _TAGS.values()}
_CHOICES = {
    "output": OUTPUTS,
    "handle_unknown": HANDLERS,
    "handle_missing": HANDLERS,
    "match": MATCHES,
}


def dumps(codebook: Codebook) -> str:
    fit = codebook.fit
    document = {
        "format": FORMAT,
        "schema_version": SCHEMA_VERSION,
        "library_version": fit.library_version,
        "settings": dataclasses.asdict(codebook.rules),
        "inputs": codebook.inputs,
        "named": codebook.named,
        "target_type": fit.target_type,
        "classes": [_write_level(label) for label in fit.classes],
        "lambda_fusion": fit.lambda_fusion,
        "lambda_sparsity": fit.lambda_sparsity,
        "objective": fit.objective,
        "columns": [
            {"name": c.name, "shrinkage": s, "fallback": c.fallback, "groups": _write_groups(c)}
            for c, s in zip(codebook.columns.values(), fit.shrinkage, strict=True)
        ],
        "search": [trial._asdict() for trial in fit.trials],
    }
    text = _layout(document, "") + "\n"
    return text.encode(errors="backslashreplace").decode()  # lone surrogates become JSON escapes


def _write_groups(column: ColumnGroups) -> list[dict[str, Any]]:
    def flat(values: Array) -> Any:
        return (values[..., 0] if values.shape[-1] == 1 else values).tolist()

    return [
        {
            "effect": flat(effect),
            "levels": [_write_level(column.levels[i]) for i in members.tolist()],
            "counts": [int(c) if c.is_integer() else c for c in column.count[members].tolist()],
            "level_effects": flat(column.level_effect[members]),
        }
        for effect, members in zip(column.effect, column.members(), strict=True)
    ]


def _write_level(level: Level) -> Any:
    kind = type(level)
    # Some editors pass JSON numbers through a double, and write 7.0 back as 7.
    if kind not in _TAGS or (kind is int and abs(level) < 2**53):
        return level
    if kind is float and math.isfinite(level) and not level.is_integer():
        return level
    tag, writer, _ = _TAGS[kind]
    return {tag: writer(level)}


def _layout(value: Any, indent: str, key: str = "") -> str:
    """JSON with a line per field, so that a group's levels stay on one line."""
    inner = indent + "  "
    if isinstance(value, dict) and key != "search":
        lines = [f'{inner}"{k}": {_layout(v, inner, k)}' for k, v in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and key in ("columns", "groups", "search"):
        lines = [inner + _layout(item, inner, key) for item in value]
        return "[\n" + ",\n".join(lines) + f"\n{indent}]"
    return json.dumps(value, ensure_ascii=False, allow_nan=False)


def loads(text: str) -> Codebook:
    """Parse and check a mapping. Whatever is wrong with it raises ValueError."""
    try:
        document = json.loads(text, object_pairs_hook=_object, parse_constant=_no_constant)
    except RecursionError:
        raise ValueError("it is nested too deeply.") from None
    except json.JSONDecodeError as error:
        raise ValueError(f"it is truncated or not valid JSON ({error}).") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'it is not a mapping file: "format" is not "{FORMAT}".')
    version = _get(document, "schema_version", int)
    if version > SCHEMA_VERSION:
        raise ValueError(
            f"it has schema version {version}, newer than the {SCHEMA_VERSION} that this release "
            "reads. Upgrade fusion-encoder."
        )
    _check(version >= 1, f"there is no schema version {version}")
    try:
        return _read(document)
    except RecursionError:
        raise ValueError("it is nested too deeply.") from None


def _read(document: dict[str, Any]) -> Codebook:
    settings = _get(document, "settings", dict)
    rules = EncodingRules(
        **{key: _choice(settings, key, options) for key, options in _CHOICES.items()}
    )
    inputs = _list(document, "inputs", str, int)
    _check(len(set(inputs)) == len(inputs), '"inputs" repeats a name')
    target_type = _choice(document, "target_type", TARGET_TYPES)
    classes = [_read_level(label) for label in _get(document, "classes", list)]
    _check(target_type != "multiclass" or len(classes) > 1, '"classes" is too short')
    n_outputs = len(classes) if target_type == "multiclass" else 1

    entries, columns, known = _list(document, "columns", dict), {}, set(inputs)
    _check(bool(entries), "it has no columns")
    for entry in entries:
        name = _get(entry, "name", str, int)
        _check(name in known and name not in columns, f"column {name!r} is repeated or no input")
        try:
            columns[name] = _read_column(entry, rules, n_outputs)
        except ValueError as error:
            raise ValueError(f"in column {name!r}, {error}") from None
    trials = [
        Trial(
            _number(trial, "lambda_fusion"),
            _number(trial, "lambda_sparsity"),
            _number(trial, "groups"),
            _number(trial, "loss"),
            _get(trial, "chosen", bool),
        )
        for trial in _list(document, "search", dict)
    ]
    fit = FitRecord(
        _get(document, "library_version", str),
        target_type,
        classes,
        _number(document, "lambda_fusion"),
        _number(document, "lambda_sparsity"),
        [_number(entry, "shrinkage") for entry in entries],
        _number(document, "objective"),
        trials,
    )
    return Codebook(columns, inputs, _get(document, "named", bool), rules, fit)


def _read_column(entry: dict[str, Any], rules: EncodingRules, n_outputs: int) -> ColumnGroups:
    groups, fallback = _list(entry, "groups", dict), _get(entry, "fallback", int)
    _check(0 <= fallback < len(groups), f"the fallback {fallback} is no group")
    shape = (n_outputs,) if n_outputs > 1 else ()
    levels: list[Level] = []
    sizes, counts, level_effects, effects = [], [], [], []
    for group in groups:
        members = _get(group, "levels", list)
        _check(bool(members), "a group has no levels")
        levels += members if set(map(type, members)) <= {str} else map(_read_level, members)
        sizes.append(len(members))
        counts.append(_numbers(group, "counts", (len(members),)))
        level_effects.append(_numbers(group, "level_effects", (len(members), *shape)))
        effects.append(_numbers(group, "effect", shape))
    count, effect = np.concatenate(counts), np.reshape(effects, (-1, n_outputs))
    _check(bool((count > 0).all()), "a count is not positive")
    _check(n_outputs > 1 or bool((effect[1:] >= effect[:-1]).all()), "effects do not rise")

    ordered = distinct_levels(levels)
    _check(len(ordered) == len(levels), "a level occurs twice")
    order = positions(ordered, levels)
    codes = np.repeat(np.arange(len(groups), dtype=np.int32), sizes)[order]
    level_effect = np.concatenate(level_effects).reshape(-1, n_outputs)[order]
    return ColumnGroups(
        entry["name"], ordered, codes, count[order], level_effect, effect, fallback, rules
    )


def _read_level(value: Any) -> Level:
    if not isinstance(value, list | dict):
        _check(type(value) is not float or math.isfinite(value), "a level is out of range")
        return to_level(value, "")
    try:
        ((tag, text),) = value.items()  # type: ignore[union-attr]
        if type(text) is str and (level := to_level(_READERS[tag](text), "")) is not None:
            return level
    except (ArithmeticError, AttributeError, KeyError, ValueError):
        pass
    _fail(f"{brief(value)} is not a level")


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = dict(pairs)
    _check(len(result) == len(pairs), "an object repeats a key")
    return result


def _no_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not valid JSON.")


def _get(parent: dict[str, Any], key: str, *kinds: type) -> Any:
    _check(type(parent.get(key)) in kinds, f'"{key}" is absent or of the wrong type')
    return parent[key]


def _list(parent: dict[str, Any], key: str, *kinds: type) -> list[Any]:
    items: list[Any] = _get(parent, key, list)
    _check(set(map(type, items)) <= set(kinds), f'"{key}" has an entry of the wrong type')
    return items


def _choice(parent: dict[str, Any], key: str, options: tuple[str, ...]) -> str:
    value: str = _get(parent, key, str)
    _check(value in options, f'"{key}" is {brief(value)}, not one of {options}')
    return value


def _number(parent: dict[str, Any], key: str) -> float:
    return float(_numbers(parent, key, ()))


def _numbers(parent: dict[str, Any], key: str, shape: tuple[int, ...]) -> Array:
    values, fault = [parent.get(key)], f'"{key}" is absent, or not finite numbers of shape {shape}'
    for size in shape:
        _check(all(type(row) is list and len(row) == size for row in values), fault)
        values = [value for row in values for value in row]  # type: ignore[union-attr]
    _check(set(map(type, values)) <= {int, float}, fault)
    try:
        array = np.array(values, dtype=float).reshape(shape)
    except OverflowError:
        _fail(fault)
    _check(bool(np.isfinite(array).all()), fault)
    return array


def _check(holds: bool, fault: str) -> None:
    if not holds:
        _fail(fault)


def _fail(fault: str) -> NoReturn:
    raise ValueError(f"it is inconsistent: {fault}.")
