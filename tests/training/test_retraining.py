import pickle
import re
import warnings
from contextlib import nullcontext

import duckdb
import numpy as np
import pandas as pd
import pytest
from samples import crossed, one_group_each, planted, policies, shop, target
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from fusion_encoder import FusedLevelClassifier, FusedLevelEncoder, FusedLevelRegressor

pytestmark = pytest.mark.filterwarnings("error")


def graded(n, seed):
    """300 levels with normal effects, which make many fine groups."""
    effects = np.random.default_rng(0).normal(size=300)
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"c": rng.integers(0, 300, n)})
    return X, effects[X.c] + rng.normal(size=n)


def update(old, X, y, **arguments):
    return clone(old).set_params(previous=old.mapping_, **arguments).fit(X, y)


def codes(model, name="c"):
    return model.mapping_.to_frame().query("column == @name").set_index("level").group


@pytest.mark.parametrize("kind", ["continuous", "binary", "count", "amount", "multiclass"])
@pytest.mark.parametrize("encoder", [False, True])
def test_more_rows_change_few_codes_and_the_same_rows_none(kind, encoder):
    X, signal = planted(5000, (60, 12), skew=0.8)
    y = target(signal, kind)
    cls = FusedLevelClassifier if kind in ("binary", "multiclass") else FusedLevelRegressor
    old = (FusedLevelEncoder if encoder else cls)(target_type=kind).fit(X[:4000], y[:4000])
    new = update(old, X, y)
    changes = old.mapping_.diff(new.mapping_)
    assert changes.same_codes
    assert changes.rows_moved < 0.04
    for name in "ab":
        assert changes[name].groups[0] == changes[name].groups[1]
    assert abs(new.keeping_cost_) < 0.02
    assert (old.keeping_cost_, new.cv_results_) == (None, None)
    assert new.mapping_.diff(update(new, X, y).mapping_).rows_moved < 0.005


def test_levels_that_sparsity_left_without_an_effect_gain_none_from_the_same_rows():
    rng = np.random.default_rng(0)
    effect, level = rng.normal(0, 1, 150) * (rng.random(150) < 0.25), rng.integers(0, 150, 2000)
    X, y = pd.DataFrame({"shop": level.astype(str)}), effect[level] + rng.normal(0, 1, 2000)
    old = FusedLevelRegressor().fit(X, y)
    assert old.lambda_sparsity_ > 0
    again = FusedLevelRegressor(previous=old.mapping_).fit(X, y)
    assert again.mapping_.groups("shop") == old.mapping_.groups("shop")

    idle = old.mapping_.groups("shop")[old.mapping_.transform_record({"shop": "new"})["shop"]][0]
    shifted = y + 3 * (X.shop == idle)
    later = FusedLevelRegressor(previous=old.mapping_).fit(X, shifted)
    assert idle in old.mapping_.diff(later.mapping_)["shop"].moved


@pytest.mark.parametrize("seed", range(3))
def test_a_planted_shift_moves_those_levels_and_few_others(seed):
    X, signal = planted(20_000, (300, 12), seed=seed)
    old = FusedLevelEncoder().fit(X, target(signal / 2, seed=seed + 10))
    X, signal = planted(20_000, (300, 12), seed=seed + 20)
    shifted = [f"a{k}" for k in range(0, 60, 3)]
    new = update(old, X, target(signal / 2 + 2.0 * X.a.isin(shifted).to_numpy(), seed=seed + 30))
    moved = set(old.mapping_.diff(new.mapping_)["a"].moved)
    assert moved >= set(shifted)
    assert len(moved) - 20 < 0.02 * 280


