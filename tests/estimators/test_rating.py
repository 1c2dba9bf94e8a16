"""Order, bands, least sizes and amounts."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from reference import reported_objective
from samples import planted, policies, target
from sklearn.linear_model import GammaRegressor, TweedieRegressor

from fusion_encoder import FusedLevelClassifier, FusedLevelEncoder, FusedLevelRegressor
from fusion_encoder.exact import CvxpyModel

pytestmark = pytest.mark.filterwarnings("error")
GRADES = ["low", "mid", "high", "top"]


def predictor(kind, **arguments):
    cls = FusedLevelClassifier if kind in ("binary", "multiclass") else FusedLevelRegressor
    return cls(target_type=kind, **arguments)


@pytest.mark.parametrize("cls", [FusedLevelEncoder, FusedLevelRegressor])
@pytest.mark.parametrize("seed", range(6))
def test_planted_steps_in_age_come_back_with_no_extra_cut(cls, seed):
    X, y = policies(10_000, seed=seed)
    mapping = cls(ordered=["age"]).fit(X, y).mapping_
    assert mapping.groups("age") == [["< 25"], ["[25, 45)"], ["[45, 65)"], ["≥ 65"]]


def test_values_between_and_beyond_find_their_band_and_missing_is_apart():
    X, y = policies()
    X = X.assign(age=X.age.mask(X.index % 10 == 0))
    encoder = FusedLevelEncoder(ordered="age").fit(X, y)
    batch = pd.DataFrame({"age": [-np.inf, 24.999, 25, 64.5, 65, 1e9, np.nan], "a": "a1"})
    for mapping in encoder.mapping_, pickle.loads(pickle.dumps(encoder.mapping_)):
        assert mapping.transform(batch).age.tolist() == [0, 0, 1, 2, 3, 3, 4]
        assert [mapping.transform_record(r)["age"] for r in batch.to_dict("records")] == [
            0,
            0,
            1,
            2,
            3,
            3,
            4,
        ]
    assert encoder.fit_transform(X, y).age.equals(encoder.transform(X).age)
    strict = FusedLevelEncoder(ordered="age", handle_missing="error")
    with pytest.raises(ValueError, match="Column 'age' has missing"):
        strict.fit(X, y)
    with pytest.raises(ValueError, match="Column 'age' has missing"):
        strict.fit(*policies()).transform(batch)


def test_cuts_read_as_a_person_would_write_them():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"sum": rng.lognormal(8, 1, 30_000)})
    X["day"] = pd.Timestamp("2019-01-01") + pd.to_timedelta(rng.uniform(0, 900, len(X)), "D")
    y = 1.0 * (X["sum"] > 5000) + (X.day >= "2020-03-01") + rng.normal(0, 0.5, len(X))
    mapping = FusedLevelRegressor(ordered=["sum", "day"], max_groups=2).fit(X, y).mapping_
    assert mapping.groups("sum") == [["< 5000"], ["≥ 5000"]]
    assert mapping.groups("day") == [["< 2020-03-01"], ["≥ 2020-03-01"]]


@pytest.mark.parametrize("how", ["listed", "categorical", "enum"])
def test_only_neighbours_fuse_and_codes_follow_the_order(how):
    order = ["never", *GRADES[:2], "unseen", *GRADES[2:]]
    X, y = pd.DataFrame({"grade": GRADES * 50}), np.tile([3.0, 0.0, 0.0, 3.0], 50)
    X = {
        "listed": X,
        "categorical": X.astype(pd.CategoricalDtype(order, ordered=True)),
        "enum": pl.from_pandas(X).cast(pl.Enum(order)),
    }[how]
    ordered = {"grade": order} if how == "listed" else ["grade"]
    encoder = FusedLevelEncoder(ordered=ordered, lambda_fusion=0.01, target_type="continuous")
    groups = pickle.loads(pickle.dumps(encoder.fit(X, y).mapping_)).groups("grade")
    assert list(map(set, groups)) == [{"never", "low"}, {"mid", "unseen", "high"}, {"top"}]


@pytest.mark.parametrize("kind", ["continuous", "binary", "count", "amount"])
@pytest.mark.parametrize("direction", [1, -1])
def test_every_constraint_holds_at_once(kind, direction):
    for seed in range(4):
        X, y = policies(1500, kind, seed)
        rng = np.random.default_rng(seed)
        X["twin"] = (X.age + rng.normal(0, 3, len(X))).mask(X.index % (9 + 60 * (seed % 2)) == 0)
        weight = rng.gamma(2, size=len(y))
        limits = {"min_group_size": 120, "max_groups": 4, "lambda_fusion": 1e-5}
        signs = {"age": direction, "twin": -direction}
        model = predictor(kind, ordered=["age", "twin"], monotonic_cst=signs, **limits)
        table = (
            model.set_params(lambda_sparsity=seed // 2 * 1e-4).fit(X, y, weight).mapping_.to_frame()
        )
        sizes = table.groupby(["column", "group"])["count"].sum()
        assert sizes.min() >= 120
        assert sizes.groupby("column").size().max() <= 4
        for name, sign in signs.items():
            effects = table[(table.column == name) & table.level.notna()].effect
            assert len(effects) > 0
            assert (sign * effects.diff().dropna() >= 0).all()
        assert np.isfinite(model.objective_)


@pytest.mark.parametrize("kind", ["continuous", "multiclass"])
def test_a_share_is_of_the_total_weight_and_reaches_small_columns_and_pairs(kind):
    X, signal = planted(3000, (40, 6), skew=1.5)
    arguments = {"interactions": [("a", "b")], "lambda_fusion": 1e-6, "shrinkage": 1}
    encoder = FusedLevelEncoder(min_group_size=0.08, **arguments)
    encoder.fit_transform(X, target(signal, kind), np.full(3000, 0.5))
    sizes = encoder.mapping_.to_frame().groupby(["column", "group"])["count"].sum()
    assert sizes.min() >= 120
    assert len(sizes["a"]) > 2


def test_the_objective_with_a_listed_order_is_that_of_the_reported_coefficients():
    X, signal = planted(600)
    y, order = target(signal), {"b": [f"b{k}" for k in range(12)]}
    model = FusedLevelRegressor(ordered=order, lambda_fusion=0.01, lambda_sparsity=0).fit(X, y)
    assert model.objective_ == pytest.approx(reported_objective(model, X, y, np.ones(600)))


def test_a_baseline_band_has_no_effect():
    X, y = policies(kind="count")
    model = FusedLevelRegressor(target_type="count", ordered="age", baseline={"age": 50}).fit(X, y)
    assert model.mapping_.to_frame().set_index("level").effect["[45, 65)"] == 0


@pytest.mark.parametrize("power", [2, 1.5, 1.1])
@pytest.mark.parametrize("unit", [1, 1e6])
def test_without_penalties_an_amount_is_the_plain_model(power, unit):
    X, signal = planted(4000, (9, 6))
    rng = np.random.default_rng(0)
    X["x"], weight = rng.normal(size=len(X)), rng.integers(1, 4, len(X))
    y = target(signal + X.x.to_numpy(), "amount") * (
        rng.random(len(X)) < (1 if power == 2 else 0.3)
    )
    options = {"alpha": 0, "tol": 1e-12, "solver": "newton-cholesky"}
    peer = GammaRegressor(**options) if power == 2 else TweedieRegressor(power=power, **options)
    dummies = pd.get_dummies(X, drop_first=True, dtype=float)
    free = {"lambda_fusion": 0, "lambda_sparsity": 0, "shrinkage": 0}
    ours = predictor("amount", tweedie_power=power, **free).fit(X, unit * y, weight)
    expected = peer.fit(dummies, y, weight).predict(dummies)
    np.testing.assert_allclose(
        pickle.loads(pickle.dumps(ours)).predict(X) / unit, expected, rtol=1e-5
    )


@pytest.mark.parametrize("shape", [0.5, 20])
def test_the_dispersion_of_amounts_is_estimated(shape):
    rng = np.random.default_rng(0)
    X, claims = rng.integers(0, 1000, (30_000, 1)), rng.integers(1, 4, 30_000)
    y = rng.gamma(shape * claims, np.exp(rng.normal(0, 0.3, 1000))[X[:, 0]] / claims)
    model = predictor("amount", lambda_fusion=1e-3, lambda_sparsity=0).fit(X, y, claims)
    assert model.shrinkage_["x0"] == pytest.approx(0.5 / shape / 0.3**2, rel=0.3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"min_group_size": 301}, "min_group_size is 301.*weigh only 300"),
        ({"min_group_size": -1}, "min_group_size must"),
        ({"ordered": ["a"]}, "'a', which holds neither.*List its levels"),
        ({"ordered": {"a": ["a0", "a1"]}}, "Column 'a' has the level 'a10', which ordered"),
        ({"ordered": {"age": [7, 7.0]}}, "level of the column 'age' twice"),
        ({"ordered": {"a": "abc"}}, "ordered must"),
        ({"monotonic_cst": {"age": 1}}, "'age'. Add it to ordered"),
        ({"ordered": "age", "monotonic_cst": {"age": 2}}, "monotonic_cst must"),
        ({"target_type": "amount"}, "y has zeros.*tweedie_power"),
        ({"target_type": "amount", "tweedie_power": 1}, "tweedie_power must"),
        ({"ordered": "age", "solver": "scip"}, "'scip' cannot take ordered"),
        ({"min_group_size": 5, "solver": "scip"}, "'scip' cannot take min_group_size"),
        (
            {"ordered": "age", "monotonic_cst": {"age": 1}, "target_type": "multiclass"},
            "monotonic_cst needs one effect per level, but y is multiclass",
        ),
    ],
)
def test_an_impossible_demand_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        FusedLevelEncoder(**arguments).fit(*policies(300, "count"))


def test_the_cvxpy_model_refuses_an_order():
    with pytest.raises(ValueError, match="MIP cannot take ordered"):
        CvxpyModel(FusedLevelRegressor(ordered="age"), *policies(100))


def test_an_order_of_rare_levels_does_not_leak():
    X, y = np.arange(900)[:, None] // 3, np.random.default_rng(0).normal(size=900)
    encoder = FusedLevelEncoder(
        ordered={0: range(300)}, output="effect", lambda_fusion=1e-4, shrinkage=1
    )
    assert abs(np.corrcoef(encoder.fit_transform(X, y)[:, 0], y)[0, 1]) < 0.15
    assert np.corrcoef(encoder.transform(X)[:, 0], y)[0, 1] > 0.4


def test_the_effects_of_bands_of_noise_do_not_leak():
    x, y = np.random.default_rng(0).normal(size=(2, 4000))
    encoder = FusedLevelEncoder(ordered=[0], output="effect", lambda_fusion=3e-4, shrinkage=1)
    assert abs(np.corrcoef(encoder.fit_transform(x[:, None], y)[:, 0], y)[0, 1]) < 0.055
    assert np.corrcoef(encoder.transform(x[:, None])[:, 0], y)[0, 1] > 0.15


def test_an_ordered_column_without_a_value_saves():
    X, y = policies(500)
    encoder = FusedLevelEncoder(ordered="age").fit(X.assign(age=np.nan), y)
    assert pickle.loads(pickle.dumps(encoder)).mapping_.groups("age") == [["any"], [None]]
