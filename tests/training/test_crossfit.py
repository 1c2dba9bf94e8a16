import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMClassifier
from samples import customers, dated, planted, target
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GroupKFold, KFold, ShuffleSplit, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

from fusion_encoder import FusedLevelEncoder
from fusion_encoder._training.crossfit.exemption import row_influence
from fusion_encoder.solver.level_stats import LevelStats


def leak(encoder, X, y, **extra):
    """The output's correlation with y, in standard errors."""
    out = encoder.fit_transform(X, y, **extra)[:, 0]
    return abs(np.corrcoef(out, y)[0, 1]) * np.sqrt(len(y)) if out.std() else 0.0


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("shrinkage", [0, 1])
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


def test_a_small_column_that_follows_the_groups_does_not_leak():
    X, signal = planted(2000, (40,))
    X["site"] = (np.arange(2000) % 8).astype(str)
    y = signal + np.random.default_rng(0).normal(size=8)[np.arange(2000) % 8]
    with pytest.warns(UserWarning, match="Column 'site': no level occurs") as caught:
        encoded = FusedLevelEncoder(output="effect").fit_transform(X, y, groups=X.site)
    assert encoded.site.nunique() == 1
    assert caught[0].filename == __file__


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


def test_fold_noise_does_not_reach_the_booster():
    scores = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        effects = rng.normal(0, 0.7, 40) - 1.9
        X, X_test = np.arange(2000)[:, None] % 40, np.arange(8000)[:, None] % 40
        y, y_test = (rng.logistic(size=len(x)) < effects[x[:, 0]] for x in (X, X_test))
        for arguments in {}, {"cv": 20}, {"cross_fit": False}:
            model = make_pipeline(
                FusedLevelEncoder(**arguments), LGBMClassifier(n_jobs=1, verbose=-1)
            )
            scores.append(roc_auc_score(y_test, model.fit(X, y).predict_proba(X_test)[:, 1]))
    default, many_folds, no_folds = np.reshape(scores, (-1, 3)).mean(axis=0)
    assert default > no_folds - 0.005
    assert many_folds > default - 0.005


def test_levels_of_fifty_rows_without_an_effect_still_do_not_leak():
    X, y = np.arange(7500)[:, None] % 150, np.random.default_rng(0).normal(size=7500)
    encoder = FusedLevelEncoder(lambda_fusion=1e-7, shrinkage=1)
    assert leak(encoder, X, y) < 3.5
    assert leak(encoder.set_params(cross_fit=False), X, y) > 10


def test_small_levels_keep_their_group_where_their_effect_dwarfs_the_noise():
    rng = np.random.default_rng(0)
    X, effects, noise = np.arange(9000)[:, None] % 600, rng.normal(size=600), rng.normal(size=9000)

    def changed(signal):
        encoder = FusedLevelEncoder()
        codes = encoder.fit_transform(X, signal * effects[X[:, 0]] + noise)
        return np.mean(codes != encoder.transform(X))

    assert changed(signal=2.0) == 0
    assert changed(signal=0.4) > 0.5


def test_rare_levels_beside_large_ones_in_an_unfused_column_do_not_leak():
    levels = [f"large {k % 5}" for k in range(5000)] + [f"rare {k}" for k in range(200)]
    X, y = pd.DataFrame({"c": levels}), np.random.default_rng(0).normal(size=5200)
    encoder = FusedLevelEncoder(min_levels=250)
    codes, final = encoder.fit_transform(X, y).c, encoder.transform(X).c
    assert np.corrcoef(final[5000:], y[5000:])[0, 1] > 0.9
    assert set(codes[5000:]) == {encoder.mapping_.transform_record({"c": "new"})["c"]}
    assert codes[:5000].equals(final[:5000])


def test_slopes_of_embeddings_do_not_carry_a_rows_noise_into_its_code():
    scores = []
    for rng in map(np.random.default_rng, range(3)):
        level, noise = rng.permutation(np.arange(5000) % 500), rng.normal(size=5000)
        X = pd.DataFrame(rng.normal(size=(500, 384))[level]).add_prefix("x")
        encoder = FusedLevelEncoder()
        y = rng.normal(size=500)[level] + noise
        codes = encoder.fit_transform(X.assign(c=level.astype(str)), y).c
        scores.append(np.corrcoef(codes, noise)[0, 1] * np.sqrt(5000))
    assert np.abs(scores).max() < 4


@pytest.mark.parametrize("n_numeric", [1, 60])
def test_a_rows_target_moves_the_codes_of_its_level_only_in_other_folds(n_numeric):
    rng = np.random.default_rng(0)
    level = np.arange(2000) % 400  # so that each of the five folds has one row of every level
    X = pd.DataFrame(rng.normal(size=(400, n_numeric))[level]).add_prefix("x")
    X["c"] = level.astype(str)
    y = 0.7 * rng.normal(size=400)[level] + rng.normal(size=2000)
    changed = np.arange(2000) < 40
    encoder = FusedLevelEncoder(cv=KFold(5), output="effect", shrinkage=2)
    step = encoder.fit_transform(X, y + 3 * changed).c - encoder.fit_transform(X, y).c
    assert abs(step[changed].mean() - step[40:400].mean()) < 0.03
    assert step[(level < 40) & ~changed].mean() > 0.25


