import datetime as dt
import pickle

import category_encoders as ce
import numpy as np
import pandas as pd
import pytest
from samples import one_group_each, shop
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from fusion_encoder import FusedLevelEncoder
from fusion_encoder.integrations.category_encoders import to_ordinal_encoder

LEVELS = {
    "VARCHAR": [
        "O'Hare",
        'a"b',
        "back\\",
        "\\'",
        "x -- y",
        "'); DROP TABLE t; --",
        "",
        "a\nb",
        "é",
        "?",
    ],
    "BIGINT": [-3, 0, 2**60, 2**60 + 1, 99],
    "DOUBLE": [0.1 + 0.2, 0.3, 1e-300, 7.0, float("inf"), 0.5],
    "BOOLEAN": [False, True],
    "DATE": [dt.date(2020, 1, day) for day in (1, 2, 3)],
    "TIMESTAMP": [dt.datetime(2020, 1, 1, hour) for hour in (0, 2, 3)],
}


@pytest.mark.parametrize("kind", LEVELS)
@pytest.mark.parametrize("missing", [[], [None]])
def test_the_ordinal_encoder_gives_the_same_codes(kind, missing):
    mapping = one_group_each(LEVELS[kind][:-1] + missing).mapping_
    exported = pickle.loads(pickle.dumps(to_ordinal_encoder(mapping)))
    X = pd.DataFrame({"c": pd.Series([*LEVELS[kind], None], dtype=object)})
    assert isinstance(exported, ce.OrdinalEncoder)
    assert exported.transform(X).c.tolist() == mapping.transform(X).c.tolist()


def test_the_ordinal_encoder_on_a_whole_table_or_array(fitted):
    encoder, X, y = fitted
    X = X.replace({"a": {"a0": "new"}, "b": {"b2": None}})
    np.testing.assert_array_equal(
        to_ordinal_encoder(encoder.mapping_).transform(X), encoder.transform(X)
    )
    mapping = FusedLevelEncoder().fit(X.to_numpy(), y).mapping_
    np.testing.assert_array_equal(
        to_ordinal_encoder(mapping).transform(X.to_numpy()), mapping.transform(X.to_numpy())
    )


def test_a_batch_whose_index_repeats():
    mapping = one_group_each(["a", "b", "c", None]).mapping_
    X = pd.DataFrame({"c": ["a", None, "new", None, "c"]}, index=[5, 5, 0, 0, 5])
    pd.testing.assert_frame_equal(
        to_ordinal_encoder(mapping).transform(X), mapping.transform(X), check_dtype=False
    )


def test_groups_feed_weight_of_evidence():
    X, y = shop(4000, "binary")
    pipeline = make_pipeline(
        FusedLevelEncoder(output="category"), ce.WOEEncoder(), LogisticRegression()
    )
    assert pipeline.fit(X[:3000], y[:3000]).score(X[3000:], y[3000:]) > 0.78
    assert pipeline[:2].transform(X).a.nunique() == len(pipeline[0].mapping_.groups("a"))
