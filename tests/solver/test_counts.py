import numpy as np
import pytest
from samples import partition_of, planted

from fusion_encoder import FusedLevelClassifier, FusedLevelEncoder, FusedLevelRegressor

PLANTED = {frozenset(f"a{k}" for k in range(r, 30, 3)) for r in range(3)}


def claims(exposure, rate):
    """A planted column, a column of noise, and events."""
    X, signal = planted(len(exposure), (30,))
    rng = np.random.default_rng(1)
    X["noise"] = rng.integers(0, 30, len(X)).astype(str)
    return X, rng.poisson(rate * np.exp(0.3 * signal) * exposure)


def assert_planted(model):
    assert partition_of(model.mapping_, "a") == PLANTED
    assert len(model.mapping_.groups("noise")) == 1
    assert np.ptp(model.mapping_.to_frame().effect) == pytest.approx(1.2, abs=0.1)


@pytest.mark.parametrize("estimator", [FusedLevelEncoder, FusedLevelRegressor])
@pytest.mark.parametrize(("rate_unit", "exposure_unit"), [(1, 1), (1, 1e-4), (1e4, 1e-4), (1e5, 1)])
def test_populations_as_exposure_in_any_units(estimator, rate_unit, exposure_unit):
    population = np.ceil(np.random.default_rng(2).lognormal(9, 1.5, 6000))
    X, events = claims(population, 1e-4)
    y, weight = rate_unit * events / population, exposure_unit * population
    assert_planted(estimator(target_type="count").fit(X, y, weight))


@pytest.mark.parametrize("estimator", [FusedLevelEncoder, FusedLevelRegressor])
def test_one_event_on_a_tiny_exposure_erases_nothing(estimator):
    exposure = np.random.default_rng(2).uniform(0.05, 1, 12_000)
    X, events = claims(exposure, 1.0)
    exposure[0], events[0] = 1e-7, 1
    assert_planted(estimator(target_type="count").fit(X, events / exposure, exposure))


def test_rare_events_among_very_many_repeats_are_seen():
    level = np.arange(30)
    events = np.random.default_rng(0).poisson(500 * np.exp(0.6 * (level % 3 - 1)))
    X, y = np.array([[f"a{k}"] for k in level] * 2), np.repeat([1, 0], 30)
    model = FusedLevelClassifier().fit(X, y, np.r_[events, [10**8] * 30])
    assert model.mapping_.to_frame().effect.std() == pytest.approx(0.49, abs=0.05)
