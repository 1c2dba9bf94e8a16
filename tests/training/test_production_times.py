"""What production does to a time column: late columns, bursts, placeholders and wrong units."""

import datetime as dt
import pickle

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from samples import dated, target
from sklearn.model_selection import TimeSeriesSplit
from sklearn.pipeline import make_pipeline

from fusion_encoder import FusedLevelEncoder, FusedLevelRegressor

pytestmark = pytest.mark.filterwarnings("error")


def boosted(X, y, **arguments):
    encoder = FusedLevelEncoder.for_boosting(**{"time": "day"} | arguments)
    return make_pipeline(encoder, LGBMRegressor(n_jobs=1, verbose=-1)).fit(X, y)


def lasting(n_levels, day, seed=0):
    """A column whose levels have lasting effects, on these days: X and y. The best R² is 0.5."""
    rng = np.random.default_rng(seed)
    level = rng.integers(0, n_levels, len(day))
    effects = np.random.default_rng(99).normal(size=n_levels)
    X = pd.DataFrame({"c": [f"k{k}" for k in level], "day": day})
    return X, effects[level] / effects.std() + rng.normal(size=len(day))


@pytest.mark.parametrize("filler", [None, "unknown"])
@pytest.mark.parametrize("n_levels", [6, 40])
@pytest.mark.parametrize(("days", "first"), [(365, 345), (4, 3)])
def test_a_column_that_is_first_filled_late_is_trained_on(days, first, n_levels, filler):
    X, y = lasting(n_levels, np.arange(20_000) % days)
    y = np.where(X.day < first, np.random.default_rng(1).normal(size=len(y)), y)
    X["c"] = X.c.mask(X.day < first, filler)
    model = boosted(X, y)
    assert model.score(*lasting(n_levels, np.full(5000, days), seed=2)) > 0.42
    assert "get many new levels at once" in model[0].explain()


def test_levels_that_are_renamed_late_are_trained_on():
    X, y = lasting(40, np.arange(20_000) % 365)
    X["c"] = X.c.where(X.day >= 350, "old " + X.c)
    assert boosted(X, y).score(*lasting(40, np.full(5000, 370), seed=2)) > 0.42


