import datetime as dt
import io
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from samples import CONTAINERS, one_group_each, planted, shop, target

from fusion_encoder import FusedLevelEncoder

LEVELS = {
    "text": ["", "a", "a\0b", "a\0c", "é", "NA"],
    "int": [-1, 0, 7, 2**53, 2**53 + 1],
    "float": [-0.5, 0.1, 7.0, float("inf")],
    "bool": [False, True],
    "date": [dt.date(2020, 1, 1), dt.date(2021, 2, 3)],
    "datetime": [dt.datetime(2020, 1, 1), dt.datetime(2020, 1, 1, 0, 0, 0, 5)],
    "zoned": [dt.datetime(2020, 1, 1, h, tzinfo=dt.UTC) for h in (0, 5)],
    "duration": [dt.timedelta(days=1), dt.timedelta(seconds=5)],
}


def test_every_container_gives_the_same_groups_and_serves_every_other(container):
    X, y = shop()
    X.loc[::7, "a"] = None
    X.loc[::11, "x"] = np.nan
    reference = FusedLevelEncoder()
    expected, encoder = reference.fit_transform(X, y), FusedLevelEncoder()
    out = encoder.fit_transform(container(X), y)
    assert type(out) is type(container(X))
    assert out.shape == X.shape
    assert np.array(out)[:, 0].tolist() == expected.a.tolist()
    for other in CONTAINERS.values():
        for rows in (X, X[:1], X[:0]):
            assert (
                np.array(encoder.transform(other(rows)))[:, 0].tolist()
                == reference.transform(rows).a.tolist()
            )


@pytest.mark.filterwarnings("error", "ignore:X does not have valid feature names")
@pytest.mark.parametrize("kind", LEVELS)
@pytest.mark.parametrize("repeats", [1, 40])
def test_levels_of_each_type_are_found_in_each_dtype(kind, repeats):
    levels = [*LEVELS[kind], None]
    encoder, series = one_group_each(levels), pl.DataFrame({"c": levels * repeats})
    tables = [series, series.to_pandas(use_pyarrow_extension_array=True), series.to_arrow()]
    if kind != "int":  # with a null, these would be floats
        tables += [series.to_pandas(), series.to_numpy()]
    if kind == "zoned":  # numpy has no zones
        tables[-1] = series.with_columns(pl.col("c").dt.convert_time_zone("Asia/Tokyo"))
    for table in tables:
        out = encoder.transform(table)
        assert (
            np.array(out[:, 0] if isinstance(out, np.ndarray) else out["c"]).tolist()
            == [*range(len(levels))] * repeats
        )


def test_a_mixed_column_keeps_unequal_values_apart_and_equal_ones_together():
    levels = [1, True, "01", 1.5, dt.date(2020, 1, 1), None, 0, False, b"1"]
    encoder = one_group_each(levels)
    assert encoder.mapping_.groups("c") == [[level] for level in levels]
    same = [
        np.float32(1),
        np.True_,
        np.str_("01"),
        Decimal("1.5"),
        pd.Timestamp("2020-01-01"),
        pd.NaT,
        -0.0,
    ]
    assert encoder.transform(pd.DataFrame({"c": same})).c.tolist() == [*range(7)]
    assert [encoder.mapping_.transform_record({"c": v})["c"] for v in same] == [*range(7)]


def test_every_spelling_of_missing_is_one_fitted_level():
    spellings = [
        None,
        np.nan,
        np.float32("nan"),
        pd.NA,
        pd.NaT,
        np.datetime64("NaT"),
        Decimal("NaN"),
    ]
    X = pd.DataFrame({"c": pd.Series((spellings + ["a"] * 7) * 5, dtype=object)})
    mapping = FusedLevelEncoder().fit(X, ([1.0] * 7 + [0.0] * 7) * 5).mapping_
    assert mapping.groups("c") == [["a"], [None]]
    for batch in (pd.DataFrame({"c": [np.nan] * 99}), pl.DataFrame({"c": [None] * 99})):
        assert set(mapping.transform(batch)["c"]) == {1}


def test_odd_columns_beside_a_good_one():
    X, y = shop()
    X = X.assign(
        empty=None,
        single="s",
        unique=[f"id{i}" for i in range(len(y))],
        unused=pd.Categorical(["u"] * len(y), ["u", "v"]),
        binned=pd.cut(X.x, 3),
        gaps=np.nan,
        constant=0.1,
        infinite=np.where(X.x > 2, np.inf, X.x),
        when=pd.Timestamp("2020-01-01"),
    )
    before, encoder = X.copy(), FusedLevelEncoder()
    out = encoder.fit_transform(X, y)
    sizes = {name: len(encoder.mapping_.groups(name)) for name in encoder.mapping_.columns}
    assert sizes == {"a": 3, "b": 3, "empty": 1, "single": 1, "unique": 1, "unused": 1, "binned": 3}
    assert encoder.mapping_.groups("unused") == [["u"]]
    untouched = ["x", "gaps", "constant", "infinite"]
    pd.testing.assert_frame_equal(out[untouched], X[untouched])
    assert set(out.when) == {X.when[0].timestamp()}
    out.iloc[0, 1] = 99.0
    pd.testing.assert_frame_equal(X, before)


