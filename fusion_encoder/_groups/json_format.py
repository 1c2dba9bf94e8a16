"""Write and read a whole mapping as JSON, in the format that this folder's README describes."""

import dataclasses
import hashlib
import json
from typing import Any, NoReturn

from .._support.types import Floats, Level, Name
from .._tables.clock import Clock
from .._tables.conversions import KINDS, SPELLINGS, Conversion
from .._tables.date_text import FIRST_YEAR
from .._tables.measures import kind_of
from .._tables.table import HUGE
from .calendar import CYCLES, Calendar
from .codebook import Codebook, FitRecord, LinearTerms, TimeRecord, Trial
from .column import ColumnGroups
from .json_columns import (
    check_complete,
    read_column,
    with_held_out,
    write_column,
    write_held_out,
)
from .json_derived import read_derived, with_names, write_derived, write_names
from .json_fields import (
    array_field,
    check,
    choice_field,
    field,
    flat,
    list_field,
    number_field,
    optional_field,
    per_output,
    read_level,
    write_level,
)
from .kinds import Kind
from .rules import HANDLERS, MATCHES, OUTPUTS, TARGET_TYPES, EncodingRules

FORMAT = "fusion-encoder-mapping"  # the "format" field, which tells a mapping from other JSON
SCHEMA_VERSION = 6  # the version that this release writes, and the newest that it reads


def dumps(codebook: Codebook) -> str:
    """Return the JSON text of ``codebook``. The same codebook always gives the same text."""
    return _as_text(_write(codebook))


def _write(codebook: Codebook) -> dict[str, Any]:
    fit = codebook.fit
    renamed = fit.class_names != list(map(str, fit.classes))
    optional = {
        "first_version": fit.first_version,
        "class_names": fit.class_names if renamed else None,
        "tweedie_power": fit.tweedie_power,
        "lineage": fit.lineage,
        "pairs_follow": fit.pairs_follow or None,
        "summarised": fit.summarised or None,
        "weighted": fit.weighted,
        "mean_weight": fit.mean_weight,
        "as_numbers": [_write_conversion(*each) for each in codebook.conversions.items()] or None,
        "numeric": list(codebook.numeric) or None,
        "highest": [{"name": k, "value": v} for k, v in codebook.highest.items()] or None,
        "time": codebook.time and _write_time(codebook.time),
        "calendar": codebook.calendar and _write_calendar(codebook.calendar),
        "min_group_size": None if fit.legacy else fit.min_group_size,
    }
    return {
        "format": FORMAT,
        "schema_version": SCHEMA_VERSION,
        "library_version": fit.library_version,
        "settings": dataclasses.asdict(codebook.rules),
        "inputs": codebook.inputs,
        "named": codebook.named,
        "target_type": fit.target_type,
        "classes": [write_level(label) for label in fit.classes],
        **{key: value for key, value in optional.items() if value is not None},
        "lambda_fusion": fit.lambda_fusion,
        "lambda_sparsity": fit.lambda_sparsity,
        "objective": fit.objective,
        **({"model": _write_terms(codebook.terms, fit)} if codebook.terms else {}),
        "columns": list(map(_write_entry, codebook.columns.values())),
        "search": [trial._asdict() for trial in fit.trials],
    }


def _write_entry(column: ColumnGroups) -> dict[str, Any]:
    write = write_derived if column.kind.is_derived else write_column
    return write(column) | write_names(column) | write_held_out(column)


def _as_text(document: dict[str, Any]) -> str:
    text = _layout(document, "") + "\n"
    return text.encode(errors="backslashreplace").decode()  # lone surrogates become JSON escapes


def _write_time(time: TimeRecord) -> dict[str, Any]:
    entry = {"name": time.name, "last": write_level(time.last), "calendar": time.calendar}
    if time.first is not None:
        entry |= {"first": write_level(time.first), "complete": list(time.complete)}
    return entry | ({"label_delay": time.label_delay} if time.label_delay else {})


