import numpy as np
import pytest
from samples import GOLDEN, planted, shop, target
from sklearn.base import clone

from fusion_encoder import (
    FusedLevelClassifier,
    FusedLevelEncoder,
    FusedLevelRegressor,
    LevelMapping,
)
from fusion_encoder.datasets import make_fused_regression
from fusion_encoder.metrics import purity


def test_baseline_moves_effects_but_no_prediction():
    X, y = shop()
    plain, based = (FusedLevelRegressor(baseline=b).fit(X, y) for b in (None, {"a": "a0"}))
    effect = based.mapping_.to_frame().set_index("level").effect
    assert effect["a0"] == 0
    assert effect["a2"] == pytest.approx(4, abs=0.2)
    X.loc[0, "a"] = "unseen"
    np.testing.assert_allclose(based.predict(X), plain.predict(X))
    by_hand = based.intercept_ + effect[X.a[1]] + effect[X.b[1]] + based.numeric_coef_["x"] * X.x[1]
    assert based.predict(X)[1] == pytest.approx(by_hand)


@pytest.mark.parametrize(
    ("baseline", "message"),
    [
        ({"x": 1}, "'x'.*not encoded"),
        ({"a": "?"}, "no level of 'a'"),
        ("a", "baseline must be a dict"),
    ],
)
def test_a_bad_baseline_is_named(baseline, message):
    with pytest.raises(ValueError, match=message):
        FusedLevelRegressor(baseline=baseline).fit(*shop(100))


@pytest.mark.parametrize("kind", ["binary", "multiclass"])
def test_the_classifier_is_calibrated(kind):
    X, y = shop(6000, kind)
    model = FusedLevelClassifier().fit(X[:3000], y[:3000])
    confidence = model.predict_proba(X[3000:]).max(axis=1).mean()
    assert model.score(X[3000:], y[3000:]) == pytest.approx(confidence, abs=0.03)
    assert confidence > 0.6


@pytest.mark.parametrize("shrinkage", [0, "auto"])
def test_levels_without_events_stay_finite(shrinkage):
    X, signal = planted(2000)
    y = target(signal, "count") * (X.a != "a2")
    model = FusedLevelRegressor(target_type="count", lambda_fusion=0, shrinkage=shrinkage).fit(X, y)
    assert np.isfinite(model.mapping_.to_frame().effect).all()
    assert model.mapping_.groups("a")[0] == ["a2"]
    assert 0 < model.predict(X[X.a == "a2"]).max() < 0.3


def test_the_generator_follows_the_paper():
    X, y, effects = make_fused_regression(40_000, q=4, qs=2, r1=2, r2=3, random_state=0)
    assert effects.tolist() == [[-2, -2, 0, 0, 0, 2, 2]] * 2 + [[0] * 7] * 2
    assert np.bincount(X[:, 0]) / len(X) == pytest.approx(np.full(7, 1 / 7), abs=0.01)
    assert np.corrcoef(X.T)[0, 1] == pytest.approx(0.19, abs=0.02)
    assert (y - effects[np.arange(4), X].sum(axis=1)).std() == pytest.approx(2, abs=0.03)


def test_purity():
    assert purity([[1, 1, 0, 0], [0, 0, 0]], [[5, 5, 5, 7], [1, 2, 1]]) == 3 / 4
    assert purity([-2, 0, 2], [0, 0, 0]) == pytest.approx(1 / 3)
    with pytest.raises(ValueError, match="Column 0"):
        purity([[1, 2]], [[1]])


@pytest.mark.parametrize("shrinkage", [0, 1.5])
def test_the_model_that_was_validated_is_the_one_that_fit_returns(shrinkage):
    grid, split = np.geomspace(1e-5, 10, 6), [(np.arange(150), np.arange(150, 300))]
    for seed in range(5):
        X, y, _ = make_fused_regression(300, q=10, random_state=seed)
        model = FusedLevelRegressor(lambda_fusion=grid, lambda_sparsity=grid, shrinkage=shrinkage)
        search = clone(model).set_params(cv=split).fit(X, y)
        model.set_params(
            lambda_fusion=search.lambda_fusion_, lambda_sparsity=search.lambda_sparsity_
        )
        loss = np.mean((model.fit(X[:150], y[:150]).predict(X[150:]) - y[150:]) ** 2)
        assert loss == pytest.approx(search.cv_results_["mean_test_loss"].min(), rel=0.004)


def test_a_predictors_file_is_the_whole_model(tmp_path):
    X, y = shop(kind="count")
    model = FusedLevelRegressor(target_type="count", baseline={"a": "a0"}).fit(X, y)
    model.mapping_.save(tmp_path / "tariff.json")
    tariff = LevelMapping.load(tmp_path / "tariff.json")
    np.testing.assert_array_equal(tariff.predict(X), model.predict(X))
    moved = tariff.move("a", "a0", 2).predict(X)
    assert ((moved > model.predict(X)) == (X.a == "a0")).all()
    assert FusedLevelEncoder.from_mapping(tariff).transform(X).equals(tariff.transform(X))
    encoder = FusedLevelEncoder(previous=tariff, target_type="count").fit(X, y)
    again = clone(model).set_params(previous=encoder.mapping_).fit(X, y)
    np.testing.assert_allclose(again.mapping_.predict(X), model.predict(X), rtol=0.02)


def test_a_mapping_that_cannot_predict_says_why(fitted):
    older = LevelMapping.load(GOLDEN / "v2-tariff.json")
    for mapping, why in (fitted[0].mapping_, "it is an encoder's"), (older, "an earlier release"):
        with pytest.raises(ValueError, match=f"cannot predict: {why}"):
            mapping.predict(fitted[1])
        with pytest.raises(ValueError, match=f"cannot predict: {why}"):
            mapping.to_sql("t", predict=True)
