import itertools

import numpy as np
import pandas as pd
import pytest
from reference import reported_objective
from samples import crossed, parity, planted, target

from fusion_encoder import FusedLevelClassifier, FusedLevelEncoder, FusedLevelRegressor
from fusion_encoder._training.design.cuts import QuantileSketch, quantile_cuts

KINDS = ["continuous", "binary", "count", "multiclass"]
AUTO = {"interactions": "auto", "lambda_fusion": 1e-3}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_a_pure_interaction_is_found_alone(kind, seed):
    X, y = crossed(8000, (24,) * 5, kind, seed)
    weight = np.random.default_rng(seed).gamma(4, size=len(y)) if seed == 2 else None
    encoder = FusedLevelEncoder(target_type=kind, interactions="auto").fit(X, y, weight)
    assert encoder.mapping_.pairs == [("a", "b")]
    assert abs(np.corrcoef(encoder.transform(X).a_x_b, parity(X.a) * parity(X.b))[0, 1]) > 0.75


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("size", "skew"), [(24, 0), (600, 1)])
def test_additive_data_has_no_pair(kind, size, skew):
    for seed in range(3):
        X, signal = planted(5000, (size,) * 5, skew, seed)
        X["x"] = np.random.default_rng(seed + 50).normal(size=len(X))
        y = target(signal / 2 + X.x.to_numpy(), kind, seed + 100)
        assert FusedLevelEncoder(target_type=kind, **AUTO).fit(X, y).mapping_.pairs == []


@pytest.mark.parametrize("noise", ["none", "uneven", "curve"])
def test_odd_residuals_do_not_pass_for_a_pair(noise):
    X, signal = planted(6000, (24, 24, 24), skew=1)
    rng = np.random.default_rng(5)
    X["x"] = rng.normal(size=len(X))
    added = {
        "none": 0,
        "uneven": np.exp(2 * parity(X.a)) * rng.standard_t(3, len(X)),
        "curve": X.x**2 + rng.normal(size=len(X)),
    }
    assert FusedLevelEncoder(**AUTO).fit(X, signal + added[noise]).mapping_.pairs == []


def test_without_a_pair_the_fit_is_the_plain_one(fitted):
    encoder, X, y = fitted
    assert FusedLevelEncoder(interactions="auto").fit(X, y).mapping_ == encoder.mapping_


def test_numbers_take_part_but_no_dates_and_a_count_keeps_the_strongest():
    X, y = crossed(8000)
    y = y + parity(X.a) * np.sign(X.x) + 0.5 * parity(X.b) * np.where(X.day < "2021-01-01", 1, -1)
    assert ("b", "day") not in FusedLevelEncoder(interactions="auto").fit(X, y).mapping_.pairs
    X["day"] = (X.day - X.day.min()).dt.days
    found = [FusedLevelEncoder(interactions=k).fit(X, y).mapping_.pairs for k in (0, 2, "auto")]
    assert found == [[], [("a", "b"), ("a", "x")], [("a", "b"), ("a", "x"), ("b", "day")]]


@pytest.mark.parametrize("kind", KINDS)
def test_the_predictors_gain_and_report_their_objective(kind):
    X, y = crossed(6000, (8, 8), kind)
    cls = FusedLevelClassifier if kind in ("binary", "multiclass") else FusedLevelRegressor
    fixed = {"target_type": kind, "lambda_fusion": 1e-3, "lambda_sparsity": 0}
    plain, paired = (cls(interactions=i, **fixed).fit(X[:4000], y[:4000]) for i in (None, "auto"))
    assert paired.score(X[4000:], y[4000:]) > plain.score(X[4000:], y[4000:]) + 0.15
    expected = reported_objective(paired, X[:4000], y[:4000], np.ones(4000))
    assert paired.objective_ == pytest.approx(expected, rel=1e-9)


def test_an_unseen_cell_gets_what_its_sides_say():
    X, signal = planted(9000, (9, 9))
    X, signal = (v[((X.a != "a2") | (X.b != "b2")).to_numpy()] for v in (X, signal))
    y = target(signal + 4.0 * ((X.a == "a1") & (X.b == "b1")).to_numpy())
    model = FusedLevelRegressor(interactions=[("b", "a")]).fit(X, y)
    unseen = pd.DataFrame({"a": ["a2", "a2"], "b": ["b2", "new"]})
    assert model.predict(unseen) == pytest.approx([4, 2], abs=0.3)
    assert model.predict(pd.DataFrame({"a": ["a1"], "b": ["b1"]})) > 3


def test_a_pair_equals_a_column_of_its_cells_and_scip_proves_it():
    X, y = crossed(600, (3, 2))
    X, fixed = X[["a", "b"]], {"lambda_fusion": 0.02, "lambda_sparsity": 0.001, "shrinkage": 1}
    exact = {"solver": "scip", "time_limit": np.inf, "max_gap": 1e-4}
    paired = FusedLevelRegressor(interactions=[(0, 1)], **fixed, **exact).fit(X, y)
    by_hand = FusedLevelRegressor(**fixed, **exact).fit(X.assign(c=X.a + X.b), y)
    assert paired.objective_ == pytest.approx(by_hand.objective_, rel=2e-4)
    assert paired.certificate_.gap <= 1e-4


