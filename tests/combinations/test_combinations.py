"""Random mixes of all options, through up to two retrainings. A new feature joins ``draws.py``.

``COMBINATIONS=1000 pytest tests/combinations`` runs more seeds,
and ``COMBINATIONS=1000:1300`` others.
"""

import datetime as dt
import json
import os

import back_ends
import numpy as np
import pandas as pd
import pytest
from by_the_book import Book, value_of
from draws import GRADES, START, Draw
from samples import moved_by_themselves, target
from sklearn.model_selection import PredefinedSplit

from fusion_encoder import FusedLevelEncoder, LevelMapping

SEEDS = range(*map(int, os.environ.get("COMBINATIONS", "40").split(":")))
# For tests that make many fits a seed, so that the default run stays quick.
FEW_SEEDS = SEEDS if "COMBINATIONS" in os.environ else SEEDS[:15]
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*no longer suit",
    "ignore:.*but must stay",
    "ignore:.*every value is unknown",
)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_back_end_agrees_and_every_constraint_holds(seed, tmp_path):
    draw, previous, pins = Draw(seed), None, {}
    for month in range(draw.pick(1, 2, 3)):
        model, data = draw.estimator(previous=previous), draw.training(month)
        if previous and draw.chance(0.5):  # the mapping carries these
            model.set_params(ordered=None, monotonic_cst=None, min_group_size=0, time=None)
        encoded = model.fit_transform(*data) if draw.is_encoder else model.fit(*data)
        model.mapping_.save(tmp_path / "mapping.json")
        loaded = LevelMapping.load(tmp_path / "mapping.json")
        book = Book(json.loads((tmp_path / "mapping.json").read_bytes()))
        assert loaded == model.mapping_

        check_sizes(draw, book, previous)
        check_orders(draw, book, previous)
        if draw.is_encoder:
            check_training_output(model, data[0], encoded)
        if previous:
            check_kept_codes(previous, loaded, book, pins, draw.options["inertia"])

        check_reports(loaded, data)

        records = draw.requests(book.cuts(), month)
        allowed = [record for record in records if not book.forbidden(record)]
        refused = [record for record in records if book.forbidden(record)]
        back_ends.check_python(draw, model, loaded, book, allowed, refused)
        exported = Book(book.document, scores_names=False)
        back_ends.check_sql(draw, loaded, exported, records)
        back_ends.check_onnx(draw, model, exported, allowed, refused)
        check_monotone(draw, model, allowed[0])
        if not draw.is_encoder:
            back_ends.check_predictions(draw, model, loaded, book, allowed, refused)

        previous = loaded
        if draw.chance(0.4):
            level, code = (
                draw.pick("shop 9", "shop 98"),
                draw.pick(0, len(loaded.groups("shop")) - 1),
            )
            previous, pins = loaded.move("shop", level, code), pins | {level: code}


def check_sizes(draw, book, previous):
    for column in book.columns.values():
        sizes = [sum(group["counts"]) for group in column["groups"]]
        assert len(sizes) <= draw.options["max_groups"]
        least = draw.options["min_group_size"]
        if previous is None:  # kept groups cannot merge
            assert min(sizes) >= (least * sum(sizes) if least < 1 else least) * (1 - 1e-9)


def check_orders(draw, book, previous):
    for name, asked in draw.options["ordered"].items():
        column = book.columns[name]
        if name == "grade":
            levels = GRADES
        else:
            cuts = value_of(column["sides"][0]["cuts"])
            levels = range(len(cuts) + 1)
        codes = [book.places[name][level][0] for level in levels]
        assert codes == sorted(codes)
        if given := getattr(asked, "cuts", None):
            assert list(map(pd.Timestamp if name == "day" else float, given)) == list(cuts)
            assert len(set(codes)) == len(codes)
        if sign := draw.options["monotonic_cst"].get(name):
            # From scratch, even the groups outside the order sit by their effects.
            codes = codes if previous else range(len(column["groups"]))
            assert (sign * np.diff([column["groups"][code]["effect"] for code in codes]) >= 0).all()