def test_order_numbers_stay_unknown_however_late_they_arrive():
    X, _, _ = dated(4000)
    X = X.loc[X.index.repeat(4)].assign(order=np.arange(16_000) // 4, line=np.arange(16_000) % 4)
    y = target(np.random.default_rng(0).normal(size=4000)[X.order])
    X["order"] = X.order.astype(str).where(X.day >= "2024-08-01")
    codes = FusedLevelEncoder(time="day").fit_transform(X, y).order
    assert codes[X.order.notna().to_numpy()].nunique() == 1


@pytest.mark.parametrize("other_day", [0, 200])
def test_a_snapshot_with_one_other_row_gets_random_folds(other_day):
    X, y = lasting(400, np.r_[other_day, np.full(20_000, 100)])
    with pytest.warns(UserWarning, match="most rows have the same.*drawn at random"):
        model = boosted(X, y)
    assert model.score(*lasting(400, np.full(5000, 300), seed=2)) > 0.45


def test_a_burst_at_the_start_is_cross_fitted_row_by_row():
    X, y = lasting(400, np.r_[np.zeros(18_000), np.arange(2000) // 20])
    codes = FusedLevelEncoder(time="day").fit_transform(X, y).c
    assert 0.6 < np.corrcoef(codes[:18_000], y[:18_000])[0, 1] < 0.71


@pytest.mark.parametrize("seed", range(3))
def test_drifting_levels_serve_as_categories_too(seed):
    X, signal, _ = dated(drift=6, seed=seed)
    later, truth, _ = dated(5000, days=60, drift=6, start=320, seed=seed)
    ordinal, category = (
        boosted(X, target(signal), output=output).score(later, target(truth, seed=5))
        for output in ("ordinal", "category")
    )
    assert category > ordinal - 0.02


@pytest.mark.parametrize("n_far", [1, 1200])
@pytest.mark.parametrize("far", ["9999-12-31", "2042-06-01", "1970-01-01"])
def test_a_far_time_is_missing(far, n_far):
    X, signal, _ = dated(drift=3)
    y, is_far = target(signal), X.index < n_far
    X["day"] = X.day.astype(str)
    encoder, expected = (FusedLevelEncoder.for_boosting(time="day") for _ in range(2))
    with pytest.warns(UserWarning, match=f"'day' has times far outside the others: {far}"):
        encoded = encoder.fit_transform(X.assign(day=X.day.mask(is_far, far)), y)
    assert encoded.equals(expected.fit_transform(X.assign(day=X.day.mask(is_far)), y))
    assert encoder.mapping_.summary() == expected.mapping_.summary()
    served = encoder.transform(X.assign(day=X.day.mask(is_far, far)))
    assert served.equals(expected.transform(X.assign(day=X.day.mask(is_far))))
    later = dated(1000, days=30, drift=3, start=320)[0]
    assert encoder.mapping_.monitor(later).age == dt.timedelta(days=30)


def test_a_far_time_does_not_decide_a_predictors_trend():
    X, signal, _ = dated(4000)
    X["day"] = X.day.dt.day_of_year + 19_700
    y = target(signal + X.day.to_numpy() / 100)
    X.loc[:1, "day"] = 0
    with pytest.warns(UserWarning, match="'day' has times far outside"):
        model = FusedLevelRegressor(time="day").fit(X, y)
    assert model.numeric_coef_["day"] == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize("far", [["9999-12-31", "1900-01-01", "1970-01-01"], [-1, 99_999]])
def test_a_placeholder_is_served_as_missing_and_a_retraining_remembers_it(far):
    X, signal, _ = dated(2000)
    y = target(signal + X.day.dt.day_of_year.to_numpy() / 100)
    X["day"] = X.day.astype(str) if isinstance(far[0], str) else X.day.dt.day_of_year + 1000
    odd, gaps = X[: len(far)].assign(day=far), X[: len(far)].assign(day=np.nan)
    with pytest.warns(UserWarning, match="'day' has times far outside"):
        model = FusedLevelRegressor(time="day").fit(pd.concat([odd, X[len(far) :]]), y)
    assert f"count as missing: {min(far)}" in " ".join(model.explain().split())
    mapping = pickle.loads(pickle.dumps(model.mapping_))
    for served in model, mapping, FusedLevelRegressor(previous=mapping).fit(X, y):
        np.testing.assert_array_equal(served.predict(odd), served.predict(gaps))
    assert all(np.isnan(mapping.transform_record(row)["day"]) for row in odd.to_dict("records"))


@pytest.mark.parametrize(("pause", "n_days"), [(200, 1), (200, 12), (3000, 4)])
def test_the_rows_after_a_pause_are_the_newest(pause, n_days):
    day = np.r_[np.arange(2000) % 50, 50 + pause + np.arange(1000) % n_days]
    X, y = lasting(20, pd.Timestamp("2010") + pd.to_timedelta(day, "D"))
    later, truth = lasting(20, np.full(1000, X.day.max() + pd.Timedelta(days=3)), seed=2)
    assert boosted(X, y + 4 * (day >= 50)).score(later, truth + 4) > 0.3


@pytest.mark.parametrize(
    "days",
    [
        [2020, 2021],
        [2019, 2020, 2024],
        [*range(7), *range(365, 372)],  # one week of each of two years
        np.geomspace(1, 30_000, 300).round(),  # a long thin tail
        np.r_[np.full(900, 500), np.random.default_rng(0).random(100) * 500],
    ],
)
def test_uneven_times_are_not_far(days):
    X, y = lasting(40, np.resize(days, 3000))
    encoder = FusedLevelEncoder(time="day", cv=TimeSeriesSplit(2))
    order = np.argsort(X.day.to_numpy())
    assert encoder.fit_transform(X.iloc[order], y[order]).day.notna().all()


def test_a_time_series_split_of_rows_that_are_not_sorted_by_time_warns():
    X, signal, _ = dated(3000)
    encoder = FusedLevelEncoder(time="day", cv=TimeSeriesSplit())
    with pytest.warns(UserWarning, match="trains on later times in 'day' than it tests"):
        encoder.fit(X.sort_values("shop"), signal[X.sort_values("shop").index])
    encoder.fit(X.sort_values("day"), signal[X.sort_values("day").index])


@pytest.mark.parametrize(("at_fit", "served"), [(1000, 1), (1, 1000)])
def test_a_time_in_another_unit_is_noticed_in_serving(at_fit, served):
    def in_unit(X, unit):
        return X.assign(day=X.day.astype("M8[s]").astype(np.int64) * unit)

    X, signal, _ = dated(3000)
    later = dated(500, days=700, start=320)[0]
    encoder = FusedLevelEncoder(time="day").fit(in_unit(X, at_fit), target(signal))
    model = FusedLevelRegressor(time="day").fit(in_unit(X, at_fit), target(signal))
    mapping = pickle.loads(pickle.dumps(encoder.mapping_))  # each gives the warning only once

    def record(rows):
        return mapping.transform_record(rows.to_dict("records")[0])

    for serve in encoder.transform, model.predict, record:
        serve(in_unit(later, at_fit))
        with pytest.warns(UserWarning, match="'day': some times lie far outside.*Check their unit"):
            serve(in_unit(later, served))
    assert not mapping.monitor(in_unit(later, at_fit)).flags
    assert mapping.monitor(in_unit(later, served)).flags[0].startswith("day: 100.0% of the times")


@pytest.mark.parametrize("seed", [2, 3, 6])
def test_nested_levels_are_trained_on_the_effects_that_they_are_served(seed):
    """A product decides its category, its unit and nearly its price, so all can take its effect."""
    rng = np.random.default_rng(seed)
    product = rng.integers(0, 60, 12_000)
    category, unit = product % 6, product % 2
    price = 0.3 * rng.normal(size=60)[product] + 2 * unit + rng.normal(0, 0.05, 12_000)
    X = pd.DataFrame({"product": product, "category": category, "unit": unit}).astype(str)
    X = X.assign(price=price, day=rng.integers(0, 100, 12_000))
    effect = rng.normal(size=60)[product] + 2 * rng.normal(size=6)[category] + 3 * unit
    encoder = FusedLevelEncoder(time="day", output="effect")
    trained = encoder.fit_transform(X, rng.normal(effect, 0.5))["product"]
    served = encoder.transform(X)["product"]
    shift = (trained - served)[X.day >= 80].groupby(product[X.day >= 80]).mean()
    assert shift.std() < 0.03 * served.std()