def test_new_levels_join_on_their_evidence_and_absent_ones_stay():
    X, y = shop(3000)
    old = FusedLevelEncoder(output="onehot").fit(X, y)
    month = X.replace({"a": {"a0": "new low", "a1": "new mid"}})
    rows = (~X.a.isin([f"a{k}" for k in range(2, 30, 3)])).to_numpy()  # all of the top group
    for inertia in 1.0, np.inf:
        new = update(old, month[rows], y[rows], inertia=inertia)
        expected = pd.concat([codes(old, "a"), pd.Series({"new low": 0, "new mid": 1})])
        assert codes(new, "a").to_dict() == expected.to_dict()
        assert list(new.transform(X)) == list(old.transform(X))
        effects = pickle.loads(pickle.dumps(new.mapping_)).to_frame().set_index("level").effect
        assert effects["a2"] - effects["a1"] == pytest.approx(2, abs=0.2)


def test_a_level_leaves_only_if_that_gains_more_than_the_inertia():
    X = pd.DataFrame({"c": np.repeat(np.arange(40), 100)})
    noise = np.tile([-1.0, 1.0], 2000)  # so a noise unit is 1
    old = FusedLevelEncoder(lambda_fusion=0.01, shrinkage=0).fit(X, (X.c >= 20) + noise + 0.5)
    y = np.where(X.c == 0, 0.6, X.c >= 20) + noise + 0.5
    gain = 100 * (19 / 20 * 0.6**2 - 20 / 21 * 0.4**2)
    moves = [codes(update(old, X, y, inertia=gain * factor))[0] for factor in (0.8, 1.1)]
    assert moves == [1, 0]


def test_pairs_bands_and_frequencies_carry_over():
    X, y = crossed(6000, (12, 6))
    y = y + (X.x > 0.5)
    pairs = [("a", "b"), ("a", "x"), ("b", "day")]
    old = FusedLevelEncoder(interactions=pairs, frequency=True, ordered="x").fit(X[:2000], y[:2000])
    rest = (X.a != "a3").to_numpy()
    reordered = X[["b", "day", "a", "x"]][rest]
    new = FusedLevelEncoder(previous=old.mapping_, interactions="auto")
    assert new.fit_transform(reordered, y[rest]).shape[1] == old.transform(X).shape[1]
    assert new.mapping_.groups("x") == old.mapping_.groups("x")
    before = old.transform(X)
    after = pickle.loads(pickle.dumps(new)).transform(X)[before.columns]
    assert (after.a_x_b == before.a_x_b).mean() > 0.9
    absent = after[~rest].filter(regex="^a")
    assert {"a", "a_x_b", "a_x_x"} <= set(absent)
    assert absent.equals(before[~rest][absent.columns])
    for name in "a_frequency", "a_x_b_frequency":  # although there are three times the rows
        assert after[name].mean() == pytest.approx(before[name].mean(), rel=0.2)


@pytest.mark.parametrize("unit", [0.7, 100])
def test_pairs_names_and_profiles_keep_their_codes_when_y_changes_its_unit(unit):
    def month(seed):
        rng, words = np.random.default_rng(seed), ["red", "blue", "green", "big", "small"]
        job, site = rng.integers(0, 200, 4000), rng.integers(0, 6, 4000)
        X = pd.DataFrame({"job": [f"{words[k % 5]} {k}" for k in job], "site": site.astype(str)})
        return X, job % 5 + (job % 3 - 1) * (site - 2.5) / 2 + rng.normal(0, 0.5, 4000)

    derived = {"similar_names": ["job"], "interactions": [("job", "site")], "profiles": ["job"]}
    old, (X, y) = FusedLevelEncoder(max_groups=5, **derived).fit(*month(0)), month(1)
    unseen = X.assign(job=X.job + "x")
    same, scaled = (clone(old).set_params(previous=old.mapping_) for _ in range(2))
    assert same.fit_transform(X, y).equals(scaled.fit_transform(X, unit * y))
    for rows in X, unseen:
        with warnings.catch_warnings(action="ignore"):
            assert same.transform(rows).equals(scaled.transform(rows))