def check_monotone(draw, model, record):
    """Whatever the other columns hold, the prediction or each output moves only as it may."""
    sweeps = {"grade": GRADES, "age": range(18, 70), "rate": [0.0, 0.5, 1.0, 1.5, 2.0]}
    sweeps["day"] = [START + dt.timedelta(days=7 * k) for k in range(1, 30)]
    for name, sign in draw.options["monotonic_cst"].items():
        batch = draw.frame_of([record | {name: value} for value in sweeps[name]])
        if not draw.is_encoder:
            predicted = getattr(model, "predict_proba", model.predict)(batch)
            assert (sign * np.diff(predicted.reshape(len(batch), -1)[:, -1]) >= 0).all()
        elif draw.options["output"] != "onehot":
            out = back_ends.numbers(back_ends.records_of(model.transform(batch)))
            constrained = model.monotonic_cst_ != 0
            steps = np.diff(out[:, constrained], axis=0)
            assert (sign * model.monotonic_cst_[constrained] * steps).min() >= 0
            assert np.array_equal(out[:-1, ~constrained], out[1:, ~constrained], equal_nan=True)


def check_reports(mapping, data):
    """On its own training rows, a mapping has nothing to report."""
    report = mapping.monitor(*data[:3])
    assert max(report.psi.values()) < 1e-9
    assert not report.flags
    for text in report.to_html(), mapping.to_html(), mapping.summary():
        assert all(str(name) in text for name in report.psi)


def check_training_output(encoder, X, encoded):
    served = encoder.mapping_.transform(X[:0])
    assert list(encoded.columns) == encoder.get_feature_names_out().tolist()
    assert list(encoded.dtypes) == list(served.dtypes)
    assert len(encoded) == len(X)
    for name, bands in (encoder.ordered or {}).items():
        if getattr(bands, "cuts", None) and encoder.output == "ordinal":
            values = pd.Series(list(X[name]), dtype=object)
            in_a_band = ~(values.isna() | values.isin([np.inf, -np.inf, *bands.special]))
            same = np.array(encoded[name]) == np.array(encoder.transform(X)[name])
            assert same[in_a_band].all()
            # Only a direction or an earlier fit lets y place the other values.
            assert same.all() or encoder.previous or name in encoder.monotonic_cst


def check_kept_codes(previous, mapping, book, pins, inertia):
    changes = previous.diff(mapping)
    assert changes.same_codes
    assert mapping.pairs == previous.pairs
    for change in changes.values():
        assert change.groups[0] == change.groups[1]
        assert not change.gone
    assert inertia < np.inf or not moved_by_themselves(previous, mapping)
    assert {level: book.places["shop"][level][0] for level in pins} == pins


@pytest.mark.parametrize("seed", SEEDS)
def test_the_same_rows_keep_their_groups_at_no_cost(seed):
    """The margins allow for two descents that end in neighbouring local optima."""
    draw = Draw(seed)
    data = draw.training(0)
    first = draw.estimator().fit(*data).mapping_
    again = draw.estimator(previous=first, inertia=1.0).fit(*data)
    changes = first.diff(again.mapping_)
    has_improved = again.keeping_cost_ < -0.01
    assert has_improved or max(changes[name].rows_moved for name in first.columns) < 0.05
    # The free fit that the cost is measured against does without names.
    assert again.keeping_cost_ < (0.05 if draw.options.get("similar_names") else 0.02)


def noise_leak(encoded, effect, noise):
    """The most that any large output says of its rows' own ``noise``, in standard errors.

    Each code of "shop" is first read as the mean ``effect`` of its rows, as a booster would.
    """
    own = encoded.filter(regex=r"^shop(_\d+|_[pqr])?$").astype(float)
    assert own.nunique().max() > 1, "there is nothing to compare"
    large = encoded.filter(regex="^(shop|id)|_x_").astype(float)
    large["shop"] = pd.Series(effect).groupby([own[name] for name in own]).transform("mean")
    return large.loc[:, large.nunique() > 1].corrwith(noise).abs().max() * np.sqrt(len(noise))


