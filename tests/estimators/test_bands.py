"""Given cuts, special values, and values on a cut."""

import datetime as dt
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import skops.io
from samples import policies
from sklearn.base import clone

from fusion_encoder import Bands, FusedLevelEncoder, FusedLevelRegressor
from fusion_encoder.integrations.mlflow import TRUSTED_TYPES

pytestmark = pytest.mark.filterwarnings("error")


def scores(n=20_000, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"x": rng.uniform(0, 100, n)}), rng.normal(0, 0.5, n)


def at(model, *values):
    return model.predict(pd.DataFrame({"x": values}))


@pytest.mark.parametrize("infinity", [np.inf, -np.inf])
def test_infinity_is_a_group_of_its_own(infinity):
    X, noise = scores()
    X.loc[:2000, "x"] = infinity
    y = np.where(np.isinf(X.x), -5, X.x >= 50) + noise
    model = pickle.loads(pickle.dumps(FusedLevelRegressor(ordered="x").fit(X, y)))
    assert at(model, 0.01, 99.99, infinity) == pytest.approx([0, 1, -5], abs=0.05)
    assert model.mapping_.groups("x") == [["< 50"], ["≥ 50"], [infinity]]


@pytest.mark.parametrize("bands", [None, Bands(special=[-999]), Bands(cuts=[50], special=[-999])])
def test_a_rare_code_gets_its_own_effect(bands):
    X, noise = scores()
    X.loc[:14, "x"] = -999
    y = np.where(X.x < 0, 8, X.x >= 50) + noise
    model = FusedLevelRegressor(ordered={"x": bands}).fit(X, y)
    assert at(model, -999, 0.1, 70) == pytest.approx([8, 0, 1], abs=0.4)
    if bands:
        assert at(model, -998, -1000) == pytest.approx([0, 0], abs=0.05)


@pytest.mark.parametrize("cls", [FusedLevelEncoder, FusedLevelRegressor])
@pytest.mark.parametrize("signs", [None, {"age": 1}])
def test_given_cuts_stay_even_without_an_effect_or_rows(cls, signs):
    X, y = policies()
    model = cls(ordered={"age": Bands(cuts=[10, 30, 33.5, 45])}, monotonic_cst=signs).fit(X, y)
    bands = ["< 10", "[10, 30)", "[30, 33.5)", "[33.5, 45)", "≥ 45"]
    assert model.mapping_.groups("age") == [[band] for band in bands]
    table = model.mapping_.to_frame().query("column == 'age'")
    assert table["count"].tolist() == np.histogram(X.age, [0, 10, 30, 33.5, 45, 99])[0].tolist()
    assert table.effect.is_monotonic_increasing == bool(signs)
    later = cls(previous=model.mapping_).fit(*policies(seed=1))
    assert later.mapping_.groups("age") == model.mapping_.groups("age")


def test_given_cuts_have_the_effects_of_least_squares():
    X, y = policies()
    free = {"shrinkage": 0, "lambda_sparsity": 0, "lambda_fusion": 1.0}
    model = FusedLevelRegressor(ordered={"age": Bands(cuts=[30, 50])}, **free).fit(X[["age"]], y)
    means = pd.Series(y).groupby(np.digitize(X.age, [30, 50])).transform("mean")
    np.testing.assert_allclose(model.predict(X[["age"]]), means, atol=1e-9)


