"""Profiles, a booster's pairs, frequencies that earn their place, and ``for_boosting``."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from samples import crossed, parity, planted, target
from sklearn.base import clone
from sklearn.model_selection import TimeSeriesSplit
from sklearn.pipeline import make_pipeline

from fusion_encoder import FusedLevelEncoder

pytestmark = pytest.mark.filterwarnings("error")


def trending(n=12_000, shops=150, seed=0):
    """Each shop has its own trend over the months, which averages to nothing."""
    slopes, rng = np.random.default_rng(0).normal(size=shops), np.random.default_rng(seed + 1)
    shop, month = rng.integers(0, shops, n), rng.integers(0, 36, n)
    X = pd.DataFrame({"shop": shop.astype(str), "month": month})
    return X, slopes[shop] * (month - 17.5) / 10, slopes[shop]


@pytest.fixture(scope="module")
def profiled():
    X, signal, _ = trending()
    return FusedLevelEncoder(profiles="auto").fit(X, target(signal))


@pytest.mark.parametrize("kind", ["continuous", "binary", "count", "amount", "multiclass"])
def test_a_profile_finds_each_levels_trend(kind):
    X, signal, slope = trending()
    encoder = FusedLevelEncoder(profiles="auto", target_type=kind)
    weight = np.random.default_rng(0).gamma(8, 1 / 8, len(X))
    encoded = encoder.fit_transform(X, target(signal, kind, 5), weight, groups=X.index // 7)
    for codes in encoded, encoder.transform(X):
        assert abs(np.corrcoef(codes.shop_profile_1, slope)[0, 1]) > 0.75


def test_a_booster_gains_what_the_plain_fit_cannot_give():
    (X, signal, _), (X_test, truth, _) = trending(), trending(3000, seed=7)
    plain, best = (
        make_pipeline(encoder, LGBMRegressor(n_jobs=1, verbose=-1))
        .fit(X, target(signal))
        .score(X_test, truth)
        for encoder in (FusedLevelEncoder(), FusedLevelEncoder.for_boosting())
    )
    assert plain < 0.5
    assert best > 0.9


def test_levels_can_respond_to_another_columns_levels():
    X, y = crossed(8000, (60, 6))
    encoded = FusedLevelEncoder(profiles=["a"]).fit_transform(X, y)
    assert abs(np.corrcoef(encoded.a_profile_1, parity(X.a))[0, 1]) > 0.8
    assert "a_profile_2" not in encoded


@pytest.mark.parametrize("cv", [5, TimeSeriesSplit(3)])
@pytest.mark.parametrize("seed", range(3))
def test_noise_gets_no_profile_and_leaks_nothing_but_in_the_control(cv, seed):
    X, signal, _ = trending(6000, 1000, seed)
    noise = np.random.default_rng(seed + 50).normal(size=len(X))
    assert list(FusedLevelEncoder.for_boosting(cv=cv).fit_transform(X, noise)) == ["shop", "month"]

    def leak(**arguments):
        """What a real profile and the month together say of a row's own noise."""
        encoder = FusedLevelEncoder(profiles=["shop"], cv=cv, output="effect", **arguments)
        said = encoder.fit_transform(X, signal + noise).shop_profile_1 * (X.month - 17.5)
        return abs(np.corrcoef(said, noise)[0, 1]) * np.sqrt(len(X))

    assert leak() < 3.5
    assert leak(cross_fit=False) > 5


def test_additive_data_gets_nothing_added_and_columns_lose_no_groups():
    X, signal = planted(6000, (40, 40))
    X["x"] = np.random.default_rng(3).normal(size=len(X))
    y = target(signal + X.x.to_numpy() ** 2)
    assert list(FusedLevelEncoder.for_boosting().fit_transform(X, y)) == ["a", "b", "x"]
    y = y + parity(X.a) * parity(X.b)
    plain, best = (
        e.fit_transform(X, y) for e in (FusedLevelEncoder(), FusedLevelEncoder.for_boosting())
    )
    assert best.shape[1] > 3
    assert best[list(plain)].equals(plain)


@pytest.mark.parametrize(("n", "least", "most"), [(600, 2, 12), (40_000, 24, 48)])
def test_a_pair_with_a_number_is_as_fine_as_the_rows_bear(n, least, most):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"c": rng.integers(0, 20, n).astype(str), "x": rng.uniform(0, 1, n)})
    phase = X.c.astype(int)
    y = np.sin(3 * X.x + phase) + 0.4 * np.sin(40 * X.x + phase) + rng.normal(size=n)
    groups = FusedLevelEncoder(interactions=[("c", "x")]).fit(X, y).mapping_.groups("c_x_x")
    assert least <= len({band for group in groups for _, band in group}) <= most


def test_a_frequency_is_added_only_where_it_says_something():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({name: rng.zipf(1.1, 20_000) % 10**6 for name in "ab"}).astype(str)
    common = X.groupby("a").a.transform("size") > 1
    noise = rng.normal(size=len(X))
    encoder = FusedLevelEncoder(frequency="auto", interactions="auto")
    assert list(encoder.fit_transform(X, noise)) == ["a", "b"]
    assert list(encoder.fit_transform(X, common + noise)) == ["a", "b", "a_frequency"]