@pytest.mark.parametrize("y", [np.full(200, 0.1), np.zeros(200), ["same"] * 200])
def test_a_constant_target_gives_one_group(y):
    assert not FusedLevelEncoder().fit_transform(planted(200)[0], y).to_numpy().any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n", [1, 2, 3, 7])
def test_very_few_rows(n):
    X, signal = planted(n)
    assert FusedLevelEncoder().fit_transform(X, target(signal)).shape == (n, 2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("labels", [["no", "yes"], ["a", "b", "c"]])
def test_a_class_rarer_than_the_folds(labels):
    X, _ = planted(300)
    y = [labels[i % (len(labels) - 1)] for i in range(299)] + labels[-1:]
    encoder = FusedLevelEncoder(output="effect")
    assert np.abs(encoder.fit_transform(X, y)).max(axis=None) < 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shrinkage", ["auto", 0])
def test_perfect_separation(shrinkage):
    X, signal = planted(1000, (30,))
    encoder = FusedLevelEncoder(shrinkage=shrinkage, lambda_fusion=1e-3)
    assert encoder.fit_transform(X, signal > 0).a.tolist() == (signal > 0).tolist()
    assert np.isfinite(encoder.mapping_.to_frame().effect).all()


def test_read_only_arrays():
    rng = np.random.default_rng(0)
    X, y, weight = rng.integers(0, 20, (500, 2)), rng.normal(size=500), np.ones(500)
    y += 5 * (X[:, 0] % 2)
    for array in X, y, weight:
        array.flags.writeable = False
    encoder = FusedLevelEncoder([0])
    assert encoder.fit_transform(X, y, weight).tolist() == (X % [2, 99]).tolist()


def test_rows_align_by_position_and_columns_by_name(fitted):
    encoder, X, y = fitted
    shuffled = X.set_axis(np.arange(len(X))[::-1] // 2)
    other = FusedLevelEncoder()
    out = other.fit_transform(shuffled, pd.Series(y), pd.Series(np.ones(len(y)), index=y))
    assert other.mapping_ == encoder.mapping_
    assert out.index.equals(shuffled.index)
    assert out.x.tolist() == X.x.tolist()
    mixed = X[["b", "x", "a"]].assign(extra=1)
    pd.testing.assert_frame_equal(encoder.transform(mixed), encoder.transform(X))
    assert list(encoder.mapping_.transform(mixed)) == ["b", "x", "a", "extra"]
    with pytest.raises(ValueError, match=r"lacks the columns \['b'\]"):
        encoder.transform(X.drop(columns="b"))
    with pytest.raises(ValueError, match="lacks the column 'b'"):
        encoder.mapping_.transform_record({"a": "a1"})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["float", "bool", "date", "datetime", "zoned"])
def test_a_table_that_went_through_text_encodes_the_same(kind):
    encoder, X = one_group_each(LEVELS[kind]), pd.DataFrame({"c": LEVELS[kind]})
    text = X.to_csv(index=False)
    tables = [pd.read_csv(io.StringIO(text)), pd.read_csv(io.StringIO(text), dtype=str)]
    if kind != "float":  # JSON has no infinity
        tables.append(pd.read_json(io.StringIO(X.to_json(date_format="iso", date_unit="us"))))
    for table in tables:
        assert encoder.transform(table).c.tolist() == [*range(len(X))]


def with_cell(X, value):
    X = X.astype({"a": object})
    X.at[3, "a"] = value
    return X


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X, y: (X, np.where(y > 2, np.nan, y)), "y has NaN"),
        (lambda X, y: (X, np.where(y > 2, np.inf, y)), "y has NaN, infinite"),
        (lambda X, y: (X, [None, *["a", "b", "c"] * 33]), "y has missing"),
        (lambda X, y: (X, [np.nan, *["a", "b", "c"] * 33]), "y has missing"),
        (lambda X, y: (X, pd.array([None, *[1, 2, 3] * 33], "Int64")), "y has (NaN|missing)"),
        (lambda X, y: (X, y[1:]), "100 rows, but y has 99"),
        (lambda X, y: (X, y, -np.ones(100)), "sample_weight has negative"),
        (lambda X, y: (X, y, np.zeros(100)), "every weight is zero"),
        (lambda X, y: (X, y, None, [1, 2]), "groups has shape"),
        (lambda X, y: (with_cell(X, [1]), y), "Column 'a'.*unhashable type list"),
        (lambda X, y: (with_cell(X, (1, 2)), y), "Column 'a'.*unsupported type tuple"),
        (lambda X, y: (X.set_axis(["a", "x", "a"], axis=1), y), r"duplicate column names: \['a'\]"),
        (lambda X, y: (X[:0], y[:0]), "no rows"),
    ],
)
def test_bad_data_is_named_and_leaves_the_fit_alone(change, message):
    X, y = shop(100)
    encoder = FusedLevelEncoder().fit(X, y)
    before = dict(vars(encoder))
    for method in encoder.fit, encoder.fit_transform:
        with pytest.raises(ValueError, match=message):
            method(*change(X, y))
    assert vars(encoder).keys() == before.keys()
    assert all(value is before[key] for key, value in vars(encoder).items())


