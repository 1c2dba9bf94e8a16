"""Pairs and frequencies, wherever a mapping goes."""

import csv
import datetime as dt
import io
import json
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from samples import crossed

from fusion_encoder import FusedLevelEncoder, LevelMapping
from fusion_encoder.integrations.category_encoders import to_ordinal_encoder

pytestmark = pytest.mark.filterwarnings("error")

PAIRS = [("a", "b"), ("a", "x"), ("b", "day")]
FIXED = {"lambda_fusion": 1e-4, "shrinkage": 1, "max_groups": 4}


def fit(X, y, **arguments):
    return FusedLevelEncoder(**{"interactions": PAIRS, "frequency": True} | FIXED | arguments).fit(
        X, y
    )


@pytest.fixture(scope="module")
def paired():
    X, y = crossed(2000, (12, 6))
    X.loc[::11, "a"], X.loc[::13, "x"], X.loc[::17, "day"] = None, np.nan, pd.NaT
    return fit(X, y), X, y


def test_pairs_then_frequencies_follow_the_plain_columns(paired):
    encoder, X, y = paired
    pairs = ["a_x_b", "a_x_x", "b_x_day"]
    names = [*X, *pairs, *(f"{name}_frequency" for name in ["a", *pairs])]
    assert list(encoder.transform(X)) == encoder.get_feature_names_out().tolist() == names
    assert (encoder.mapping_.columns, encoder.mapping_.pairs) == (["a", "b"], PAIRS)
    on_array = fit(X[["a", "b"]].to_numpy(), y, interactions=[(1, 0)])
    assert on_array.get_feature_names_out(["p", "q"])[2:].tolist() == [
        "p_x_q",
        "p_frequency",
        "p_x_q_frequency",
    ]
    assert on_array.mapping_.groups((0, 1)) == on_array.mapping_.groups("x0_x_x1")


def test_codes_follow_the_listed_cells_and_their_bands(paired):
    encoder, X, _ = paired
    table = encoder.mapping_.to_frame().query("column == 'a_x_x'")
    rows = X.assign(code=encoder.transform(X).a_x_x)
    for (level, band), group, count in table[["level", "group", "count"]].to_numpy():
        if band is None:
            inside = X.x.isna()
        elif band[0] == "[":
            inside = X.x.between(*json.loads(band[:-1] + "]"), inclusive="left")
        else:
            inside = X.x < float(band[2:]) if band[0] == "<" else X.x >= float(band[2:])
        cell = rows[inside & (X.a.isna() if level is None else X.a == level)]
        assert (len(cell), set(cell.code)) == (count, {group})
    assert table["count"].sum() == len(X)


@pytest.mark.parametrize("output", ["ordinal", "category", "effect", "onehot"])
@pytest.mark.parametrize("kind", ["continuous", "multiclass"])
def test_batches_records_and_files_agree(output, kind, tmp_path):
    X, y = crossed(500, (12, 6), kind)
    encoder = fit(X, y, output=output)
    X = X[:80].copy()
    X.loc[0, "a"], X.loc[1, "b"], X.loc[2, "x"], X.loc[3, "x"] = "new", None, np.inf, np.nan
    expected = encoder.transform(X)
    assert list(expected) == encoder.get_feature_names_out().tolist()
    encoder.mapping_.save(tmp_path / "m.json")
    loaded = LevelMapping.load(tmp_path / "m.json")
    assert loaded == encoder.mapping_ == pickle.loads(pickle.dumps(loaded))
    pd.testing.assert_frame_equal(FusedLevelEncoder.from_mapping(loaded).transform(X), expected)
    records = pd.DataFrame(map(loaded.transform_record, X.to_dict("records")))
    new = expected.columns.drop(["x", "day"])
    np.testing.assert_array_equal(records[new], expected[new].astype(float))


def test_every_container_fits_and_serves_the_same(paired, container):
    encoder, X, y = paired
    expected = encoder.transform(X).iloc[:, 4:].to_numpy()
    other = fit(container(X), y, cols=[0, 1], interactions=[(0, 1), (0, 2), (1, 3)])
    for rows in slice(None), slice(1), slice(0):
        out = other.transform(container(X[rows]))
        out = out[:, 4:] if isinstance(out, np.ndarray | pl.DataFrame) else out.iloc[:, 4:]
        np.testing.assert_array_equal(np.array(out), expected[rows])


