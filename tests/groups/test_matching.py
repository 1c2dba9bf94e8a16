import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest
from samples import one_group_each

from fusion_encoder import FusedLevelEncoder, FusedLevelRegressor

pytestmark = pytest.mark.filterwarnings("error")

FALLBACK = 1  # of three equally spaced groups


def both_ways(mapping, value):
    """The code from a batch, which must be the code from a record."""
    code = mapping.transform(pd.DataFrame({"c": pd.Series([value], dtype=object)})).c.item()
    assert mapping.transform_record({"c": value}) == {"c": code}
    return code


@pytest.mark.parametrize("match", ["lenient", "exact"])
@pytest.mark.parametrize(
    ("levels", "value", "code"),
    [
        ([5, 6, 7], 7.0, 2),
        ([5, 6, 7], np.int8(7), 2),
        ([5, 6, 7], "7", 2),
        ([5, 6, 7], "7.0", 2),
        (["5", "6", "7"], 7, 2),
        (["5", "6", "7"], 7.0, 2),
        ([2**60, 6, 2**60 + 1], str(2**60 + 1), 2),
        (["False", "?", "True"], True, 2),
        ([False, None, True], 1, 2),
        (["a", "b", "2020-01-02"], dt.date(2020, 1, 2), 2),
        (["A", "b", "a"], "a", 2),
        (["a b", "b", "a  b"], "a  b", 2),
        (["O'Hare", "b", "O’Hare"], "O’Hare", 2),
        ([5, 6, 2**24 + 2], np.float32(2**24 + 2), 2),
        (["a", "b", "c"], "new", FALLBACK),
        (["a", "b", "c"], None, FALLBACK),
    ],
)
def test_silent_matches(match, levels, value, code):
    assert both_ways(one_group_each(levels, match=match).mapping_, value) == code


@pytest.mark.parametrize(
    ("level", "value"),
    [
        ("Boston", " BOSTON\t"),
        ("café", "cafe\u0301"),
        ("straße", "STRASSE"),
        ("A1", "Ａ1"),
        (7, " 7"),
        ("New York", "New  York"),
        ("New York", "New\tYork"),
        ("New York", "\u200bNew\u00a0York"),
        ("O'Hare", "O’Hare"),
        ("a-b", "a–b"),
        ("-7", "-7.0"),
        ("7", "7.00"),
        ("02108", 2108),
        ("02108", 2108.0),
        ("02108", "2108"),
        ("-07", "-7"),
        ("250.10", 250.1),
        (2108, "02108"),
        ("İzmir", "IZMIR"),
        ("Köln", "KÃ¶ln"),
        ("KÃ¶ln", "Köln"),
        ("€5", "â‚¬5"),
        (None, ""),
        (0.1, np.float32(0.1)),
    ],
)
def test_another_spelling_of_one_level_matches_unless_matching_is_exact(level, value):
    levels = [-1.5, "other", level]
    with pytest.warns(UserWarning, match="Column 'c'.*was taken as"):
        assert both_ways(one_group_each(levels).mapping_, value) == 2
    with pytest.warns(UserWarning, match="Column 'c'.*unknown, but may be another spelling"):
        assert both_ways(one_group_each(levels, match="exact").mapping_, value) == FALLBACK


@pytest.mark.parametrize(("level", "value"), [("2108", "02108"), ("40.712776", "40.712777")])
def test_text_that_no_number_could_have_become_is_a_new_level(level, value):
    assert both_ways(one_group_each(["a", "b", level]).mapping_, value) == FALLBACK


def test_a_column_warns_once_without_its_values_and_monitor_counts_them():
    levels = [f"SMITH{k}" for k in range(40)]
    mapping = one_group_each(levels).mapping_
    with pytest.warns(UserWarning, match="Column 'c'.*was taken as") as caught:  # noqa: PT031
        for code, level in enumerate(levels):
            assert both_ways(mapping, level.title()) == code
    assert len(caught) == 1
    assert "smith" not in str(caught[0].message).lower()
    report = mapping.monitor(pd.DataFrame({"c": ["Smith1", "Smith1", "SMITH2 ", "SMITH2", "new"]}))
    assert (report.respelt, report.unknown) == ({"c": 0.6}, {"c": 0.2})
    assert "spell their level differently: c 60.0%" in str(report)


def test_a_filter_that_raises_does_so_for_every_request():
    mapping = one_group_each("abc").mapping_
    for _ in range(2):
        with pytest.raises(UserWarning, match="was taken as"):
            mapping.transform_record({"c": "A"})