@pytest.mark.parametrize(
    "bad",
    [
        {"cols": ["nope"]},
        {"cols": ["a", "a"]},
        {"output": "codes"},
        {"target_type": "binary"},
        {"target_type": "count"},
        {"lambda_fusion": -1},
        {"lambda_sparsity": []},
        {"shrinkage": [np.nan]},
        {"max_groups": 0},
        {"min_levels": 2.5},
        {"solver": "gurobi"},
        {"time_limit": 0},
        {"max_gap": -0.1},
        {"cv": 1},
        {"cv": "five"},
        {"cv": [([0, 1], [1, 2])]},
        {"cv": [([0], [500])]},
        {"cross_fit": "no"},
        {"handle_unknown": "ignore"},
        {"match": None},
        {"n_jobs": 0},
        {"random_state": "a"},
    ],
)
def test_a_bad_argument_is_named(bad):
    (name,) = bad
    with pytest.raises(ValueError, match=rf"\b{name}( must| has|=)"):
        FusedLevelEncoder(**bad).fit(*shop(100))


def test_output_names_may_not_clash():
    X, y = shop()
    with pytest.raises(ValueError, match="'a_0', which is also an output's name"):
        FusedLevelEncoder(output="onehot").fit(X.rename(columns={"x": "a_0"}), y)


def test_measurements_are_not_encoded_in_silence():
    X, y = shop()
    assert FusedLevelEncoder().fit(X.astype(object), y).mapping_.columns == ["a", "b"]
    assert FusedLevelEncoder().fit(X[["x"]].assign(zip=1), y).mapping_.columns == []


def test_whatever_is_not_encoded_passes_through():
    X, y = shop()
    out = FusedLevelEncoder("a").fit_transform(X.assign(z=[[1, 2]] * len(y)), y)
    assert out.z[0] == [1, 2]
    ids = np.array([[1, 2**60 + 25]] * 4, np.uint64)
    assert FusedLevelEncoder([0]).fit_transform(ids, y[:4]).tolist() == [[0, 2**60 + 25]] * 4


def test_integer_column_names():
    X, y = shop()
    X = X.set_axis([2, 0, 1], axis=1)
    encoder = FusedLevelEncoder(output="onehot").fit(X, y)
    assert list(encoder.transform(X))[2:5] == ["2_2", "0", "1_0"]
    np.testing.assert_array_equal(encoder.transform(X.rename(columns=str)), encoder.transform(X))


@pytest.mark.parametrize("n", [2, 200])
@pytest.mark.parametrize("library", ["polars", "objects", "pandas"])
def test_the_hour_that_a_clock_repeats_is_two_instants(library, n):
    instants = [dt.datetime(2020, 10, 25, hour, 30, tzinfo=dt.UTC) for hour in (0, 1)]
    encoder = FusedLevelEncoder(["at"], lambda_fusion=1e-6)
    encoder.fit(pd.DataFrame({"at": instants * 50}), [0.0, 1.5] * 50)
    local = [instant.astimezone(ZoneInfo("Europe/Berlin")) for instant in instants] * (n // 2)
    X = {
        "polars": pl.DataFrame({"at": local}),
        "objects": pd.DataFrame({"at": local}, dtype=object),
        "pandas": pd.DataFrame({"at": local}),
    }[library]
    assert list(encoder.transform(X)["at"]) == [0, 1] * (n // 2)
    assert [encoder.mapping_.transform_record({"at": at})["at"] for at in local[:2]] == [0, 1]


@pytest.mark.parametrize(
    "convert",
    [
        lambda X: pl.from_pandas(X).cast({"k": pl.Int128}),
        lambda X: pa.RecordBatch.from_pandas(X),
        lambda X: as_views(X),
        lambda X: as_views(X).to_pandas(types_mapper=pd.ArrowDtype),
        lambda X: X.astype({"k": ">i4", "x": ">f8"}),
    ],
    ids=["Int128", "RecordBatch", "string_view", "string_view in pandas", "big-endian"],
)
def test_rare_containers_give_the_usual_codes(convert):
    k = np.arange(200) % 7
    X, y = pd.DataFrame({"c": list("abcd") * 50, "k": k, "x": np.sin(np.arange(200))}), k / 2
    expected = FusedLevelEncoder(["c", "k"]).fit_transform(X, y)
    found = FusedLevelEncoder(["c", "k"]).fit_transform(convert(X), y)
    for name in X:
        assert np.array(found[name]).tolist() == expected[name].tolist()


def as_views(X):
    table = pa.Table.from_pandas(X)
    return table.set_column(0, "c", table["c"].cast(pa.string_view()))