@pytest.mark.parametrize(("jump", "n_pins"), [(3, 0), (10, 0), (0, 10)])
def test_a_changed_or_pinned_cell_takes_no_other_cell_along(jump, n_pins):
    rng = np.random.default_rng(0)
    store, day = rng.integers(0, 25, 20_000), rng.integers(0, 5, 20_000)
    X = pd.DataFrame({"store": store.astype(str), "day": day.astype(str)})
    y = rng.normal(0, 0.5, (25, 5))[store, day] + rng.normal(0, 1, len(X))
    old = FusedLevelEncoder(interactions=[("store", "day")]).fit(X, y).mapping_
    groups = old.groups(("store", "day"))
    pinned = [cell for group in groups for cell in group][:n_pins]
    previous = old.move(("store", "day"), pinned, to=len(groups) - 1) if pinned else old

    encoder = FusedLevelEncoder(previous=previous)
    trained = encoder.fit_transform(X, y + jump * ((store == 1) & (day == 1))).store_x_day
    others = (store != 1) & (day != 1) & ~pd.MultiIndex.from_frame(X).isin(pinned)
    before = old.transform(X).store_x_day
    assert encoder.transform(X).store_x_day[others].equals(before[others])
    assert trained[others].mean() == pytest.approx(before[others].mean(), abs=0.3)


@pytest.mark.parametrize("seed", range(4))
def test_a_pair_keeps_its_other_cells_when_the_only_large_one_vanishes(seed):
    def month(number, jump):
        rng = np.random.default_rng([seed, number])
        a, b = rng.integers(0, 12, 8000), rng.integers(0, 5, 8000)
        X = pd.DataFrame({"a": a.astype(str), "b": b.astype(str)})
        return X, jump * ((a == 1) & (b == 1)) + rng.normal(size=8000)

    old, (X, y) = FusedLevelEncoder(interactions=[("a", "b")]).fit(*month(0, 5)), month(1, 0)
    others = X[(X.a != "1") & (X.b != "1")]
    assert (update(old, X, y).transform(others).a_x_b != old.transform(others).a_x_b).mean() < 0.1


@pytest.mark.parametrize("kind", [FusedLevelEncoder, FusedLevelRegressor])
@pytest.mark.parametrize("n_new", [100, 600])
def test_under_sparsity_many_new_levels_change_no_known_code_or_effect(kind, n_new):
    rng = np.random.default_rng(0)
    level = np.append(rng.integers(0, 100, 2000), np.repeat(100 + np.arange(n_new), 20))
    X, large = pd.DataFrame({"c": level.astype(str)}), level >= 85
    y = 2 * large + rng.normal(size=len(X))
    old = kind(lambda_sparsity=0.001, max_groups=2).fit(X[:2000], y[:2000])
    new = update(old, X, y).mapping_
    assert (new.transform(X).c == large).mean() > 0.99
    assert np.ptp(new.to_frame().effect) == pytest.approx(2, abs=0.3)


def test_a_weak_column_on_as_many_rows_is_not_said_to_lack_them():
    def month(seed):
        rng = np.random.default_rng(seed)
        weak = rng.integers(0, 30, 3000)
        return pd.DataFrame({"weak": weak.astype(str)}), weak / 100 + rng.normal(0, 1, 3000)

    for seed in range(12):
        old = FusedLevelRegressor().fit(*month(seed))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", ".*its effects are shrunk")
            assert update(old, *month(100 + seed)).keeping_cost_ < 0.02


@pytest.mark.parametrize(
    ("rule", "value"),
    [("handle_unknown", "error"), ("handle_missing", "error"), ("match", "exact")],
)
def test_a_rule_of_previous_is_kept_unless_another_is_given(fitted, rule, value):
    encoder, X, y = fitted

    def rule_of(model):
        return FusedLevelEncoder.from_mapping(model.mapping_).get_params()[rule]

    strict = update(encoder, X, y, **{rule: value})
    for cls in FusedLevelEncoder, FusedLevelRegressor:
        assert rule_of(cls(previous=strict.mapping_).fit(X, y)) == value
    assert rule_of(update(strict, X, y, **{rule: rule_of(encoder)})) == rule_of(encoder) != value