@pytest.mark.parametrize("seed", SEEDS)
def test_noise_leaks_nothing(seed):
    """Shops of two or three rows have real effects, so they get groups, which noise would sway."""
    draw, previous = Draw(seed), None
    draw.library, draw.is_encoder = "pandas", True
    X, _, weight, groups = draw.training(0, n=2000)
    shop = draw.rng.permutation(2000) % 800
    X["shop"], effect = [f"shop {k}" for k in shop], draw.rng.integers(-2, 3, 800)[shop]
    y = target(effect * (1.0 if draw.kind == "continuous" else 2.0), draw.kind, seed)
    outcome = pd.Series(
        np.select([y == "p", y == "q"], [1, -1]) if y.dtype.kind == "U" else y
    ).rank()
    noise = outcome - outcome.groupby(effect).transform("mean")
    for _ in range(draw.pick(1, 2)):  # the second time, ``previous`` has seen the same rows
        encoder = draw.estimator(previous=previous, lambda_sparsity=0, handle_unknown="value")
        encoded = encoder.fit_transform(X, y, weight, groups)
        previous = encoder.mapping_
    assert (
        noise_leak(encoded, effect, noise) < 4.5 < noise_leak(encoder.transform(X), effect, noise)
    )


def shared_noise_leak(encoded, noise, unit):
    """The most that an output says of the noise of its rows' ``unit``, in standard errors.

    A code that only names or orders the values of a column is left out, as the docs explain.
    """
    means = encoded.astype(float).groupby(unit).mean()
    means = means.loc[:, means.std() > 1e-9]
    scores = means.corrwith(pd.Series(noise).groupby(unit).first()) * np.sqrt(len(means))
    return np.max(scores.abs().to_numpy(), initial=0)


@pytest.mark.filterwarnings("ignore:.*ran out of sweeps", "ignore:.*no level occurs in two folds")
@pytest.mark.parametrize("shared_by", ["group", "period"])
@pytest.mark.parametrize("seed", FEW_SEEDS)
def test_shared_noise_leaks_nothing_but_in_the_control(seed, shared_by):
    """Four rows have the same X and share their noise: as a customer's do, or one day's.

    The control is not told of the groups or the time.
    """
    draw = Draw(seed)
    draw.library, draw.is_encoder = "pandas", True
    draw.names = list(dict.fromkeys([*draw.names, "day"]))
    draw.gappy = [name for name in draw.gappy if name != "day"]
    X, _, weight, _ = draw.training(0, n=400)
    X["shop"] = [f"shop {k}" for k in draw.rng.integers(0, 150, 400)]
    if "age" in X:
        X["age"] = draw.rng.integers(18, 300, 400)
    unit = draw.rng.permutation(1600) // 4
    noise = draw.rng.normal(size=400)[unit]
    X, y = X.iloc[unit].reset_index(drop=True), target(6 * noise, draw.kind, seed)
    weight = None if weight is None else weight[unit]
    options = {"cv": 3, "handle_copies": "ignore", "handle_unknown": "value"}
    told, groups = {}, unit
    if shared_by == "period":
        told, groups = {"time": "day"}, None
        for argument in "cols", "similar_names":
            if isinstance(listed := draw.options.get(argument), list):
                told[argument] = [name for name in listed if name != "day"]

    def leak(groups, **changes):
        encoder = draw.estimator(**options | changes)
        encoded = encoder.fit_transform(X, y, weight, groups)
        estimated = "^(shop|id)|_x_" + "|^(age|rate|day)(_.*)?$" * (encoder.output == "effect")
        passed = [name for name in X if name not in [*encoder.cols, *encoder.ordered]]
        return shared_noise_leak(encoded.drop(columns=passed).filter(regex=estimated), noise, unit)

    assert leak(groups, **told) < 5
    assert leak(groups, **told, output="effect", lambda_fusion="auto") < 5
    overfit = {"lambda_fusion": 1e-6, "lambda_sparsity": 0, "shrinkage": 1.0, "output": "effect"}
    assert leak(groups, **told | overfit) < 5 < leak(None, **overfit | {"time": None})


