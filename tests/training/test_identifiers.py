"""Columns with about one row a level, and inputs that have the name of an added output."""

import pickle

import numpy as np
import pandas as pd
import pytest
from samples import crossed, planted, target
from sklearn.model_selection import KFold
from test_names import titles
from test_profiles import trending

from fusion_encoder import FusedLevelClassifier, FusedLevelEncoder, FusedLevelRegressor

pytestmark = pytest.mark.filterwarnings("error")
KINDS = ["continuous", "binary", "count", "amount", "multiclass"]


def with_id(X, y, repeats):
    """The table with a unique text id, and its first rows once more."""
    ids = [f"{k:08x}" for k in np.random.default_rng(9).choice(16**8, len(X), replace=False)]
    rows = np.r_[0 : len(X), 0:repeats]
    return X.assign(id=ids).iloc[rows].reset_index(drop=True), y[rows]


@pytest.mark.parametrize("repeats", [0, 1, 45])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("predicts", [False, True])
def test_an_id_takes_nothing_from_the_other_columns(predicts, kind, repeats):
    X, signal = planted(3000, (30,))
    y = target(signal, kind)
    predictor = FusedLevelClassifier if kind in ("binary", "multiclass") else FusedLevelRegressor
    model = (predictor if predicts else FusedLevelEncoder)(target_type=kind)
    alone = model.fit(X, y).shrinkage_["a"]
    model.fit(*with_id(X, y, repeats))
    assert len(model.mapping_.groups("id")) == 1
    assert model.shrinkage_["a"] == pytest.approx(alone, rel=0.25)
    assert "about one row a level: id." in " ".join(model.explain().split())


@pytest.mark.parametrize("weights", ["whole", "fractions"])
def test_a_weighted_id_is_no_set_of_repeats(weights):
    X, signal = planted(3000, (30,))
    rng = np.random.default_rng(0)
    weight = rng.integers(1, 5, 3001) if weights == "whole" else rng.gamma(4, size=3001)
    model = FusedLevelRegressor().fit(*with_id(X, target(signal), 1), weight)
    assert len(model.mapping_.groups("id")) == 1
    assert model.score(X.assign(id="new"), signal) > 0.95


def test_a_table_of_averages_keeps_its_one_row_a_level():
    rng = np.random.default_rng(0)
    X, rows = pd.DataFrame({"zip": np.arange(300).astype(str)}), rng.integers(50, 500, 300)
    y = np.arange(300) % 2 + rng.normal(size=300) / np.sqrt(rows)
    effects = FusedLevelEncoder(output="effect").fit(X, y, rows).transform(X).zip
    assert np.corrcoef(effects, y)[0, 1] > 0.98


@pytest.mark.parametrize("repeats", [0, 1])
def test_an_id_hides_no_pair_profile_or_name(repeats):
    (shops, trend, _), (jobs, pay) = trending(6000, 60), titles()
    for X, y in crossed(6000), (shops, target(trend)), (jobs, target(pay)):
        X = X.drop(columns="day", errors="ignore")
        alone, beside = FusedLevelEncoder.for_boosting(), FusedLevelEncoder.for_boosting()
        added = set(alone.fit_transform(X, y)) - set(X)
        assert set(beside.fit_transform(*with_id(X, y, repeats))) - {*X, "id"} == added
        assert added or "names together: title." in beside.explain()


def test_the_one_large_level_of_an_id_keeps_its_effect():
    X, signal = planted(6000, (30,))
    X, y = with_id(X, target(signal), 0)
    guest = X.index < 300
    X.loc[guest, "id"] = None
    encoder = FusedLevelEncoder(output="effect").fit(X, y + 2 * guest)
    effect = encoder.transform(X).id
    assert effect[guest].mean() - effect[~guest].mean() == pytest.approx(2, abs=0.5)
    assert np.corrcoef(encoder.transform(X).a, signal)[0, 1] > 0.995


def test_new_ids_raise_no_warning_and_no_flag():
    X, signal = planted(3000, (30,))
    X, y = with_id(X, target(signal), 1)
    encoder = pickle.loads(pickle.dumps(FusedLevelEncoder().fit(X, y)))
    new = X.assign(id=["9731e489", "0e10", *(f"new {k}" for k in range(2999))])
    assert set(encoder.transform(new).id) == {0}
    assert not encoder.mapping_.monitor(new, y).flags


def test_hex_ids_are_not_taken_for_the_same_number():
    X = pd.DataFrame({"id": ["1604e816", "0000e123", "a"] * 20})
    mapping = FusedLevelEncoder().fit(X, [0, 1, 5.5] * 20).mapping_
    assert len(mapping.transform(pd.DataFrame({"id": ["9731e489", "0000e124", "a"]}))) == 3


@pytest.mark.parametrize("encoded", [False, True])
def test_an_added_output_gives_way_to_an_input_of_its_name(encoded):
    X, signal, _ = trending(3000, 30)
    asked = {"profiles": ["shop"], "interactions": [("shop", "month")]}
    encoder, y = FusedLevelEncoder(frequency=True, cv=KFold(3), **asked), target(signal)
    expected = encoder.fit(X, y).transform(X)
    added = list(expected)[2:]
    wider = X.assign(**dict.fromkeys([*added, "shop_profile_1_"], "text" if encoded else 1.0))
    mapping = pickle.loads(pickle.dumps(encoder.fit(wider, y).mapping_))
    renamed = {name: name + "_" for name in added} | {"shop_profile_1": "shop_profile_1__"}
    out = mapping.transform(wider)
    assert list(out) == [*wider, *renamed.values()]
    assert out[list(renamed.values())].to_numpy().tolist() == expected[added].to_numpy().tolist()
    assert mapping.transform_record(wider.iloc[0].to_dict()) == out.iloc[0].to_dict()
    assert mapping.groups(("month", "shop")) == mapping.groups("shop_x_month_")
    assert list(FusedLevelEncoder(previous=mapping).fit_transform(wider, y)) == list(out)