def test_a_kept_output_that_could_undo_a_new_direction_is_named():
    X = pd.DataFrame({"c": np.arange(1200) % 12})
    y = target(X.c.to_numpy() / 3)
    old = FusedLevelEncoder(ordered={"c": list(range(12))}, frequency=True).fit(X, y).mapping_
    with pytest.warns(UserWarning, match=r"through the outputs \['c_frequency'\]"):
        FusedLevelEncoder(previous=old, monotonic_cst={"c": 1}).fit(X, y)


def test_effects_that_a_model_has_learnt_stay_as_they_are():
    old = FusedLevelEncoder(output="effect").fit(*shop(1000))
    X, y = shop(3000, seed=5)
    assert set(update(old, X, y).transform(X).a) == set(old.transform(X).a)


@pytest.mark.parametrize("scale", [0.6, 1.6])
def test_training_rows_get_the_served_effects_also_when_the_true_ones_have_changed(scale):
    def month(seed, scale):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame({"c": rng.integers(0, 600, 5000)})
        return X, scale * (X.c % 5 + rng.normal(0, 0.3, 5000))

    encoder = FusedLevelEncoder(output="effect", max_groups=5).fit(*month(0, 1))
    X, y = month(1, scale)
    encoded = encoder.set_params(previous=encoder.mapping_).fit_transform(X, y)
    assert (encoded.c == encoder.transform(X).c).mean() > 0.97


def test_a_predictor_updates_its_effects_also_under_a_baseline():
    old = FusedLevelRegressor(baseline={"a": "a0"}).fit(*shop(2000))
    X, y = shop(3000, seed=5)
    new, free = update(old, X, 1.3 * y + 50), clone(old).fit(X, 1.3 * y + 50)
    assert old.mapping_.diff(new.mapping_).rows_moved == 0
    np.testing.assert_allclose(new.predict(X), free.predict(X), atol=0.3)


def test_order_direction_and_least_size_hold_through_an_update():
    limits = {"ordered": "age", "monotonic_cst": {"age": -1}, "min_group_size": 0.1}
    old = FusedLevelRegressor(**limits).fit(*policies())
    X, y = policies(seed=3)
    table = update(old, X, y + 1.0 * (X.age >= 45)).mapping_.to_frame()
    ages = table[table.column == "age"]
    assert ages.level.tolist() == [band for (band,) in old.mapping_.groups("age")]
    assert ages.effect.is_monotonic_decreasing
    assert table.groupby(["column", "group"])["count"].sum().min() >= 400


def test_a_column_that_previous_lacks_is_fitted_afresh_in_a_search():
    X, y = shop(2000)
    previous = FusedLevelEncoder().fit(X[["a", "x"]], y).mapping_
    pipeline = make_pipeline(FusedLevelEncoder(previous=previous), Ridge())
    search = GridSearchCV(pipeline, {"fusedlevelencoder__inertia": [1, np.inf]}, cv=2).fit(X, y)
    mapping = search.best_estimator_[0].mapping_
    assert mapping.groups("a") == previous.groups("a")
    assert len(mapping.groups("b")) == 3