@pytest.mark.parametrize(("rows", "noise_to_signal"), [(1, 0.1), (2, 1.0), (5, 0.5), (30, 20.0)])
def test_the_influence_of_a_row_is_what_leaving_it_out_changes(rows, noise_to_signal):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(40_000, 1)) / np.sqrt(noise_to_signal) + rng.normal(size=(40_000, rows))
    estimate = y.sum(axis=1) / (rows + noise_to_signal)
    without_one = y[:, 1:].sum(axis=1) / (rows - 1 + noise_to_signal)
    count = np.array([float(rows)])
    stats = LevelStats(count[None], np.zeros((1, 1)), count, count)
    simulated = np.var(estimate - without_one) / np.var(estimate)
    assert row_influence(stats, noise_to_signal)[0] == pytest.approx([simulated], rel=0.04)


def test_an_ordered_effect_does_not_show_the_noise_of_a_rows_group():
    def shown(seed, **arguments):
        X, y, customer = customers(seed)
        encoder = FusedLevelEncoder(
            ordered=["age"], output="effect", lambda_fusion=2e-3, **arguments
        )
        effect = encoder.fit_transform(X, y, groups=customer).age
        return np.corrcoef(effect, y)[0, 1] if effect.nunique() > 1 else 0

    assert abs(np.mean([shown(seed) for seed in range(6)])) < 0.08
    assert np.mean([shown(seed, cross_fit=False) for seed in range(6)]) > 0.2


def test_an_ordered_effect_is_still_learnt_from_other_groups():
    X, y, customer = customers()
    step = 3.0 * (X.age >= 45)
    encoder = FusedLevelEncoder(ordered=["age"], output="effect")
    effect = encoder.fit_transform(X, y + step, groups=customer).age
    assert np.corrcoef(effect, step)[0, 1] > 0.9


@pytest.mark.parametrize("output", ["ordinal", "effect"])
def test_a_pair_of_few_cells_does_not_show_its_own_periods_noise(output):
    def shown(seed, **arguments):
        rng = np.random.default_rng(seed)
        level, year = rng.integers(0, 2, 2000), rng.integers(0, 4, 2000)
        noise = rng.normal(size=4)[year] * (2 * level - 1)
        X = pd.DataFrame({"c": level.astype(str), "year": 2020 + year})
        encoder = FusedLevelEncoder(time="year", interactions=[("c", "year")], output=output)
        encoded = encoder.set_params(**arguments).fit_transform(X, target(noise, seed=99))
        codes = encoded.c_x_year[year > 0]
        return np.corrcoef(codes, noise[year > 0])[0, 1] if codes.nunique() > 1 else 0

    assert np.mean([shown(seed) for seed in range(100)]) < 0.15
    assert np.mean([shown(seed, cross_fit=False) for seed in range(20)]) > 0.5


def test_a_small_columns_effects_come_from_earlier_rows_and_its_codes_only_name_its_levels():
    X, signal, _ = dated()
    level = X.index % 9
    X["small"], is_late = level.astype(str), X.day > X.day.median()
    y = target(signal + is_late * (level - 4), seed=5)
    effects = FusedLevelEncoder(time="day", output="effect").fit_transform(X, y).small
    assert np.polyfit(level[~is_late], effects[~is_late], 1)[0] < 0.1  # 0.5 over all rows
    encoder = FusedLevelEncoder(time="day")
    assert encoder.fit_transform(X, y).small.equals(encoder.transform(X).small)


@pytest.mark.parametrize("inertia", [np.inf, 200])
def test_codes_that_inertia_holds_in_place_are_as_stale_in_training_as_in_serving(inertia):
    rng = np.random.default_rng(0)
    before = rng.normal(size=300)
    after = 0.5 * before + rng.normal(size=300)

    def month(effects):
        level = rng.integers(0, 300, 3000)
        return pd.DataFrame({"c": level.astype(str)}), effects[level] + rng.normal(0, 2, 3000)

    previous = FusedLevelEncoder().fit(*month(2 * before)).mapping_
    encoder = FusedLevelEncoder(previous=previous, inertia=inertia)
    X, y = month(after)
    with pytest.warns(UserWarning, match="no longer suit"):
        assert encoder.fit_transform(X, y).equals(encoder.transform(X))


def test_inertia_does_not_hold_codes_that_have_seen_the_same_rows():
    X, y = np.arange(3000)[:, None] % 1000, np.random.default_rng(0).normal(size=3000)
    encoder = FusedLevelEncoder(lambda_fusion=1e-5, shrinkage=1)
    encoder.set_params(previous=encoder.fit(X, y).mapping_, inertia=np.inf)
    assert leak(encoder, X, y) < 3.5
    assert leak(encoder.set_params(cross_fit=False), X, y) > 20
