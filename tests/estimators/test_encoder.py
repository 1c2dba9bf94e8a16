import re

import numpy as np
import pandas as pd
import pytest
from samples import partition_of, planted, target

from fusion_encoder import FusedLevelEncoder
from fusion_encoder.metrics import purity


@pytest.mark.parametrize("skew", [0, 1.2])
@pytest.mark.parametrize("seed", range(5))
def test_planted_groups_come_back(skew, seed):
    X, signal = planted(20_000, (100, 100, 100), skew, seed)
    X["noise"] = np.random.default_rng(seed + 100).integers(0, 100, len(X)).astype(str)
    mapping = FusedLevelEncoder().fit(X, target(signal, seed=seed + 200)).mapping_
    assert len(mapping.groups("noise")) == 1
    for name in "abc":
        table = mapping.to_frame().query("count >= 30 and column == @name")
        assert len(table) >= 30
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


def test_small_columns_keep_their_levels_whatever_else_is_there():
    X, signal = planted(3000, (30, 6))
    y = target(signal)
    assert len(FusedLevelEncoder().fit(X, y).mapping_.groups("b")) == 6
    assert len(FusedLevelEncoder(min_levels=0).fit(X, y).mapping_.groups("b")) == 3
    assert len(FusedLevelEncoder(lambda_fusion=0.05).fit(X[["b"]], y).mapping_.groups("b")) == 6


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


def test_progress_shows_only_when_asked_for(fitted, capsys):
    _, X, y = fitted
    FusedLevelEncoder().fit_transform(X, y)
    assert capsys.readouterr() == ("", "")
    FusedLevelEncoder(verbose=True).fit_transform(X, y)
    assert re.search(
        r"(?s)folds: 100%.* 6/6 .*tuning: 100%.*fitting: 100%", capsys.readouterr().err
    )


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