@pytest.mark.parametrize("inertia", [1, np.inf])
def test_a_previous_from_the_same_rows_leaks_nothing(inertia):
    rng = np.random.default_rng(0)
    X, y = rng.permutation(np.arange(6000) // 3)[:, None], rng.normal(size=6000)
    old = FusedLevelEncoder(lambda_fusion=1e-5, shrinkage=1).fit(X, y)
    new = clone(old).set_params(previous=old.mapping_, inertia=inertia)
    assert abs(np.corrcoef(new.fit_transform(X, y)[:, 0], y)[0, 1]) < 0.045
    assert np.corrcoef(new.transform(X)[:, 0], y)[0, 1] > 0.4


@pytest.mark.parametrize("pairs", [[("a", "b")], [("a", "b"), ("a", "c")]])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_kept_pair_of_noise_leaks_nothing(weighted, pairs):
    """Having groups in ``previous`` is no proof of an effect, so its cells are cross-fitted."""
    rng = np.random.default_rng(0)
    X, _ = planted(4000, (12, 12, 300))
    y, weight = rng.normal(size=4000), rng.uniform(0.9, 1.1, 4000) if weighted else None
    encoder = FusedLevelEncoder(interactions=pairs, lambda_fusion=1e-4, shrinkage=1)
    encoder.set_params(previous=encoder.fit(X, y, weight).mapping_)
    with warnings.catch_warnings(action="ignore"):  # groups of noise may well be reshuffled
        assert abs(encoder.fit_transform(X, y, weight).a_x_b.corr(pd.Series(y))) < 0.06
    assert encoder.transform(X).a_x_b.corr(pd.Series(y)) > 0.12


def test_a_kept_pair_does_not_depend_on_the_unit_of_relative_weights():
    weight = np.random.default_rng(0).uniform(0.5, 1.5, 4000)
    old = FusedLevelRegressor(interactions=[("a", "b")], lambda_fusion=1e-3, lambda_sparsity=0)
    old.fit(*crossed(), weight)
    X, y = crossed(seed=3)
    years, days = (
        FusedLevelRegressor(previous=old.mapping_).fit(X, y, unit * weight) for unit in (1, 365)
    )
    assert days.shrinkage_["a_x_b"] == pytest.approx(365 * years.shrinkage_["a_x_b"])
    np.testing.assert_allclose(days.predict(X), years.predict(X), atol=1e-6)


def test_groups_that_no_longer_suit_warn_unless_their_levels_may_move():
    old = FusedLevelEncoder().fit(*graded(10_000, 1))
    X, y = graded(10_000, 2)
    with pytest.warns(UserWarning, match="loses.*no longer suit"):
        assert update(old, (X * 7 + 1) % 300, y, inertia=np.inf).keeping_cost_ > 0.2
    assert update(old, (X * 7 + 1) % 300, y).keeping_cost_ < 0.02


def test_ids_that_changed_type_are_the_same_levels():
    X, y = graded(5000, 1)
    old = FusedLevelEncoder().fit(X, y)
    new = update(old, X.astype(str), y)
    assert codes(new).to_dict() == codes(old).to_dict()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"output": "onehot"}, "output='ordinal', but this fit has 'onehot'"),
        ({"target_type": "count"}, "target_type='continuous', but this fit has 'count'"),
        ({"max_groups": 2}, "'a' has 3 groups in previous"),
        ({"cols": "x"}, "none of those"),
        ({"solver": "scip"}, "cannot take previous"),
        ({"inertia": -1}, "inertia must"),
        ({"ordered": {"b": [f"b{k}" for k in range(12)]}}, "no order"),
    ],
)
def test_a_mismatch_is_named(fitted, arguments, message):
    encoder, X, y = fitted
    with pytest.raises(ValueError, match=message):
        update(encoder, X, y - y.min(), **arguments)


def test_other_classes_and_other_objects_are_named(fitted):
    encoder, X, y = fitted
    with pytest.raises(ValueError, match=r"classes \[False, True\], but y has \['n', 'y'\]"):
        update(FusedLevelEncoder().fit(X, y > 0), X, np.where(y > 0, "y", "n"))
    with pytest.raises(TypeError, match="previous takes a LevelMapping"):
        FusedLevelEncoder(previous=encoder).fit(X, y)


