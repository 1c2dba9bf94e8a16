"""Estimators that a release saved load, print and predict the same in every later one."""

import inspect
import json
import pickle

import numpy as np
import pandas as pd
import pytest
import skops.io
from samples import GOLDEN, shop
from sklearn.base import clone
from sklearn.utils import estimator_html_repr

from fusion_encoder.integrations.mlflow import TRUSTED_TYPES

FOLDER = GOLDEN / "estimators"
EXPECTED = json.loads((FOLDER / "expected.json").read_bytes())


def load(name, suffix):
    data = (FOLDER / f"{name}.{suffix}").read_bytes()
    return pickle.loads(data) if suffix == "pkl" else skops.io.loads(data, trusted=TRUSTED_TYPES)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", ["pkl", "skops"])
@pytest.mark.parametrize("name", EXPECTED["estimators"])
def test_it_loads_prints_and_predicts_the_same(name, suffix):
    estimator, expected = load(name, suffix), EXPECTED["estimators"][name]
    assert " ".join(repr(estimator).split()) == expected["repr"]
    assert type(estimator).__name__ in estimator_html_repr(estimator)
    assert estimator.mapping_.summary() == expected["summary"]
    result = getattr(estimator, expected["method"])(pd.DataFrame(EXPECTED["rows"]))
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
    assert pickle.loads(pickle.dumps(estimator)).get_params()["match"] == "lenient"
