"""A few wild values in y or in a numeric column."""

import numpy as np
import pandas as pd
import pytest
from reference import reported_objective
from samples import target

from fusion_encoder import FusedLevelEncoder, FusedLevelRegressor

pytestmark = pytest.mark.filterwarnings("error")


def shops(n=8000):
    """200 levels with normal effects: the table, and each row's effect."""
    rng = np.random.default_rng(0)
    level = rng.integers(0, 200, n)
    return pd.DataFrame({"shop": level.astype(str)}), rng.normal(size=200)[level]


def agreement(codes, effect):
    return pd.Series(np.asarray(codes)).corr(pd.Series(effect), method="spearman")


@pytest.mark.parametrize("n_wild", [1, 10, 200])
@pytest.mark.parametrize("kind", ["continuous", "count", "amount"])
def test_groups_survive_wild_targets(kind, n_wild):
    X, effect = shops()
    y = target(2 * effect, kind) + 100.0 * (kind == "continuous")
    y[:n_wild] = 999_999
    encoder = FusedLevelEncoder(target_type=kind)
    assert agreement(encoder.fit_transform(X, y).shop, effect) > 0.9
    assert "hold 100% of the variance of y, so the fit clipped" in " ".join(
        encoder.explain().split()
    )
    assert not encoder.mapping_.monitor(X, y).flags  # the mapping's means are those of the data


@pytest.mark.parametrize("tail", ["cauchy", "pareto", "lognormal"])
def test_groups_survive_heavy_tails(tail):
    (X, effect), rng = shops(40_000), np.random.default_rng(1)
    noise = {
        "cauchy": rng.standard_cauchy(len(X)),
        "pareto": rng.pareto(1.0, len(X)),
        "lognormal": rng.lognormal(0, 2.5, len(X)) / 3,
    }
    codes = FusedLevelEncoder().fit(X, effect + noise[tail]).transform(X).shop
    assert agreement(codes, effect) > 0.85


@pytest.mark.parametrize("also_wild", [False, True])
def test_huge_values_that_levels_explain_are_effects(also_wild):
    X, effect = shops()
    effect = effect + X.shop.map({"0": 1000, "1": 2000}).fillna(0).to_numpy()
    y = target(effect)
    y[0] += 1e9 * also_wild
    effects = FusedLevelEncoder(output="effect").fit(X, y).transform(X).shop
    by_shop = effects.groupby(X.shop).first()
    assert (by_shop[["0", "1"]] - by_shop.median()).tolist() == pytest.approx([1000, 2000], abs=30)


def test_a_heavy_tail_that_y_follows_in_a_line_stays():
    X, effect = shops()
    X["size"] = np.random.default_rng(1).lognormal(0, 2.5, len(X))
    encoder = FusedLevelEncoder().fit(X, target(effect + 10 * X["size"].to_numpy()))
    assert agreement(encoder.transform(X).shop, effect) > 0.97
    assert "wild" not in encoder.explain()


@pytest.mark.parametrize("kind", ["continuous", "binary", "multiclass"])
@pytest.mark.parametrize(("value", "others"), [(999_999, 0), (-1e40, 30)])
def test_a_number_with_a_wild_value_still_adjusts_the_effects(kind, value, others):
    (X, effect), rng = shops(20_000), np.random.default_rng(1)
    X = X.join(pd.DataFrame(rng.normal(size=(len(X), others))).add_prefix("z"))
    X["x"] = rng.normal(size=200)[X.shop.astype(int)] + rng.normal(size=len(X))
    y = target(effect + X.x.to_numpy(), kind)
    X.loc[:2, "x"] = [value, np.nan, np.inf]
    encoder = FusedLevelEncoder()
    out = encoder.fit_transform(X, y)
    assert abs(agreement(out.shop, effect)) > 0.88  # 0.7 without the adjustment
    assert out.x.equals(X.x)
    assert "of the variance of x, so the fit clipped" in " ".join(encoder.explain().split())


def test_rare_events_are_not_wild():
    X, effect = shops(60_000)
    claims = np.random.default_rng(1).random(len(X)) < 0.004 * np.exp(effect / 2)
    assert "wild" not in FusedLevelEncoder(target_type="count").fit(X, claims * 1).explain()