def test_moved_levels_stay_pinned_through_files_and_fits(fitted):
    encoder, X, y = fitted
    edited = encoder.mapping_.move("a", ["a0", None, "never seen"], 2).move("a", "a3", to=1)
    assert encoder.mapping_.transform_record({"a": "a0", "b": "b0"})["a"] == 0
    mapping = pickle.loads(pickle.dumps(edited))
    batch = pd.DataFrame({"a": ["a0", None, "never seen", "a3", "a6"], "b": "b0"})
    for _ in range(2):
        assert mapping.transform(batch).a.tolist() == [2, 2, 2, 1, 0]
        assert "a0 (pinned)" in mapping.to_html()
        later = FusedLevelEncoder(previous=mapping, inertia=0, lambda_fusion=0.01)
        assert set(later.fit_transform(X, y).a[X.a == "a0"]) == {2}
        mapping = later.mapping_
    assert encoder.mapping_.diff(edited)["a"].moved == ["a0", "a3"]


@pytest.mark.parametrize("estimator", [FusedLevelEncoder, FusedLevelRegressor])
def test_a_large_pinned_level_takes_no_other_level_along(estimator):
    def month(seed):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame({"c": np.where(rng.random(4000) < 0.25, 2, rng.integers(0, 90, 4000))})
        return X, X.c % 3 + rng.normal(0, 0.5, 4000)

    mapping = estimator(max_groups=3).fit(*month(0)).mapping_.move("c", 2, to=0)
    levels = pd.DataFrame({"c": range(90)})
    for seed in 1, 2:
        X, y = month(seed)
        costly = pytest.warns(UserWarning, match="check any pins")
        with costly if estimator is FusedLevelRegressor else nullcontext():
            model = estimator(previous=mapping).fit(X, y)
        mapping = model.mapping_
        assert mapping.transform(levels).c.tolist() == (levels.c % 3 * (levels.c != 2)).tolist()
    if estimator is FusedLevelRegressor:  # which is right on average for the group's rows
        first = mapping.transform(X).c == 0
        assert model.predict(X)[first].mean() == pytest.approx(y[first].mean(), abs=0.02)


def test_the_order_of_the_columns_changes_no_kept_code():
    def month(seed):
        X, signal = planted(2000, (150, 40, 12), seed=seed)
        effects = np.random.default_rng(9).normal(size=150)
        return X, target(signal / 4 + effects[X.a.str[1:].astype(int)], seed=seed + 1)

    old, (X, y) = FusedLevelEncoder().fit(*month(0)), month(5)
    same, other = (update(old, Z, y).transform(Z) for Z in (X, X.iloc[:, ::-1]))
    assert same.equals(other[list(X)])


def test_cells_and_bands_move_and_a_new_level_leaves_pairs_alone():
    X, y = crossed(2000, (6, 4))
    old = (
        FusedLevelEncoder(interactions=[("a", "b")], ordered="x").fit(X, y + 2 * (X.x > 0)).mapping_
    )
    new = old.move("a", "a00", 0).move(("b", "a"), ("b1", "a00"), 1).move("x", [5.0, None], 0)
    assert new.transform(X).a_x_b.equals(old.transform(X).a_x_b)
    row = pickle.loads(pickle.dumps(new)).transform_record({"a": "a00", "b": "b1", "x": 9})
    assert (row["a_x_b"], row["x"]) == (1, 0)
    with pytest.raises(ValueError, match="Column 'b' has no level 'z'"):
        old.move("a_x_b", [("a1", "z")], 0)


def test_a_group_that_was_emptied_stays():
    mapping = one_group_each("abc", output="category").mapping_.move("c", "b", 0)
    loaded = pickle.loads(pickle.dumps(mapping))
    assert loaded.groups("c") == [["a", "b"], [], ["c"]]
    assert loaded.transform(pd.DataFrame({"c": ["c"]})).c.cat.categories.tolist() == [0, 1, 2]
    assert re.search(r"(?m)^ +1 +\S+ +0\.0% +0 *$", loaded.summary())
    assert "<td>0.0%</td><td>0</td>" in loaded.to_html()
    rows = duckdb.from_df(pd.DataFrame({"c": list("abcz")}))
    assert rows.query("t", loaded.to_sql("t")).fetchall() == [(0,), (0,), (2,), (1,)]
    for to in 3, -1, "0":
        with pytest.raises(ValueError, match="Column 'c' has the groups 0 to 2"):
            mapping.move("c", "a", to)


