"""``previous=`` with orders, bands and constraints."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from samples import policies

from fusion_encoder import Bands, FusedLevelEncoder, FusedLevelRegressor

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*left their previous group")
GRADES = list("ABCDE")


def stepped(cut, seed=0, n=6000):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x": rng.uniform(0, 100, n)})
    return X, 2.0 * (X.x >= cut) + rng.normal(0, 0.7, n)


def graded(means, seed=0):
    X = pd.DataFrame({"grade": np.repeat(list(means), 750)})
    return X, X.grade.map(means) + np.random.default_rng(seed).normal(0, 0.5, len(X))


def saved(mapping):
    return pickle.loads(pickle.dumps(mapping))


def test_the_cost_of_keeping_a_cut_is_that_against_a_fit_that_may_move_it():
    old, (X, y) = FusedLevelRegressor(ordered="x").fit(*stepped(30)), stepped(70, 1)
    with pytest.warns(UserWarning, match="Keeping the previous groups loses"):
        kept = FusedLevelRegressor(previous=old.mapping_).fit(X, y)
    free = FusedLevelRegressor(ordered="x").fit(X, y)
    assert kept.mapping_.groups("x") == old.mapping_.groups("x")
    assert kept.keeping_cost_ == pytest.approx(free.score(X, y) - kept.score(X, y), abs=0.02)
    assert abs(FusedLevelRegressor(previous=old.mapping_).fit(*stepped(30, 1)).keeping_cost_) < 0.01


@pytest.mark.parametrize("kind", [FusedLevelEncoder, FusedLevelRegressor])
def test_keeping_the_bands_of_the_same_rows_costs_nothing(kind):
    """The fresh fit that sets the cost must not buy cuts that validation turns down."""
    for seed in range(6):
        X, y = stepped(30, seed, n=300)
        old = kind(ordered="x").fit(X, y)
        assert abs(kind(previous=old.mapping_).fit(X, y).keeping_cost_) < 1e-4


@pytest.mark.parametrize("signs", [None, {"x": 1}])
@pytest.mark.parametrize("odd", [np.nan, np.inf])
def test_new_gaps_drag_no_band_along_now_or_later(signs, odd):
    model = FusedLevelRegressor(ordered="x", monotonic_cst=signs).fit(*stepped(50))
    for month in 1, 2:
        X, y = stepped(50, month)
        gaps = X.index % 4 == 0
        with pytest.warns(UserWarning, match="no longer suit"):
            model = FusedLevelRegressor(previous=saved(model.mapping_)).fit(
                X.assign(x=X.x.mask(gaps, odd)), y.mask(gaps, -6)
            )
        predictions = model.predict(pd.DataFrame({"x": [10, 90, odd]}))
        assert predictions == pytest.approx([0, 2, 0 if np.isnan(odd) else 2], abs=0.1)


@pytest.mark.parametrize("signs", [None, {"grade": 1}])
@pytest.mark.parametrize(("mean", "groups"), [(0, ["ABC", "DE"]), (3, ["AB", "CDE"])])
@pytest.mark.parametrize("listed", [True, False])
def test_a_new_level_joins_the_neighbour_that_suits_it(signs, mean, groups, listed):
    means = {"A": 0, "B": 0, "D": 3, "E": 3}
    old = FusedLevelRegressor(ordered={"grade": list(means)}, monotonic_cst=signs)
    new = FusedLevelRegressor(ordered={"grade": GRADES} if listed else None)
    new.set_params(previous=old.fit(*graded(means)).mapping_).fit(*graded(means | {"C": mean}, 1))
    assert list(map(set, new.mapping_.groups("grade"))) == list(map(set, groups))
    assert new.predict(pd.DataFrame({"grade": ["A", "E"]})) == pytest.approx([0, 3], abs=0.06)


def test_a_new_level_that_suits_no_neighbour_shows_in_the_cost():
    means = {"A": 0, "B": 0, "D": 3, "E": 3}
    old = FusedLevelEncoder(ordered={"grade": list(means)}).fit(*graded(means))
    new = FusedLevelEncoder(previous=old.mapping_, ordered={"grade": GRADES})
    assert new.fit(*graded(means | {"C": 0})).keeping_cost_ < 0.005
    assert new.fit(*graded(means | {"C": 1})).keeping_cost_ > 0.03


def test_the_mapping_carries_its_constraints():
    X, y = policies()
    X["grade"] = np.resize(GRADES, len(X))
    limits = {"monotonic_cst": {"age": -1, "grade": 1}, "min_group_size": 0.15}
    ordered = {"age": None, "grade": GRADES}
    old = FusedLevelRegressor(ordered=ordered, **limits).fit(X, y + X.index % 5 / 2).mapping_
    y = y + 3 * (X.age >= 45) - X.index % 5 / 2 + 3 * (X.a == "a0")
    told = FusedLevelRegressor(previous=old, ordered=ordered, **limits).fit(X, y).mapping_
    assert FusedLevelRegressor(["a"], previous=saved(old)).fit(X, y).mapping_ == told
    lifted = FusedLevelRegressor(previous=old, monotonic_cst={"age": 0, "grade": 0})
    effects = lifted.fit(X, y - X.index % 5).mapping_.to_frame().query("column == 'grade'").effect
    assert effects.is_monotonic_decreasing


def test_other_cuts_than_those_of_previous_are_refused():
    old = FusedLevelEncoder(ordered={"x": Bands(cuts=[30])}).fit(*stepped(30)).mapping_
    with pytest.raises(ValueError, match="Column 'x' has the cuts 30 in previous"):
        FusedLevelEncoder(previous=old, ordered={"x": Bands(cuts=[70])}).fit(*stepped(70))


def test_an_ordered_dtype_places_a_new_level_unasked():
    def categorical(means, seed):
        X, y = graded(means, seed)
        return X.astype(pd.CategoricalDtype(sorted(means), ordered=True)), y

    means = {"A": 0, "C": 1, "D": 2, "E": 3}
    old = FusedLevelRegressor(ordered="grade", monotonic_cst={"grade": 1}).fit(
        *categorical(means, 0)
    )
    with pytest.warns(UserWarning, match="no group of previous suits 'B'|no longer suit"):
        new = FusedLevelRegressor(previous=old.mapping_).fit(*categorical(means | {"B": 3}, 1))
    assert new.mapping_.groups("grade") == [["A"], ["B", "C"], ["D"], ["E"]]


def test_a_mapping_with_an_unlisted_level_gives_arguments_that_fit_again():
    old = FusedLevelEncoder(ordered={"grade": ["A", "C"]}).fit(*graded({"A": 0, "C": 3}))
    X, y = graded({"A": 0, "B": 3, "C": 3})
    mapping = FusedLevelEncoder(previous=old.mapping_).fit(X, y).mapping_
    assert FusedLevelEncoder.from_mapping(mapping).fit(X, y).mapping_.groups("grade") == [
        ["A"],
        ["B", "C"],
    ]


def test_a_move_against_the_direction_is_refused():
    bands = {"x": Bands(cuts=[30, 60])}
    mapping = FusedLevelEncoder(ordered=bands, monotonic_cst={"x": 1}).fit(*stepped(30)).mapping_
    mapping.move("x", 70, to=1)
    with pytest.raises(ValueError, match="Column 'x' is monotone"):
        mapping.move("x", 70, to=0)


def test_a_pin_leaves_the_order_of_from_mapping_as_it_was():
    X, y = graded(dict(zip(GRADES, [0, 0, 2, 2, 4], strict=True)))
    mapping = FusedLevelEncoder(ordered={"grade": GRADES}).fit(X, y).mapping_
    assert FusedLevelEncoder.from_mapping(mapping.move("grade", "A", to=2)).ordered == {
        "grade": GRADES
    }


def test_from_mapping_places_an_unlisted_level_that_a_pin_left_alone():
    old = FusedLevelEncoder(ordered={"grade": list("ABC")}).fit(*graded({"A": 0, "B": 2, "C": 4}))
    X, y = graded({"A": 0, "B": 2, "C": 4, "Z": 2})
    mapping = FusedLevelEncoder(previous=old.mapping_).fit(X, y).mapping_
    edited = mapping.move("grade", "B", to=0)
    assert FusedLevelEncoder.from_mapping(edited).ordered == {"grade": list("ABZC")}


def claims_by_age():
    """Young drivers claim more often, and those with a code or a gap for an age still more."""
    rng = np.random.default_rng(0)
    age = np.append(rng.uniform(18, 80, 5000), np.repeat([np.nan, -1], 400))
    rate = np.select([np.isnan(age), age < 0, age < 40], [2.0, 0.8, 0.6], 0.2)
    return pd.DataFrame({"age": age}), rng.poisson(rate)


@pytest.mark.parametrize("signs", [None, {"age": -1}])
@pytest.mark.parametrize("shared_by", [{"min_group_size": 500}, {"max_groups": 2}, 20, -1])
def test_a_predictors_effect_covers_the_gaps_that_share_its_group(signs, shared_by):
    """They share it because of a limit, or of a pin to the group of some age."""
    X, y = claims_by_age()
    limits = shared_by if isinstance(shared_by, dict) else {}
    model = FusedLevelRegressor(
        target_type="count", ordered={"age": Bands(special=[-1])}, monotonic_cst=signs, **limits
    )
    mapping = model.set_params(shrinkage=0.01).fit(X, y).mapping_
    if not limits:
        code = mapping.transform(pd.DataFrame({"age": [shared_by]})).age.item()
        mapping = mapping.move("age", None, to=code)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*check any pins")
        model.set_params(previous=mapping).fit(X, y)
    codes = model.mapping_.transform(X).age
    assert codes.equals(mapping.transform(X).age)
    expected = np.bincount(codes, y)
    assert np.bincount(codes, model.predict(X)) == pytest.approx(expected, rel=0.01)


def test_gaps_that_a_limit_put_in_a_band_are_no_misfit_for_the_encoder():
    X, y = claims_by_age()
    old = FusedLevelEncoder(ordered="age", min_group_size=500, target_type="count").fit(X, y)
    again = FusedLevelEncoder(previous=old.mapping_, target_type="count").fit(X, y)
    assert again.mapping_.groups("age") == old.mapping_.groups("age")
    assert abs(again.keeping_cost_) < 1e-3


def test_new_gaps_drag_no_special_value_along():
    X, y = claims_by_age()
    known = X.age.notna() & ((X.index % 2 == 0) | (X.age >= 0))
    model = FusedLevelRegressor(target_type="count", ordered={"age": Bands(special=[-1])})
    model.fit(X[known], y[known])
    rows = X.age.notna() | (X.index % 2 == 0)
    for _ in range(2):
        with pytest.warns(UserWarning, match="no longer suit"):
            model.set_params(previous=model.mapping_).fit(X[rows], y[rows])
        assert model.predict(pd.DataFrame({"age": [-1]})) == pytest.approx(0.8, abs=0.1)
