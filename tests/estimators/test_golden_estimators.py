"""Estimators that a release saved load, print and predict the same in every later one."""

import inspect
import json
import pickle

import numpy as np
import pandas as pd
import pytest
import skops.io
from samples import GOLDEN, dated, moved_by_themselves, planted, shop, target
from sklearn.base import clone
from sklearn.utils import estimator_html_repr

from fusion_encoder.integrations.mlflow import TRUSTED_TYPES

FOLDER = GOLDEN / "estimators"
RELEASES = [json.loads(file.read_bytes()) for file in sorted(FOLDER.glob("expected*.json"))]
EXPECTED = {
    name: answers | {"rows": release["rows"]}
    for release in RELEASES
    for name, answers in release["estimators"].items()
}


def corrected(text):
    """The second release counted the missing group as a band."""
    return text.replace("age: 2 bands", "age: 1 band").replace("age: 3 bands", "age: 2 bands")


def load(name, suffix):
    data = (FOLDER / f"{name}.{suffix}").read_bytes()
    return pickle.loads(data) if suffix == "pkl" else skops.io.loads(data, trusted=TRUSTED_TYPES)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", ["pkl", "skops"])
@pytest.mark.parametrize("name", EXPECTED)
def test_it_loads_prints_and_predicts_the_same(name, suffix):
    estimator, expected = load(name, suffix), EXPECTED[name]
    as_now = corrected if name < "v3" else str
    assert " ".join(repr(estimator).split()) == as_now(expected["repr"])
    assert type(estimator).__name__ in estimator_html_repr(estimator)
    words = iter(estimator.mapping_.summary().split())  # it has more columns now, and a "weight"
    assert all(word in words for word in as_now(expected["summary"]).split() if word != "rows")
    if "explanation" in expected:
        assert estimator.explain() == expected["explanation"]
    rows = pd.DataFrame(expected["rows"], columns=expected.get("columns"))
    result = getattr(estimator, expected["method"])(rows)
    np.testing.assert_allclose(np.asarray(result, float), np.array(expected["result"], float))


@pytest.mark.parametrize("name", ["v1-unfitted", "v1-encoder", "v1-regressor", "v1-classifier"])
def test_it_has_every_later_argument_and_fits_again(name):
    estimator = load(name, "pkl")
    assert vars(estimator).keys() >= inspect.signature(type(estimator)).parameters.keys()
    X, y = shop(300, "binary")
    assert estimator.fit(X, y).mapping_ == clone(estimator).fit(X, y).mapping_


def test_an_argument_that_a_pickle_lacks_takes_its_default():
    estimator = load("v1-encoder", "pkl")
    del estimator.match
    assert pickle.loads(pickle.dumps(estimator)).get_params()["match"] == "auto"


@pytest.mark.filterwarnings(
    "ignore:.*no longer suit", "ignore:.*but must stay", "ignore:.*a monotone booster"
)
@pytest.mark.parametrize("name", [name for name in EXPECTED if name.startswith("v2")])
def test_its_mapping_can_be_retrained(name):
    estimator = load(name, "pkl")
    X, signal = planted(900, (12, 5))
    X = X.assign(x=np.linspace(-2, 2, 900), age=18.0 + np.arange(900) % 60)
    y = target(signal + 2 * (X.age >= 45).to_numpy(), estimator.target_type_)
    later = clone(estimator).set_params(previous=estimator.mapping_, inertia=np.inf).fit(X, y)
    assert estimator.mapping_.diff(later.mapping_).same_codes
    assert not moved_by_themselves(estimator.mapping_, later.mapping_)


@pytest.mark.filterwarnings("ignore:.*no longer suit", "ignore:.*but must stay")
@pytest.mark.parametrize("name", [name for name in EXPECTED if name.startswith("v3")])
def test_its_names_profiles_and_bands_can_be_retrained(name):
    estimator, rng = load(name, "pkl"), np.random.default_rng(0)
    titles = [title for group in estimator.mapping_.groups("title") for title in group]
    store, month, age = rng.integers((0, 0, 18), (15, 12, 70), (900, 3)).T
    X = pd.DataFrame({"title": rng.choice(titles, 900), "shop": [f"0{2100 + k}" for k in store]})
    X = X.assign(month=month, age=age * 1.0)
    y = target(store % 3 - 1 + (store % 2) * month / 4 + (age >= 45), estimator.target_type_)
    later = clone(estimator).set_params(previous=estimator.mapping_, inertia=np.inf).fit(X, y)
    assert estimator.mapping_.diff(later.mapping_).same_codes
    assert not moved_by_themselves(estimator.mapping_, later.mapping_)
    assert list(later.mapping_.transform(X)) == list(estimator.mapping_.transform(X))


@pytest.mark.filterwarnings("ignore:.*no longer suit", "ignore:.*its effects are shrunk")
@pytest.mark.parametrize("name", [name for name in EXPECTED if name.startswith("v4")])
def test_its_time_dates_and_ids_can_be_retrained(name):
    estimator = load(name, "pkl")
    X, signal, _ = dated(900, days=90, drift=4, shops=16, start=320)
    X = X.assign(till=100 + 7 * (X.index % 24), at=X.day.astype(str))
    X["due"] = X.pop("day").dt.strftime("%d/%m/%Y")
    y = signal > 0 if estimator.target_type_ == "binary" else target(signal, estimator.target_type_)
    later = clone(estimator).set_params(previous=estimator.mapping_, inertia=np.inf).fit(X, y)
    changes = estimator.mapping_.diff(later.mapping_)
    assert (changes.same_codes, changes.rows_moved) == (True, 0)
    assert list(later.mapping_.transform(X)) == list(estimator.mapping_.transform(X))


@pytest.mark.filterwarnings("ignore:.*no longer suit", "ignore:.*its effects are shrunk")
@pytest.mark.parametrize("name", ["v5-boosting", "v5-classes"])
def test_its_calendar_and_label_delay_can_be_retrained(name):
    estimator = load(name, "pkl")
    X, signal, _ = dated(900, days=90, drift=4, shops=24, start=440)
    X = X.assign(shop=X.shop.str[1:].str.zfill(3), at=X.day.astype(str))
    X["title"] = np.resize(["junior cook", "senior cook", "chief pilot"], len(X))
    X["due"] = X.day.dt.strftime("%d/%m/%Y")
    X, y = X[estimator.feature_names_in_], target(signal, estimator.target_type_)
    later = clone(estimator).set_params(previous=estimator.mapping_, inertia=np.inf).fit(X, y)
    changes = estimator.mapping_.diff(later.mapping_)
    assert (changes.same_codes, changes.rows_moved) == (True, 0)
    assert list(later.mapping_.transform(X)) == list(estimator.mapping_.transform(X))
