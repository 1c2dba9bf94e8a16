"""Dates become numbers, in the one way that their column allows, or are refused."""

import datetime as dt
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from lightgbm import LGBMRegressor
from samples import planted, target
from sklearn.compose import make_column_selector
from sklearn.pipeline import make_pipeline

from fusion_encoder import (
    FusedLevelClassifier,
    FusedLevelEncoder,
    FusedLevelRegressor,
    LevelMapping,
)

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng(0)
DAYS = pd.Series(pd.Timestamp("2023-11-01") + pd.to_timedelta(RNG.integers(0, 400, 300), "D"))
MOMENTS = DAYS + pd.to_timedelta(RNG.integers(0, 86_400, 300), "s")
PRECISE = MOMENTS + pd.to_timedelta(RNG.integers(0, 10**6, 300), "us")
TOKYO = PRECISE.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
SHOPS, SIGNAL = planted(300, (12,))


def seconds(moments):
    """By Python's own arithmetic."""
    utc = (moment.to_pydatetime().replace(tzinfo=dt.UTC) for moment in moments)
    return [moment.timestamp() for moment in utc]


def fit(values, **arguments):
    X = SHOPS.assign(when=values)
    return FusedLevelEncoder(**arguments).fit(X, SIGNAL), X


@pytest.mark.parametrize(
    ("values", "meant"),
    [
        (PRECISE, PRECISE),
        (PRECISE.astype("M8[ns]"), PRECISE),
        (TOKYO, PRECISE),
        (TOKYO.astype(object), PRECISE),
        (TOKYO.astype(str), PRECISE),
        (PRECISE.astype(pd.ArrowDtype(pa.timestamp("us"))), PRECISE),
        (DAYS.dt.date, DAYS),
        (DAYS.dt.date.astype(pd.ArrowDtype(pa.date32())), DAYS),
        (DAYS.astype(str).astype("category"), DAYS),
        (DAYS.dt.to_period("M"), DAYS.dt.to_period("M").dt.to_timestamp()),
        (PRECISE.dt.strftime("%Y-%m-%dT%H:%M:%S.%fZ"), PRECISE),
        (MOMENTS.dt.strftime("%Y-%m-%d %H:%M:%S UTC"), MOMENTS),
        (MOMENTS.dt.strftime("%m/%d/%Y %I:%M:%S %p"), MOMENTS),
        (TOKYO.dt.strftime("%d.%m.%Y %H:%M:%S.%f %z"), PRECISE),
        *((DAYS.dt.strftime(form), DAYS) for form in ("%d/%m/%Y", "%m/%d/%y", "%Y/%m/%d")),
        *((DAYS.dt.strftime(form), DAYS) for form in ("%d-%b-%Y", "%B %d, %Y")),
        *((DAYS.dt.strftime(form), DAYS) for form in ("%d-%b-%y", "%y-%b-%d", "%y %b %d")),
        (DAYS.map("{0.month:2}/{0.day:2}/{0.year}".format), DAYS),
        (DAYS.map("{0.day}. {0.month}. {0.year}".format), DAYS),
        (TOKYO.map("{0:%a}, {0.day:2} {0:%b %Y %H:%M:%S.%f %z}".format), PRECISE),
        *(
            (TOKYO.dt.strftime(f"%Y-%m-%d %H:%M:%S.%f{zone}"), PRECISE)
            for zone in (" %z (JST)", " (JST)", " %z KST", "%z[Asia/Tokyo]", " GMT%z (Japan Time)")
        ),
        (MOMENTS.dt.strftime("%Y-%m-%d %H:%M:%S +0000 UTC"), MOMENTS),
        (MOMENTS.dt.strftime("%b %d, %Y, %I:%M:%S\u202f%p"), MOMENTS),
        (MOMENTS.dt.strftime("%B\xa0%d, %Y at %I:%M:%S %p").str.replace("PM", "p.m."), MOMENTS),
        (PRECISE - pd.Timestamp("1970"), PRECISE),
        ((PRECISE - pd.Timestamp("1970")).astype(object), PRECISE),
        ((PRECISE - pd.Timestamp("1970")).astype(pd.ArrowDtype(pa.duration("us"))), PRECISE),
    ],
)
def test_the_same_moment_gives_the_same_number(values, meant):
    gaps = np.arange(300) % 50 == 1
    encoder, X = fit(values.mask(gaps), interactions=[("a", "when")])
    expected = np.where(gaps, np.nan, seconds(meant))
    mapping = pickle.loads(pickle.dumps(encoder.mapping_))
    served = mapping.transform(X)
    for out in served, encoder.fit_transform(X, SIGNAL), encoder.transform(X):
        assert out.when.dtype == np.float64
        np.testing.assert_array_equal(out.when, expected)
    records = pd.DataFrame(map(mapping.transform_record, X.to_dict("records")))
    np.testing.assert_array_equal(records, served)
    if values.dtype.kind in "mM":
        np.testing.assert_array_equal(encoder.transform(pl.from_pandas(X)).to_numpy(), served)


