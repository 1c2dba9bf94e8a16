"""``time=``: reading the column, folds that look only back, and what is chosen on later rows."""

import datetime as dt
import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from samples import dated, target
from sklearn.compose import make_column_selector
from sklearn.model_selection import KFold

from fusion_encoder import FusedLevelClassifier, FusedLevelEncoder, FusedLevelRegressor
from fusion_encoder._training.data.folding import with_folds
from fusion_encoder._training.data.local import LocalData

SHUFFLED = KFold(5, shuffle=True, random_state=0)
KINDS = ["continuous", "binary", "multiclass", "count", "amount"]


def saved(estimator):
    return json.loads(estimator.mapping_.__getstate__()["json"])


def splits_of(X, y, weight=None, groups=None):
    settings = FusedLevelEncoder(time="day")._settings()
    data = with_folds(LocalData.read(settings, X, y, weight, groups))
    folds, places = data.folds, data.places
    train = [folds.train(k, places) for k in range(folds.n_folds)]
    held_out = [folds.held_out(k, places) for k in range(folds.n_folds)]
    return SimpleNamespace(
        held_out=held_out,
        cross_fitting=list(zip(train, held_out, strict=True)),
        validation=[(train[k], folds.test(k, places)) for k in range(folds.n_validation)],
    )