def test_the_change_report_gives_rows_and_the_largest_movers(fitted):
    encoder, X, _ = fitted
    largest = X.a[X.a.isin(["a0", "a3"])].value_counts()
    changes = encoder.mapping_.diff(encoder.mapping_.move("a", ["a0", "a3", "<b>"], 2))
    share = largest.sum() / len(X)
    assert (changes["a"].rows_moved, changes.rows_moved) == pytest.approx((share, share / 2))
    assert [mover.level for mover in changes["a"].movers] == largest.index.tolist()
    for text in str(changes), changes._repr_html_(), changes.to_html():
        assert all(part in text for part in (f"{share:.1%}", "a: a0", "0 → 2"))


def stairs():
    X = pd.DataFrame({"c": np.arange(3000.0) % 30})
    return X, X.c // 10 + np.random.default_rng(0).normal(0, 0.3, 3000)


def test_a_band_without_rows_keeps_the_direction():
    X, y = stairs()
    old = FusedLevelRegressor(ordered="c", monotonic_cst={"c": 1}).fit(X, y)
    new = update(old, X[X.c >= 10], 4 * y[X.c >= 10])
    assert new.predict(pd.DataFrame({"c": [5, 15, 25]})) == pytest.approx([4, 4, 8], abs=0.1)
    assert new.mapping_.to_frame().effect.is_monotonic_increasing


@pytest.mark.parametrize("signs", [None, {"c": 1}])
def test_gaps_that_appear_in_an_ordered_column_join_on_their_evidence(signs):
    X, y = stairs()
    old = FusedLevelEncoder(ordered="c", monotonic_cst=signs).fit(X, y)
    assert update(old, X.mask(X >= 28), y).mapping_.groups("c")[-1][0] is None


def test_an_order_a_direction_or_cols_that_go_against_previous_are_named(fitted):
    X, y = stairs()
    old = FusedLevelEncoder(ordered={"c": range(30)}, output="effect").fit(X, y)
    with pytest.raises(ValueError, match=r"Column 'c'.*another order"):
        update(old, X, y, ordered={"c": range(30)[::-1]})
    with pytest.raises(ValueError, match=r"Column 'c'.*against monotonic_cst"):
        update(old, X, y, monotonic_cst={"c": -1})
    with pytest.warns(UserWarning, match=r"loses \['b'\] of previous"):
        update(*fitted, cols="a")


def test_the_fallback_stays_until_another_group_is_nearer_to_no_effect():
    X = pd.DataFrame({"c": np.repeat(list("abcde"), 200)})
    noise = np.tile([-0.1, 0.1], 500)
    old = FusedLevelRegressor(lambda_sparsity=0).fit(X, np.repeat([-2, -1, 0, 1, 2], 200) + noise)
    fallbacks = [
        update(old, X, np.repeat(means, 200) + noise).mapping_.transform_record({"c": "new"})["c"]
        for means in ([-2, -0.3, 0.4, 0.9, 1], [-3, -2, 2, 0.5, 2.5])
    ]
    assert fallbacks == [2, 3]


def test_moving_a_misspelt_level_is_refused():
    X = pd.DataFrame({"shop": ["cafe", "casino"] * 50})
    mapping = FusedLevelEncoder().fit(X, [0, 1] * 50).mapping_
    with pytest.raises(ValueError, match="'Cafe' is unknown, but may mean 'cafe'"):
        mapping.move("shop", "Cafe", to=1)


def test_a_mapping_has_the_same_codes_as_itself(fitted):
    mapping = fitted[0].mapping_
    assert mapping.diff(pickle.loads(pickle.dumps(mapping))).same_codes
