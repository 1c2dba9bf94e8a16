"""``calendar="auto"``: the time in bands, and its cycles."""

import datetime as dt
import json
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from lightgbm import LGBMRegressor
from samples import dated, target
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from fusion_encoder import FusedLevelEncoder, FusedLevelRegressor, LevelMapping
from fusion_encoder._groups.calendar import CYCLES

pytestmark = pytest.mark.filterwarnings("error")
IN_PANDAS = {"hour": "hour", "weekday": "day_of_week", "day_of_year": "day_of_year"}


def cyclic(n=9000, days=1100, start=0, kind="continuous"):
    """y follows the hour, the weekday and the season."""
    X, signal, _ = dated(n, days, start=start)
    X["day"] += pd.to_timedelta(np.random.default_rng(start + 1).integers(0, 86_400, n), "s")
    at = X.day.dt
    cycles = (at.hour >= 17) + 1.0 * (at.day_of_week >= 5) + np.cos(at.day_of_year / 58)
    return X, target(signal + cycles.to_numpy() - 0.6, kind, seed=start + 7)


def bias_on_later_rows(shift, **arguments):
    """The booster's mean prediction for later rows, less that of the shops alone."""
    X, signal, _ = dated()
    later, truth, _ = dated(3000, days=60, start=320)
    day = X.day.dt.day_of_year.to_numpy() - 1
    encoder = FusedLevelEncoder.for_boosting(time="day", **arguments)
    model = make_pipeline(encoder, LGBMRegressor(n_jobs=1, verbose=-1))
    return np.mean(model.fit(X, target(signal + shift(day), seed=5)).predict(later) - truth)


def test_a_step_on_the_last_five_days_sets_the_forecast():
    assert bias_on_later_rows(lambda day: 3.0 * (day >= 315)) == pytest.approx(3, abs=0.3)


def test_one_more_storm_in_a_history_of_storms_does_not():
    def storms(day):
        return 3.0 * (day % 80 >= 77)

    assert bias_on_later_rows(storms) == pytest.approx(3.0 * 3 / 20, abs=0.1)  # of a band of 20
    assert bias_on_later_rows(storms, calendar=None) > 2