def test_an_array_and_a_later_spelling():
    encoder = FusedLevelEncoder(dates="numbers")
    out = encoder.fit_transform(SHOPS.assign(when=DAYS.dt.date).to_numpy(), SIGNAL)
    assert out[:, 1].tolist() == seconds(DAYS)
    later = encoder.transform([["a1", "1970-01-02"], ["a1", "N/A"]])
    np.testing.assert_array_equal(later[:, 1], [86_400, np.nan])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["03/04/2024", "05/04/2024"], "such as '0./04/2024'.* valid as dmy and as mdy"),
        (["31/01/24", "15/04/24"], "valid as dmy and as ymd"),
        (["31/01/2024", "01/31/2024"], "with the day first in some and not in others"),
        (["23-Oct-04", "23-Nov-05"], "valid as dmy and as ymd"),
        ([f"31/07/{year:02}" for year in range(1, 29)], "valid as dmy and as ymd"),
        ([f"{year:02}/07/01" for year in range(1, 29)], "valid as dmy and as ymd"),
        (pd.date_range("1921", "2020", periods=300).strftime("%m/%d/%y"), "not show their century"),
        (["01/31/70", "01/31/23", "01/31/24"], "do not show their century"),
        (DAYS.dt.strftime("01-%m-%y"), "valid as dmy and as mdy and as ymd"),
        (DAYS.dt.strftime("%d janvier %Y"), "cannot be read, such as '.. janvier"),
        (MOMENTS.dt.strftime("%Y-%m-%d %H:%M IST"), "cannot be read"),
        (DAYS.dt.strftime("%Y年%m月%d日"), "cannot be read"),
        (DAYS.dt.strftime("%b-%y"), "cannot be read"),
        (DAYS.dt.strftime("%Y%m%d").replace("202401..", "20240132", regex=True), "but also"),
        (["2024-01-31", "2024-02-01", "soon"], "holds dates, but also 'soon'"),
    ],
)
def test_dates_that_cannot_be_read_are_refused(values, message):
    values = np.resize(np.array(values, object), 300)
    with pytest.raises(ValueError, match=f"Column 'when'.*{message}.*to_datetime.*name it in cols"):
        fit(values)
    for way_out in {"cols": ["a", "when"]}, {"dates": "keep"}:
        assert fit(values, **way_out)[0].mapping_.columns == ["a", "when"]


@pytest.mark.parametrize("value", ["01/31/2024", "soon", 19_000, dt.timedelta(1)])
def test_a_value_that_is_no_such_date_is_refused_in_serving(value):
    encoder, _ = fit(DAYS.dt.strftime("%d/%m/%Y"))
    record = {"a": "a1", "when": value}
    for serve, batch in (
        (encoder.transform, pd.DataFrame([record])),
        (encoder.mapping_.transform_record, record),
    ):
        with pytest.raises(
            ValueError, match="Column 'when' must hold dates, or text such as 31/01"
        ):
            serve(batch)


def test_a_zone_that_the_fit_did_not_see_is_named():
    encoder, X = fit(PRECISE)
    with pytest.warns(UserWarning, match="Column 'when'.* has a time zone, but the fit saw none"):
        assert encoder.transform(X.assign(when=TOKYO)).when.tolist() == seconds(PRECISE)


def test_a_retraining_keeps_the_order_of_day_and_month():
    previous = fit(DAYS.dt.strftime("%d/%m/%Y"))[0].mapping_
    X = SHOPS.assign(when="03/04/2024")
    out = FusedLevelEncoder(previous=previous).fit_transform(X, SIGNAL)
    assert set(out.when) == set(seconds([pd.Timestamp("2024-04-03")]))


