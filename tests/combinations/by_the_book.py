"""Encode a record from a mapping's JSON, as docs/file-format.md says, without the library."""

import datetime as dt
from bisect import bisect_right

import numpy as np

STEPS = sorted({0, *(step << power for step in (1, 3) for power in range(29))})


def value_of(written):
    """A level or a cut, of the types that the draws have."""
    if isinstance(written, list):
        return tuple(map(value_of, written))
    if not isinstance(written, dict):
        return written
    ((tag, text),) = written.items()
    return float(text) if tag == "float" else dt.datetime.fromisoformat(text)


def band_number(side, value):
    cuts, special = value_of(side["cuts"]), value_of(side.get("special", []))
    for meant in cuts + special if side["type"] == "number" else ():
        if value == float(np.float32(meant)) and meant % 1:
            value = meant
    return len(cuts) + 1 + special.index(value) if value in special else bisect_right(cuts, value)


class Book:
    def __init__(self, document):
        self.document, self.settings = document, document["settings"]
        self.columns = {column["name"]: column for column in document["columns"]}
        self.places = {
            name: {
                value_of(level): (code, i)
                for code, group in enumerate(column["groups"])
                for i, level in enumerate(group["levels"])
            }
            for name, column in self.columns.items()
        }

    def cuts(self):
        """Every input that is cut into bands, with some of its cuts."""
        sides = (side for column in self.columns.values() for side in column.get("sides", []))
        return [(s["name"], value_of(cut)) for s in sides for cut in s.get("cuts", [])[:4]]

    def forbidden(self, record):
        """The encoded columns in which the settings forbid this record's value."""
        names = []
        for name in record.keys() & self.columns.keys():
            if record[name] is None:
                names += [name] * (self.settings["handle_missing"] == "error")
            elif "sides" not in self.columns[name] and record[name] not in self.places[name]:
                names += [name] * (self.settings["handle_unknown"] == "error")
        return names

    def group(self, name, record):
        place = self.places[name].get(self._level(name, record))
        return self.columns[name]["fallback"] if place is None else place[0]

    def encode(self, record):
        """Every output in order, with the other columns where they were."""
        out = {}
        for name in self.document["inputs"]:
            out |= self._outputs(name, record) if name in self.columns else {name: record[name]}
        for name in self.columns:
            if name not in record:
                out |= self._outputs(name, record)
        for name, column in self.columns.items():
            if "row_weight" in column:
                out[f"{name}_frequency"] = self._frequency(name, record)
        return out

    def _level(self, name, record):
        cell = []
        for side in self.columns[name].get("sides", [{"name": name}]):
            value = record[side["name"]]
            if "cuts" in side and value is not None:
                value = band_number(side, value)
            cell.append(value)
        return cell[0] if len(cell) == 1 else tuple(cell)

    def _outputs(self, name, record):
        code, groups = self.group(name, record), self.columns[name]["groups"]
        if self.settings["output"] == "onehot":
            return {f"{name}_{k}": int(k == code) for k in range(len(groups))}
        if self.settings["output"] != "effect":
            return {name: code}
        if self.document["target_type"] != "multiclass":
            return {name: groups[code]["effect"]}
        effects = zip(self.document["classes"], groups[code]["effect"], strict=True)
        return {f"{name}_{label}": effect for label, effect in effects}

    def _frequency(self, name, record):
        column, place = self.columns[name], self.places[name].get(self._level(name, record))
        if place is None:
            return 0
        group, i = column["groups"][place[0]], place[1]
        if not group["counts"][i]:
            return group["frequencies"][i] if "frequencies" in group else 0
        rows = max(round(group["counts"][i] / column["row_weight"]), 1)
        return STEPS[bisect_right(STEPS, rows) - 1]