FORMS = {
    "timestamps": lambda day: day,
    "dates": lambda day: day.dt.date,
    "iso text": lambda day: day.astype(str),
    "day first": lambda day: day.dt.strftime("%d.%m.%Y"),
    "zoned": lambda day: day.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
    "category": lambda day: day.astype(str).astype("category"),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_of_a_date_gives_the_same_output(form):
    X, signal, _ = dated(3000, shops=200)
    y = target(signal)
    expected = FusedLevelEncoder(time="day").fit_transform(X, y)
    assert expected.day.tolist() == [day.timestamp() for day in X.day]
    encoder = FusedLevelEncoder(time="day")
    pd.testing.assert_frame_equal(encoder.fit_transform(X.assign(day=form(X.day)), y), expected)
    assert "day = 2024-11-15" in encoder.mapping_.summary()


@pytest.mark.parametrize("dtype", [int, float, str, "Int64"])
def test_a_number_is_a_time_and_never_an_id(dtype):
    X, signal, _ = dated(6000)
    year = 1950 + X.day.dt.day_of_year // 8
    y = target(signal + np.random.default_rng(0).normal(size=2000)[year])
    assert "day_group" in FusedLevelEncoder.for_boosting().fit_transform(X.assign(day=year), y)
    encoder = FusedLevelEncoder.for_boosting(time="day", calendar=None)
    encoded = encoder.fit_transform(X.assign(day=year.astype(dtype)), y)
    assert "day_group" not in encoded
    assert encoded.day.tolist() == year.tolist()
    assert saved(encoder)["time"]["last"] == year.max()


def test_polars_arrays_and_selectors():
    X, signal, _ = dated(2000, shops=200)
    y = target(signal)
    expected = FusedLevelEncoder(time="day").fit_transform(X, y).shop.tolist()
    assert (
        FusedLevelEncoder(time="day").fit_transform(pl.from_pandas(X), y)["shop"].to_list()
        == expected
    )
    text = X.assign(day=X.day.astype(str))
    by_position = FusedLevelEncoder(time=2).fit_transform(text.to_numpy(object), y)
    assert by_position[:, 0].tolist() == expected
    selector = make_column_selector(dtype_exclude="number")
    assert FusedLevelEncoder(selector, time="day").fit_transform(text, y).shop.tolist() == expected


def test_keep_converts_only_the_time():
    X, signal, _ = dated(500)
    X["due"] = X.day
    kept = FusedLevelEncoder(time="day", dates="keep").fit_transform(X, signal)
    assert (kept.day.dtype, kept.due.dtype) == (float, X.due.dtype)
    assert FusedLevelEncoder(time="day").fit_transform(X, signal).due.dtype == float


@pytest.mark.parametrize(
    ("arguments", "day", "message"),
    [
        ({"time": "when"}, None, "time has 'when', which is not among"),
        ({"time": ["day"]}, None, "time must be None or one column"),
        ({"time": "shop"}, None, "time has the column 'shop', which must hold dates or numbers"),
        ({"time": "day", "cols": ["shop", "day"]}, None, "'day', but that is to be encoded"),
        ({"time": "day", "integer_ids": ["day"]}, 3, "'day', but that is to be encoded"),
        ({"time": "day"}, np.nan, "'day', which has only missing values"),
        ({"time": "day"}, True, "'day', which must hold dates or numbers"),
        ({"time": "day"}, ["2024-01-01", "2024-01-02", "soon", "2024-01-03"] * 25, "also 'soon'"),
    ],
)
def test_a_time_that_cannot_be_used_is_refused(arguments, day, message):
    X, signal, _ = dated(100)
    with pytest.raises(ValueError, match=message):
        FusedLevelEncoder(**arguments).fit(X if day is None else X.assign(day=day), signal)


def test_one_time_gives_random_folds_and_a_warning():
    X, signal, _ = dated(1000, days=1, shops=200)
    with pytest.warns(UserWarning, match="'day' has only one time"):
        encoded = FusedLevelEncoder(time="day").fit_transform(X, target(signal))
    assert encoded.equals(FusedLevelEncoder(dates="numbers").fit_transform(X, target(signal)))


@pytest.mark.parametrize("days", [2, 4, 5, 17, 320])
def test_folds_look_only_back_and_part_no_time(days):
    X, signal, _ = dated(3000, days)
    X.loc[::50, "day"] = pd.NaT
    day = X.day.fillna(X.day.min()).to_numpy()  # a missing time counts as the oldest
    splits = splits_of(X, signal)
    assert sorted(np.concatenate(splits.held_out)) == list(range(3000))
    *later, first, second, third = splits.cross_fitting
    assert len(later) == min(days, 16) - 1
    for train, held_out in later:
        assert train.tolist() == np.flatnonzero(day < day[held_out].min()).tolist()
        assert np.isin(day, day[held_out]).sum() == len(held_out)
    for train, held_out in first, second, third:
        assert day[[*train, *held_out]].max() < min(day[rows].min() for _, rows in later)
    for train, test in splits.validation:
        assert day[train].max() < day[test].min()
    if days == 320:
        assert max(len(test) for _, test in splits.validation) == pytest.approx(750, rel=0.1)


@pytest.mark.parametrize(("span", "n_folds"), [(1, 18), (5, 18), (320, 78)])
def test_no_group_is_on_both_sides(span, n_folds):
    X, signal, _ = dated(4000)
    groups = (X.shop + "/" + ((X.day.dt.day_of_year - 1) // span).astype(str)).to_numpy()
    splits = splits_of(X, signal, groups=groups)
    assert len(splits.cross_fitting) == n_folds
    assert sorted(np.concatenate(splits.held_out)) == list(range(4000))
    day = X.day.to_numpy()
    for train, test in [*splits.validation, *splits.cross_fitting]:
        assert not set(groups[train]) & set(groups[test])
    for train, test in splits.validation:
        assert day[train].max() < day[test].min()
        assert len(train) > 0.6 * np.sum(day < day[test].min())


def follows(encoded, noise, X):
    """The most that an output says of the noise beyond the first block, in standard errors.

    Each shop's day counts once, since its rows share the noise.
    """
    rows = (X.day > X.day.quantile(1 / 16) + pd.Timedelta(days=1)) & ~X.duplicated(["shop", "day"])
    codes = encoded.drop(columns=["size", "day"])[rows].astype(float)
    scores = codes.loc[:, codes.nunique() > 1].corrwith(pd.Series(noise)[rows]) * np.sqrt(
        rows.sum()
    )
    return np.abs(scores.to_numpy()).max(initial=0)


@pytest.mark.parametrize("kind", KINDS)
def test_no_training_code_follows_the_noise_of_its_day(kind):
    X, signal, noise = dated(20_000, days=20, swing=2.0, shops=150)
    y = target(signal / 2 + noise, kind)
    options = {"time": "day", "target_type": kind, "frequency": True, "similar_names": ["shop"]}
    options |= {"interactions": [("shop", "day"), ("shop", "size")], "profiles": ["shop"]}
    assert follows(FusedLevelEncoder(**options).fit_transform(X, y), noise, X) < 4
    control = FusedLevelEncoder(**options, cv=SHUFFLED).fit_transform(X, y)
    assert follows(control, noise, X) > 20
    assert follows(control[["shop", "size", "day"]], noise, X) > 4


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("grouped", [False, True])
def test_shuffled_rows_give_the_same_result(kind, grouped):
    X, signal, noise = dated(5000, drift=6, swing=0.5)
    rng = np.random.default_rng(5)
    X["till"], weight = rng.integers(0, 30, 5000), rng.gamma(4, 1 / 4, 5000)
    y = target(signal + noise + rng.normal(size=30)[X.till], kind)
    groups = (X.shop + X.day.astype(str)).to_numpy()

    def encoded(rows):
        encoder = FusedLevelEncoder.for_boosting(time="day", target_type=kind)
        arguments = y[rows], weight[rows], groups[rows] if grouped else None
        return encoder.fit_transform(X.iloc[rows], *arguments).sort_index(), encoder.transform(X)

    by_time, shuffled = encoded(np.argsort(X.day.to_numpy())), encoded(rng.permutation(5000))
    assert {"shop_recent", "till_group"} <= set(by_time[0])
    for first, second in zip(by_time, shuffled, strict=True):
        pd.testing.assert_frame_equal(first, second)


def test_threads_and_cross_fitting_change_no_mapping():
    X, signal, _ = dated(5000, drift=4)
    first, second = (FusedLevelEncoder.for_boosting(time="day", n_jobs=n) for n in (1, 2))
    encoded = first.fit_transform(X, target(signal))
    assert second.fit_transform(X, target(signal)).equals(encoded)
    assert second.fit(X, target(signal)).mapping_ == first.mapping_


def test_a_cv_of_the_user_wins():
    X, signal, _ = dated(2000, shops=200)
    with_time = FusedLevelEncoder(time="day", cv=SHUFFLED).fit_transform(X, target(signal))
    without = FusedLevelEncoder(dates="numbers", cv=SHUFFLED).fit_transform(X, target(signal))
    assert with_time.equals(without)


def test_a_late_level_is_unknown_at_first_and_then_much_as_served():
    X, signal, _ = dated()
    is_new = (X.day >= "2024-08-01") & (X.index % 4 == 0)
    X.loc[is_new, "shop"] = "new"
    encoder = FusedLevelEncoder(time="day", frequency=True, output="effect")
    encoded = encoder.fit_transform(X, target(np.where(is_new, 3, signal)))[is_new]
    served = encoder.transform(X[is_new][:1]).iloc[0]
    unknown = encoder.transform(X[:1].assign(shop="unseen")).iloc[0]
    first = encoded.sort_values("day").iloc[0]
    assert (first.shop, first.shop_frequency) == (unknown.shop, 0)
    later = encoded[X.day[is_new] >= "2024-09-15"]
    assert (abs(later.shop - served.shop) < 0.3).all()
    assert (later.shop_frequency >= served.shop_frequency / 4).all()


def test_a_pair_with_time_is_encoded_by_the_last_band_so_far():
    """Half of the shops step up on one day, which their codes may show only afterwards."""
    X, signal, _ = dated()
    step = (X.shop.str[-1].astype(int) % 2 - 0.5) * np.where(X.day >= "2024-06-01", 2, -2)
    encoder = FusedLevelEncoder(time="day", interactions=[("shop", "day")], output="effect")
    encoded = encoder.fit_transform(X, target(signal + step)).shop_x_day
    just_after, long_after = X.day.between("2024-06-01", "2024-06-05"), X.day > "2024-08-15"
    assert np.corrcoef(encoded[just_after], step[just_after])[0, 1] < 0.5
    assert np.corrcoef(encoded[long_after], step[long_after])[0, 1] > 0.9


@pytest.mark.parametrize("estimator", [FusedLevelEncoder, FusedLevelRegressor])
def test_a_pair_with_time_stays_only_if_its_last_band_helps(estimator):
    def pairs(drift, swing, **arguments):
        X, signal, noise = dated(drift=drift, swing=swing, swing_days=10)
        X["day"] = X.day if arguments else X.day.dt.day_of_year  # any other date is in no pair
        model = estimator(interactions="auto", **arguments)
        return model.fit(X, target(signal + noise)).mapping_.pairs

    assert pairs(0, 1) == [("shop", "day")]
    assert pairs(0, 1, time="day") == []
    assert pairs(4, 0, time="day") == [("shop", "day")]


@pytest.mark.parametrize("seed", range(5))
def test_passing_swings_give_no_output_that_follows_time(seed):
    X, signal, noise = dated(swing=1, swing_days=10, seed=seed)
    encoder = FusedLevelEncoder.for_boosting(time="day").fit(X, target(signal + noise, seed=9))
    assert not {"shop_recent", "shop_x_day"} & set(encoder.get_feature_names_out())


def test_real_clusters_still_win_on_later_rows():
    X, _, _ = dated(shops=300)
    cluster = X.shop.str[1:].astype(int) % 3
    encoder = FusedLevelEncoder(time="day").fit(X, target(2.0 * cluster))
    assert len(encoder.mapping_.groups("shop")) == 3


@pytest.mark.parametrize("days", [4, 5])
def test_a_few_times_are_enough(days):
    X, signal, _ = dated(4000, days, drift=4 * 320 / days, shops=200)
    encoder = FusedLevelEncoder.for_boosting(time="day", output="effect")
    encoded = encoder.fit_transform(X, target(signal))
    last = X.day == X.day.max()
    assert np.corrcoef(encoded.shop_recent[last], signal[last])[0, 1] > 0.75


def test_a_predictor_follows_the_trend_of_a_date():
    X, signal, _ = dated(4000)
    days = X.day.dt.day_of_year
    model = FusedLevelRegressor(time="day").fit(
        X.assign(day=X.day.astype(str)), signal + days / 100
    )
    assert model.numeric_coef_["day"] * 86_400 == pytest.approx(0.01, rel=0.01)
    later = X[:5].assign(day=X.day[:5] + dt.timedelta(days=400))
    np.testing.assert_allclose(model.predict(later) - model.predict(X[:5]), 4, rtol=0.01)
    classifier = FusedLevelClassifier(time="day").fit(X, target(signal, "binary"))
    assert classifier.score(X, signal > 0) > 0.9


def test_the_mapping_carries_the_time_into_a_retraining():
    X, signal, _ = dated(3000)
    first = FusedLevelEncoder(time="day").fit(X, signal)
    span = {"first": {"date": "2024-01-01"}, "last": {"date": "2024-11-15"}}
    assert saved(first)["time"] == {"name": "day", "calendar": [], "complete": []} | span
    assert FusedLevelEncoder.from_mapping(first.mapping_).time == "day"
    later, truth, _ = dated(3000, days=30, start=320)
    again = FusedLevelEncoder(previous=first.mapping_).fit(later, truth)
    assert saved(again)["time"]["last"] == {"date": "2024-12-15"}
    assert "blocks in time" in again.explain()
    with pytest.raises(ValueError, match="time, as in previous, has 'day'"):
        FusedLevelEncoder(previous=first.mapping_).fit(later[["shop", "size"]], truth)