def _read_time(entry: dict[str, Any], inputs: set[Name], encoded: set[Name]) -> TimeRecord:
    """Check the optional field "time", and return its record."""
    name = field(entry, "name", str, int)
    check(name in inputs, f'"time" has {name!r}, which is no input')
    last = _read_moment(entry, "last")
    calendar = list_field(entry, "calendar", str, int)
    check(set(calendar) <= encoded, '"calendar" has a column that is not encoded')
    if "first" not in entry:
        return TimeRecord(name, last, calendar)
    complete = tuple(list_field(entry, "complete", str, int))
    delay = number_field(entry, "label_delay") if "label_delay" in entry else None
    check(delay is None or delay > 0, '"label_delay" is not positive')
    return TimeRecord(name, last, calendar, _read_moment(entry, "first"), complete, delay)


def _read_moment(entry: dict[str, Any], key: str) -> Level:
    time = read_level(field(entry, key, int, float, dict))
    is_finite = kind_of(time) != "number" or abs(time) < HUGE
    check(kind_of(time) is not None and is_finite, f'the "{key}" time is neither date nor number')
    return time


def _write_calendar(calendar: Calendar) -> dict[str, Any]:
    entry: dict[str, Any] = {"band_starts": calendar.starts.tolist(), "cycles": calendar.cycles}
    if clock := calendar.clock:
        changes, offsets = (each.astype(int).tolist() for each in (clock.changes, clock.offsets))
        entry["clock"] = {"zone": clock.zone, "changes": changes, "offsets": offsets}
    return entry


def _read_calendar(document: dict[str, Any]) -> Calendar:
    """Check the field "calendar", and return the time column's bands and cycles."""
    check("time" in document and "model" not in document, '"calendar" is out of place')
    name = field(field(document, "time", dict), "name", str, int)
    entry = field(document, "calendar", dict)
    cycles = list_field(entry, "cycles", str)
    check(cycles == [name for name in CYCLES if name in cycles], '"cycles" has an unknown entry')
    clock = _read_clock(field(entry, "clock", dict)) if "clock" in entry else None
    return Calendar(name, _rising(entry, "band_starts"), cycles, clock)


def _read_clock(entry: dict[str, Any]) -> Clock:
    changes = _rising(entry, "changes")
    offsets = array_field(entry, "offsets", (len(changes) + 1,))
    return Clock(field(entry, "zone", str), changes, offsets)


def _rising(entry: dict[str, Any], key: str) -> Floats:
    times = array_field(entry, key, (len(field(entry, key, list)),))
    check(bool((times[1:] > times[:-1]).all()), f'the "{key}" do not rise')
    return times


def _write_terms(terms: LinearTerms, fit: FitRecord) -> dict[str, Any]:
    numeric = [
        {"name": name, "slope": flat(slope), "fill": terms.fills[name]}
        for name, slope in terms.slopes.items()
    ]
    return {"link": fit.link, "intercept": flat(terms.intercept), "numeric": numeric}


def _read_terms(model: dict[str, Any], codebook: Codebook, n_outputs: int) -> LinearTerms:
    """Check the "model" field of a predictor's file, and return its intercept and slopes."""
    choice_field(model, "link", (codebook.fit.link,))
    listed = list_field(model, "numeric", dict)
    numeric = {field(each, "name", str, int): each for each in listed}
    check(len(numeric) == len(listed), "a numeric term is repeated")
    unencoded = set(codebook.inputs) - set(codebook.encoded)
    for name in numeric:
        check(name in unencoded, f"the numeric term {name!r} is no input, or is encoded")
    check(not (codebook.derived or codebook.counted), "a model has an encoder's outputs")
    return LinearTerms(
        intercept=per_output(model, "intercept", (), n_outputs),
        slopes={name: per_output(each, "slope", (), n_outputs) for name, each in numeric.items()},
        fills={name: number_field(each, "fill") for name, each in numeric.items()},
    )


def digest(codebook: Codebook) -> str:
    """Return the first 12 hexadecimal digits of the SHA-256 hash of the mapping's JSON text.

    Lookup tables and retrained mappings hold it. So the text is taken in the version in which it
    was first saved.
    """
    document = _write(codebook)
    document["schema_version"] = document.pop("first_version", SCHEMA_VERSION)
    return hashlib.sha256(_as_text(document).encode()).hexdigest()[:12]