@pytest.mark.parametrize("values", [["1.2.10", "1.2.11"], ["2010-11", "2013-14"], ["12-3456", "7"]])
def test_codes_that_look_a_little_like_dates_stay_levels(values):
    assert fit(values * 150)[0].mapping_.columns == ["a", "when"]


def test_cols_and_ordered_take_precedence():
    text = DAYS.dt.strftime("%d/%m/%Y")
    assert "31/12/2023" in fit(["31/12/2023"] * 300, cols=["when"])[0].mapping_.groups("when")[0]
    X = SHOPS.assign(when=text)
    encoder = FusedLevelEncoder(dates="numbers", ordered=["when"])
    codes = encoder.fit(X, target(5.0 * (DAYS >= "2024-06-01").to_numpy())).transform(X).when
    assert codes.tolist() == (DAYS >= "2024-06-01").astype(int).tolist()


def test_a_booster_follows_text_dates_into_the_future():
    X, signal = planted(4000, (30,))
    day = np.arange(4000) // 10
    X["day"] = (pd.Timestamp("2024") + pd.to_timedelta(day, "D")).astype(str)
    y = target(signal + 6 * (day > 200))
    model = make_pipeline(FusedLevelEncoder.for_boosting(), LGBMRegressor(verbose=-1))
    assert model.fit(X[:3000], y[:3000]).score(X[3000:], y[3000:]) > 0.6


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_decimals_and_arrow_numbers_reach_a_booster(library):
    price = [Decimal(k) / 10 for k in range(300)]
    X = SHOPS.assign(price=price, size=pd.Series(np.arange(300) / 2, dtype="double[pyarrow]"))
    X = X if library == "pandas" else pl.from_pandas(X)
    encoder = FusedLevelEncoder.for_boosting(dates="numbers").set_output(transform="pandas")
    make_pipeline(encoder, LGBMRegressor(n_estimators=2, verbose=-1)).fit(X, SIGNAL)
    assert encoder.transform(X).price.tolist() == list(map(float, price))


def test_only_dates_and_durations_change_their_type_unasked():
    dates = {
        "text": DAYS.astype(str),
        "objects": DAYS.dt.date,
        "stamp": DAYS,
        "wait": DAYS - DAYS[0],
    }
    X = SHOPS.assign(**dates, price=[Decimal(k) / 10 for k in range(300)])
    out = FusedLevelEncoder().fit_transform(X, SIGNAL)
    assert (out.dtypes[list(dates)] == np.float64).all()
    assert out.price.equals(X.price)
    kept = FusedLevelEncoder(dates="keep").fit(X, SIGNAL)
    assert kept.mapping_.columns == ["a", "text", "objects"]
    assert kept.transform(X).stamp.equals(X.stamp)


@pytest.mark.parametrize("predictor", [FusedLevelRegressor, FusedLevelClassifier])
@pytest.mark.parametrize("values", [DAYS, DAYS.astype(str)])
def test_a_predictor_takes_a_date_as_it_does_a_number(values, predictor):
    y = target(SIGNAL + (DAYS - DAYS.mean()).dt.days.to_numpy() / 50)
    y = y > np.median(y) if predictor is FusedLevelClassifier else y
    X, plain = SHOPS.assign(when=values), SHOPS.assign(when=seconds(DAYS))
    model = predictor().fit(X, y)
    assert model.numeric_coef_["when"] > 0
    np.testing.assert_array_equal(model.predict(X), predictor().fit(plain, y).predict(plain))


def test_a_search_pairs_a_date_only_as_the_time():
    rng = np.random.default_rng(0)
    shop, day = rng.integers(0, 6, 3000), rng.integers(0, 100, 3000)
    X = pd.DataFrame({"shop": shop.astype(str), "day": pd.to_datetime(day, unit="D")})
    y = target(4.0 * (shop % 2 == (day > 30)))

    def pairs(X, **arguments):
        return FusedLevelEncoder(interactions="auto", **arguments).fit(X, y).mapping_.pairs

    assert not pairs(X)
    assert pairs(X, time="day") == [("shop", "day")]
    assert pairs(X.assign(day=pd.to_timedelta(day, "D"))) == [("shop", "day")]


@pytest.mark.parametrize(
    "cols", [make_column_selector("^[ak]$"), lambda X: X.columns != "x", lambda X: [0, 1]]
)
def test_cols_may_be_a_callable(cols):
    X = SHOPS.assign(k=np.arange(300) % 5, x=1.5)
    assert FusedLevelEncoder(cols).fit(X, SIGNAL).mapping_.columns == ["a", "k"]
    with pytest.raises(ValueError, match="cols must select some of X's columns"):
        FusedLevelRegressor(make_column_selector("none")).fit(X, SIGNAL)


