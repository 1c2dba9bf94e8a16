"""What y is: classes, ratings, numbers in text, and shapes that we cannot fit."""

import numpy as np
import pandas as pd
import pytest
from samples import planted, target
from sklearn.ensemble import BaggingClassifier, StackingClassifier, VotingClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier

from fusion_encoder import FusedLevelClassifier, FusedLevelEncoder, FusedLevelRegressor

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "ensemble",
    [
        lambda model: VotingClassifier([("m", model)]),
        lambda model: StackingClassifier([("m", model)], cv=2),
        lambda model: BaggingClassifier(model, 2, random_state=0),
    ],
)
def test_the_class_numbers_of_an_ensemble_are_classes(ensemble):
    rng = np.random.default_rng(0)
    X = rng.integers(0, 60, (3000, 1))
    y = np.where(X[:, 0] % 2, "b", rng.choice(["a", "c"], len(X)))
    model = ensemble(make_pipeline(FusedLevelEncoder(), DecisionTreeClassifier()))
    assert model.fit(X, y).score(X, y) > 0.72


@pytest.mark.parametrize("first", [0, 1, 10])
@pytest.mark.parametrize("n_classes", [3, 4, 6])
def test_numbers_that_levels_favour_in_no_order_are_classes(n_classes, first):
    rng = np.random.default_rng(0)
    X = rng.integers(0, 30, (6000, 1))
    y = np.where(rng.random(6000) < 0.6, X[:, 0] % n_classes, rng.integers(0, n_classes, 6000))
    encoder = FusedLevelEncoder().fit(X, first + y)
    assert encoder.target_type_ == "multiclass"
    assert (
        encoder.mapping_ == FusedLevelEncoder(target_type="multiclass").fit(X, first + y).mapping_
    )
    assert (
        FusedLevelEncoder(previous=encoder.mapping_).fit(X, first + y).target_type_ == "multiclass"
    )


@pytest.mark.parametrize("size", [12, 800])
@pytest.mark.parametrize("strength", [0, 1, 4])
def test_ratings_and_small_counts_stay_quantities(size, strength):
    X, signal = planted(6000, (size, 12))
    ratings = np.clip(np.rint(target(strength * signal / 2)), -2, 2).astype(int)
    counts = np.minimum(target(strength * signal / 2, "count"), 6)
    for y in ratings + 3, ratings + 2, counts:
        assert FusedLevelEncoder(lambda_fusion=0.01).fit(X, y).target_type_ == "continuous"


def test_a_categorical_y_is_classes_unless_it_is_ordered():
    X, y = planted(300)[0], pd.Series([1, 5, 3] * 100)
    for given in y.astype("category"), pd.Categorical(y), pd.Categorical(y / 2):
        assert FusedLevelEncoder().fit(X, given).target_type_ == "multiclass"
    assert FusedLevelEncoder().fit(X, pd.Categorical(y, ordered=True)).target_type_ == "continuous"
    assert FusedLevelRegressor().fit(X, y.astype("category")).target_type_ == "continuous"


@pytest.mark.parametrize(
    "spoil", ["{:,}".format, "${}".format, lambda v: str(v % 1400 or "#DIV/0!")]
)
def test_amounts_in_text_are_refused_but_a_few_numbered_classes_are_not(spoil):
    X, signal = planted(600)
    rent = 25 * np.rint(56 + 4 * target(signal)).astype(int)
    y = list(map(spoil, rent.tolist()))
    with pytest.raises(ValueError, match=r"y holds numbers as text.*thousands="):
        FusedLevelEncoder().fit(X, y)
    assert len(FusedLevelClassifier(lambda_fusion=1, lambda_sparsity=0).fit(X, y).classes_) > 20
    assert FusedLevelEncoder().fit(X, (rent % 4).astype(str)).target_type_ == "multiclass"


@pytest.mark.parametrize("cls", [FusedLevelEncoder, FusedLevelRegressor])
def test_several_targets_and_survival_times_are_told_the_way_out(cls):
    X, signal = planted(100)
    with pytest.raises(ValueError, match=r"2 columns\. Fit an encoder for each target"):
        cls().fit(X, np.column_stack([signal, signal]))
    survival = np.rec.fromarrays([signal > 0, signal + 9], names="event, time")
    with pytest.raises(ValueError, match=r"as for survival.*target_type='count'"):
        cls().fit(X, survival)
    assert cls().fit(X, pd.DataFrame({"y": signal})["y"]).target_type_ == "continuous"


@pytest.mark.parametrize(
    "idle", [{"inertia": 3}, {"tweedie_power": 1.5}, {"time_limit": 5}, {"max_gap": 0.1}]
)
def test_an_argument_without_effect_is_named_and_a_search_over_it_goes_on(idle):
    X, signal = planted(300)
    ((name, value),) = idle.items()
    search = GridSearchCV(FusedLevelRegressor(lambda_fusion=0.1), {name: [value]}, cv=2)
    with pytest.warns(UserWarning, match=f"{name}={value} has no effect without"):
        assert search.fit(X, target(signal)).best_score_ > 0.5


def test_a_number_of_folds_is_no_value_for_cross_fit():
    with pytest.raises(ValueError, match="cross_fit must be True or False, not 7"):
        FusedLevelEncoder(cross_fit=7).fit(*planted(100))