def lineage(codebook: Codebook) -> str:
    """Return the digest of the original mapping from which ``codebook`` descends.

    An original mapping and all that were retrained or edited from it have the same lineage.
    """
    return codebook.fit.lineage or digest(codebook)


def _layout(value: Any, indent: str, key: str = "") -> str:
    """Format ``value`` as JSON with a line per field, keeping a group's levels on one line.

    ``key`` names the field that holds ``value``. Each trial of "search" takes a single line.
    """
    inner = indent + "  "
    if isinstance(value, dict) and key != "search":
        lines = [f'{inner}"{k}": {_layout(v, inner, k)}' for k, v in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and key in ("columns", "groups", "search"):
        lines = [inner + _layout(item, inner, key) for item in value]
        return "[\n" + ",\n".join(lines) + f"\n{indent}]"
    return json.dumps(value, ensure_ascii=False, allow_nan=False)


def loads(text: str) -> Codebook:
    """Parse and check the JSON text of a mapping. Any fault in it raises ValueError."""
    try:
        document = json.loads(
            text, object_pairs_hook=_unique_keys, parse_float=_number, parse_constant=_no_constant
        )
        _check_format(document)
        return _read(document)
    except RecursionError:
        raise ValueError("it is nested too deeply.") from None
    except json.JSONDecodeError as error:
        raise ValueError(f"it is truncated or not valid JSON ({error}).") from None


def _check_format(document: Any) -> None:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'it is not a mapping file: "format" is not "{FORMAT}".')
    version = field(document, "schema_version", int)
    if version > SCHEMA_VERSION:
        raise ValueError(
            f"it has schema version {version}, newer than the {SCHEMA_VERSION} that this release "
            "reads. Upgrade fusion-encoder."
        )
    check(version >= 1, f"there is no schema version {version}")


def _read(document: dict[str, Any]) -> Codebook:
    """Check a parsed file whose format and version are supported, and return its codebook."""
    settings = field(document, "settings", dict)
    rules = EncodingRules(
        output=choice_field(settings, "output", OUTPUTS),
        handle_unknown=choice_field(settings, "handle_unknown", HANDLERS),
        handle_missing=choice_field(settings, "handle_missing", HANDLERS),
        match=choice_field(settings, "match", MATCHES),
    )
    inputs = list_field(document, "inputs", str, int)
    check(len(set(inputs)) == len(inputs), '"inputs" repeats a name')
    target_type = choice_field(document, "target_type", TARGET_TYPES)
    classes = [read_level(label) for label in field(document, "classes", list)]
    check(target_type != "multiclass" or len(classes) > 1, '"classes" is too short')
    if target_type == "binary" and "model" in document:  # an encoder may have seen only one
        check(len(classes) == 2, '"classes" is not a pair')
    class_names = list(map(str, classes))
    if "class_names" in document:
        class_names = list_field(document, "class_names", str)
        check(len(class_names) == len(classes), '"class_names" does not match "classes"')
    n_outputs = len(classes) if target_type == "multiclass" else 1

    first_version = optional_field(document, "first_version", int, document["schema_version"])
    # Every release after 0.1 writes this field, even if it is 0.
    legacy = "min_group_size" not in document
    columns: dict[Name, ColumnGroups] = {}
    known = set(inputs)
    calendar = _read_calendar(document) if "calendar" in document else None
    sides = known.union(calendar.outputs(known) if calendar else ())
    for entry in list_field(document, "columns", dict):
        name = field(entry, "name", str, int)
        check(name not in columns, f"column {name!r} is repeated")
        try:
            if "of" in entry:
                column = read_derived(entry, columns, n_outputs)
            else:
                column = read_column(entry, known, sides, columns, n_outputs)
            columns[name] = with_held_out(with_names(column, entry, n_outputs), entry, n_outputs)
            if not legacy:
                check_complete(entry, columns[name])
        except ValueError as error:
            raise ValueError(f"in column {name!r}, {error}") from None
    fit = FitRecord(
        library_version=field(document, "library_version", str),
        target_type=target_type,
        classes=classes,
        class_names=class_names,
        lambda_fusion=number_field(document, "lambda_fusion"),
        lambda_sparsity=number_field(document, "lambda_sparsity"),
        objective=number_field(document, "objective"),
        trials=list(map(_read_trial, list_field(document, "search", dict))),
        tweedie_power=number_field(document, "tweedie_power") if target_type == "amount" else None,
        lineage=optional_field(document, "lineage", str),
        min_group_size=0.0 if legacy else number_field(document, "min_group_size"),
        pairs_follow=optional_field(document, "pairs_follow", bool, False),
        summarised=optional_field(document, "summarised", bool, False),
        weighted=optional_field(document, "weighted", bool),
        mean_weight=number_field(document, "mean_weight") if "mean_weight" in document else None,
        legacy=legacy,
        first_version=None if first_version == SCHEMA_VERSION else first_version,
    )
    check(fit.min_group_size >= 0, '"min_group_size" is negative')
    numeric = list_field(document, "numeric", str, int) if "numeric" in document else []
    check(known.issuperset(numeric), '"numeric" has a column that is no input')
    listed = list_field(document, "highest", dict) if "highest" in document else []
    highest = {field(each, "name", str, int): number_field(each, "value") for each in listed}
    check(known.issuperset(highest), '"highest" has a column that is no input')
    time = optional_field(document, "time", dict)
    codebook = Codebook(
        columns,
        inputs,
        field(document, "named", bool),
        rules,
        fit,
        conversions=_read_conversions(document, known),
        time=None if time is None else _read_time(time, known, known.intersection(columns)),
        calendar=calendar,
        numeric=numeric,
        highest=highest,
    )
    has_recent = any(column.kind == Kind.RECENT for column in codebook.derived)
    check(not has_recent or "time" in document, 'it has recent effects, but no "time"')
    if "model" not in document:
        return codebook
    terms = _read_terms(field(document, "model", dict), codebook, n_outputs)
    return dataclasses.replace(codebook, terms=terms)