@pytest.mark.parametrize(
    "values",
    [
        [f"{k // 40 + 1}.{k % 40}.{k % 7 + 10}" for k in range(300)],
        [f"{a:02}-{b:02}-{c:02}" for a, b, c in RNG.integers(0, 100, (30, 3))] * 10,
        [f"{a}-{b}-{c}" for a, b, c in RNG.integers([200, 200, 1000], [999, 999, 9999], (30, 3))]
        * 10,
        list(map(str, RNG.integers(10**7, 10**8, 30))) * 10,
        [f"INV-2024-{k:02}" for k in range(30)] * 10,
        [f"2024-{k:03}" for k in range(30)] * 10,
        [f"{2000 + k}" for k in range(30)] * 10,
        [f"{2000 + k} 09:30" for k in range(30)] * 10,
        [f"{202401 + k}" for k in range(12)] * 25,
        [f"Mon-Fri 9:00-17:00; Sat {k}:00" for k in range(10)] * 30,
        *(
            [f"{year}-{(year + 1) % 100:02}" for year in range(first, first + 10)] * 30
            for first in (1990, 2001, 2005, 2014)
        ),
    ],
)
def test_versions_codes_phone_numbers_and_seasons_stay_levels_without_a_warning(values):
    assert fit(values)[0].mapping_.columns == ["a", "when"]


@pytest.mark.parametrize(
    ("first", "last"), [(1940, 2005), (1925, 2006), (1945, 1965), (2025, 2033), (1995, 2073)]
)
def test_years_of_two_digits_stay_together(first, last):
    days = pd.Series(pd.date_range(str(first), str(last), periods=300).normalize())
    encoder, X = fit(days.dt.strftime("%m/%d/%y"))
    assert pickle.loads(pickle.dumps(encoder)).transform(X).when.tolist() == seconds(days)


@pytest.mark.parametrize(
    "spell", [lambda d: d.strftime("%Y%m%d").astype(int), lambda d: d.strftime("%d%m%Y")]
)
def test_a_time_in_digits_runs_evenly_across_new_year(spell):
    days = pd.date_range("2022-03-01", periods=400)
    X = pd.DataFrame({"c": ["p", "q"] * 200, "day": spell(days)})
    model = FusedLevelRegressor(time="day").fit(X[:300], np.arange(300.0))
    assert model.predict(X[300:]) == pytest.approx(np.arange(300, 400), abs=0.5)


def in_digits(first, last, form):
    return pd.date_range(first, last).strftime(form).astype(int).tolist()


@pytest.mark.parametrize("dtype", [int, str])
@pytest.mark.parametrize(
    ("times", "later"),
    [
        (range(200_000, 200_075), 200_100),  # a counter
        (range(202_301, 202_313), 202_313),  # months, or the first weeks
        (in_digits("2021-03-01", "2021-10-31", "%Y%U"), 202_200),
        (in_digits("2022-01-03", "2023-12-31", "%G%V"), 202_353),
        (in_digits("2020-10-01", "2020-12-12", "%y%m%d"), 201_213),
        ([*in_digits("2023-01-01", "2023-06-30", "%Y%m%d"), 20230231], 20230631),
        ([2023050100 + 100 * day + hour for day in range(9) for hour in range(1, 25)], 2023051024),
    ],
)
def test_a_time_whose_form_is_not_certain_stays_a_number(times, later, dtype):
    times = np.resize(sorted(set(times)), 300)
    X = SHOPS.assign(t=times.astype(dtype))
    encoder = FusedLevelEncoder(time="t")
    assert encoder.fit_transform(X, SIGNAL).t.tolist() == times.tolist()
    assert encoder.transform(X[:1].assign(t=dtype(later))).t.tolist() == [later]


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        ([*in_digits("2023-01-01", "2023-06-30", "%d%m%Y"), 31022023], "but also 31022023"),
        (in_digits("2023-03-01", "2023-03-12", "%d%m%Y"), "valid as DDMMYYYY and as MMDDYYYY"),
    ],
)
def test_digits_with_the_year_last_are_out_of_order_as_numbers_and_so_refused(times, cause):
    with pytest.raises(ValueError, match=f"'t' holds dates.*{cause}.*to_datetime"):
        FusedLevelEncoder(time="t").fit(SHOPS.assign(t=np.resize(times, 300)), SIGNAL)


