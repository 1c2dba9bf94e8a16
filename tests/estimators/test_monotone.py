"""A direction holds for a predictor's predictions, and for a booster's after the encoder."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from lightgbm import LGBMRegressor
from samples import parity, planted
from sklearn.ensemble import HistGradientBoostingRegressor
from xgboost import XGBRegressor

from fusion_encoder import Bands, FusedLevelEncoder, FusedLevelRegressor

pytestmark = pytest.mark.filterwarnings("error")
RISING = {"ordered": ["age"], "monotonic_cst": {"age": 1}}
BOOSTERS = {
    "LightGBM": lambda signs: LGBMRegressor(monotone_constraints=signs, verbose=-1, n_jobs=1),
    "scikit-learn": lambda signs: HistGradientBoostingRegressor(monotonic_cst=signs),
    "XGBoost": lambda signs: XGBRegressor(
        monotone_constraints=tuple(signs.tolist()), enable_categorical=True, n_jobs=1
    ),
}


def opposed():
    """y rises with age in half of the levels of ``a``, and falls in the others."""
    X, _ = planted(6000, (12,))
    rng = np.random.default_rng(1)
    X["age"] = rng.integers(18, 80, len(X))
    return X, (0.3 + parity(X.a)) * X.age / 20 + rng.normal(size=len(X))


def worst_step(predict, sign=1):
    grid = pd.DataFrame({"a": np.repeat([f"a{k}" for k in range(12)], 62)})
    grid["age"] = np.tile(np.arange(18, 80), 12)
    return (sign * np.diff(predict(grid).reshape(12, 62))).min()


def test_the_search_for_pairs_leaves_a_monotone_column_alone():
    X, y = opposed()
    assert worst_step(FusedLevelRegressor(interactions="auto", **RISING).fit(X, y).predict) >= 0
    assert worst_step(FusedLevelRegressor(interactions="auto", ordered="age").fit(X, y).predict) < 0


def test_a_pair_that_could_undo_a_direction_is_named():
    X, y = opposed()
    fault = "monotonic_cst has the column 'age', but through the outputs ..a_x_age"
    paired = FusedLevelRegressor(interactions=[("a", "age")], ordered="age").fit(X, y).mapping_
    for arguments in {"interactions": [("age", "a")]}, {"previous": paired}:
        with pytest.raises(ValueError, match=fault):
            FusedLevelRegressor(**arguments, **RISING).fit(X, y)
    with pytest.warns(UserWarning, match=fault):
        FusedLevelEncoder(interactions=[("a", "age")], **RISING).fit(X, y)


@pytest.mark.parametrize("booster", BOOSTERS)
@pytest.mark.parametrize("output", ["ordinal", "category", "effect"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_constrained_booster_obeys_and_knows_where_missing_belongs(booster, output, sign):
    X, _ = opposed()
    gaps = X.index % 3 == 0
    y = sign * np.where(gaps, -4, X.age // 20) + np.random.default_rng(2).normal(0, 0.2, len(X))
    X["age"] = X.age.mask(gaps)
    encoder = FusedLevelEncoder(
        ordered="age",
        monotonic_cst={"age": sign},
        output=output,
        interactions="auto",
        frequency=True,
    )
    encoded = encoder.fit_transform(X, y)
    assert encoder.mapping_.groups("age")[0] == [None]
    assert encoder.monotonic_cst_.tolist() == [0, 1 if output == "effect" else sign, 0]
    model = BOOSTERS[booster](encoder.monotonic_cst_).fit(encoded, y)
    assert model.score(encoder.transform(X), y) > 0.98
    assert worst_step(lambda grid: model.predict(encoder.transform(grid)), sign) >= 0


def test_ordered_categories_say_so_and_a_monotone_column_has_plain_codes():
    X, y = opposed()
    encoder = FusedLevelEncoder(ordered="age", output="category").fit(X, y)
    assert [dtype.ordered for dtype in encoder.transform(X).dtypes] == [False, True]
    encoder.set_params(**RISING).fit(pl.from_pandas(X), y)
    assert encoder.transform(pl.from_pandas(X))["age"].dtype == pl.Int32
    loaded = FusedLevelEncoder.from_mapping(encoder.mapping_)
    assert (loaded.monotonic_cst, loaded.monotonic_cst_.tolist()) == ({"age": 1}, [0, 1])


def test_a_monotone_column_has_no_frequency_to_undo_it():
    X, y = opposed()
    arguments = {"ordered": {"age": range(18, 80)}, "monotonic_cst": {"age": 1}, "frequency": True}
    assert list(FusedLevelEncoder(**arguments).fit_transform(X, y)) == ["a", "age", "a_frequency"]


@pytest.mark.parametrize(
    ("cuts", "options"),
    [([20, 40, 60, 80], {"monotonic_cst": {"x": 1}}), (None, {"min_group_size": 50})],
)
def test_rare_special_values_leak_nothing_through_their_place_among_the_bands(cuts, options):
    rng, special = np.random.default_rng(0), list(range(-20, 0))
    codes, noise = [], []
    for _ in range(6):
        x = np.append(np.repeat(special, 3), rng.uniform(0, 100, 2000))
        noise.append(rng.normal(size=len(x)))
        bands = Bands(cuts=cuts, special=special)
        encoder = FusedLevelEncoder(ordered={"x": bands}, **options)
        y = np.where(x < 0, 0, x / 25 - 2) + noise[-1]
        codes.append(encoder.fit_transform(pd.DataFrame({"x": x}), y).x)
    rare_codes, own_noise = (np.array(each)[:, :60].ravel() for each in (codes, noise))
    assert abs(np.corrcoef(rare_codes, own_noise)[0, 1]) < 0.2