def test_each_side_is_matched_leniently_with_one_warning(paired):
    encoder, X, _ = paired
    X = X[1:9]
    expected = encoder.transform(X).drop(columns=["x", "day"])
    as_text = pd.read_csv(io.StringIO(X.to_csv()), index_col=0, dtype={"x": str})
    with pytest.warns(UserWarning, match="Column 'a'.*was taken as") as caught:
        out = encoder.transform(as_text.assign(a=X.a.str.upper()))
    assert len(caught) == 1
    pd.testing.assert_frame_equal(out[expected.columns], expected, check_index_type=False)
    with pytest.raises(ValueError, match=r"Column 'x' is cut into bands.*'1,5'"):
        encoder.transform(X.assign(x="1,5"))
    with pytest.raises(ValueError, match=r"Column 'day' must hold dates"):
        encoder.transform(X.assign(day=1577836800000))
    with pytest.warns(UserWarning, match="Column 'day'.*has a time zone"):
        encoder.transform(X.assign(day=X.day.dt.tz_localize("UTC")))


def test_one_instant_has_one_band_in_every_zone(paired):
    _, X, y = paired
    X = X.assign(day=X.day.dt.tz_localize("UTC"))
    encoder = fit(X, y)
    moved = X.assign(day=X.day.dt.tz_convert("America/New_York"))
    for table in moved, pl.from_pandas(moved), moved.astype({"day": object}):
        assert list(encoder.transform(table)["b_x_day"]) == list(encoder.transform(X).b_x_day)


def test_an_unseen_cell_of_known_levels_is_no_error():
    X, y = crossed(100, (12, 12))
    encoder = fit(X, y, handle_unknown="error")
    everything = X[["a"]].drop_duplicates().merge(X[["b"]].drop_duplicates(), how="cross")
    batch = everything.assign(x=0.0, day=dt.datetime(2020, 1, 1))
    unseen = ~(batch.a + batch.b).isin(X.a + X.b)
    assert (encoder.transform(batch).a_x_b_frequency == 0).equals(unseen)
    assert encoder.mapping_.coverage(batch)["a_x_b"] == {"unknown": unseen.mean(), "missing": 0}


def test_a_pair_reads_well(paired, tmp_path):
    encoder, X, y = paired
    mapping = encoder.mapping_
    assert "a_x_b: 78 cells → 4 groups (unknown cells go to" in mapping.summary()
    assert (
        mapping.to_html().count("<title>a1 × b1: group")
        + mapping.to_html().count("<title>b1 × a1: group")
        == 1
    )
    mapping.to_csv(tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(encoding="utf-8-sig") as file:
        assert {"a1 × b1", "'(missing) × b0"} <= {row["level"] for row in csv.DictReader(file)}
    later = fit(X.replace({"b": {"b5": "b6"}})[["b", "a", "x", "day"]], y).mapping_
    assert mapping.diff(mapping)["a_x_x"].agreement == 1
    change = mapping.diff(later)["a_x_b"]
    assert {cell[1] for cell in change.gone} == {"b5"}
    assert len(change.added) == 13


def test_the_ordinal_encoder_says_what_it_cannot_express(paired):
    with pytest.raises(ValueError, match="cannot add this mapping's pairs"):
        to_ordinal_encoder(paired[0].mapping_)


def test_memory_follows_the_cells_that_occur():
    rng = np.random.default_rng(0)
    X, y = rng.integers(0, 10**6, (30_000, 2)), rng.normal(size=30_000)
    fit(X[:99], y[:99], interactions=[(0, 1)])  # compiles
    tracemalloc.start()
    mapping = fit(X, y, interactions=[(0, 1)]).mapping_
    mapping.transform(X), mapping.transform_record({"x0": 1, "x1": 2}), mapping.to_html()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6  # a byte for every possible cell would be 900 MB
