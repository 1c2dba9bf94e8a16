"""A seeded small table, and a random mix of options that are allowed together."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
from samples import target
from sklearn.model_selection import KFold, TimeSeriesSplit

from fusion_encoder import Bands, FusedLevelClassifier, FusedLevelEncoder, FusedLevelRegressor

GRADES = ["low", "mid", "high", "top"]
SHOPS = ["O'Hare", 'a"b', "é", "x -- y", "02108", *(f"shop {k}" for k in range(55))]
SQL_TYPES = {
    "shop": "text",
    "id": "integer",
    "grade": "text",
    "flag": "boolean",
    "age": "integer",
    "rate": "float",
    "day": "timestamp",
}
UNSEEN = {"shop": "shop 99", "id": 7, "grade": "new", "age": 150, "rate": -1e9}
EDGES = [("age", -1), ("rate", np.inf), ("rate", -np.inf), ("rate", float(np.float32(0.7)))]
START = dt.datetime(2020, 1, 1)
BANDS = {
    "age": [Bands(special=[-1]), Bands(cuts=[30, 45], special=[-1, 150])],
    "rate": [Bands(cuts=[0.7, 1.3]), Bands(special=[0.7])],
    "day": [Bands(cuts=[dt.date(2020, 4, 1)]), Bands(special=[START])],
}
PAIRS = [("shop", "id"), ("shop", "age"), ("id", "day"), ("grade", "rate"), ("age", "rate")]


class Draw:
    """``rows`` gives one month's table after another, as lists of plain Python values."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.kind = self.pick("continuous", "binary", "multiclass", "count", "amount")
        self.library = self.pick("pandas", "polars")
        self.names = ["shop", *self.some(list(SQL_TYPES)[1:], 0.7)]
        self.rng.shuffle(self.names)
        self.is_encoder = self.chance(0.7)
        self.options = self._serving() | self._columns() | self._penalties()
        if self.is_encoder:
            self.options |= self._encoder_only()
        if any(getattr(bands, "cuts", None) for bands in self.options["ordered"].values()):
            self.options |= {"max_groups": 255, "min_group_size": 0}  # given cuts may break these
        self.odd_values = self.chance(0.4)
        strict = self.options["handle_missing"] == "error"
        self.gappy = [] if strict else self.some([n for n in self.names if n != "flag"], 0.4)
        self.weighting = self.pick(None, None, "fractions", "whole")
        self.grouped = isinstance(self.options["cv"], int) and self.chance(0.15)
        # A stream of its own, so that a seed that once found a fault still draws the same rows.
        times = sorted({"day", "age"} & set(self.names) - set(self.options["cols"]))
        if times and (stream := np.random.default_rng([seed, 1])).random() < 0.5:
            self.options["time"] = times[stream.integers(len(times))]
            if self.is_encoder and stream.random() < 0.7:
                self.options["calendar"] = "auto"
            if isinstance(self.options["cv"], int) and stream.random() < 0.3:
                self.options["label_delay"] = "10D" if self.options["time"] == "day" else 3

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def chance(self, probability):
        return bool(self.rng.random() < probability)

    def some(self, options, probability):
        return [option for option in options if self.chance(probability)]

    def estimator(self, **changes):
        classifies = self.kind in ("binary", "multiclass")
        predictor = FusedLevelClassifier if classifies else FusedLevelRegressor
        options = self.options | changes
        if {"time", "cv"} & changes.keys():  # a delay is in its time's unit, and needs our folds
            options["label_delay"] = None
        return (FusedLevelEncoder if self.is_encoder else predictor)(**options)

    def _serving(self):
        return {
            "target_type": self.kind,
            "handle_unknown": self.pick("value", "value", "error"),
            "handle_missing": self.pick("value", "value", "value", "error"),
            "match": self.pick("lenient", "exact"),
        }

    def _columns(self):
        here = self.names
        cols = [name for name in here if name in ("shop", "id", "grade", "flag")]
        orderable = [name for name in here if name in ("grade", "age", "rate", "day")]
        ordered = {name: GRADES if name == "grade" else None for name in self.some(orderable, 0.5)}
        for name in self.some([name for name in ordered if name in BANDS], 0.6):
            ordered[name] = self.pick(*BANDS[name])
        signs = {name: self.pick(1, -1) for name in self.some(ordered, 0.5)}
        signs = {} if self.kind == "multiclass" else signs
        listed = self.some([pair for pair in PAIRS if set(pair) <= set(here) - set(signs)], 0.6)
        if "day" in here and "day" not in ordered and self.chance(0.3):
            cols.append("day")
        return {
            "cols": cols,
            "ordered": ordered,
            "monotonic_cst": signs,
            "interactions": self.pick(None, "auto", listed, listed),
        }

    def _penalties(self):
        return {
            "lambda_fusion": self.pick("auto", "auto", 1e-4, [1e-2, 1e-3]),
            "lambda_sparsity": self.pick("auto", 0, 0, 1e-4),
            "shrinkage": self.pick("auto", "auto", 2.0),
            "max_groups": self.pick(255, 255, 3, 6),
            "min_group_size": self.pick(0, 0, 0.08, 30),
            "inertia": self.pick(1.0, 0.0, np.inf),
            "cv": self.pick(3, 3, KFold(3, shuffle=True, random_state=0), TimeSeriesSplit(2)),
            "handle_copies": self.pick("warn", "ignore"),
            "n_jobs": self.pick(None, 2),
        }

    def _encoder_only(self):
        ids = self.pick(None, "auto", ["id"] if "id" in self.names else None)
        if ids and "id" in self.names:
            self.options["cols"].remove("id")
        plain = [name for name in self.options["cols"] if name not in self.options["ordered"]]
        return {
            "output": self.pick("ordinal", "category", "effect", "onehot"),
            "frequency": self.pick(False, True, "auto"),
            "profiles": self.pick(
                None,
                "auto",
                ["shop"] if set(self.names) - {"shop", *self.options["monotonic_cst"]} else None,
            ),
            "similar_names": self.pick(None, None, "auto", self.some(plain, 0.6)),
            "integer_ids": ids,
            "dates": self.pick("auto", "numbers"),
            "min_levels": self.pick("auto", 0, 8),
        }

    def rows(self, n, month=0):
        """The columns, and the signal. Each month has some new levels, and lacks some old ones."""
        rng = self.rng
        shop, id_ = (3 * month + rng.integers(0, size, n) for size in (40, 14))
        grade, age, day = rng.integers(0, 4, n), rng.integers(18, 70, n), rng.integers(0, 30, n)
        rate, flag = rng.integers(0, 21, n) / 10, rng.random(n) < 0.4
        signal = shop % 3 - 1 + (shop % 2 == id_ % 2) + (age >= 40) * (shop % 2) + grade / 2
        signal = signal + (rate >= 0.7) - (day >= 15) + flag / 2 - 2
        columns = {
            "shop": [SHOPS[k] for k in shop],
            "id": (40_000_001 + id_).tolist(),
            "grade": [GRADES[k] for k in grade],
            "flag": flag.tolist(),
            "age": age.tolist(),
            "rate": rate.tolist(),
            "day": [START + dt.timedelta(days=7 * k) for k in day.tolist()],
        }
        for name, value in {"age": -1, "rate": np.inf}.items() if self.odd_values else ():
            columns[name] = [value if self.chance(0.05) else usual for usual in columns[name]]
        for name in self.gappy:
            columns[name] = [None if self.chance(0.06) else value for value in columns[name]]
        return {name: columns[name] for name in self.names}, signal

    def training(self, month, n=600):
        """The arguments of ``fit``."""
        columns, signal = self.rows(n, month)
        y = target(signal, self.kind, self.rng.integers(2**31))
        weights = {
            None: None,
            "fractions": self.rng.gamma(4, 1 / 4, n),
            "whole": self.rng.choice([0, 1, 1, 2, 3], n),
        }
        groups = self.rng.integers(0, 60, n) if self.grouped else None
        return self.frame(columns), y, weights[self.weighting], groups

    def requests(self, cuts, month):
        """Records of new rows: ordinary ones, then one with each odd value and each of ``cuts``."""
        columns = self.rows(20, month)[0]
        records = [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ]
        odd = [(name, None) for name in self.names if name != "flag"]
        odd += [(name, UNSEEN[name]) for name in self.names if name in UNSEEN]
        odd += [(name, value) for name, value in EDGES if name in self.names]
        odd += [(name, cut) for name, cut in cuts if name != "age" or cut == int(cut)]
        return records + [self.pick(*records) | {name: value} for name, value in odd]

    def frame(self, columns):
        if self.library == "polars":
            dtypes = {"text": pl.String, "integer": pl.Int64, "float": pl.Float64}
            dtypes |= {"boolean": pl.Boolean, "timestamp": pl.Datetime}
            return pl.DataFrame(columns, {name: dtypes[SQL_TYPES[name]] for name in columns})
        return pd.DataFrame(columns)

    def frame_of(self, records):
        return self.frame({name: [record[name] for record in records] for name in self.names})