@pytest.mark.parametrize(
    ("shift", "last_band"),
    [
        pytest.param(lambda day: 0 * day, 300, id="nothing"),
        pytest.param(lambda day: -5.0 * (day == 319), 300, id="an unfinished last day"),
        pytest.param(lambda day: 3.0 * (day // 2 == 155), 300, id="a storm that has passed"),
        pytest.param(lambda day: np.random.default_rng(0).normal(size=320)[day], 300, id="weather"),
        pytest.param(lambda day: 4.0 * (day % 7 > 4) + (day >= 310), 310, id="after weekends"),
        pytest.param(lambda day: 3.0 * (day % 80 == 9) + 3 * (day >= 310), 310, id="after storms"),
        pytest.param(lambda day: 3.0 * (day >= 150) + 2 * (day >= 310), 310, id="after a step"),
    ],
)
def test_the_last_band_starts_at_a_shift_that_no_passing_swing_matches(shift, last_band):
    X, signal, _ = dated(6000)
    day = X.day.dt.day_of_year.to_numpy() - 1
    out = FusedLevelEncoder(time="day", calendar="auto").fit_transform(
        X, signal + shift(day) + target(0 * signal)
    )
    assert day[out.day == out.day.max()].min() == pytest.approx(last_band, abs=2)


def test_a_trend_is_followed_to_the_end_of_training():
    assert bias_on_later_rows(lambda day: day / 80) > 3.8


@pytest.mark.parametrize(
    ("step", "n_times", "cycles"),
    [
        ("5h", 5000, ["hour", "weekday", "day_of_year"]),
        ("5h", 1900, ["hour", "weekday"]),
        ("D", 460, ["weekday", "day_of_year"]),
        ("D", 430, ["weekday"]),
        ("W", 100, ["day_of_year"]),
        ("MS", 40, ["day_of_year"]),
        ("YS", 40, []),
    ],
)
def test_a_time_gets_the_cycles_that_it_can_hold(step, n_times, cycles):
    X, signal, _ = dated(5000)
    X["day"] = np.resize(pd.date_range("2001-01-01", periods=n_times, freq=step), len(X))
    out = FusedLevelEncoder(time="day", calendar="auto").fit_transform(X, target(signal))
    assert list(out) == [*X, *(f"day_{name}" for name in cycles)]


@pytest.mark.parametrize("kind", ["continuous", "binary", "multiclass", "count", "amount"])
def test_real_cycles_are_added_and_explained(kind):
    X, y = cyclic(kind=kind)
    encoder = FusedLevelEncoder(time="day", calendar="auto", target_type=kind)
    out = encoder.fit_transform(X, y)
    assert list(out) == [*X, "day_hour", "day_weekday", "day_day_of_year"]
    for name in CYCLES:
        assert out[f"day_{name}"].tolist() == getattr(X.day.dt, IN_PANDAS[name]).tolist()
    assert out.iloc[:, 2:].equals(encoder.transform(X).iloc[:, 2:])
    for text in encoder.explain(), encoder.mapping_.summary():
        assert "by the clock as written: day_hour, day_weekday" in " ".join(text.split())


def test_the_cycles_are_those_of_pandas_from_1901_to_2099():
    times = pd.date_range("1901-01-01", "2099-12-31 23:59:59", freq="431min")
    seconds = ((times - pd.Timestamp(0)) / pd.Timedelta(seconds=1)).to_numpy()
    for name, cycle in CYCLES.items():
        np.testing.assert_array_equal(cycle.of(seconds), getattr(times, IN_PANDAS[name]))


def in_zone(X, zone):
    return X.assign(day=X.day.dt.tz_localize("UTC").dt.tz_convert(zone))


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_times_with_a_zone_have_cycles_by_its_clock(library):
    X, y = cyclic(2000)
    X = in_zone(X, "America/New_York")
    encoder = FusedLevelEncoder(time="day", calendar="auto")
    out = encoder.fit_transform(library(X), y)
    for name in CYCLES:
        np.testing.assert_array_equal(out[f"day_{name}"], getattr(X.day.dt, IN_PANDAS[name]))
    assert "by the clock of America/New_York: day_hour" in " ".join(encoder.explain().split())


@pytest.mark.parametrize("zone", ["Europe/London", "Australia/Lord_Howe", "Asia/Kolkata", "-03:30"])
def test_the_saved_clock_is_right_beyond_training_whatever_zone_a_time_is_sent_in(zone, tmp_path):
    X, y = cyclic(500, days=30)
    X = pa.Table.from_pandas(in_zone(X, zone))
    FusedLevelEncoder(time="day", calendar="auto").fit(X, y).mapping_.save(tmp_path / "zoned.json")
    mapping = LevelMapping.load(tmp_path / "zoned.json")
    times = pd.date_range("2026-01-01", "2027-12-31", freq="30min", tz="UTC")
    times = times.append(times - pd.Timedelta(seconds=1))
    with warnings.catch_warnings(action="ignore"):  # they are far from training
        out = mapping.transform(pd.DataFrame({"shop": "s1", "day": times.tz_convert("Asia/Tokyo")}))
        record = mapping.transform_record({"shop": "s1", "day": times[9000].isoformat()})
    np.testing.assert_array_equal(out.day_hour, times.tz_convert(zone).hour)
    assert record["day_hour"] == out.day_hour[9000]


def test_a_mapping_without_a_clock_stays_in_utc_through_a_retraining():
    X, y = cyclic(2000)
    first = FusedLevelEncoder(time="day", calendar="auto").fit(in_zone(X, "UTC"), y)
    assert "in UTC: day_hour" in " ".join(first.explain().split())
    again = FusedLevelEncoder(previous=first.mapping_).fit_transform(in_zone(X, "Asia/Tokyo"), y)
    assert again.day_hour.tolist() == X.day.dt.hour.tolist()


def own_weekends(size=1.0, **arguments):
    """Half of the shops are busy at weekends, and the others on working days."""
    X, signal, _ = dated(6000, **arguments)
    pattern = (X.shop.str[1:].astype(int) % 2 * 2 - 1) * np.where(X.day.dt.day_of_week > 4, 1, -0.4)
    return X, target(signal + size * pattern.to_numpy()), pattern


@pytest.mark.parametrize(
    ("search", "output"), [("interactions", "shop_x_day_weekday"), ("profiles", "shop_profile_1")]
)
def test_a_level_gets_its_own_weekdays_and_keeps_them(search, output, tmp_path):
    X, y, _ = own_weekends()
    encoder = FusedLevelEncoder(time="day", calendar="auto", **{search: "auto"}).fit(X, y)
    encoder.mapping_.save(tmp_path / "mapping.json")
    mapping = LevelMapping.load(tmp_path / "mapping.json")
    assert mapping == encoder.mapping_
    assert "day_weekday" in mapping.summary()
    mapping.to_html(tmp_path / "mapping.html")

    later, y_later, pattern = own_weekends(days=60, start=320)
    out = mapping.transform(later)
    by_cell = pattern.groupby([out[output], out.day_weekday]).transform("mean")
    assert np.corrcoef(by_cell, pattern)[0, 1] > 0.9
    assert mapping.transform_record(later.iloc[0].to_dict()) == out.iloc[0].to_dict()
    assert not mapping.monitor(later, y_later).flags

    again = FusedLevelEncoder.for_boosting(previous=mapping).fit(later, y_later).transform(later)
    assert list(again) == list(out)
    assert np.corrcoef(again[output], out[output])[0, 1] > 0.9
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert FusedLevelRegressor(previous=mapping).fit(later, y_later).mapping_.pairs == []
    assert len(caught) == len(mapping.pairs)  # a predictor has no cycles, and names what it loses


def test_cycles_that_all_levels_share_and_passing_swings_give_no_pair():
    X, signal, swings = dated(days=700, swing=1, swing_days=10)
    shared = 2.0 * (X.day.dt.day_of_week > 4) + np.cos(X.day.dt.day_of_year / 58)
    out = FusedLevelEncoder.for_boosting(time="day").fit_transform(
        X, target(signal + swings + shared)
    )
    assert list(out) == [*X, "day_weekday", "day_day_of_year"]


def test_a_pair_can_name_a_cycle_whose_source_is_the_time():
    X, y, _ = own_weekends(size=0)
    encoder = FusedLevelEncoder(time="day", calendar="auto", interactions=[("day_weekday", "shop")])
    mapping = encoder.fit(X, y).mapping_
    assert mapping.pairs == [("shop", "day_weekday")]
    assert mapping.outputs["shop_x_day_weekday"].sources == ("shop", "day")
    assert clone(FusedLevelEncoder.from_mapping(mapping)).fit(X, y).mapping_.pairs == mapping.pairs
    with pytest.raises(ValueError, match=r"lacks the columns \['day'\]"):
        mapping.transform(X[["shop"]])
    with pytest.raises(ValueError, match="'day_weekday', which is not among"):
        encoder.set_params(calendar=None).fit(X, y)


@pytest.mark.parametrize("season", [0, 1.5])
def test_the_cost_of_a_retraining_counts_the_season_that_a_fresh_fit_would_add(season):
    X, signal, _ = dated(8000, days=800)
    wave = season * np.sin(X.day.dt.day_of_year.to_numpy() / 58)
    y, early = target(signal + wave), (X.day < "2025").to_numpy()
    first = FusedLevelEncoder(time="day", calendar="auto").fit(X[early], y[early]).mapping_
    with warnings.catch_warnings(record=True, action="always") as caught:
        again = FusedLevelEncoder(previous=first).fit(X, y)
    assert again.keeping_cost_ == pytest.approx(wave.var() / y.var(), abs=0.005, rel=0.25)
    assert ["['day_day_of_year']" in str(each.message) for each in caught] == [True] * bool(season)
    fresh = FusedLevelEncoder(time="day", calendar="auto").fit(X, y).mapping_
    assert FusedLevelEncoder(previous=fresh).fit(X, y).keeping_cost_ < 0.005


@pytest.mark.parametrize("dtype", ["int64", "int16", "float32", "Int64", "double[pyarrow]"])
def test_a_banded_number_keeps_its_name_unit_and_dtype(dtype):
    X, signal, _ = dated(3000)
    X["day"] = X.day.dt.day_of_year.astype(dtype)
    raw = FusedLevelEncoder(time="day").fit_transform(X, signal)
    encoder = FusedLevelEncoder(time="day", calendar="auto")
    out = encoder.fit_transform(X, signal)
    assert out.dtypes.equals(raw.dtypes)
    assert 2 < out.day.nunique() <= 64
    assert out.day.tolist() == X.day.groupby(out.day).transform("min").tolist()
    in_polars = pl.from_pandas(X)
    assert encoder.transform(in_polars)["day"].to_list() == out.day.tolist()
    if dtype != "double[pyarrow]":
        assert encoder.transform(in_polars)["day"].dtype == in_polars["day"].dtype
    assert encoder.mapping_.transform_record({"shop": "s1", "day": 400})["day"] == out.day.max()
    assert list(encoder.mapping_.transform(X[["shop"]])) == ["shop"]


def test_a_missing_time_stays_missing():
    X, y = cyclic()
    X.loc[0, "day"] = pd.NaT
    encoder = FusedLevelEncoder(time="day", calendar="auto")
    assert encoder.fit_transform(X, y).iloc[0, 2:].isna().all()
    record = encoder.mapping_.transform_record({"shop": "s1", "day": None})
    assert np.isnan([value for name, value in record.items() if name != "shop"]).all()
    with pytest.raises(ValueError, match="lacks the column 'day'"):
        encoder.mapping_.transform_record({"shop": "s1"})


def test_without_time_it_does_nothing_and_an_input_keeps_its_name():
    X, y = cyclic()
    plain, automatic = (FusedLevelEncoder(calendar=c).fit(X, y).mapping_ for c in (None, "auto"))
    assert plain == automatic
    out = FusedLevelEncoder(time="day", calendar="auto").fit_transform(X.assign(day_hour=0.5), y)
    assert {"day_hour", "day_hour_"} <= set(out)


def test_a_retraining_keeps_the_cycles_and_the_earlier_bands(tmp_path):
    X, y = cyclic()
    FusedLevelEncoder(time="day", calendar="auto").fit(X, y).mapping_.save(tmp_path / "first.json")
    assert json.loads((tmp_path / "first.json").read_bytes())["schema_version"] == 6
    first = LevelMapping.load(tmp_path / "first.json")
    later, y_later = cyclic(3000, days=90, start=1100)
    encoder = FusedLevelEncoder(previous=first)
    out = encoder.fit_transform(later, y_later)
    assert list(out) == list(first.transform(later))
    assert out.day.nunique() > 1 == first.transform(later).day.nunique()
    past = X[X.day > "2026"]
    assert encoder.transform(past).day.equals(first.transform(past).day)
    predictor = FusedLevelRegressor(previous=first).fit(later, y_later)
    assert list(predictor.mapping_.transform(later)) == list(later)
    assert FusedLevelEncoder.from_mapping(first).calendar == "auto"


def accounts(seed=0, window=40):
    """Daily rows of 150 accounts, whose y sums the next days. The test rows follow after a gap."""
    rng = np.random.default_rng(seed)
    daily = rng.normal(size=(150, 400 + window))
    total = daily.cumsum(axis=1)
    account, day = np.nonzero(rng.random((150, 400)) < 0.5)
    X = pd.DataFrame({"account": account.astype(str), "x": rng.normal(size=len(day))})
    X["day"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(day, "D")
    y = total[account, day + window] - total[account, day] + 4 * X.x
    return X[day < 280], y[day < 280], X[day >= 280 + window], y[day >= 280 + window]


def test_the_delay_ends_the_leak_of_overlapping_windows():
    X, y, *later = accounts()

    def score(**arguments):
        encoder = FusedLevelEncoder.for_boosting(time="day", **arguments)
        return make_pipeline(encoder, LGBMRegressor(n_jobs=1, verbose=-1)).fit(X, y).score(*later)

    with pytest.warns(UserWarning, match="level of 'account', y hardly changes.*label_delay"):
        control = score()
    assert control < 0.05
    assert score(label_delay="40D") > 0.2  # x alone gives 0.28


@pytest.mark.parametrize("grouped", [False, True])
def test_no_code_depends_on_a_y_that_was_not_yet_known(grouped):
    """A level's only events are on one day, and may show 30 days later at the soonest."""
    X, _, _ = dated()
    day = X.day.dt.day_of_year
    y = 100.0 * ((X.shop == "s1") & day.between(100, 105))
    groups = X.index // 3 if grouped else None

    def first_shown(**arguments):
        encoder = FusedLevelEncoder(time="day", lambda_fusion=1e-4, shrinkage=1, **arguments)
        codes = encoder.fit_transform(X, y, groups=groups).shop
        return day[(X.shop == "s1") & (codes > 0)].min()

    assert first_shown() < 130 <= first_shown(label_delay="30D") < 160


def test_every_form_of_a_delay_gives_the_same_codes_and_a_retraining_keeps_it():
    X, signal, _ = dated(3000, shops=200)
    forms = "14D", "2 weeks", dt.timedelta(14), pd.Timedelta("336h"), np.timedelta64(14, "D")
    encoders = [FusedLevelEncoder(time="day", label_delay=form) for form in forms]
    first, *others = (encoder.fit_transform(X, target(signal)) for encoder in encoders)
    assert all(map(first.equals, others))
    assert not first.equals(FusedLevelEncoder(time="day").fit_transform(X, target(signal)))
    again = FusedLevelRegressor(previous=encoders[0].mapping_).fit(X, target(signal))
    assert "given label_delay" in " ".join(again.explain().split())
    assert FusedLevelEncoder.from_mapping(again.mapping_).label_delay == dt.timedelta(14)
    in_days = FusedLevelEncoder(time="day", label_delay=14)
    numbered = X.assign(day=X.day.dt.day_of_year)
    assert in_days.fit_transform(numbered, target(signal)).shop.equals(first.shop)
    assert FusedLevelEncoder.from_mapping(in_days.mapping_).label_delay == 14


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"label_delay": "1M"}, "label_delay must be None, a timedelta"),
        ({"label_delay": np.timedelta64(1, "M")}, "label_delay must be None, a timedelta"),
        ({"label_delay": 30}, "label_delay is 30, without a unit, .* 'day' holds dates"),
        ({"label_delay": -1}, "cannot be negative"),
        ({"label_delay": "3D", "time": None}, "label_delay needs time="),
        ({"label_delay": "3D", "cv": [([0], [1])]}, "leave the gap in those"),
        ({"label_delay": "3D", "time": "size"}, "is a duration, but .* 'size' holds numbers"),
        ({"label_delay": "400D"}, "as long as all times in 'day' span"),
        ({"calendar": True}, 'calendar must be None or "auto"'),
    ],
)
def test_what_cannot_work_is_refused(arguments, message):
    X, signal, _ = dated(300)
    with pytest.raises(ValueError, match=message):
        FusedLevelEncoder(**{"time": "day"} | arguments).fit(X, signal)
