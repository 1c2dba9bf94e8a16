"""Seeded tables with a known truth, which mix at random what production does to data.

``draw(seed)`` gives training rows, and fresh test rows from the period that follows them. Each
situation is a method of ``World``, and the draw lists those that it has as its ``causes``.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

START = pd.Timestamp("2021-01-01")
TEST_ROWS = 20_000
HORIZON = 0.2  # the test period, as a share of the training period
CHANCE = 0.15  # of each situation, which gives a draw about four of them


@dataclass
class Draw:
    """``X`` has its time in the column "time". ``y_as_given`` may have errors that ``y`` lacks."""

    causes: list
    kind: str
    levels: list  # the names of the categorical columns
    X: pd.DataFrame
    y: np.ndarray
    y_as_given: np.ndarray
    weight: np.ndarray | None
    X_test: pd.DataFrame
    y_test: np.ndarray
    arguments: dict  # what a user would know to pass beside the time


class World:
    """Training and test rows together. ``t`` runs from 0 to 1 in training, and on from there."""

    def __init__(self, seed, causes=None):
        self.rng = rng = np.random.default_rng([seed, 0])
        chosen = [name for name in CAUSES if rng.random() < CHANCE]
        self.causes = chosen if causes is None else [name for name in CAUSES if name in causes]
        self.kind = self.pick("continuous", "continuous", "binary")
        if {"rare_class", "churn"} & set(self.causes):
            self.kind = "binary"
        if self.kind == "binary":
            self.causes = [name for name in self.causes if name not in ("jackpots", "typos")]
        self.n = 1000 if "few_rows" in self.causes else self.pick(4000, 8000, 20_000)
        self.days = self.pick(60, 365, 365, 1460)
        self.clock = self.pick("seconds", "dates", "dates", "days")
        self.t = np.r_[rng.random(self.n), 1 + HORIZON * rng.random(TEST_ROWS)]
        self.size = len(self.t)
        self.is_training = np.arange(self.size) < self.n
        self.codes, self.effects, self.numbers = {}, {}, {}
        for name in "abc"[: self.pick(1, 2, 3)]:
            self.add_column(name, self.pick(12, 40, 200, 1500), self.pick(0.3, 0.7, 1.0))
        self.signal = np.zeros(self.size)
        for name in ["x", "z"][: self.pick(0, 1, 2)]:
            self.numbers[name] = rng.normal(size=self.size)
            self.signal += 0.5 * (np.abs if name == "z" else np.positive)(self.numbers[name])
        self.noise = rng.logistic(size=self.size) if self.is_binary else rng.normal(size=self.size)
        self.errors = np.zeros(self.n)
        self.weight, self.wrong_days, self.integer_columns, self.arguments = None, {}, [], {}
        self.paused_days, self.time_zone = 0, None
        for name in self.causes:  # a stream for each, so that leaving one out changes no other
            self.rng = np.random.default_rng([seed, *name.encode()])
            getattr(self, name)()

    @property
    def is_binary(self):
        return self.kind == "binary"

    @property
    def day(self):
        return np.floor(self.t * self.days).astype(int)

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def add_column(self, name, n_levels, spread):
        share = np.arange(1.0, n_levels + 1) ** -self.pick(0, 0.5, 1)
        self.codes[name] = self.rng.choice(n_levels, self.size, p=share / share.sum())
        self.effects[name] = self.rng.normal(0, spread, n_levels)

    def by_level(self, name, spread):
        return self.rng.normal(0, spread, len(self.effects[name]))[self.codes[name]]

    # When the rows happen.

    def few_rows(self):
        """The constructor has seen to it."""

    def panel(self):
        """The time is one of four years, and the test rows are of the fifth."""
        self.days, self.clock = 1460, "years"
        self.t = np.minimum(np.floor(4 * self.t), 4) / 4

    def burst(self):
        """Many or nearly all training rows have one time, as after a migration."""
        moved = self.is_training & (self.rng.random(self.size) < self.pick(0.5, 0.9, 0.999))
        self.t[moved] = np.sort(self.t[: self.n])[self.pick(0, self.n // 2, -1)]

    def pause(self):
        """The data stops for a long while, and a quarter of the rows come after that."""
        self.paused_days = self.pick(1, 5) * self.days
        self.signal += self.pick(0, 2) * (self.t > 0.75)

    def zone(self):
        """Times have a zone, and y has a rush hour by the local clock."""
        if self.clock == "seconds":
            self.time_zone = self.pick("America/New_York", "Europe/Berlin")
            self.signal += 1.5 * (pd.DatetimeIndex(self.times()).hour == 8)

    # Which levels occur.

    def turnover(self):
        """A column's levels come and go."""
        name, life = self.pick(*self.codes), self.pick(0.3, 1.0)
        n_levels = len(self.effects[name])
        self.codes[name] = self.codes[name] + (self.t * n_levels / life).astype(int)
        self.effects[name] = self.rng.normal(0, 0.8, self.codes[name].max() + 1)

    def renamed(self):
        """Late in training, a column's levels get new names."""
        name = self.pick(*self.codes)
        is_late = self.t >= self.pick(0.5, 0.75, 0.95)
        self.codes[name] = self.codes[name] + len(self.effects[name]) * is_late
        self.effects[name] = np.tile(self.effects[name], 2)

    def nested(self):
        parent = self.rng.integers(0, self.pick(5, 20), len(self.effects["a"]))
        self.codes["parent"] = parent[self.codes["a"]]
        self.effects["parent"] = self.rng.normal(0, 0.7, 20)

    def late_column(self):
        self.add_column("late", self.pick(6, 40, 200), 1.0)
        self.codes["late"][self.t < self.pick(0.5, 0.75, 0.9, 0.95)] = -1

    def stopped_column(self):
        self.add_column("stopped", 40, 1.0)
        self.codes["stopped"][self.t >= self.pick(0.5, 0.75, 0.9)] = -1

    def integer_ids(self):
        self.integer_columns.append(self.pick(*self.codes))

    def second_clock(self):
        self.numbers["number"] = np.argsort(np.argsort(self.t + 1e-9 * self.rng.random(self.size)))

    # What time does to y.

    def drift(self):
        name = self.pick(*self.codes)
        self.signal += self.by_level(name, self.pick(1, 2)) * (self.t - 0.5)

    def trend(self):
        self.signal += self.pick(-2, 1, 3) * (self.t - 0.5)

    def seasons(self):
        period = self.pick(1, 7, 365.25) if self.clock == "seconds" else self.pick(7, 365.25)
        days = self.t * self.days if period == 1 else self.day
        self.signal += self.pick(0.5, 1) * np.sin(2 * np.pi * (days / period + self.rng.random()))

    def shocks(self):
        """All rows of a day or a week share noise."""
        self.signal += self.rng.normal(0, 0.5, 2 * self.days)[self.day // self.pick(1, 7)]

    def swings(self):
        """A level's rows share noise for ten days."""
        cell = np.unique(self.codes["a"] * self.days + self.day // 10, return_inverse=True)[1]
        self.signal += self.rng.normal(0, 0.7, cell.max() + 1)[cell]

    def window(self):
        """y sums a level's noise over the next tenth of the span, so the test rows start later."""
        if self.clock == "years":
            return
        length = self.days // 10
        self.t[~self.is_training] += 0.1
        daily = self.rng.normal(0, length**-0.5, (len(self.effects["a"]), 2 * self.days)).cumsum(1)
        self.signal += daily[self.codes["a"], self.day + length] - daily[self.codes["a"], self.day]
        self.arguments["label_delay"] = length if self.clock == "days" else f"{length}D"

    def storm(self):
        """The last hundredth of training is unlike what follows."""
        self.signal += self.pick(-2, 2) * (self.is_training & (self.t > 0.99))

    def step(self):
        """Late in training, y steps to a level at which it stays."""
        self.signal += self.pick(-2, 2) * (self.t > self.pick(0.9, 0.97, 0.985))

    # What y is like.

    def rare_class(self):
        self.signal -= 3.5

    def jackpots(self):
        """About 2% of the rows have a real, huge outcome, at a rate that differs by level."""
        rate = 0.015 * np.exp(self.by_level("a", 1.0))
        self.noise += 1000 * (self.rng.random(self.size) < rate)

    def typos(self):
        self.errors[self.rng.choice(self.n, self.pick(1, 5), replace=False)] = 999_999

    def weights(self):
        fractions, whole = self.rng.gamma(2, 1 / 2, self.n), self.rng.integers(1, 4, self.n)
        self.weight = self.pick(fractions, whole.astype(float))

    # How rows depend on each other.

    def churn(self):
        """A customer leaves when y is 1, and a new one takes the place."""
        n_places = max(self.n // 15, 50)
        place = self.rng.integers(0, n_places, self.size)
        effects = self.rng.normal(0, 0.7, n_places + self.size)
        self.signal -= 2
        without_customer = self.outcome()
        customer, n_customers = np.arange(n_places), n_places
        codes = np.empty(self.size, int)
        for row in np.argsort(self.t, kind="stable"):
            codes[row] = customer[place[row]]
            if without_customer[row] + effects[codes[row]] > 0:
                customer[place[row]], n_customers = n_customers, n_customers + 1
        self.codes["customer"], self.effects["customer"] = codes, effects

    def orders(self):
        """An order has several lines, which differ only in the item."""
        first = np.arange(self.size) // 4 * 4
        for values in self.t, self.signal, self.noise, *self.codes.values(), *self.numbers.values():
            values[:] = values[first]
        self.add_column("item", 100, 0.2)

    def placeholders(self):
        """Some training rows have a placeholder for a date."""
        rows = self.rng.choice(self.n, self.pick(1, 2, self.n // 10), replace=False)
        self.wrong_days = dict.fromkeys(rows, self.pick(-18_628, 9000, 2_914_268))  # 1970, 9999

    def outcome(self):
        effects = (np.append(self.effects[name], 0)[codes] for name, codes in self.codes.items())
        return self.signal + sum(effects) + self.noise

    def times(self):
        days = self.t * self.days if self.clock == "seconds" else self.day.astype(float)
        days += self.paused_days * (self.t > 0.75)
        days[list(self.wrong_days)] = list(self.wrong_days.values())
        if self.clock in ("days", "years"):
            return days if self.clock == "days" else START.year + days // 365
        times = np.datetime64(START, "s") + (days * 86_400).astype("m8[s]")
        if self.time_zone:
            return pd.DatetimeIndex(times).tz_localize("UTC").tz_convert(self.time_zone)
        return times

    def table(self):
        X = {}
        for name, codes in self.codes.items():
            # A level's name says nothing of its effect, nor of when it first occurred.
            numbers = pd.Series((codes * 7919 + 13) % 1_000_003).where(codes >= 0)
            X[name] = (
                numbers if name in self.integer_columns else numbers.map("{:.0f}k".format, "ignore")
            )
        return pd.DataFrame(X | self.numbers | {"time": self.times()})


CAUSES = """few_rows panel burst turnover renamed nested drift swings window late_column
stopped_column integer_ids second_clock trend seasons shocks storm step pause zone rare_class
jackpots typos weights churn orders placeholders""".split()  # noqa: SIM905


def draw(seed, causes=None):
    """Return the table of a ``seed``, with the situations that it draws or these ``causes``."""
    world = World(seed, causes)
    X, y, n = world.table(), world.outcome(), world.n
    y = (y > 0).astype(int) if world.is_binary else y
    as_given = np.where(world.errors, world.errors, y[:n]) if world.errors.any() else y[:n]
    levels = list(world.codes)
    return Draw(
        world.causes,
        world.kind,
        levels,
        X[:n],
        y[:n],
        as_given,
        world.weight,
        X[n:],
        y[n:],
        world.arguments,
    )