def rare_levels_leak(encoded, y, rare):
    """The most that any of shop's outputs says of y in the ``rare`` rows, in standard errors."""
    outcomes = pd.get_dummies(y[rare]) if y.dtype.kind == "U" else pd.DataFrame(y[rare]).rank()
    codes = encoded.filter(regex="^shop|_x_shop").astype(float)[rare].reset_index(drop=True)
    codes = codes.loc[:, codes.nunique() > 1].rank()
    scores = [codes.corrwith(outcomes[name].astype(float)).abs() for name in outcomes]
    return np.max(np.array(scores), initial=0) * np.sqrt(rare.sum())


@pytest.mark.filterwarnings("ignore:.*ran out of sweeps")  # the control overfits on purpose
@pytest.mark.parametrize("seed", SEEDS)
def test_rare_levels_leak_nothing_but_in_the_control(seed):
    """Among all rows, the large levels would hide a leak in those of one or two rows."""
    draw = Draw(seed)
    draw.library, draw.is_encoder, draw.grouped = "pandas", True, False
    X, y, weight, _ = draw.training(0, n=1200)
    y, rare = draw.rng.permutation(y), draw.rng.permutation(1200) < 400
    X.loc[rare, "shop"] = [f"rare {k % 300}" for k in range(400)]

    def leaks(**changes):
        encoder = draw.estimator(handle_unknown="value", **changes)
        if encoder.min_levels == 8:  # so that the rare levels stay unfused
            encoder.set_params(min_levels=400, max_groups=400)
        encoded = encoder.fit_transform(X, y, weight)
        return [rare_levels_leak(codes, y, rare) for codes in (encoded, encoder.transform(X))]

    assert leaks()[0] < 5
    overfit = {"lambda_fusion": 1e-6, "lambda_sparsity": 0, "shrinkage": 1.0, "output": "effect"}
    cross_fitted, with_final_groups = leaks(**overfit)
    assert cross_fitted < 5 < with_final_groups


@pytest.mark.parametrize("seed", sorted({*SEEDS, 3219}))  # there all known cells share one group
def test_the_order_of_rows_moves_a_kept_output_only_through_the_folds(seed):
    """After a default fit, a retraining validates its pairs, names and profiles on the folds."""
    draw = Draw(seed)
    draw.library, draw.is_encoder = "pandas", True
    previous = draw.estimator(lambda_fusion="auto").fit(*draw.training(0)).mapping_
    X, y, weight, _ = draw.training(1)
    fold = np.arange(len(y)) % 3

    def retrained(rows, cv):
        encoder = draw.estimator(previous=previous, lambda_fusion=1e-3, lambda_sparsity=0, cv=cv)
        return encoder.fit(X[rows], y[rows], None if weight is None else weight[rows]).mapping_

    forwards = retrained(slice(None), PredefinedSplit(fold))
    backwards = retrained(slice(None, None, -1), PredefinedSplit(fold[::-1]))
    other_folds = retrained(slice(None, None, -1), 3)
    assert forwards.diff(backwards).rows_moved == 0
    for name in set(previous.columns) - set(
        FusedLevelEncoder.from_mapping(previous).similar_names or ()
    ):
        assert forwards.groups(name) == other_folds.groups(name)


def partitions(mapping):
    names = mapping.columns + mapping.pairs
    return {name: {frozenset(group) for group in mapping.groups(name)} for name in names}