def test_a_time_that_was_a_number_stays_one_in_a_retraining():
    X = SHOPS.assign(t=DAYS.dt.strftime("%Y%m%d").astype(int))
    previous = FusedLevelEncoder(time="t").fit(X.replace({X.t[0]: 20240231}), SIGNAL).mapping_
    assert FusedLevelEncoder(previous=previous).fit_transform(X, SIGNAL).t.equals(X.t)


@pytest.mark.parametrize("dtype", [None, object, "category"])
@pytest.mark.parametrize("unit", ["Q-MAR", "Q-NOV", "Y", "Y-JUN"])
def test_a_fiscal_period_is_its_start_also_when_it_is_served_as_text(unit, dtype):
    periods = pd.Series(pd.period_range("1990-02-01", periods=30, freq=unit).repeat(10)).shift()
    encoder, X = fit(periods.astype(dtype or periods.dtype))
    mapping = pickle.loads(pickle.dumps(encoder.mapping_))
    starts = seconds(periods[1:].dt.start_time)
    for served in X[1:], X[1:].astype(str):
        assert mapping.transform(served).when.tolist() == starts
        assert mapping.transform_record(served.iloc[0].to_dict())["when"] == starts[0]


@pytest.mark.parametrize("spelling", ["YYYYMM", "YYYYWW"])
def test_a_saved_mapping_still_reads_six_digits(spelling, tmp_path):
    path = tmp_path / "mapping.json"
    fit(DAYS)[0].mapping_.save(path)
    path.write_text(path.read_text().replace('"iso"', f'"{spelling}"'))
    start = pd.Timestamp("2024-02-01" if spelling == "YYYYMM" else "2024-01-08")
    record = LevelMapping.load(path).transform_record({"a": "a1", "when": 202402})
    assert [record["when"]] == seconds([start])


@pytest.mark.parametrize("unit", ["Q", "W", "M", "D", "h"])
def test_a_period_is_its_start(unit):
    periods = MOMENTS.dt.to_period(unit)
    for values in periods, periods.astype(str).str.replace("Q", "-Q"):
        X = SHOPS.assign(when=values)
        mapping = FusedLevelEncoder(time="when").fit(X, SIGNAL).mapping_
        assert mapping.transform(X).when.tolist() == seconds(periods.dt.start_time)
        assert mapping.transform_record(X.iloc[0].to_dict())["when"] == mapping.transform(X).when[0]


def test_a_season_as_the_time_is_its_first_year():
    years = RNG.integers(1998, 2016, 300)
    X = SHOPS.assign(when=[f"{year}-{(year + 1) % 100:02}" for year in years])
    out = FusedLevelEncoder(time="when").fit_transform(X, SIGNAL)
    assert out.when.tolist() == seconds(pd.to_datetime(years.astype(str), format="%Y"))


@pytest.mark.parametrize("rows", [slice(150), slice(150, None)])
def test_a_date_of_zeros_is_missing_wherever_it_stands(rows):
    texts, expected = DAYS.astype(str).to_numpy(), np.array(seconds(DAYS))
    texts[rows], expected[rows] = "0000-00-00", np.nan
    encoder, X = fit(texts)
    np.testing.assert_array_equal(encoder.transform(X).when, expected)


def test_arrows_long_dates_and_a_duration_in_nanoseconds():
    wait = pd.to_timedelta(np.arange(300) * 1_000_000_001, "ns")
    X = pa.table({"a": SHOPS.a, "when": pa.array(DAYS.dt.date, pa.date64()), "wait": wait})
    mapping = FusedLevelEncoder(dates="numbers").fit(X, SIGNAL).mapping_
    assert mapping.transform(X)["when"].to_pylist() == seconds(DAYS)
    for cell in wait[7], wait.to_numpy()[7]:
        assert mapping.transform_record({"a": "a1", "wait": cell})["wait"] == 7


def test_the_last_hours_of_the_year_9999_overflow_nowhere():
    end = dt.datetime.fromisoformat("9999-12-31T23:59:59-05:00")
    encoder, X = fit(pd.Series([end, *TOKYO[1:]], dtype=object))
    assert encoder.transform(X).when[0] == 253_402_318_799
