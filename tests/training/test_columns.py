"""What is a level: measurements, ids and small columns under the default arguments."""

import io

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from samples import planted, shop, target
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline

from fusion_encoder import FusedLevelEncoder, FusedLevelRegressor, LevelMapping
from fusion_encoder.datasets import make_fused_regression

pytestmark = pytest.mark.filterwarnings("error")
ENCODERS = [FusedLevelEncoder, FusedLevelEncoder.for_boosting]


def score(make, X, y):
    """The R² on the second half of the rows, of a booster after an encoder, or of a regressor."""
    model, half = make(), len(y) // 2
    if hasattr(model, "transform"):
        model = make_pipeline(model, LGBMRegressor(n_estimators=60, n_jobs=1, verbose=-1))
    return model.fit(X[:half], y[:half]).score(X[half:], y[half:])


def households(whole):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"income": rng.uniform(1e4, 2e5, 6000), "area": rng.uniform(300, 4000, 6000)})
    X = X.assign(rooms=rng.integers(1, 7, 6000))
    y = X.income / 5e4 + X.area / 1e3 + X.rooms / 10 + rng.normal(0, 0.3, 6000)
    return X.astype(int) if whole else X, y


@pytest.mark.parametrize("make", [*ENCODERS, FusedLevelRegressor])
@pytest.mark.parametrize("whole", [False, True])
def test_the_measurements_of_a_table_of_numbers_pass_through(make, whole):
    assert score(make, *households(whole)) > 0.94


@pytest.mark.parametrize("make", [*ENCODERS, FusedLevelRegressor])
@pytest.mark.parametrize("beside_a_measurement", [False, True])
def test_the_ids_of_a_table_of_numbers_are_encoded(make, beside_a_measurement):
    X, signal = planted(6000, (200, 30))
    X = X.apply(lambda column: 1000 + column.str[1:].astype(int))
    if beside_a_measurement:
        X["x"] = np.random.default_rng(1).normal(size=len(X))
    assert make().fit(X, target(signal)).mapping_.columns == ["a", "b"]
    assert score(make, X, target(signal)) > 0.8


@pytest.mark.parametrize("n", [100, 500])
def test_codes_that_happen_to_follow_their_effects_are_still_levels(n):
    X, y, _ = make_fused_regression(n, q=8, random_state=0)
    assert len(FusedLevelRegressor().fit(X, y).mapping_.columns) == 8


@pytest.mark.parametrize("cls", [FusedLevelEncoder, FusedLevelRegressor])
def test_a_mapping_without_columns_can_be_saved_read_and_retrained(cls, tmp_path):
    X, y = households(whole=False)
    cls().fit(X, y).mapping_.save(tmp_path / "mapping.json")
    mapping = LevelMapping.load(tmp_path / "mapping.json")
    assert mapping.columns == []
    assert mapping.transform(X).equals(X)
    assert not mapping.monitor(X, y).flags
    assert cls(previous=mapping).fit(X, y).mapping_.diff(mapping).rows_moved == 0


@pytest.mark.parametrize(
    ("spoil", "example"),
    [
        (lambda x: x.round(3).astype(str).mask(x.index == 5, "?"), r"\?"),
        (lambda x: (10 * x + 50).round().astype(int).astype(str).mask(x.index == 5, "?"), r"\?"),
        (lambda x: x.round(2).astype(str).str.replace(".", ","), r"-?\d,\d+"),
        (lambda x: (5000 + 1000 * x).map("${:,.2f}".format), r"\$\d,\d{3}\.\d\d"),
    ],
)
@pytest.mark.parametrize("cls", [FusedLevelEncoder, FusedLevelRegressor])
def test_a_measurement_in_text_is_refused_unless_it_was_named(cls, spoil, example):
    X, y = shop()
    X = pd.read_csv(io.StringIO(X.assign(x=spoil(X.x)).to_csv(index=False)))
    with pytest.raises(ValueError, match=f"'x' looks like a measurement.* '{example}'.*na_values"):
        cls().fit(X, y)
    assert cls(["a", "x", "b"]).fit(X, y).mapping_.columns == ["a", "x", "b"]


def test_a_measurement_behind_a_constant_imputer_is_refused():
    X, y = shop()
    X.loc[::9, "x"] = np.nan
    with pytest.raises(ValueError, match=r"Column 'x1' looks like a measurement.*'missing_value'"):
        make_pipeline(SimpleImputer(strategy="constant"), FusedLevelEncoder()).fit(X, y)


@pytest.mark.parametrize("form", ["{}", "{:05}", "{}.0", "10.0.0.{}", "{} 1"])
def test_ids_in_text_are_no_measurement(form):
    X, signal = planted(3000, (200,))
    ids = X.a.str[1:].astype(int).map(form.format).mask(X.index == 5, "?")
    assert FusedLevelEncoder().fit(X.assign(a=ids), target(signal)).mapping_.columns == ["a"]


@pytest.mark.parametrize("make", ENCODERS)
def test_a_small_column_that_acts_only_through_a_number_keeps_its_levels(make):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"plan": rng.choice(["a", "b"], 4000), "x": rng.normal(size=4000)})
    y = np.where(X.plan == "a", X.x, -X.x) + rng.normal(0, 0.3, 4000)
    assert score(make, X, y) > 0.88
    assert len(make(min_levels=0).fit(X, y).mapping_.groups("plan")) == 1


@pytest.mark.parametrize("first", [1000, 10**18, 2**63 + 5])
def test_consecutive_ids_are_found_however_long_they_are(first):
    X, signal = planted(6000, (200, 12))
    X["a"] = np.uint64(first) + X.a.str[1:].astype(np.uint64)
    assert score(FusedLevelEncoder.for_boosting, X, target(signal)) > 0.8


def test_a_long_number_that_measures_time_is_no_id():
    X, signal = planted(6000, (12,))
    day = np.random.default_rng(1).integers(0, 300, len(X))
    X["nanoseconds"] = 1_700_000_000 * 10**9 + day * 86_400 * 10**9
    encoder = FusedLevelEncoder.for_boosting().fit(X, target(signal + day / 50))
    assert encoder.mapping_.columns == ["a"]


def test_a_table_of_codes_is_encoded_but_not_one_with_a_row_number():
    X, y, _ = make_fused_regression(10_000, q=2, qs=2, r1=200, r2=600, sigma=1, random_state=0)
    assert FusedLevelEncoder().fit(X, y).mapping_.columns == ["x0", "x1"]
    X[:, 1] = np.arange(len(X))
    assert "x1" not in FusedLevelEncoder().fit(X, y).mapping_.columns


def test_a_wild_y_beside_a_row_id_hides_no_integer_id():
    X, signal = planted(8000, (200,))
    X = pd.DataFrame({"order": X.index.map("A{}".format), "store": X.a.str[1:].astype(int)})
    y = np.append(999_999, target(signal)[1:])
    assert "store_group" in FusedLevelEncoder.for_boosting().fit(X, y).get_feature_names_out()