def test_dates_and_special_values_everywhere():
    X, y = policies()
    X["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(X.age * 5, "D")
    X.loc[::7, "day"], X.loc[::11, "day"] = pd.Timestamp("1900-01-01"), pd.NaT
    bands = Bands(cuts=["2020-07-01"], special=[dt.date(1900, 1, 1), dt.date(1901, 1, 1)])
    encoder = FusedLevelEncoder(ordered={"day": bands}, interactions=[("a", "day")]).fit(X, y)
    loaded = skops.io.loads(skops.io.dumps(encoder.mapping_), trusted=TRUSTED_TYPES)
    assert loaded.groups("day") == [
        ["< 2020-07-01"],
        ["≥ 2020-07-01"],
        [dt.date(1900, 1, 1)],
        [None],
    ]
    assert {cell[1] for group in loaded.groups("a_x_day") for cell in group} == {
        level for (level,) in loaded.groups("day")
    }
    assert "day: 2 bands, 1 special value (missing values go to group 3)" in loaded.summary()
    with pytest.warns(UserWarning, match="apart by the pair 'a_x_day'"):
        assert loaded.move("day", "1901-01-01", 3).groups("day")[3] == [None, dt.date(1901, 1, 1)]


def test_bands_survive_cloning_and_skops():
    encoder = FusedLevelEncoder(ordered={"age": Bands(cuts=[30], special=[18])}).fit(*policies())
    loaded = skops.io.loads(skops.io.dumps(encoder), trusted=TRUSTED_TYPES)
    for other in loaded, clone(encoder), FusedLevelEncoder.from_mapping(encoder.mapping_):
        assert other.ordered == encoder.ordered


@pytest.mark.parametrize(
    ("bands", "limits", "message"),
    [
        (Bands(cuts=[40, 30]), {}, "needs finite, rising cuts"),
        (Bands(cuts=[np.inf]), {}, "needs finite, rising cuts"),
        (Bands(cuts=["30"]), {}, "holds numbers, but Bands has '30' in cuts"),
        (Bands(special=[None]), {}, "holds numbers, but Bands has None in special"),
        (Bands(cuts=[30, 40]), {"max_groups": 2}, "give 3 groups, more than max_groups"),
        (Bands(cuts=[19]), {"min_group_size": 0.1}, "group that holds < 19 weighs.*min_group_size"),
    ],
)
def test_impossible_bands_are_named(bands, limits, message):
    with pytest.raises(ValueError, match=f"Column 'age'.*{message}"):
        FusedLevelEncoder(ordered={"age": bands}, **limits).fit(*policies(500))


def test_given_bands_keep_their_codes_in_training_however_rare_the_events():
    rng = np.random.default_rng(0)
    X, y = pd.DataFrame({"age": rng.integers(18, 80, 3000)}), rng.random(3000) < 0.01
    cuts = list(range(25, 75, 5))
    encoded = FusedLevelEncoder(ordered={"age": Bands(cuts=cuts)}).fit_transform(X, y)
    assert encoded.age.tolist() == np.digitize(X.age, cuts).tolist()


@pytest.mark.parametrize("bands", [None, Bands(cuts=[0.7])])
def test_a_float32_on_a_cut_is_in_the_band_above(bands):
    X, noise = scores()
    X["x"] = (X.x // 10 + 0.5) / 10
    mapping = FusedLevelEncoder(ordered={"x": bands}).fit(X, 3 * (X.x >= 0.7) + noise).mapping_
    assert mapping.groups("x") == [["< 0.7"], ["≥ 0.7"]]
    single = np.array([np.nextafter(np.float32(0.7), np.float32(0)), 0.7], np.float32)
    for frame in pd.DataFrame({"x": single}), pl.DataFrame({"x": single}):
        assert list(mapping.transform(frame)["x"]) == [0, 1]
    values = [*single, *single.tolist(), np.nextafter(0.7, 0), 0.7]
    assert [mapping.transform_record({"x": value})["x"] for value in values] == [0, 1] * 3


def test_no_cut_is_named_after_the_float32_below_it():
    X = pd.DataFrame({"x": np.tile(np.array([0.65, 0.7, 0.75, 0.8], np.float32), 100)})
    encoder = FusedLevelEncoder(ordered="x", lambda_fusion=0.01).fit(X, [0.0, 0.1, 3.0, 3.1] * 100)
    assert encoder.transform(X[:4]).x.tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("factor", ["x", "x_x_c"])
def test_a_diff_counts_the_rows_between_two_cuts(factor):
    X, noise = scores()
    X["c"] = np.tile(["p", "q"], len(X) // 2)
    sign = np.where(X.c == "p", 1, -1) if factor == "x_x_c" else 1
    old, new = (
        FusedLevelEncoder(
            ordered={"x": Bands(cuts=[cut])}, interactions=[("c", "x")], lambda_fusion=0.01
        ).fit(X, 3 * sign * np.sign(X.x - cut) + noise)
        for cut in (30, 70)
    )
    recoded = pd.crosstab(old.transform(X)[factor], new.transform(X)[factor], normalize=True)
    change = old.mapping_.diff(new.mapping_)[factor]
    assert change.rows_moved == pytest.approx(0.4, abs=0.02)
    assert factor != "x" or change.rows_moved == pytest.approx(1 - np.trace(recoded))
    assert factor != "x" or (change.moved, change.added, change.gone) == (["[30, 70)"], [], [])


def test_a_diff_of_learned_cuts_counts_the_rows_between_them():
    X, noise = scores()
    X["x"] //= 10
    old, new = (FusedLevelEncoder(ordered="x").fit(X, 3 * (X.x >= cut) + noise) for cut in (3, 7))
    assert old.mapping_.diff(new.mapping_).rows_moved == pytest.approx(0.4, abs=0.02)


def test_groups_list_ordered_levels_in_their_order():
    sizes = ["XS", "S", "M", "L", "XL"]
    X, y = pd.DataFrame({"size": sizes * 40}), [0, 0, 0, 5.5, 5] * 40
    mapping = FusedLevelEncoder(ordered={"size": sizes}, lambda_fusion=0.1).fit(X, y).mapping_
    for each in mapping, pickle.loads(pickle.dumps(mapping)):
        assert each.groups("size") == [["XS", "S", "M"], ["L", "XL"]]
        assert each.to_frame().level.tolist() == sizes


@pytest.mark.parametrize("code", [9_999_999, -99.9, 1e20, np.float32(-99.9)])
@pytest.mark.parametrize("trained", ["float32", "float64"])
def test_a_special_value_matches_in_either_precision(code, trained):
    X, noise = scores(2000)
    X.loc[:99, "x"] = meant = float(str(code))
    encoder = FusedLevelEncoder(ordered={"x": Bands(cuts=[50], special=[code])})
    encoder.fit(X.astype(trained), noise)
    for dtype in "float32", "float64":
        assert encoder.transform(pd.DataFrame({"x": [meant]}, dtype=dtype)).x[0] == 2


def test_a_special_value_takes_no_real_neighbour_and_float32_is_said_to_lose_it():
    X, y = pd.DataFrame({"x": [5 * 10**7, 10**8, 99_999_999] * 50}), [1.5, 2, 9] * 50
    encoder = FusedLevelEncoder(ordered={"x": Bands(cuts=[7e7], special=[99_999_999])}).fit(X, y)
    for dtype in "int64", "float64":
        assert encoder.transform(X[:3].astype(dtype)).x.tolist() == [0, 1, 2]
    for use in (
        lambda: encoder.transform(X.astype("float32")),
        lambda: encoder.transform(pl.from_pandas(X).cast(pl.Float32)),
        lambda: encoder.mapping_.transform_record({"x": np.float32(99_999_999)}),
        lambda: encoder.fit(X.astype("float32"), y),
    ):
        with pytest.warns(UserWarning, match="'x' is float32.*99999999 into 100000000"):
            use()


@pytest.mark.parametrize("digits", [(10, 4), (18, 6), (38, 18)])
def test_a_decimal_on_a_cut_is_in_the_band_above(digits):
    cuts = [k / 100 for k in range(1, 100)]
    encoder = FusedLevelEncoder(ordered={"x": Bands(cuts=cuts)})
    encoder.fit(pd.DataFrame({"x": cuts * 3}), cuts * 3)
    X = pa.table({"x": pa.array([Decimal(str(cut)) for cut in cuts], pa.decimal128(*digits))})
    for frame in X, pl.from_arrow(X), X.to_pandas():
        assert np.array_equal(encoder.mapping_.transform(frame)["x"], np.arange(1, 100))


def test_a_special_value_that_training_never_saw_counts_as_unknown():
    mapping = FusedLevelEncoder(ordered={"x": Bands(special=[-9])}).fit(*scores(500)).mapping_
    batch = pd.DataFrame({"x": [-9, -8, None, 5]})
    assert mapping.coverage(batch) == {"x": {"unknown": 0.25, "missing": 0.25}}


def test_given_cuts_hide_no_copies_of_rows():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.normal(size=1500), "b": rng.normal(size=1500)})
    X["z"], rows = rng.integers(0, 300, 1500).astype(str), rng.integers(0, 1500, 4500)
    encoder = FusedLevelEncoder(ordered=dict.fromkeys("ab", Bands(cuts=[0])))
    with pytest.warns(UserWarning, match="copy another"):
        assert encoder.fit_transform(X.iloc[rows], rng.normal(size=1500)[rows]).z.nunique() == 1


def test_a_baseline_is_a_value_since_the_bands_are_not_known_yet():
    with pytest.raises(ValueError, match="baseline needs a value in a band of 'age'"):
        FusedLevelRegressor(ordered="age", baseline={"age": "[25, 45)"}).fit(*policies(300))