@pytest.mark.parametrize("wild", ["y", "x"])
def test_the_stated_objective_stays_with_a_warning(wild):
    X, effect = shops(2000)
    X["x"] = np.random.default_rng(3).normal(size=len(X))
    y = target(effect + X.x.to_numpy())
    if wild == "y":
        y[0] = 999_999
    else:
        X.loc[0, "x"] = 999_999
    message = f"In {'y' if wild == 'y' else 'column .x.'}, a few values outside .* hold 100%"
    with pytest.warns(UserWarning, match=message):
        model = FusedLevelRegressor().fit(X, y)
    assert model.objective_ == pytest.approx(reported_objective(model, X, y, np.ones(2000)))
    with pytest.warns(UserWarning, match=message):
        FusedLevelEncoder(solver="scip", max_gap=1).fit(X, y)


@pytest.mark.parametrize("typing_error", [0, 1e9])
@pytest.mark.parametrize("kind", ["continuous", "amount"])
def test_rare_large_outcomes_at_a_rate_that_differs_by_level_are_effects(kind, typing_error):
    (X, effect), rng = shops(80_000), np.random.default_rng(1)
    rate = 0.02 * np.exp(effect - 0.5)
    y = rng.gamma(2, 1 + X.shop.astype(int) % 3) + 1000 * (rng.random(len(X)) < rate)
    y[0] += typing_error
    encoder = FusedLevelEncoder(output="effect", target_type=kind).fit(X, y)
    truth = np.log(1000 * rate + 4) if kind == "amount" else rate
    assert np.corrcoef(encoder.transform(X).shop, truth)[0, 1] > 0.85
    assert ("clipped" in encoder.explain()) == bool(typing_error)


def test_a_typing_error_on_every_line_of_an_order_is_still_wild():
    X, effect = shops()
    y, order = target(effect), np.arange(len(X)) // 5
    X.loc[:4, "shop"], y[:5] = "0", 999_999
    assert agreement(FusedLevelEncoder().fit_transform(X, y, groups=order).shop, effect) > 0.9


@pytest.mark.parametrize("n_wild", [2, 3, 5])
def test_typing_errors_in_one_level_leave_the_others_their_groups(n_wild):
    X, effect = shops()
    y = target(effect)
    y[np.flatnonzero(X.shop == "3")[:n_wild]] = 999_999
    assert agreement(FusedLevelEncoder().fit(X, y).transform(X).shop, effect) > 0.95


def claims(seed, spread):
    """A y that is mostly zero, and else a skewed amount: X, y, and each row's expected y."""
    rng = np.random.default_rng(seed)
    level = rng.integers(0, 150, 16_000)
    rate = 0.012 * np.exp(spread * rng.normal(size=150))[level]
    y = (rng.random(len(level)) < rate) * rng.lognormal(7, 1.5, len(level))
    return pd.DataFrame({"shop": level.astype(str)}), y, rate * np.exp(7 + 1.5**2 / 2)


@pytest.mark.parametrize("spread", [0, 0.8])
def test_a_column_that_moves_the_rate_of_skewed_claims_is_kept_and_noise_is_not(spread):
    fits = (FusedLevelEncoder().fit(*claims(seed, spread)[:2]) for seed in range(10))
    kept = sum(len(encoder.mapping_.groups("shop")) > 1 for encoder in fits)
    assert kept >= 9 if spread else kept <= 1


def test_the_shown_means_are_those_of_y_itself_and_their_intervals_hold():
    held = []
    for seed in range(10):
        X, y, expected = claims(seed, 0.8)
        encoder = FusedLevelEncoder().fit(X, y)
        shown = encoder.mapping_.to_frame(by="group")
        assert np.average(shown.mean_y, weights=shown["count"]) == pytest.approx(y.mean(), rel=0.05)
        truth = pd.Series(expected).groupby(encoder.transform(X).shop).mean()
        held += truth.between(shown.mean_y_low, shown.mean_y_high).tolist()
    assert np.mean(held) > 0.85


@pytest.mark.parametrize("cls", [FusedLevelEncoder, FusedLevelRegressor])
def test_a_row_of_totals_is_left_out_but_a_large_last_value_is_not(cls):
    X, effect = shops(2000)
    y = 20 + target(effect)
    with_totals = pd.concat([X, pd.DataFrame({"shop": ["Total"]})])
    model = cls().fit(with_totals, np.append(y, y.sum()))
    assert model.mapping_.groups("shop") == cls().fit(X, y).mapping_.groups("shop")
    assert "row of totals" in model.explain()
    assert "row of totals" not in cls().fit(with_totals, np.append(y, 30)).explain()