def test_columns_that_overlap_get_one_frequency_between_them():
    rng = np.random.default_rng(0)
    code, other = (pd.Series(rng.zipf(1.1, 20_000) % 10**6).astype(str) for _ in range(2))
    X = pd.DataFrame({"code": code, "title": "title " + code, "other": other})
    y = target(sum(X.groupby(name).code.transform("size") > 1 for name in ("code", "other")))
    added = set(FusedLevelEncoder(frequency="auto").fit_transform(X, y)) - set(X)
    assert added in [{"other_frequency", f"{name}_frequency"} for name in ("code", "title")]


def test_where_outputs_are_too_many_the_strongest_stay():
    X, _ = planted(20_000, (20,) * 6)
    rng = np.random.default_rng(1)
    codes = np.array([X[name].str[1:].astype(int) for name in X])
    y = sum(rng.normal(size=(20, 20))[codes[i], codes[j]] for i in range(6) for j in range(i))
    y += 3 * rng.normal(size=(20, 20))[codes[4], codes[5]]
    added = set(FusedLevelEncoder.for_boosting().fit_transform(X, target(y))) - set(X)
    assert len(added) <= 6  # as documented; 15 pairs and 24 profiles have an effect
    assert "e_x_f" in added


def test_retraining_keeps_a_profiles_meaning(profiled):
    X, signal, _ = trending(seed=3)
    X = X.replace({"shop": {"0": "new"}})
    later = FusedLevelEncoder(previous=pickle.loads(pickle.dumps(profiled.mapping_)))
    encoded, before = later.fit_transform(X, target(signal, seed=4)), profiled.transform(X)
    assert list(encoded) == list(before)
    assert np.corrcoef(encoded.shop_profile_1, before.shop_profile_1)[0, 1] > 0.95
    new = later.mapping_.transform_record({"shop": "new", "month": 0})
    old = profiled.mapping_.transform_record({"shop": "0", "month": 0})
    assert abs(new["shop_profile_1"] - old["shop_profile_1"]) <= 3
    again = FusedLevelEncoder(previous=later.mapping_).fit(X, target(signal, seed=4))
    assert later.mapping_.diff(again.mapping_).rows_moved < 0.01


def test_the_report_draws_a_curve_for_each_group(profiled):
    mapping = profiled.mapping_
    n_groups = sum(len(mapping.groups(name)) for name in profiled.get_feature_names_out()[2:])
    assert mapping.to_html().count("<polyline") == n_groups
    assert "Levels are grouped by how they respond to month." in mapping.summary()


@pytest.mark.parametrize("n", [1, 2, 7, 40])
def test_it_is_safe_on_tiny_and_wide_tables(n):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n, 60))).add_prefix("x")
    X = X.assign(**{f"c{j}": rng.integers(0, 15, n).astype(str) for j in range(30)})
    encoder = FusedLevelEncoder.for_boosting(target_type="continuous")
    assert encoder.fit_transform(X, rng.normal(size=n)).shape == X.shape


def test_for_boosting_is_an_ordinary_encoder():
    encoder = clone(FusedLevelEncoder.for_boosting(similar_names=None, max_groups=9))
    assert (encoder.profiles, encoder.similar_names, encoder.max_groups) == ("auto", None, 9)


def test_a_profile_needs_another_column():
    X, signal, _ = trending(300)
    with pytest.raises(ValueError, match="Column 'shop' is to have profiles, but X has no other"):
        FusedLevelEncoder(profiles=["shop"]).fit(X[["shop"]], signal)


def test_a_retraining_without_a_profiles_partner_names_the_lost_profile(profiled):
    X, signal, _ = trending(3000)
    X = X[["shop"]].assign(region=X.shop.str[0], size=X.index % 7)
    with pytest.warns(UserWarning, match=r"loses \['shop_profile_1'.* of previous"):
        encoded = FusedLevelEncoder(previous=profiled.mapping_).fit_transform(X, target(signal))
    assert list(encoded) == ["shop", "region", "size"]


def test_a_retraining_without_a_profiles_main_partner_follows_the_others():
    X, signal, slope = trending()
    X["size"] = np.random.default_rng(9).normal(size=len(X))
    y = target(signal + 0.3 * slope * X["size"].to_numpy())
    previous = FusedLevelEncoder(profiles="auto").fit(X, y).mapping_
    encoded = FusedLevelEncoder(previous=previous).fit_transform(X[["shop", "size"]], y)
    assert np.corrcoef(encoded.shop_profile_1, previous.transform(X).shop_profile_1)[0, 1] > 0.8


@pytest.mark.parametrize(("effect", "is_added"), [(0.06, False), (0.2, True)])
def test_a_gain_must_be_worth_an_output_however_certain_it_is(effect, is_added):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": (rng.zipf(1.1, 200_000) % 10**7).astype(str)})
    single = (X.groupby("a").a.transform("size") == 1).to_numpy()
    encoder = FusedLevelEncoder(frequency="auto").fit(X, effect * single + rng.normal(size=len(X)))
    assert ("a_frequency" in encoder.get_feature_names_out()) == is_added
