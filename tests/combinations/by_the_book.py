"""Encode a record from a mapping's JSON, as _groups/README.md says, without the library."""

import datetime as dt
import math
import re
import unicodedata
from bisect import bisect_right

import numpy as np
import pandas as pd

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


def name_effect(column, value):
    """For the plain names that the draws have."""
    plain = unicodedata.normalize("NFKD", str(value)).encode("ascii", "ignore").decode().lower()
    text = " ".join(re.findall("[a-z0-9]+", plain.removesuffix(" 00:00:00")))
    text = text.zfill(column["width"]) if text.isdigit() else text
    tokens = [f"^ {text[:k]}" for k in range(1, min(len(text), 4) + 1)]
    tokens += [f" {word} " for word in text.split()]
    tokens += [f" {text} "[k : k + 3] for k in range(len(text))]
    weights = dict(zip(column["tokens"], np.array(column["weights"]), strict=True))
    total = sum(weights.get(token, 0) for token in tokens)
    return np.array(column["offset"]) + column["step"] * total / np.sqrt(max(len(tokens), 1))


def with_groups(column, columns):
    """A derived column in the form of the others."""
    base = next(other for other in columns if other["name"] == column["of"])
    levels = [
        (level, n)
        for g in base["groups"]
        for level, n in zip(g["levels"], g["counts"], strict=True)
    ]
    levels.sort(key=lambda level: (level[0] is not None, value_of(level[0])))
    groups = [{"effect": effect, "levels": [], "counts": []} for effect in column["effects"]]
    for (level, count), code in zip(levels, column["codes"], strict=True):
        groups[code]["levels"].append(level)
        groups[code]["counts"].append(count)
    return column | {"groups": groups, "sides": [{"name": column["of"]}]}


class Book:
    """Without ``scores_names``, an unseen name gets the fallback group, as in SQL and ONNX."""

    def __init__(self, document, scores_names=True):
        self.scores_names = scores_names
        self.document, self.settings = document, document["settings"]
        self.columns = {
            c["name"]: with_groups(c, document["columns"]) if "of" in c else c
            for c in document["columns"]
        }
        self.replaced = {name for name, c in self.columns.items() if "passes_through" not in c}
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
        column, level = self.columns[name], self._level(name, record)
        if level in self.places[name]:
            return self.places[name][level][0]
        if "tokens" not in column or level is None or not self.scores_names:
            return column["fallback"]
        effect = name_effect(column, level)
        centres = column.get("effects") or [group["effect"] for group in column["groups"]]
        return np.argmin([np.sum((effect - centre) ** 2) for centre in centres])

    def encode(self, record):
        """Every output in order, with the other columns where they were."""
        out = {}
        for name in self.document["inputs"]:
            replaced = name in self.replaced
            out |= self._outputs(name, record) if replaced else {name: self._passed(name, record)}
        for name, column in self.columns.items():
            if "passes_through" in column:
                out |= self._outputs(name, record, "_group")
        for name, column in self.columns.items():
            if name not in record and "of" not in column and "frequency_only" not in column:
                out |= self._outputs(name, record)
        for name, column in self.columns.items():
            if "row_weight" in column:
                out[f"{name}_frequency"] = self._frequency(name, record)
        for name, column in self.columns.items():
            if "of" in column:
                out |= self._outputs(name, record)
        if "calendar" in self.document:
            out |= self._calendar(record, out)
        return out

    def _calendar(self, record, out):
        name, calendar = self.document["time"]["name"], self.document["calendar"]
        found = {f"{name}_{c}": getattr(pd.Timestamp(record[name]), c) for c in calendar["cycles"]}
        found = {key: value() if callable(value) else value for key, value in found.items()}
        if (starts := calendar["band_starts"]) and record[name] is not None:
            found[name] = starts[max(bisect_right(starts, out[name]) - 1, 0)]
        return found

    def _level(self, name, record):
        cell = []
        for side in self.columns[name].get("sides", [{"name": name}]):
            value = record[side["name"]]
            if "cuts" in side and value is not None:
                value = band_number(side, value)
            cell.append(value)
        return cell[0] if len(cell) == 1 else tuple(cell)

    def _passed(self, name, record):
        value = record[name]
        if name not in [entry["name"] for entry in self.document.get("as_numbers", [])]:
            return value
        return math.nan if value is None else value.replace(tzinfo=dt.UTC).timestamp()

    def _outputs(self, name, record, suffix=""):
        code, column = self.group(name, record), self.columns[name]
        groups, name = column["groups"], name + suffix
        if self.settings["output"] == "onehot":
            return {f"{name}_{k}": int(k == code) for k in range(len(groups))}
        if self.settings["output"] != "effect":
            return {name: code}
        if self.document["target_type"] != "multiclass" or "curves" in column:
            return {name: groups[code]["effect"]}
        effects = zip(self.document["classes"], groups[code]["effect"], strict=True)
        return {f"{name}_{label}": effect for label, effect in effects}

    def _frequency(self, name, record):
        column, place = self.columns[name], self.places[name].get(self._level(name, record))
        if place is None:
            return 0
        group, i = column["groups"][place[0]], place[1]
        if "frequencies" in group:
            return group["frequencies"][i]
        rows = max(round(group["counts"][i] / column["row_weight"]), 1)
        return STEPS[bisect_right(STEPS, rows) - 1]
