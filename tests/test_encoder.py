import numpy as np
import pandas as pd
import pytest
from samples import partition_of, planted, shop, target
from sklearn.model_selection import GroupKFold, ShuffleSplit, TimeSeriesSplit

from fusion_encoder import FusedLevelEncoder
from fusion_encoder.metrics import purity
from fusion_encoder.solver import local


@pytest.mark.parametrize("skew", [0, 1.2])
@pytest.mark.parametrize("seed", range(5))
def test_planted_groups_come_back(skew, seed):
    X, signal = planted(20_000, (100, 100, 100), skew, seed)
    X["noise"] = np.random.default_rng(seed + 100).integers(0, 100, len(X)).astype(str)
    mapping = FusedLevelEncoder().fit(X, target(signal, seed=seed + 200)).mapping_
    assert len(mapping.groups("noise")) == 1
    for name, table in (
        mapping.to_frame().query("count >= 30 and column != 'noise'").groupby("column")
    ):
        assert (
            purity([int(level[1:]) % 3 - 1 for level in table.level], table.group.tolist()) >= 0.99
        )
        assert skew or len(mapping.groups(name)) <= 4


@pytest.mark.parametrize("kind", ["binary", "count", "multiclass"])
def test_planted_groups_come_back_for_other_targets(kind):
    X, signal = planted(20_000, (30, 30))
    mapping = FusedLevelEncoder(target_type=kind).fit(X, target(signal, kind)).mapping_
    assert partition_of(mapping, "a") == {
        frozenset(f"a{k}" for k in range(r, 30, 3)) for r in range(3)
    }


def test_levels_that_differ_in_any_class_stay_apart():
    rng = np.random.default_rng(0)
    shares = np.array([[4, 2, 2, 2], [4, 4, 1, 1], [4, 2, 3.5, 0.5], [4, 2, 0.5, 3.5]]) / 10
    level = rng.integers(0, 20, 20_000)
    y = (rng.random((len(level), 1)) > shares.cumsum(axis=1)[level % 4]).sum(axis=1)
    encoder = FusedLevelEncoder(target_type="multiclass", output="effect").fit(level[:, None], y)
    assert partition_of(encoder.mapping_, 0) == {frozenset(range(r, 20, 4)) for r in range(4)}
    assert encoder.get_feature_names_out().tolist() == ["x0_0", "x0_1", "x0_2", "x0_3"]


