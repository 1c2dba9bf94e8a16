"""The sample that rules out pair frequencies on a large table."""

import numpy as np
import pandas as pd
import pytest

from fusion_encoder import FusedLevelEncoder
from fusion_encoder._training.derived import frequency_screen, selection

pytestmark = pytest.mark.filterwarnings("error")


def requests(effect, n=30_000):
    """Managers ask for resources, and a combination that is common raises y by ``effect``."""
    rng = np.random.default_rng(0)
    popularity = rng.lognormal(0, 1.5, 400 * 400)
    cell = rng.choice(len(popularity), n, p=popularity / popularity.sum())
    manager, resource = np.divmod(cell, 400)
    X = pd.DataFrame({"manager": manager.astype(str), "resource": resource.astype(str)})
    additive = rng.normal(size=400)[manager] + rng.normal(size=400)[resource]
    return X, additive + effect * np.log(np.bincount(cell)[cell]) + rng.normal(size=n)


@pytest.mark.parametrize(("effect", "n_passed"), [(0.0, 0), (0.1, 1)])
def test_the_screen_agrees_with_validation_on_all_rows(effect, n_passed, monkeypatch):
    X, y = requests(effect)
    passed = []

    def recorded(fit, pairs):
        kept = frequency_screen.promising_pairs(fit, pairs)
        passed.append((len(pairs), len(kept)))
        return kept

    encoder = FusedLevelEncoder.for_boosting()
    unscreened = encoder.fit_transform(X, y)
    assert ("manager_x_resource_frequency" in unscreened) == bool(n_passed)
    monkeypatch.setattr(frequency_screen, "_SAMPLE_ROWS", len(X) // 3)
    monkeypatch.setattr(selection, "promising_pairs", recorded)
    pd.testing.assert_frame_equal(encoder.fit_transform(X, y), unscreened)
    assert passed == [(1, n_passed)]