def _read_trial(entry: dict[str, Any]) -> Trial:
    fusion, sparsity, groups, loss = (number_field(entry, key) for key in Trial._fields[:-1])
    return Trial(fusion, sparsity, groups, loss, field(entry, "chosen", bool))


def _write_conversion(name: Name, conversion: Conversion) -> dict[str, Any]:
    entry: dict[str, Any] = {"name": name, "type": conversion.kind, "spelling": conversion.spelling}
    if conversion.first_year != FIRST_YEAR:
        entry["first_year"] = conversion.first_year
    if conversion.placeholders:
        entry["placeholders"] = conversion.placeholders
    return entry


def _read_conversions(document: dict[str, Any], inputs: set[Name]) -> dict[Name, Conversion]:
    """Check the optional field "as_numbers", and return its entries by the columns' names."""
    conversions = {}
    for entry in list_field(document, "as_numbers", dict) if "as_numbers" in document else ():
        name = field(entry, "name", str, int)
        check(name in inputs, f'"as_numbers" has {name!r}, which is no input')
        check(name not in conversions, f'{name!r} is twice in "as_numbers"')
        count = len(optional_field(entry, "placeholders", list, []))
        conversions[name] = Conversion(
            choice_field(entry, "type", KINDS),
            choice_field(entry, "spelling", SPELLINGS),
            optional_field(entry, "first_year", int, FIRST_YEAR),
            tuple(array_field(entry, "placeholders", (count,)).tolist()) if count else (),
        )
        check(0 < conversions[name].first_year < 9900, '"first_year" is out of range')
    return conversions


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Build a JSON object, and refuse a repeated key, which ``json`` would silently overwrite."""
    result = dict(pairs)
    check(len(result) == len(pairs), "an object repeats a key")
    return result


def _number(text: str) -> float:
    """Parse a JSON number with a decimal point or an exponent, as an int if it is whole.

    Some JSON stores write 1 back as 1.0. Nothing is lost by undoing that, because a level that
    really is the float 1.0 is written with a tag.
    """
    value = float(text)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _no_constant(name: str) -> NoReturn:
    """Refuse NaN and Infinity, which Python's parser accepts although JSON does not."""
    raise ValueError(f"{name} is not valid JSON.")
