import pickle
import re

import numpy as np
import pandas as pd
import pytest
from samples import GOLDEN, shop, target
from scipy import stats

from fusion_encoder import FusedLevelEncoder, LevelMapping

pytestmark = pytest.mark.filterwarnings("error")
KINDS = ["continuous", "binary", "multiclass", "count", "amount"]
EFFECTS = np.random.default_rng(0).normal(size=(2, 20_000))


def month(seed, kind="continuous", n=30_000, shifted=()):
    """1,000 shops, a long tail of items, and an age with gaps: X, y and the weights."""
    rng = np.random.default_rng(seed + 1)
    shops, items = rng.integers(0, 1000, n), rng.zipf(1.2, n) % 20_000
    X = pd.DataFrame({"shop": shops, "item": items, "age": rng.integers(18, 80, n)})
    signal = EFFECTS[0, shops] + EFFECTS[1, items] / 2 + (X.age > 40) + 4 * np.isin(shops, shifted)
    X["age"] = X.age.mask(rng.random(n) < 0.1)
    if kind == "count":
        exposure = rng.uniform(0.1, 1, n)
        return X, rng.poisson(np.exp(signal / 2 - 1) * exposure) / exposure, exposure
    return X, target(signal.to_numpy() - 2 * (kind == "binary"), kind, seed + 1000), None


def trained(kind="continuous"):
    arguments = {"ordered": "age", "interactions": [("shop", "age")], "target_type": kind}
    return FusedLevelEncoder(["shop", "item"], **arguments).fit(*month(0, kind)).mapping_


@pytest.fixture(scope="module")
def mapping():
    return trained()


@pytest.mark.parametrize("kind", KINDS)
def test_unchanged_data_is_not_flagged(kind):
    mapping = trained(kind)
    sizes = np.resize([300, 5000, 30_000], 20)
    flagged = [mapping.monitor(*month(seed + 1, kind, n)).flags for seed, n in enumerate(sizes)]
    assert sum(map(bool, flagged)) <= 1, flagged


def test_levels_that_are_only_noisier_than_others_are_not_flagged():
    def uneven(seed):
        X, y, _ = month(seed)
        return X, y + np.where(X.shop < 30, 10, 0) * np.random.default_rng(seed).normal(size=len(y))

    mapping = FusedLevelEncoder(["shop"]).fit(*uneven(0)).mapping_
    assert sum(bool(mapping.monitor(*uneven(seed)).levels) for seed in range(1, 11)) <= 1


def test_inflation_is_blamed_on_no_level():
    X, y, _ = month(1, "amount")
    report = trained("amount").monitor(X, 1.5 * y)
    assert not report.levels
    assert report.cost < 0.02
    assert report.flags[0].startswith("y: the mean is")


def test_five_changed_levels_are_found_among_a_thousand(mapping):
    report = mapping.monitor(*month(1, shifted=[3, 141, 592, 653, 900]))
    assert {(each.column, each.level) for each in report.levels} == {
        ("shop", level) for level in (3, 141, 592, 653, 900)
    }
    assert report.flags == ["shop: y has changed in 5 levels"]
    assert all(each.mean_now - each.mean_in_training > 3 for each in report.levels)
    assert "shop: 141" in str(report)


def test_a_shift_of_shares_is_found_and_its_psi_is_the_textbooks(mapping):
    X, _, _ = month(1)
    X = X[(EFFECTS[0, X.shop] > 0) | (X.index % 3 == 0)]
    report = mapping.monitor(X)
    assert "shop: the groups' shares have shifted" in report.flags[0]
    assert not any(flag.startswith(("age", "item")) for flag in report.flags)
    now, before = (
        mapping.transform(rows).shop.value_counts(normalize=True).sort_index()
        for rows in (X, month(0)[0])
    )
    assert report.psi["shop"] == pytest.approx(
        stats.entropy(now, before) + stats.entropy(before, now)
    )


def test_a_shift_of_y_overall_blames_no_level(mapping):
    X, y, _ = month(1)
    report = mapping.monitor(X, y + 1)
    assert [flag[:14] for flag in report.flags] == ["y: the mean is"]


def test_a_large_level_that_changes_is_blamed_alone():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"c": rng.choice(10, 5000, p=[0.28] + [0.08] * 9)})
    y = 0.1 * X.c + rng.normal(size=5000)
    report = FusedLevelEncoder(["c"]).fit(X, y).mapping_.monitor(X, y + 2 * (X.c == 0))
    assert [each.level for each in report.levels] == [0]


@pytest.mark.parametrize("shares", [[0.7, 0.2, 0.1], [0.9, 0.05, 0.05], [0.8, 0.2]])
def test_a_level_with_most_rows_is_blamed_alone_too(shares):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"c": rng.choice(len(shares), 5000, p=shares)})
    y = 0.1 * X.c + rng.normal(size=5000)
    mapping = FusedLevelEncoder(["c"]).fit(X, y).mapping_
    assert [each.level for each in mapping.monitor(X, y + 2 * (X.c == 0)).levels] == [0]
    assert not mapping.monitor(X, y + 2).levels


