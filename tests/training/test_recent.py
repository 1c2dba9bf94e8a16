"""``<column>_recent``: when it is added, what it holds, and how it is shown and retrained."""

import numpy as np
import pandas as pd
import pytest
from samples import dated, target

from fusion_encoder import FusedLevelEncoder, LevelMapping
from fusion_encoder._mapping import codebook_of


def fitted(X, y, weight=None, **arguments):
    return FusedLevelEncoder(time="day", profiles="auto", **arguments).fit(X, y, weight)


def number(level):
    return int(level[1:])


@pytest.mark.parametrize("kind", ["continuous", "binary", "multiclass", "count", "amount"])
def test_it_is_added_only_where_levels_drift(kind):
    for drift in 0, 5:
        X, signal, _ = dated(drift=drift)
        names = fitted(X, target(signal, kind), target_type=kind).get_feature_names_out()
        assert ("shop_recent" in names) == bool(drift)


def test_a_trend_that_all_levels_share_is_no_drift():
    X, signal, _ = dated()
    y = target(signal + 5 * np.sin(X.day.dt.day_of_year.to_numpy() / 40))
    assert "shop_recent" not in fitted(X, y).get_feature_names_out()


def test_it_needs_time_and_profiles():
    X, signal, _ = dated(drift=5)
    for arguments in {"time": "day"}, {"profiles": "auto", "dates": "numbers"}:
        assert "shop_recent" not in FusedLevelEncoder(**arguments).fit_transform(X, target(signal))
    listed = FusedLevelEncoder(time="day", profiles=["shop"])
    assert "shop_recent" in listed.fit_transform(X, target(signal))


def test_the_effects_are_the_exponentially_weighted_means_of_pandas():
    X, signal, _ = dated(days=40, drift=30)  # so few days that each is a period
    y, weight = pd.Series(target(signal)), np.random.default_rng(0).gamma(4, 1 / 4, len(X))
    column = codebook_of(fitted(X, y, weight).mapping_).columns["shop_recent"]
    rows = X.assign(w=weight, wy=weight * y)
    by_day = rows.groupby("day")[["w", "wy"]].sum()
    elapsed = (by_day.w.cumsum() - by_day.w / 2) / by_day.w.sum()
    decay = 0.5 ** ((elapsed.max() - elapsed) / column.trend.half_life)
    rows["w"] *= X.day.map(decay)
    rows["wy"] = rows.w * (y - X.day.map(by_day.wy / by_day.w))
    sums = rows.groupby("shop")[["w", "wy"]].sum().loc[column.trend.levels]
    long_run, recent = column.trend.effects.T
    expected = (sums.wy + column.shrinkage * long_run) / (sums.w + column.shrinkage)
    np.testing.assert_allclose(recent, expected, atol=0.01)


def test_it_predicts_later_rows_better_than_the_column():
    X, signal, _ = dated(drift=5)
    later, truth, _ = dated(2000, days=60, drift=5, start=320)
    encoded = fitted(X, target(signal), output="effect").transform(later)
    errors = encoded[["shop", "shop_recent"]].rsub(truth - later["size"] / 2, axis=0).var()
    assert errors.shop_recent < errors.shop / 5


def test_the_reports_name_the_rising_and_the_falling(tmp_path):
    X, signal, _ = dated(drift=5)
    X["shop"] = X.shop.replace("s0", "<s0")
    fitted(X, target(signal)).mapping_.save(tmp_path / "mapping.json")
    mapping = LevelMapping.load(tmp_path / "mapping.json")
    lines = {line.split(":")[0].strip(): line for line in mapping.summary().splitlines()}
    for word, remainder in ("Rising", 0), ("Falling", 2):
        named = [part.split()[0].lstrip("<") for part in lines[word].split(": ")[1].split(", ")]
        assert [number(level) % 4 for level in named] == [remainder] * 4
    page = mapping.to_html()
    assert "Rising: " in page
    assert "<s0" not in page


@pytest.mark.filterwarnings("error:Column .shop_recent")
def test_a_retraining_keeps_the_groups_and_follows_the_levels():
    X, signal, _ = dated(drift=5)
    first = fitted(X, target(signal), output="effect")
    later, truth, _ = dated(days=100, drift=5, start=320)
    is_turned = (later.shop == "s1") & (later.day > "2025-01-20")
    again = FusedLevelEncoder(previous=first.mapping_, output="effect")
    again.fit(later, target(truth + 1.5 * is_turned))
    assert first.mapping_.diff(again.mapping_).same_codes
    shops = later.drop_duplicates("shop")
    change = (again.transform(shops) - first.transform(shops)).shop_recent.set_axis(shops.shop)
    assert change["s1"] == pytest.approx(1.5, abs=0.5)
    assert change.drop("s1").abs().mean() < 0.3
    frozen = FusedLevelEncoder(previous=first.mapping_, output="effect", inertia=np.inf)
    assert frozen.fit(later, truth).mapping_.groups("shop_recent") == first.mapping_.groups(
        "shop_recent"
    )