@pytest.mark.parametrize("seed", range(5))
def test_noise_alone_is_one_group(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.integers(0, 100, (20_000, 1)), rng.normal(size=20_000)
    assert len(FusedLevelEncoder().fit(X, y).mapping_.groups(0)) == 1


@pytest.mark.parametrize(("scale", "shift"), [(1000, 0), (1e-6, 0), (1, 1e6)])
def test_the_units_of_y_change_no_group(scale, shift):
    rng = np.random.default_rng(0)
    X = rng.zipf(1.3, (4000, 2)) % 300
    y = rng.normal(size=300)[X].sum(axis=1) + rng.normal(size=len(X))
    codes = FusedLevelEncoder().fit_transform(X, y)
    assert codes.max() > 10
    np.testing.assert_array_equal(FusedLevelEncoder().fit_transform(X, scale * y + shift), codes)


def leak(encoder, X, y, **extra):
    """The output's correlation with y, in standard errors."""
    out = encoder.fit_transform(X, y, **extra)[:, 0]
    return abs(np.corrcoef(out, y)[0, 1]) * np.sqrt(len(y)) if out.std() else 0.0


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("shrinkage", ["auto", 0, 1])
@pytest.mark.parametrize("cv", [5, TimeSeriesSplit(3), ShuffleSplit(3, random_state=0)])
def test_no_leak_but_in_the_control(binary, shrinkage, cv):
    rng = np.random.default_rng(0)
    X, y = rng.permutation(np.arange(6000) // 3)[:, None], rng.normal(size=6000)
    y = (y > 0) * 1 if binary else y
    encoder = FusedLevelEncoder(lambda_fusion=1e-7, shrinkage=shrinkage, cv=cv)
    assert leak(encoder, X, y) < 3.5
    assert leak(encoder.set_params(cross_fit=False), X, y) > 25


@pytest.mark.parametrize("cv", [GroupKFold(4), 4])
def test_groups_stay_together(cv):
    customer = np.arange(6000) // 300
    y = np.random.default_rng(0).normal(size=20)[customer]
    encoder = FusedLevelEncoder(cv=cv)
    with pytest.warns(UserWarning, match="Column 'x0': no level occurs in two folds"):
        codes = encoder.fit_transform(customer[:, None], y, groups=customer)
    assert (codes == encoder.transform(np.array([[-1]]))).all()  # each is new to its fold
    assert leak(FusedLevelEncoder(), customer[:, None], y) > 50


def test_time_series_rows_are_coded_from_the_past():
    X, signal = planted(3000, (12,))
    X.loc[2500:, "a"] = "late"
    signal[2500:] = 10
    encoder = FusedLevelEncoder(cv=TimeSeriesSplit(5))
    codes = encoder.fit_transform(X, target(signal)).a
    assert len(encoder.cv_results_["split4_test_loss"]) > 1
    assert encoder.mapping_.groups("a")[-1] == ["late"]
    assert set(codes[2500:]) == {encoder.mapping_.transform_record({"a": "new"})["a"]}
    assert np.corrcoef(codes[:500], signal[:500])[0, 1] > 0.9  # rows in no test fold still inform


def test_outputs_agree(fitted):
    encoder, X, y = fitted
    codes, table = encoder.transform(X), encoder.mapping_.to_frame().query("column == 'a'")
    effects = table.groupby("group").effect.first()
    assert effects.is_monotonic_increasing
    assert effects.tolist() == pytest.approx([-2, 0, 2], abs=0.15)
    assert codes.a.dtype == np.int32
    assert codes.a.tolist() == X.a.map(dict(zip(table.level, table.group, strict=True))).tolist()
    out = {o: FusedLevelEncoder(output=o).fit(X, y) for o in ("category", "effect", "onehot")}
    assert out["category"].transform(X[:1]).a.cat.categories.tolist() == [0, 1, 2]
    assert out["category"].transform(X).a.tolist() == codes.a.tolist()
    assert out["effect"].transform(X).a.tolist() == effects[codes.a].tolist()
    onehot = out["onehot"].transform(X)
    assert list(onehot) == ["a_0", "a_1", "a_2", "x", "b_0", "b_1", "b_2"]
    assert list(onehot) == out["onehot"].get_feature_names_out().tolist()
    np.testing.assert_array_equal(onehot.iloc[:, :3], np.eye(3)[codes.a])
    for other in out.values():
        record = other.mapping_.transform_record(X.iloc[0].to_dict())
        assert record == other.transform(X[:1]).to_dict("records")[0]


def test_small_columns_keep_their_levels_unless_nothing_else_is_there():
    X, signal = planted(3000, (30, 6))
    y = target(signal)
    assert len(FusedLevelEncoder().fit(X, y).mapping_.groups("b")) == 6
    assert len(FusedLevelEncoder(min_levels=0).fit(X, y).mapping_.groups("b")) == 3
    assert len(FusedLevelEncoder(lambda_fusion=0.05).fit(X[["b"]], y).mapping_.groups("b")) == 3


@pytest.mark.parametrize("kind", ["continuous", "binary", "multiclass"])
@pytest.mark.parametrize("max_groups", [1, 2, 4])
def test_max_groups_holds_for_every_code(kind, max_groups):
    X, signal = planted(2000, (30, 6))
    encoder = FusedLevelEncoder(lambda_fusion=0, max_groups=max_groups)
    codes = encoder.fit_transform(X, target(signal, kind))
    new = encoder.transform(pd.DataFrame({"a": ["?", None, "a1"], "b": [None, "?", "b1"]}))
    assert len(encoder.mapping_.groups("a")) == len(encoder.mapping_.groups("b")) == max_groups
    assert pd.concat([codes, new]).isin(range(max_groups)).all(axis=None)


def test_sequences_are_searched(fitted):
    _, X, y = fitted
    encoder = FusedLevelEncoder(
        lambda_fusion=[10, 0.02], lambda_sparsity=[0, 5], shrinkage=[1, 1e6]
    )
    results = pd.DataFrame(encoder.fit(X, y).cv_results_)
    assert len(results) == 8
    assert (encoder.lambda_fusion_, encoder.lambda_sparsity_, encoder.shrinkage_["a"]) == (
        0.02,
        0,
        1,
    )
    assert results.mean_test_loss.min() == pytest.approx(1, abs=0.15)
    assert FusedLevelEncoder(lambda_fusion=0.02).fit(X, y).cv_results_ is None


@pytest.mark.parametrize("kind", ["continuous", "binary", "multiclass"])
def test_threads_change_nothing(kind, monkeypatch):
    X, y = shop(kind=kind)
    whole = FusedLevelEncoder().fit(X, y)
    monkeypatch.setattr(local, "_BAND_ROWS", 100)
    monkeypatch.setattr(local, "_CHUNK", 200)
    one, two = FusedLevelEncoder(), FusedLevelEncoder(n_jobs=2)
    pd.testing.assert_frame_equal(one.fit_transform(X, y), two.fit_transform(X, y))
    assert one.mapping_ == two.mapping_
    assert two.objective_ == pytest.approx(whole.objective_, rel=1e-10)


def test_progress_shows_only_when_asked_for(fitted, capsys):
    _, X, y = fitted
    FusedLevelEncoder().fit_transform(X, y)
    assert capsys.readouterr() == ("", "")
    FusedLevelEncoder(verbose=True).fit_transform(X, y)
    assert f"fitting [{'#' * 30}] 6/6" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        ([3, 7], "binary"),
        (["no", "yes"], "binary"),
        ([1, 2, 3], "continuous"),
        (list("pqr"), "multiclass"),
    ],
)
def test_the_target_type_is_inferred(values, kind):
    X, _ = planted(60)
    assert FusedLevelEncoder().fit(X, values * (60 // len(values))).target_type_ == kind


def test_large_levels_do_not_leak_rare_events():
    rng = np.random.default_rng(0)
    X, y = np.arange(50_000)[:, None] % 200, rng.random(50_000) < 0.005
    encoder = FusedLevelEncoder(lambda_fusion=1e-7, shrinkage=1)
    assert leak(encoder, X, y) < 3.5
    assert leak(encoder.set_params(cross_fit=False), X, y) > 10


def test_large_levels_do_not_leak_their_groups_targets():
    customer = np.arange(60_000) // 200
    y, region = np.random.default_rng(0).normal(size=300)[customer], customer[:, None] // 3
    codes = FusedLevelEncoder().fit_transform(region, y, groups=customer)
    assert abs(np.corrcoef(codes[:, 0], y)[0, 1]) < 0.25  # 0.58 with the final groups


def test_an_unfused_column_of_rare_levels_does_not_leak_through_its_order():
    X, y = np.arange(600)[:, None] // 3, np.random.default_rng(0).normal(size=600)
    assert leak(FusedLevelEncoder(min_levels=250), X, y) < 3.5
