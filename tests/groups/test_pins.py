"""A level that a person has moved is a member of its new group, in every output and for good."""

import pickle

import duckdb
import numpy as np
import pandas as pd
import pytest
from samples import GOLDEN, crossed
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier

from fusion_encoder import FusedLevelEncoder, FusedLevelRegressor, LevelMapping

pytestmark = pytest.mark.filterwarnings("error:.*tell the pinned")

OUTPUTS = {"interactions": [("trade", "region"), ("trade", "size")], "frequency": True}


def loans(seed, n=6000):
    """Trade t has the effect 2 · (t mod 3), and a slope and regions of its own.

    t0 is the largest of its group, and t2 is larger still.
    """
    rng, truth = np.random.default_rng(seed), np.random.default_rng(99)
    shares = np.r_[2, 1, 3, np.ones(27)]
    trade, region = rng.choice(30, n, p=shares / shares.sum()), rng.integers(0, 12, n)
    X = pd.DataFrame({"trade": [f"t{k}" for k in trade], "region": [f"r{k}" for k in region]})
    X["size"], X["day"] = rng.normal(size=n), 100 * seed + np.arange(n) * 100 // n
    y = 2 * (trade % 3) + truth.normal(0, 0.5, (30, 12))[trade, region] + rng.normal(0, 0.5, n)
    return X, y + truth.normal(0, 0.5, 30)[trade] * X["size"] + (trade % 5 == 0) * X.day / 200


def encoder(**arguments):
    return FusedLevelEncoder(**OUTPUTS, profiles=["trade"], max_groups=3, **arguments)


@pytest.fixture(scope="module")
def first():
    return encoder(time="day").fit(*loans(0)).mapping_


def assert_alike(transform, X, level="t2", member="t0"):
    as_level, as_member = (pd.DataFrame(transform(X.assign(trade=v))) for v in (level, member))
    pd.testing.assert_frame_equal(as_level, as_member)


@pytest.mark.parametrize("level", ["t2", "t29", "never seen"])
def test_every_output_and_back_end_takes_it_for_the_groups_largest_member(first, level):
    kinds = {output.kind for output in first.outputs.values()}
    assert kinds >= {"group", "pair", "profile", "frequency"}
    X = loans(1)[0][:300]
    X.loc[0, "region"] = "new"
    edited = pickle.loads(pickle.dumps(first.move("trade", level, to=0)))

    def by_sql(rows):
        return duckdb.from_df(rows).query("t", edited.to_sql("t")).df()

    def by_record(rows):
        return map(edited.transform_record, rows.to_dict("records"))

    for transform in edited.transform, by_sql, by_record:
        assert_alike(transform, X, level)
    others = X[X.trade != level]
    assert edited.transform(others).equals(first.transform(others))


@pytest.mark.filterwarnings("ignore:.*by the column", "ignore:.*which pass through")
@pytest.mark.parametrize("name", ["v3-boosting", "v4-time", "v5-boosting", "v5-retrained"])
def test_the_names_and_recent_effects_of_saved_mappings_follow(name):
    mapping = LevelMapping.load(GOLDEN / f"{name}.json")
    derived = {n: o.sources[0] for n, o in mapping.outputs.items() if o.kind in ("name", "recent")}
    assert derived
    for output, column in derived.items():
        levels = mapping.to_frame().query("column == @column and group == 0")
        largest = levels.level[levels["count"].idxmax()]
        apart = next(group for group in mapping.groups(output) if group and largest not in group)
        edited = mapping.move(column, apart[0], to=0)
        assert any({largest, apart[0]} <= set(group) for group in edited.groups(output))


def test_both_sides_of_a_pair_follow_and_a_pinned_cell_stays(first):
    X = loans(1)[0][:50].assign(trade="t2", region="r1")
    to = (first.transform(X).region[0] + 1) % len(first.groups("region"))
    counts = loans(0)[0].region.value_counts()
    largest = counts[[r for r in first.groups("region")[to] if r != "r1"]].idxmax()
    both = first.move("trade", "t2", to=0).move("region", "r1", to=to)
    assert both.transform(X).equals(first.transform(X.assign(trade="t0", region=largest)))
    other = (both.transform(X).trade_x_region[0] + 1) % 3
    pinned = first.move(("trade", "region"), ("t2", "r1"), to=other).move("trade", "t2", to=0)
    assert set(pinned.move("region", "r1", to=to).transform(X).trade_x_region) == {other}


def test_a_stand_in_that_is_moved_away_takes_nobody_along(first):
    edited = first.move("trade", "t2", to=0).move("trade", "t0", to=1)
    rows = loans(1)[0][:50]
    members = [v for v in first.groups("trade")[0] if v != "t0"]
    largest = loans(0)[0].trade.value_counts()[members].idxmax()
    expected = first.transform(rows.assign(trade=largest))
    assert edited.transform(rows.assign(trade="t2")).equals(expected)