@pytest.mark.parametrize(
    ("levels", "value", "cause"),
    [
        (["7", "b", "07"], 7, "another spelling"),
        (["US", "b", "us"], "Us", "another spelling"),
        ([2**60, 5, 2**60 + 1], float(2**60), "every digit"),
        ([str(2**60), "5", str(2**60 + 1)], float(2**60), "every digit"),
        ([40_000_001, 5, 40_000_000], np.float32(40_000_001), "float32"),
        (["40000001", "5", "40000000"], np.float32(40_000_001), "float32"),
        (["DE", "FR", "NA"], np.nan, "CSV"),
        ([dt.date(2020, 1, d) for d in (1, 2, 3)], 1577836800000, "type changed"),
    ],
)
def test_doubt_names_the_cause(levels, value, cause):
    with pytest.warns(UserWarning, match=f"Column 'c'.*{cause}") as caught:
        assert both_ways(one_group_each(levels).mapping_, value) == FALLBACK
    (warning,) = caught
    assert str(value) not in str(warning.message)


@pytest.mark.parametrize("batch", [["x", "y"], [None, None], ["x", None]])
def test_a_column_never_turns_all_unknown_in_silence(batch):
    with pytest.warns(UserWarning, match="Column 'c': every value is unknown"):
        one_group_each("abc").transform(pd.DataFrame({"c": batch}))


def test_error_handlers():
    strict = one_group_each(["a", "b", "02108"], handle_unknown="error", match="exact").mapping_
    assert both_ways(strict, None) == FALLBACK
    with pytest.raises(ValueError, match=r"Column 'c': 2108.*another spelling"):
        strict.transform(pd.DataFrame({"c": [2108]}))
    with pytest.raises(ValueError, match="Column 'c': 'z' is an unknown level"):
        strict.transform_record({"c": "z"})
    with pytest.raises(ValueError, match="Column 'c' has missing"):
        one_group_each(["a", None], handle_missing="error")
    with pytest.raises(ValueError, match="Column 'c' has missing"):
        both_ways(one_group_each("abc", handle_missing="error").mapping_, np.nan)


@pytest.mark.parametrize("arguments", [{}, {"ordered": ["at"], "dates": "keep"}])
def test_a_time_without_a_zone_is_refused_if_training_had_one(arguments):
    at = pd.date_range("2024-10-01", periods=90, freq="h", tz="Europe/Berlin")
    X = pd.DataFrame({"c": list("abc") * 30, "at": at})
    mapping = FusedLevelEncoder(**arguments).fit(X, np.arange(90.0)).mapping_
    bare = X.assign(at=at.tz_localize(None))
    for table in bare, bare.astype({"at": str}), pl.from_pandas(bare):
        with pytest.raises(ValueError, match=r"Column 'at' has a time without a zone.*tz_localize"):
            mapping.transform(table)
    with pytest.raises(ValueError, match="Column 'at' has a time without a zone"):
        mapping.transform_record({"c": "a", "at": "2024-10-01T08:00"})
    expected = mapping.transform(X).iloc[0].to_dict()
    for time in at[0].isoformat(), at[0] + pd.Timedelta(1, "ns"):
        assert mapping.transform_record({"c": "a", "at": time}) == expected


def test_an_output_never_overwrites_another_value():
    mapping, record = one_group_each("abc", output="onehot").mapping_, {"c": "a", "c_1": "mine"}
    with pytest.raises(ValueError, match="'c_1', which is also an output"):
        mapping.transform_record(record)
    with pytest.raises(ValueError, match="'c_1', which is also an output"):
        mapping.transform(pd.DataFrame([record]))


def test_an_encoded_column_may_be_named_like_anothers_output():
    X = pd.DataFrame({"c": list("aabb") * 9, "c_1": list("pq") * 18})
    mapping = FusedLevelEncoder(output="onehot").fit(X, np.arange(36) % 4).mapping_
    record = mapping.transform_record(X.iloc[3].to_dict())
    assert record == mapping.transform(X).iloc[3].to_dict()
    assert record == {"c_0": 0, "c_1": 1, "c_1_0": 0, "c_1_1": 1}


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]", "category", "polars"])
@pytest.mark.parametrize("repeats", [1, 3])
def test_ids_that_float32_has_rounded(dtype, repeats):
    ids = np.arange(40_000_000, 40_000_041)
    X = pd.DataFrame({"c": np.tile(ids, repeats).astype("float32")})
    X = pl.from_pandas(X) if dtype == "polars" else X.astype(dtype)
    mapping = one_group_each(ids.tolist(), match="exact", handle_unknown="error").mapping_
    assert mapping.coverage(X)["c"]["unknown"] == 1
    with pytest.raises(ValueError, match=r"Column 'c'.*float32 cannot hold every digit"):
        mapping.transform(X)
    with pytest.warns(UserWarning, match="Column 'c' has ids that are too long for float32"):
        FusedLevelEncoder().fit(X, np.arange(len(X)) / 2)


def test_going_by_position_warns_as_scikit_learn_does(fitted):
    encoder, X, y = fitted
    with pytest.warns(UserWarning, match="X does not have valid feature names, but FusedLevelEnc"):
        encoder.transform(X.to_numpy())
    model = FusedLevelRegressor(lambda_fusion=0.1).fit(X.to_numpy(), y)
    model.predict(pd.DataFrame(X.to_numpy()))  # numbers are no names
    with pytest.warns(UserWarning, match="X has feature names, but FusedLevelRegressor was fit"):
        model.predict(X)