@pytest.mark.parametrize("seed", SEEDS)
def test_units_class_names_and_the_order_of_rows_change_no_group(seed):
    """From scratch and with ``previous``. The control shows that other rows do change them."""
    draw, previous, others = Draw(seed), None, None
    draw.library, draw.weighting = "pandas", draw.pick("whole", "fractions")
    # These are given in the unit of y or of the weights, and a splitter goes by position.
    free = dict.fromkeys(["lambda_fusion", "lambda_sparsity", "shrinkage"], "auto")
    draw.options |= free | {"cv": 3, "min_group_size": draw.options["min_group_size"] % 1}
    is_exposure = draw.kind == "count"  # whose unit is that of the rates in y
    for month in range(2):
        X, y, weight, groups = draw.training(month)
        model = draw.estimator(previous=previous).fit(X, y, weight, groups)
        changed = {
            "continuous": lambda y: 1000 * y - 77,
            "binary": lambda y: np.array(["no", "yes"])[y],
            "multiclass": lambda y: pd.Series(y).map({"p": "z", "q": "a", "r": "m"}).to_numpy(),
            "count": lambda y: y / 365,
            "amount": lambda y: 1000 * y,
        }[draw.kind](y)
        rows = draw.rng.permutation(len(y))
        arguments = changed[rows], weight[rows] * (365 if is_exposure else 0.37)
        other = draw.estimator(previous=others).fit(
            X.iloc[rows], *arguments, None if groups is None else groups[rows]
        )
        assert partitions(other.mapping_) == partitions(model.mapping_)
        previous, others = model.mapping_, other.mapping_
    assert partitions(draw.estimator().fit(*draw.training(1)).mapping_) != partitions(previous)


def column_effects(mapping, X, names):
    """The sum of these columns' effects in each row, less its mean."""
    book = Book(json.loads(mapping.__getstate__()["json"]))
    records = X.astype(object).where(X.notna(), None).to_dict("records")
    effects = np.array(
        [
            sum(np.array(book.columns[n]["groups"][book.group(n, record)]["effect"]) for n in names)
            for record in records
        ]
    )
    return effects - effects.mean(axis=0)


@pytest.mark.parametrize("seed", SEEDS)
def test_useless_columns_and_a_few_repeated_rows_change_next_to_nothing(seed):
    """With a given shrinkage an id must be fitted like any column, so here it is estimated."""
    draw = Draw(seed)
    draw.library, draw.grouped = "pandas", False
    if isinstance(draw.options["lambda_fusion"], list):  # two far apart, which validate alike
        draw.options["lambda_fusion"] = min(draw.options["lambda_fusion"])
    X, y, weight, _ = draw.training(0, n=1500)
    useless = {"row": [f"{k * 2654435761 % 2**32:x}" for k in range(1500)], "constant": "same"}
    if draw.options["handle_missing"] == "value":
        useless["empty"] = pd.Series([None] * 1500, dtype=object)

    def fit(table, rows):
        cols = [*draw.options["cols"], *(name for name in table if name in useless)]
        model = draw.estimator(cols=cols, shrinkage="auto", cv=PredefinedSplit(rows % 3))
        if draw.is_encoder and model.frequency is True:  # which would count the id's levels too
            model.set_params(frequency="auto")
        model.fit(table.iloc[rows], y[rows], None if weight is None else weight[rows])
        return model.mapping_, set(Book(json.loads(model.mapping_.__getstate__()["json"])).columns)

    before, outputs = fit(X, np.arange(1500))
    effects = column_effects(before, X, before.columns)
    # Any change of the rows can tip the choice between two penalties that validate equally well,
    # and so between coarser and finer groups. Repeated rows get the looser limit for that reason.
    for rows, limit in (np.arange(1500), 0.05), (np.r_[0:1500, 0:3], 0.25):
        after, later_outputs = fit(X.assign(**useless), rows)
        assert later_outputs - set(useless) == outputs
        assert len(after.groups("row")) == 1
        change = column_effects(after, X, before.columns) - effects
        assert np.mean(change**2) <= limit * np.mean(effects**2) + 1e-12
