"""Monitoring that knows the calendar, rare events, and outcomes that arrive late."""

import datetime as dt
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from samples import dated, target

from fusion_encoder import FusedLevelEncoder, FusedLevelRegressor


def month(start, n=3000, **arguments):
    X, signal, _ = dated(n, days=30, start=start, **arguments)
    return with_calendar(X), target(signal, seed=start)


def with_calendar(X):
    return X.assign(month=X.day.dt.month_name(), weekday=X.day.dt.day_name(), due=X.day)


def trained(estimator=FusedLevelEncoder, **arguments):
    X, signal, _ = dated(20_000, **arguments)
    pairs = [("shop", "day"), ("shop", "due"), ("shop", "month")]
    model = estimator(time="day", interactions=pairs, ordered=["due"])
    return model.fit(with_calendar(X), target(signal)).mapping_


@pytest.mark.parametrize("estimator", [FusedLevelEncoder, FusedLevelRegressor])
def test_unchanged_later_batches_raise_no_flag(estimator):
    mapping = trained(estimator)
    assert not [
        flag for start in range(320, 620, 30) for flag in mapping.monitor(*month(start)).flags
    ]


def test_without_time_the_calendar_is_flagged():
    X, signal, _ = dated(5000)
    encoder = FusedLevelEncoder(ordered=["day"], max_groups=8).fit(with_calendar(X), target(signal))
    assert any(flag.startswith("month:") for flag in encoder.mapping_.monitor(*month(320)).flags)


def test_real_change_is_still_flagged():
    mapping = trained()
    X, y = month(350)
    assert [each.level for each in mapping.monitor(X, y + (X.shop == "s3")).levels] == ["s3"]
    assert mapping.monitor(X, y + 0.3).flags[0].startswith("y: the mean")
    renamed = X.assign(shop=X.shop.mask(X.index % 5 == 0, "new"))
    assert any("shop: 20.0% of rows are unknown" in f for f in mapping.monitor(renamed).flags)


def test_drift_that_training_has_seen_is_no_change():
    """The shops drift during training, and then stay as they ended."""
    mapping = trained(drift=2)
    X, y = month(350, drift=2)
    report = mapping.monitor(X, y)
    assert not report.flags
    assert report.cost < 0.02
    assert re.search(r"compared with its newest rows: (y, )?shop", str(report))
    assert [each.level for each in mapping.monitor(X, y + 2 * (X.shop == "s3")).levels] == ["s3"]
    past, signal, _ = dated(20_000, drift=2)
    assert not mapping.monitor(with_calendar(past), target(signal)).flags


def test_seasons_are_flagged_but_only_levels_that_change_have_a_cost():
    def sales(n, start, days):
        X, signal, _ = dated(n, days, start=start)
        season = 2 * np.sin(2 * np.pi * X.day.dt.day_of_year / 365)
        return X.assign(month=X.day.dt.month_name()), target(signal + season, seed=start)

    mapping = FusedLevelEncoder.for_boosting(time="day").fit(*sales(12_000, 0, 730)).mapping_
    year = [sales(1000, start, 30) for start in range(730, 1090, 30)]
    reports = [mapping.monitor(X, y) for X, y in year]
    assert sum(bool(report.flags) for report in reports) >= 10
    assert max(report.cost for report in reports) < 0.05
    assert min(mapping.monitor(X, y + 1.5 * (X.shop < "s2")).cost for X, y in year) > 0.05


def test_the_report_says_what_its_means_are_compared_with():
    X, signal, _ = dated(20_000)
    y = target(signal) + (X.day - X.day.min()).dt.days / 100
    later, y_later = month(330)
    mapping = FusedLevelEncoder(time="day").fit(X, y).mapping_
    report = mapping.monitor(later, y_later + 9 - 3 * (later.shop == "s3"))
    assert "compared with its newest rows: y" in str(report)
    (level,) = (each for each in report.levels if each.level == "s3")
    assert level.z < 0 < level.mean_now - level.mean_in_training
    assert "leaves out any shift in y that all levels share" in str(report)
    assert "newest rows: y" not in str(trained().monitor(later, y_later))


def test_levels_that_come_and_go_as_in_training_are_no_change():
    def rows(n, start, days):
        X = dated(n, days, start=start)[0]
        age = np.random.default_rng(start).integers(0, 100, n)
        born = (X.day - pd.Timestamp("2024-01-01")).dt.days - age
        return X.assign(shop=born.astype(str)), target(np.sin(born.to_numpy()))

    X, y = rows(20_000, 0, 320)
    assert FusedLevelEncoder(dates="numbers").fit(X, y).mapping_.monitor(*rows(2000, 320, 20)).flags
    mapping = FusedLevelEncoder(time="day").fit(X, y).mapping_
    assert not mapping.monitor(*rows(2000, 320, 20)).flags
    assert any("unknown" in flag for flag in mapping.monitor(*rows(2000, 380, 20)).flags)


def test_the_report_says_how_old_the_mapping_is():
    X, signal, _ = dated(2000)
    mapping = FusedLevelEncoder(time="day").fit(X, signal).mapping_
    later = month(350)[0]
    for batch in later, pl.from_pandas(later), later.assign(day=later.day.astype(str)):
        report = mapping.monitor(batch)
        assert report.age == dt.timedelta(days=60)
        assert all(
            "2024-11-15. This batch ends 60 days later" in t
            for t in (str(report), report.to_html())
        )
    assert mapping.monitor(later[["shop"]]).age is None
    years = FusedLevelEncoder(time="day").fit(X.assign(day=2000 + X.index % 20), signal).mapping_
    assert years.monitor(X.assign(day=2022)).age == 3
    assert FusedLevelEncoder(dates="numbers").fit(X, signal).mapping_.monitor(later).age is None