@pytest.mark.parametrize("time", [None, "day"])
def test_predictions_follow_the_new_group_through_two_retrainings(time):
    X, y = loans(0)
    pipeline = make_pipeline(encoder(time=time), HistGradientBoostingRegressor(max_iter=40))
    new = loans(3)[0][:300]
    assert pipeline.fit(X, y).predict(new.assign(trade="t2")).mean() > 3.5
    mapping = pipeline[0].mapping_.move("trade", "t2", to=0)
    for seed in 1, 2:
        pipeline[0].set_params(previous=mapping)
        X, y = loans(seed)
        mapping = pipeline.fit(X, y)[0].mapping_
        members = X.trade[X.trade.isin(mapping.groups("trade")[0]) & (X.trade != "t2")]
        assert_alike(pipeline.predict, new, "t2", members.value_counts().idxmax())
        group_mean = y[mapping.transform(X).trade == 0].mean()
        assert pipeline.predict(X.assign(trade="t2")).mean() == pytest.approx(group_mean, abs=0.6)
        assert y[X.trade == "t2"].mean() > group_mean + 2.5
        assert not mapping.monitor(X).flags


@pytest.mark.parametrize("cross_fit", [True, False])
def test_its_training_codes_cannot_be_told_from_those_of_the_groups_other_rows(cross_fit):
    X, y = loans(1)
    fitted = encoder().fit(X, y).mapping_
    members = X.trade.isin([*fitted.groups("trade")[0], "t2"])

    def told_apart(previous):
        codes = encoder(previous=previous, cross_fit=cross_fit).fit_transform(X, y)[members]
        added, is_t2 = codes.drop(columns=list(X)), X.trade[members] == "t2"
        scores = cross_val_score(DecisionTreeClassifier(), added, is_t2, scoring="roc_auc")
        return scores.mean(), set(codes.trade[is_t2])

    assert told_apart(fitted)[0] > 0.9
    assert told_apart(fitted.move("trade", "t2", to=0)) == (pytest.approx(0.5, abs=0.06), {0})


@pytest.mark.filterwarnings("ignore:.*check any pins")
def test_a_tariffs_pair_does_not_undo_the_move():
    X, y = loans(0)
    model = FusedLevelRegressor(interactions=[("trade", "region")], max_groups=3).fit(X, y)
    edited = model.mapping_.move("trade", "t2", to=0)
    assert_alike(edited.predict, X[:100])
    assert_alike(model.set_params(previous=edited).fit(*loans(1)).predict, X[:100])


def test_a_pair_with_bands_of_its_own_is_named():
    X, y = crossed(2000, (6, 4))
    model = FusedLevelEncoder(interactions=[("a", "x")], ordered="x").fit(X, y + 2 * (X.x > 0))
    with pytest.warns(UserWarning, match="Column 'x'.*apart by the pair 'a_x_x'"):
        model.mapping_.move("x", 5.0, to=0)


def test_a_code_that_lost_its_zeros_is_refused_in_a_move_and_in_a_retraining():
    X, y = pd.DataFrame({"zip": ["02108", "10001"] * 50}), [0.0, 1.0] * 50
    mapping = FusedLevelEncoder().fit(X, y).mapping_
    message = "2108 is unknown, but may mean '02108'"
    with pytest.raises(ValueError, match=message):
        mapping.move("zip", 2108, to=1)
    with pytest.raises(ValueError, match=message):
        FusedLevelEncoder(previous=mapping).fit(X.astype(int), y)


def test_the_recipe_for_a_signed_mapping_keeps_its_groups_and_does_not_leak():
    """A frozen encoder gives the booster codes that have seen the rows' own y."""
    rng = np.random.default_rng(0)
    shop, x = rng.integers(0, 2000, 12_000), rng.normal(size=12_000)
    X = pd.DataFrame({"shop": shop.astype(str), "x": x})
    y = x + rng.normal(0, 0.5, 2000)[shop] + rng.normal(size=12_000)
    signed = FusedLevelEncoder().fit(X[:6000], y[:6000]).mapping_
    safe = FusedLevelEncoder(previous=signed, inertia=np.inf)
    scores = [
        make_pipeline(each, HistGradientBoostingRegressor(max_iter=50))
        .fit(X[:6000], y[:6000])
        .score(X[6000:], y[6000:])
        for each in (safe, FrozenEstimator(FusedLevelEncoder.from_mapping(signed)))
    ]
    assert safe.transform(X).equals(signed.transform(X))
    assert scores[0] > scores[1] + 0.02