def test_a_row_of_zero_weight_is_left_out_and_encoded_as_a_new_one():
    X, y = crossed(1500, (6, 6))
    weight = np.random.default_rng(0).integers(0, 3, len(y)) * (X.a + X.b != "a1b1")
    arguments = {"lambda_fusion": 1e-3, "shrinkage": 2, "frequency": True, "handle_copies": "group"}
    encoder = FusedLevelEncoder(interactions=[("a", "b"), ("a", "x")], **arguments)
    weighted = encoder.fit(X, y, weight).transform(X)
    assert encoder.fit_transform(X, y, weight)[weight == 0].equals(weighted[weight == 0])
    rows = (weight > 0).to_numpy()
    assert encoder.fit(X[rows], y[rows], weight[rows]).transform(X).equals(weighted)


@pytest.mark.parametrize("binary", [False, True])
def test_random_ids_their_pairs_and_frequencies_leak_nothing(binary):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"u": rng.integers(0, 2000, 6000), "v": rng.integers(0, 40, 6000)})
    X["w"], y = rng.integers(0, 50, 6000), rng.normal(size=6000)
    y = (y > 0.5) * 1 if binary else y
    pairs = list(itertools.combinations("uvw", 2))
    encoder = FusedLevelEncoder(interactions=pairs, frequency=True, lambda_fusion=1e-6, shrinkage=1)

    def leaks():
        out = encoder.fit_transform(X, y)
        return out.loc[:, out.std() > 0].corrwith(pd.Series(y)).abs() * np.sqrt(len(y))

    assert {"u_x_v", "v_x_w", "u_frequency", "v_x_w_frequency"} <= set(leaks().index)
    assert leaks().max() < 3.5
    encoder.set_params(cross_fit=False)
    assert leaks()[["u", "u_x_v", "v_x_w"]].min() > 25


def test_a_training_rows_frequency_is_what_a_new_row_would_get():
    rng = np.random.default_rng(0)
    X, y = rng.zipf(1.3, (20_000, 1)) % 10**6, rng.normal(size=10_000)
    encoder = FusedLevelEncoder(frequency=True)
    train, test = encoder.fit_transform(X[:10_000], y)[:, 1], encoder.transform(X[10_000:])[:, 1]
    assert (train == 0).mean() == pytest.approx((test == 0).mean(), abs=0.015)
    assert np.log1p(train).mean() == pytest.approx(np.log1p(test).mean(), abs=0.1)
    counts = pd.Series(X[:10_000, 0]).value_counts().reindex(X[10_000:, 0], fill_value=0)
    assert ((test <= counts) & (counts <= 1.5 * test)).all()


@pytest.mark.parametrize(
    ("interactions", "message"),
    [
        (("a", "b"), "list of pairs"),
        (True, "list of pairs"),
        (-1, "list of pairs"),
        ([("a", "z")], "'z', which is not among"),
        ([("a", 0)], "with itself"),
        ([("a", "note")], "'note', which is not encoded"),
    ],
)
def test_a_bad_pair_is_named(interactions, message):
    X, y = crossed(100)
    with pytest.raises(ValueError, match=f"interactions.*{message}"):
        FusedLevelEncoder(["a", "b"], interactions=interactions).fit(X.assign(note="n"), y)


@pytest.mark.parametrize(
    ("values", "cuts"),
    [
        (np.arange(18, 78), [30, 45, 60]),
        (np.linspace(0, 0.999, 5000), [0.2, 0.5, 0.7]),
        ([0.6, 0.7] * 9, [0.7]),
        ([0] * 900 + [*range(1, 100)], [1, 40, 70]),
        ([-np.inf, -5, 5, np.nan], [0]),
        ([7, 7], []),
        ([np.nan], []),
    ],
)
def test_cuts_are_round_and_near_the_quantiles(values, cuts):
    assert (
        quantile_cuts(QuantileSketch.of(np.array(values, float), np.ones(len(values))), "number", 4)
        == cuts
    )


def test_a_shortlist_keeps_the_pair_among_many_columns():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(0, 12, (5000, 90))).add_prefix("c")
    y = 0.3 * (-1) ** (X.c17 + X.c71) + rng.normal(size=5000)
    mapping = FusedLevelEncoder(interactions="auto").fit(X.astype(str), y).mapping_
    assert mapping.pairs == [("c17", "c71")]


def test_an_output_that_ends_with_one_group_is_not_added():
    rng = np.random.default_rng(0)
    a, b = rng.integers(0, 20, (2, 4000))
    X = pd.DataFrame({"a": a, "b": b}).astype(str)
    y = rng.normal(size=(20, 20))[a, b] + rng.normal(size=4000)
    assert "a_x_b" in FusedLevelEncoder.for_boosting(max_groups=2).fit_transform(X, y)
    assert list(FusedLevelEncoder.for_boosting(max_groups=1).fit_transform(X, y)) == ["a", "b"]