def shops(rng, n):
    return pd.DataFrame({"shop": rng.integers(0, 20, n).astype(str)})


@pytest.mark.parametrize("kind", ["binary", "count", "continuous"])
@pytest.mark.parametrize(("events", "flagged"), [(400, True), (100, True), (215, False)])
def test_rare_events_are_judged_by_their_ratio(kind, events, flagged):
    X = shops(np.random.default_rng(0), 100_000)
    before, now = ((np.arange(100_000) < k).astype(int) for k in (200, events))
    for flip in (False, True) if kind == "binary" else (False,):
        mapping = FusedLevelEncoder(target_type=kind).fit(X, before ^ flip).mapping_
        assert bool(mapping.monitor(X, now ^ flip).flags) == flagged


@pytest.mark.parametrize("refunds", [0, 0.002])
def test_spend_that_is_mostly_zero_keeps_the_stated_false_alarms(refunds):
    rng = np.random.default_rng(0)

    def rows(n):
        spend = (rng.random(n) < 0.05) * rng.lognormal(3, 1, n) - 10 * (rng.random(n) < refunds)
        return shops(rng, n), spend

    mapping = FusedLevelEncoder().fit(*rows(20_000)).mapping_
    assert np.mean([bool(mapping.monitor(*rows(300)).flags) for _ in range(500)]) <= 0.02
    X, y = rows(3000)
    assert mapping.monitor(X, 3 * y).flags


@pytest.mark.parametrize("kind", ["continuous", "binary", "multiclass", "count"])
def test_a_missing_y_leaves_its_row_out_of_the_means_only(kind):
    X, signal, _ = dated(4000)
    weight = np.random.default_rng(0).gamma(4, 1 / 4, 4000)
    model = FusedLevelEncoder(time="day", target_type=kind, interactions=[("shop", "size")])
    mapping = model.fit(X, target(signal, kind), weight).mapping_
    y, known = target(signal + 4 * (X.shop == "s3").to_numpy(), kind, seed=2), X.index % 3 > 0
    expected = mapping.monitor(X[known], y[known], weight[known])
    late = pd.Series(y).where(known)
    for form in late, late.convert_dtypes(), late.tolist(), pl.from_pandas(late):
        report = mapping.monitor(X, form, weight)
        assert report.levels == expected.levels != []
        assert report.to_frame().mean_now.equals(expected.to_frame().mean_now)
        assert report.psi == mapping.monitor(X, None, weight).psi
        assert "y is known in 2,666 of the rows" in str(report)
    assert "mean_now" not in mapping.monitor(X, np.full(4000, np.nan)).to_frame()


def test_the_page_marks_what_is_flagged_and_names_the_groups():
    X, signal, _ = dated(4000, shops=12)
    X["shop"], X["till"] = X.shop.replace("s3", "<b>&s3"), X.index.astype(str).str[-1]
    mapping = FusedLevelEncoder(time="day").fit(X, target(signal)).mapping_
    assert 'class="flagged"' not in mapping.monitor(X, target(signal)).to_html()
    page = mapping.monitor(X, target(signal) + (X.shop == "<b>&s3")).to_html()
    marked = re.findall(r'<tr class="flagged"><td>(.*?) <span', page)
    assert marked == ["shop", "shop: &lt;b&gt;&amp;s3"]
    assert "<b>&s3" not in page
    for code, members in enumerate(mapping.groups("shop")):
        if len(members) == 1 and members[0].isalnum():
            assert page.count(f">{code}: {members[0]}</text>") == 2


def order_lines(start, days, seed=0):
    """Orders of three lines at a time in seconds since 1970, with a version that changed once."""
    rng = np.random.default_rng([seed, start])
    day = np.repeat(start + days * rng.random(3000), 3)
    at = pd.Timestamp("2024-01-01") + pd.to_timedelta(day, "D")
    X = pd.DataFrame({"at": at.astype("M8[s]").astype(np.int64), "month": at.month_name()})
    X["store"] = np.repeat(rng.integers(0, 30, 3000), 3).astype(str)
    X["version"], X["price"] = np.where(day < 100, "v1", "v2"), rng.random(9000)
    return X, rng.normal(size=9000)


@pytest.mark.parametrize("days", [320, 730])
@pytest.mark.parametrize(("value", "word"), [(None, "missing"), ("other", "unknown")])
@pytest.mark.parametrize("column", ["store", "version"])
def test_a_column_that_is_wholly_missing_or_unknown_is_flagged(column, value, word, days):
    mapping = FusedLevelEncoder(time="at").fit(*order_lines(0, days)).mapping_
    later = order_lines(days + 20, 20)[0]
    assert not mapping.monitor(later).flags
    flags = mapping.monitor(later.assign(**{column: value})).flags
    assert any(flag.startswith(f"{column}: 100.0% of rows are {word}") for flag in flags)
    assert mapping.monitor(later.assign(month=None)).flags[0].startswith("month: 100.0% of rows")