def test_a_shared_shift_that_only_the_largest_level_shows_clearly_is_not_blamed_on_it():
    def rows(seed):
        rng = np.random.default_rng(seed)
        c = rng.choice(51, 5000, p=[0.5] + [0.01] * 50)
        return pd.DataFrame({"c": c}), c % 3 * 0.3 + rng.normal(size=5000)

    mapping, blamed = FusedLevelEncoder(["c"]).fit(*rows(0)).mapping_, []
    for X, y in map(rows, range(1, 11)):
        blamed += [each.level for each in mapping.monitor(X, y + 0.25 - (X.c == 7)).levels]
    assert set(blamed) == {7}


def test_whole_exposures_are_no_repeats_in_a_batch_without_claims():
    def policies(n, seed):
        rng = np.random.default_rng(seed)
        region, days = rng.integers(0, 8, n), rng.integers(30, 366, n)
        claims = rng.poisson(days * 1e-4 * (1 + region % 4))
        return pd.DataFrame({"region": region}), claims / days, days

    encoder = FusedLevelEncoder(["region"], target_type="count")
    mapping = encoder.fit(*policies(20_000, 0)).mapping_
    batches = [policies(15, seed) for seed in range(1, 30)]
    flagged = [mapping.monitor(*batch).flags for batch in batches if not batch[1].any()]
    assert len(flagged) > 10
    assert sum(map(bool, flagged)) <= 1


@pytest.mark.parametrize("kind", ["continuous", "binary", "multiclass", "amount"])
def test_the_report_does_not_depend_on_the_unit_of_the_weights(kind):
    """Whole dollars are no repeats: as such they would flag most of the unchanged levels."""

    def rows(seed, change=0):
        rng = np.random.default_rng(seed)
        c = rng.integers(0, 30, 9000)
        y = target(c % 3 - 1.0 + change * (c == 0), kind, seed + 9)
        return pd.DataFrame({"c": c}), y, rng.lognormal(5, 1, 9000).round()

    X, y, dollars = rows(0)
    for unit in 1, dollars.mean():
        mapping = FusedLevelEncoder(["c"], target_type=kind).fit(X, y, dollars / unit).mapping_
        unchanged = [mapping.monitor(*rows(seed)) for seed in range(1, 11)]
        assert sum(bool(report.flags) for report in unchanged) <= 1
        assert max(report.cost for report in unchanged) < 0.01
        X_new, y_new, weight = rows(1, change=5)
        first, *others = (mapping.monitor(X_new, y_new, weight * k) for k in (1, 100, 1 / 777))
        assert [each.level for each in first.levels] == [0]
        for other in others:
            assert (other.flags, other.cost) == (first.flags, pytest.approx(first.cost))
            pd.testing.assert_frame_equal(other.to_frame(), first.to_frame())


@pytest.mark.parametrize("kind", KINDS)
def test_unchanged_data_costs_next_to_nothing(kind):
    mapping = FusedLevelEncoder(["shop", "item"], target_type=kind).fit(*month(0, kind)).mapping_
    costs = [mapping.monitor(*month(seed, kind, 3000)).cost for seed in range(1, 11)]
    assert max(costs) < 0.03
    assert mapping.monitor(month(1, kind)[0]).cost == 0


@pytest.mark.parametrize("kind", ["continuous", "binary"])
@pytest.mark.parametrize("change", ["moved", "new"])
def test_the_cost_is_the_r2_that_true_means_would_win_back(kind, change):
    rng = np.random.default_rng(0)
    before = rng.uniform(0.1, 0.9, 200)
    now = np.where(np.arange(200) < 80, rng.permutation(before), before)

    def rows(means, n):
        c = rng.integers(0, 200, n)
        y = rng.normal(means[c], 0.4) if kind == "continuous" else rng.random(n) < means[c]
        return c, y

    c, y = rows(before, 20_000)
    mapping = FusedLevelEncoder(["c"]).fit(pd.DataFrame({"c": c}), y).mapping_
    for n in 5000, 50_000:
        c, y = rows(now, n)
        is_new = (c < 80) & (change == "new")
        expected = np.var(now[c] - np.where(is_new, before.mean(), before[c])) / y.var()
        report = mapping.monitor(pd.DataFrame({"c": c + 1000 * is_new}), y)
        assert report.cost == pytest.approx(expected, rel=0.2)
        assert f"The cost is {report.cost:.3f}, in c." in str(report)


def test_a_summarised_table_is_judged_by_its_events():
    rng = np.random.default_rng(0)
    X, rate = pd.DataFrame({"region": range(30)}), 0.05 * (1 + np.arange(30) % 2)

    def year(rate):
        exposure = rng.uniform(2000, 6000, 30)
        return X, rng.poisson(rate * exposure) / exposure, exposure

    mapping = FusedLevelEncoder(["region"], target_type="count").fit(*year(rate)).mapping_
    mapping = pickle.loads(pickle.dumps(mapping))
    assert sum(bool(mapping.monitor(*year(rate)).levels) for _ in range(20)) <= 1
    report = mapping.monitor(*year(np.where(X.region == 4, 2, 1) * rate))
    assert [each.level for each in report.levels] == [4]
    assert report.cost > 5 * mapping.monitor(*year(rate)).cost


@pytest.mark.parametrize("kind", ["binary", "count", "continuous"])
def test_an_outcome_that_drops_to_all_zeros_is_flagged_beyond_chance(kind):
    rng = np.random.default_rng(0)
    X, y = pd.DataFrame({"c": rng.integers(0, 30, 6000)}), (rng.random(6000) < 0.04).astype(int)
    mapping = FusedLevelEncoder(["c"], target_type=kind).fit(X, y).mapping_
    report = mapping.monitor(X, 0 * y)
    assert len(report.flags) == 1
    assert report.cost < 0.01
    assert f"is 0, and was {y.mean():.4g}" in report.flags[0]
    assert not (report.to_frame().mean_in_training_high > 0.1).any()
    assert "nan" not in report.to_html().partition("<svg")[2]
    assert not any(mapping.monitor(X[:n], 0 * y[:n]).flags for n in (1, 30))


@pytest.mark.parametrize("offset", [1e6, 1e9])
def test_a_target_far_from_zero_keeps_its_digits(offset):
    X, y = shop()
    mapping = FusedLevelEncoder().fit(X, y + offset).mapping_
    assert not mapping.monitor(X, y + offset).flags
    report = mapping.monitor(X, y + offset + 9 * (X.a == "a0"))
    assert ("a", "a0") in [each[:2] for each in report.levels]
    before, now = re.search(r"(\S+) → (\S+)", str(report)).groups()
    assert float(before) < float(now)


def test_unknown_and_missing_values_with_the_commonest(mapping):
    X = month(1)[0].astype({"shop": object})
    X.loc[:2999, "shop"], X.loc[3000:3999, "shop"], X.loc[:9999, "age"] = "<b>", -1, None
    report = mapping.monitor(X)
    assert report.unknown_values["shop"] == [("<b>", 0.1), (-1, pytest.approx(1 / 30))]
    assert report.missing["age"] == pytest.approx(X.age.isna().mean())
    assert "shop: 13.3% of rows are unknown, where 0.0% were expected" in report.flags
    missing = f"age: {X.age.isna().mean():.1%} of rows are missing, where"
    assert any(flag.startswith(missing) for flag in report.flags), report.flags
    assert "<b>,</b>" not in report.to_html()
    assert "&lt;b&gt;" in report._repr_html_()


@pytest.mark.parametrize("kind", ["continuous", "multiclass"])
def test_the_frame_agrees_with_pandas_and_its_intervals_hold(kind):
    X, y = shop(3000, kind)
    mapping, (new, y_new) = FusedLevelEncoder().fit(X, y).mapping_, shop(2000, kind, seed=5)
    weight = np.random.default_rng(0).gamma(5, size=2000)
    table = mapping.monitor(new, y_new, weight).to_frame().query("column == 'a'")
    if kind == "multiclass":
        table, y, y_new = table[table["class"] == "q"], y == "q", y_new == "q"
    codes = mapping.transform(new).a
    totals = np.bincount(codes, weight)
    np.testing.assert_allclose(table.share_now, totals / weight.sum())
    np.testing.assert_allclose(table.mean_now, np.bincount(codes, weight * y_new) / totals)
    before = pd.Series(y).groupby(mapping.transform(X).a).mean()
    np.testing.assert_allclose(table.mean_in_training, before, atol=1e-4)
    assert (table.mean_now_low < table.mean_in_training_high).all()
    assert (table.mean_now_high - table.mean_now_low < 0.5).all()


def test_a_first_releases_file_has_shares_but_no_training_means():
    mapping, (X, y) = LevelMapping.load(GOLDEN / "v1-multiclass.json"), shop(500, "multiclass")
    report = mapping.monitor(X, y)
    assert report.to_frame().mean_in_training.isna().all()
    assert report.to_html().count("<svg") == 4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X, y: (X[:0], None), "nothing to monitor"),
        (lambda X, y: (X, y[1:]), "inconsistent numbers"),
        (lambda X, y: (X, y.astype(str)), "y must be numeric"),
        (lambda X, y: (X.drop(columns="age"), y), "lacks the columns"),
    ],
)
def test_bad_input_is_named(mapping, change, message):
    with pytest.raises(ValueError, match=message):
        mapping.monitor(*change(*month(1, n=100)[:2]))
