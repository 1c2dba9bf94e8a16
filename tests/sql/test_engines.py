"""One set of cases on every engine. ``make test-sql`` adds those that need a server."""

import datetime as dt
import itertools
import json
import os
import pickle
import re
from decimal import Decimal
from types import SimpleNamespace

import column_types
import engines
import numpy as np
import pandas as pd
import polars as pl
import pytest
import spellings
from samples import crossed, dated, one_group_each

from fusion_encoder import (
    Bands,
    FusedLevelClassifier,
    FusedLevelEncoder,
    FusedLevelRegressor,
    LevelMapping,
)

ENGINES = os.environ.get("SQL_ENGINES", "duckdb sqlite clickhouse").split()
NAME = "we\"ird' \\ -- name"
NAN, LONG = float("nan"), "0.12345678901234567890123"
TEXTS = ["O'Hare", 'a"b', "back\\", "\\'", "x -- y", "'); DROP TABLE t; --", "", "a\nb", "é", "😀"]


def moments(zone=None):
    times = (1950, 1, 1, 0), (2020, 1, 1, 0), (2020, 1, 1, 2), (2020, 1, 1, 2, 0, 0, 500_001)
    return [dt.datetime(*time, tzinfo=zone) for time in (*times, (2020, 1, 1, 2, 0, 0, 7))]


# The column's kind, its levels, other values to send, and the dialects that must refuse.
CASES = {
    "quotes": ("text", TEXTS, ["?", "e", "😁"], {}),
    "spaces and case": ("text", ["a", "a ", "A", " a"], ["a  ", "B", "á"], {}),
    "variables": ("text", ["${x}", "${env:HOME}", "$", "%s", ":a", "{b}"], ["", "${y}"], {}),
    "integers": ("integer", [-3, 0, 2**60, 2**60 + 1], [99, 2**60 + 2], {}),
    "ids that pandas made floats": ("integer", [1.0, 2.0, 40_000_001.0], [3], {}),
    "integers in a float column": ("float", [0, 1, 2], [NAN, 1.5], {}),
    "floats": ("float", [0.1 + 0.2, 0.3, 1e-300, 7.0, -2.5], [NAN, 0.5], {}),
    "floats that a parser can miss by a bit": (
        "float",
        [
            49.001417,
            -49.001417,
            2.0**70,
            1.5e300,
            *np.random.default_rng(0).normal(size=200).tolist(),
        ],
        [49.001417000000004],
        {},
    ),
    "infinity": ("float", [0.5, float("inf"), -float("inf")], [NAN], {"mariadb": "no infinity"}),
    "decimals": ("decimal", [Decimal("1.25"), Decimal("0.10"), Decimal(30)], [Decimal("1.2")], {}),
    "long decimals": (
        "decimal",
        [Decimal(LONG + "1"), Decimal(LONG + "2"), Decimal(5)],
        [Decimal(LONG + "3")],
        {"sqlite": "as floats"},
    ),
    "booleans": ("boolean", [True], [False], {}),
    "dates": (
        "date",
        [dt.date(1950, 1, 1), dt.date(1970, 1, 1), dt.date(2200, 1, 2)],
        [dt.date(1951, 1, 1)],
        {},
    ),
    "old dates": ("date", [dt.date(1850, 1, 1), dt.date(1900, 1, 1)], [], {"clickhouse": "1900"}),
    "days as timestamps": (
        "timestamp",
        [dt.date(2020, 1, 1), dt.date(2020, 1, 2)],
        moments()[2:],
        {},
    ),
    "timestamps": ("timestamp", moments()[:-1], moments()[-1:], {}),
    "zoned": ("instant", moments(dt.UTC)[:-1], moments(dt.UTC)[-1:], {"mariadb": "time zone"}),
    "times": (
        "time",
        [dt.time(0), dt.time(1, 2, 3), dt.time(1, 2, 3, 500_000)],
        [dt.time(1, 2, 3, 1)],
        {"clickhouse": "time of day", "spark": "time of day"},
    ),
}
TYPE_ERROR = (
    "Conversion Error|Cannot compare|Cannot parse|invalid input|operator does not|CAST_INVALID"
)
numbers = itertools.count()


@pytest.fixture(
    scope="module", params=[pytest.param(e, marks=pytest.mark.xdist_group(e)) for e in ENGINES]
)
def engine(request):
    with getattr(engines, request.param)() as engine:
        for statement in column_types.PREPARE.get(request.param, []):
            engine.run(statement)
        yield engine


def stored_as(kind, value):
    if value is None or kind not in ("integer", "float", "timestamp"):
        return value
    return {"integer": int, "float": float}.get(kind, lambda v: pd.Timestamp(v).to_pydatetime())(
        value
    )


def both_forms(engine, mapping, kinds, rows):
    """The outputs of the query with CASEs, and of the one that joins."""
    table = f"my table {next(numbers)}"
    rows = [[i, *map(stored_as, kinds.values(), row)] for i, row in enumerate(rows)]
    engine.create(table, {"i": "integer"} | kinds, rows)
    return queried(engine, mapping, table)


def queried(engine, mapping, table):
    lookup = f"lookup_{next(numbers)}"
    for statement in mapping.to_sql_lookup(lookup, dialect=engine.dialect):
        engine.run(statement)
    for form in None, lookup:
        query = mapping.to_sql(table, dialect=engine.dialect, keep=["i"], lookup=form)
        yield [[v if v is None else float(v) for v in row[1:]] for row in sorted(engine.run(query))]


def in_python(mapping, kinds, rows):
    frame = pd.DataFrame(rows, columns=list(kinds), dtype=object)
    out = mapping.transform(frame)
    return (
        out.drop(columns=[n for n in kinds if n not in mapping.columns])
        .astype(float)
        .to_numpy()
        .tolist()
    )


@pytest.mark.filterwarnings("ignore:Column")
@pytest.mark.parametrize("missing", [[], [None]], ids=["", "missing level"])
@pytest.mark.parametrize("case", CASES)
def test_sql_equals_transform_or_is_refused(engine, case, missing):
    kind, levels, others, refusals = CASES[case]
    mapping = one_group_each(levels + missing, NAME, match="exact").mapping_
    if cause := refusals.get(engine.dialect):
        for export in mapping.to_sql, mapping.to_sql_lookup:
            with pytest.raises(ValueError, match=f"Column .*ird.*{cause}"):
                export("t", dialect=engine.dialect)
        return
    rows = [[value] for value in [*levels, *others, None] if engine.holds(value)]
    assert len(rows) > 1  # more than the null
    for result in both_forms(engine, mapping, {NAME: kind}, rows):
        assert result == in_python(mapping, {NAME: kind}, rows)


PLACES = ["Boston", "New York", "München", "Straße", "МОСКВА", "İzmir", "Βόλος", "voilà", " Pad "]


@pytest.mark.filterwarnings("ignore:Column")
@pytest.mark.parametrize("missing", [[], [None]], ids=["", "missing level"])
def test_outer_spaces_and_case_are_ignored_as_in_python(engine, missing):
    twins = ["US", "us", "7", "07"]
    mapping = one_group_each(PLACES + twins + missing, handle_unknown="error").mapping_
    cases = str, str.upper, str.lower, str.title, str.strip
    pads = "{}", "{} ", "  {}", "\t{}\r\n", "{}\xa0"
    sent = [
        (pad.format(case(p)), k) for k, p in enumerate(PLACES) for case in cases for pad in pads
    ]
    sent += [(twin, k) for k, twin in enumerate(twins, len(PLACES))]
    sent += [(text, len(PLACES) + 4 if missing else None) for text in ("", " ", "N/A", "null ")]
    sent += [(text, None) for text in ("Us", "US ", "Bostons", "Munchen")]
    for text, code in sent:
        assert mapping.coverage(pd.DataFrame({"c": [text]}))["c"]["unknown"] == (code is None)
        assert code is None or mapping.transform_record({"c": text}) == {"c": code}
    for result in both_forms(engine, mapping, {"c": "text"}, [[text] for text, _ in sent]):
        assert [(text, code) for (text, _), (code,) in zip(sent, result, strict=True)] == sent


@pytest.mark.filterwarnings("ignore:Column")
@pytest.mark.parametrize("kind", ["integer", "float"])
def test_codes_that_lost_their_zeros_find_their_levels(engine, kind):
    mapping = one_group_each(["02108", "00501", "10001"], handle_unknown="error").mapping_
    rows = [[2108], [501], [10001]]
    assert in_python(mapping, {"c": kind}, rows) == [[0], [1], [2]]
    for result in both_forms(engine, mapping, {"c": kind}, [*rows, [7]]):
        assert result == [[0], [1], [2], [None]]


@pytest.mark.filterwarnings("ignore:Column")
def test_another_spelling_reaches_pairs_profiles_and_frequencies(engine):
    X, y = crossed(1500, (12, 5))
    X = X[["a", "b", "x"]].assign(a=X.a.where(X.index % 7 > 0))
    encoder = FusedLevelEncoder(interactions=[("a", "b")], profiles=["a"], frequency=True)
    mapping = encoder.fit(X, y + X.x * (X.a == "a1")).mapping_
    assert {"pair", "profile", "frequency"} < {out.kind for out in mapping.outputs.values()}
    kinds = {"a": "text", "b": "text", "x": "float"}
    rows = X[:60].astype(object).where(X.notna(), None).to_numpy().tolist()
    respelt = [[f"{a or 'n/a'} ".upper(), f" {b}", x] for a, b, x in rows]
    for result in both_forms(engine, mapping, kinds, respelt):
        assert result == in_python(mapping, kinds, rows) == in_python(mapping, kinds, respelt)


@pytest.mark.parametrize("output", ["ordinal", "effect", "onehot"])
def test_pairs_bands_and_frequencies(engine, output):
    X, y = crossed(1500, (12, 5))
    X = X.assign(b=X.b.str[1:].astype(int).where(X.index % 9 > 0), a=X.a.where(X.index % 7 > 0))
    pairs = [("a", "b"), ("a", "x"), ("b", "day"), ("x", "day")]
    encoder = FusedLevelEncoder(["a", "b"], output=output, interactions=pairs, frequency=True)
    mapping = encoder.set_params(lambda_fusion=1e-4, shrinkage=1, max_groups=4).fit(X, y).mapping_
    kinds = {"a": "text", "b": "integer", "x": "float", "day": "timestamp"}
    rows = X[:150].astype(object).where(X.notna(), None).to_numpy().tolist()
    day = dt.datetime(2020, 7, 1)
    rows += [
        ["new", 1, 0.0, day],
        ["a1", 77, -1e9, None],
        ["a2", 2, None, day],
        ["a1", 1, NAN, day],
    ]
    rows = [row for row in rows if all(map(engine.holds, row))]
    for result in both_forms(engine, mapping, kinds, rows):
        np.testing.assert_allclose(result, in_python(mapping, kinds, rows), rtol=1e-15)


@pytest.mark.parametrize("gaps", [False, True])
def test_ordered_bands(engine, gaps):
    X, y = crossed(1500, (12, 5))
    X, y = X[["x", "day"]], y + 3 * (X.x > 0.5) + 3 * (X.day > "2020-07-01")
    X = X.mask(gaps & (np.arange(3000).reshape(-1, 2) % 9 == 0))
    mapping = FusedLevelEncoder(ordered=["x", "day"], max_groups=4).fit(X, y).mapping_
    rows = [*X[:99].astype(object).where(X.notna(), None).to_numpy().tolist(), [None, None]]
    kinds = {"x": "float", "day": "timestamp"}
    for result in both_forms(engine, mapping, kinds, rows):
        assert result == in_python(mapping, kinds, rows)


def test_what_would_raise_is_null(engine):
    mapping = one_group_each("abc", handle_unknown="error", handle_missing="error").mapping_
    for result in both_forms(engine, mapping, {"c": "text"}, [["b"], ["z"], [None]]):
        assert result == [[1], [None], [None]]


def test_many_levels_join_where_a_case_is_too_long(engine):
    levels = [f"level'{k}\\--" for k in range(30_000)]
    mapping = one_group_each(levels, max_groups=5).mapping_
    rows = [[i, level] for i, level in enumerate([*levels[::150], "new", None])]
    engine.create("many", {"i": "integer", "c": "text"}, rows)
    for statement in mapping.to_sql_lookup("many_groups", dialect=engine.dialect):
        engine.run(statement)
    query = mapping.to_sql("many", dialect=engine.dialect, keep="i", lookup="many_groups")
    expected = [[i, mapping.transform_record({"c": level})["c"]] for i, level in rows]
    assert len(query) < 1000
    assert sorted(engine.run(query)) == expected
    other = one_group_each("abc").mapping_.to_sql(
        "many", dialect=engine.dialect, lookup="many_groups"
    )
    with pytest.raises(Exception, match=r"group_[0-9a-f]{12}"):  # not another mapping's codes
        engine.run(other)


@pytest.mark.parametrize("size", [63, 64, 255, 256])
def test_a_long_name_comes_back_whole_or_is_refused(engine, size):
    names = ("é" * 10, "b" * (size - 20 - len("_x__frequency")))
    X, y = crossed(600, (4, 3))
    X = X[["a", "b"]].set_axis(names, axis=1)
    encoder = FusedLevelEncoder(interactions=[names], frequency=True, lambda_fusion=1e-4)
    outputs = list(encoder.fit(X, y).get_feature_names_out())
    assert max(len(name.encode()) for name in outputs) == size
    limit = {"postgres": 63, "mariadb": 255}.get(engine.dialect, size)
    if size > limit:
        with pytest.raises(ValueError, match=f"cuts names at {limit}"):
            encoder.mapping_.to_sql("t", dialect=engine.dialect)
        return
    table = f"typed_{next(numbers)}"  # without those names, which not every table can have
    engine.declare(table, "c VARCHAR(9)", [["a1"]])
    source = ", ".join(f"c AS {engine.quoted(name)}" for name in names)
    query = encoder.mapping_.to_sql("wide", dialect=engine.dialect)
    assert list(engine.frame(f"WITH wide AS (SELECT {source} FROM {table}) {query}")) == outputs


def declared(engine, kind, values):
    """A table with the same values, and a NULL, in the columns c and b."""
    table = f"typed_{next(numbers)}"
    if engine.dialect == "clickhouse" and "Nullable" not in kind:
        kind = f"Nullable({kind})"
    rows = [[i, value, value] for i, value in enumerate([*values, None])]
    engine.declare(table, f"i INT, c {kind}, b {kind}", rows)
    return table


def bands_for(values, column):
    """Cuts that lie on values of the column."""
    if values in column_types.DATES:
        if isinstance(column[0], int):  # as ClickHouse sends a DateTime through Arrow
            return Bands(cuts=column[1:3].tolist(), special=[column[0]])
        zone = dt.UTC if getattr(column[0], "tzinfo", None) else None
        days = [dt.datetime(2020, 1, day, tzinfo=zone) for day in (1, 2)]
        return Bands(cuts=days, special=[dt.datetime(1999, 12, 31, 23, 59, 59, tzinfo=zone)])
    if values in column_types.NUMBERS:
        return Bands(cuts=[0.1, 0.3, 0.7, 2, 4.35, 8.2, 10, 1234568, 1e11], special=[-99.9, -99])
    return None


def fit_each_value(X, bands, tmp_path):
    """Every level and band is a group, and SQL gives NULL for a level that it does not find."""
    X = train = X if bands else X[["c"]]
    if bands and isinstance(X.b[0], str):  # a fit cuts no text, but transform reads it
        dates = isinstance(bands.cuts[0], dt.date)
        train = X.assign(
            b=pd.to_datetime(X.b, format="ISO8601") if dates else X.b.dropna().astype(float)
        )
    encoder = FusedLevelEncoder(["c"], ordered=bands and {"b": bands}, handle_unknown="error")
    encoder.set_params(lambda_fusion=0, shrinkage=0, target_type="continuous", match="exact")
    encoder.fit(pd.concat([train] * 3), np.tile(np.arange(len(X)), 3)).mapping_.save(tmp_path / "m")
    mapping = LevelMapping.load(tmp_path / "m")
    return mapping, mapping.transform(X).astype(float).to_numpy().tolist()


@pytest.mark.filterwarnings("ignore:Column")
@pytest.mark.parametrize("reader", ["driver", "pandas"])
@pytest.mark.parametrize("column_type", column_types.NAMES)
def test_a_fit_on_the_rows_of_a_table_encodes_that_table(engine, column_type, reader, tmp_path):
    if column_type not in column_types.TYPES[engine.dialect]:
        pytest.skip("the engine has no such type")
    kind, values = column_types.TYPES[engine.dialect][column_type]
    case = engine.dialect, column_type, reader
    table = declared(engine, kind, values)
    query = f"SELECT c, b FROM {table} ORDER BY i"
    if reader == "driver":
        X = pd.DataFrame(engine.run(query), columns=["c", "b"], dtype=object)
    else:
        X = engine.frame(query)
    bands = None if case in column_types.MISREAD_IN_BANDS else bands_for(values, X.b)
    mapping, expected = fit_each_value(X, bands, tmp_path)
    if cause := column_types.REFUSED.get(case):
        with pytest.raises(Exception, match=cause):
            list(queried(engine, mapping, table))
    else:
        assert list(queried(engine, mapping, table)) == [expected, expected]


@pytest.mark.parametrize(
    ("levels", "texts"),
    [
        ([dt.time(1, 2), dt.time(1, 2, 3, 500_000)], ["01:02:00.000000", "01:02:03.5"]),
        (moments(dt.UTC)[2:4], ["2020-01-01T02:00:00Z", "2020-01-01 03:00:00.500001+01:00"]),
        (moments(dt.UTC)[2:4], ["2020-01-01 04:00:00+0200", "2020-01-01T04:00:00.500001+02"]),
        (moments(dt.UTC)[1:3], ["2020-01-01T05:30+0530", "2019-12-31T23:00-03"]),
        ([49.001417, 50.25], ["49.001417", "50.250"]),
    ],
)
def test_sqlite_reads_times_and_numbers_in_any_form_of_text(levels, texts):
    mapping = one_group_each(levels, handle_unknown="error").mapping_
    with engines.sqlite() as engine:
        for result in queried(engine, mapping, declared(engine, "TEXT", texts)):
            assert result[:2] == [[0], [1]]


@pytest.mark.filterwarnings("ignore:Column")
@pytest.mark.parametrize(
    ("levels", "banded", "kind", "values"),
    [
        ([1, 2, 7], False, "VARCHAR", ["1", "1.4", "6.5", "7"]),
        ([5, 2**53, 2**53 + 1], False, "DOUBLE", [5.0, 2.0**53]),
        ([5, 2**24, 2**24 + 1], False, "FLOAT", [5.0, 2.0**24]),
        ([dt.date(2020, 1, 1), dt.date(2021, 1, 1)], True, "VARCHAR", ["2020-02-03", "2021-01-01"]),
    ],
)
def test_duckdb_on_a_column_of_another_type_than_in_training(levels, banded, kind, values):
    pytest.importorskip("duckdb")
    ordered = {"c": Bands(cuts=levels[1:])} if banded else None
    mapping = one_group_each(levels, cols=["c"], ordered=ordered).mapping_
    cells = map(np.float32, values) if kind == "FLOAT" else values
    expected = [[mapping.transform_record({"c": cell})["c"]] for cell in cells]
    with engines.duckdb() as engine:
        table = declared(engine, kind, list(map(str, values)))
        assert [form[:-1] for form in queried(engine, mapping, table)] == [expected, expected]


def test_float32_levels_that_a_binary_driver_read(engine, tmp_path):
    kind, values = column_types.TYPES[engine.dialect]["float32"]
    if engine.dialect == "sqlite":
        pytest.skip("it has no float32")
    X = pd.DataFrame({"c": np.array([*values, NAN], np.float32)})
    mapping, expected = fit_each_value(X, None, tmp_path)
    assert list(queried(engine, mapping, declared(engine, kind, values))) == [expected, expected]


@pytest.mark.filterwarnings("ignore:Column")
@pytest.mark.parametrize("word", ["", " NA", "12 kg"])
@pytest.mark.parametrize("value", [1.0, dt.datetime(2020, 1, 1)], ids=["number", "date"])
def test_text_that_is_in_no_band_is_not_given_one(engine, value, word):
    X = pd.DataFrame({"b": [value, None] * 9})
    encoder = FusedLevelEncoder(ordered={"b": Bands(cuts=[value])}, lambda_fusion=0)
    mapping = encoder.fit(X, [0.5, 9] * 9).mapping_
    table = declared(engine, "VARCHAR(30)", [str(value), word])
    codes = [[mapping.transform_record({"b": v})["b"]] for v in (str(value), "", None)]
    if word == "12 kg":
        codes[1] = [None]
    try:
        results = list(queried(engine, mapping, table))
    except Exception as error:
        if engine.dialect in ("sqlite", "mariadb") or not re.search(TYPE_ERROR, str(error)):
            raise
    else:
        assert results == [codes, codes]


@pytest.mark.parametrize("kind", ["continuous", "binary", "multiclass", "count"])
def test_a_prediction_is_the_estimators(engine, kind):
    X, y = crossed(1500, (12, 5), kind)
    X = X.assign(n=X.index % 7).drop(columns="day")
    cls = FusedLevelRegressor if kind in ("continuous", "count") else FusedLevelClassifier
    model = cls(target_type=kind, interactions=[("a", "b")], lambda_fusion=1e-3, lambda_sparsity=0)
    model.fit(X, y)
    rows = [*X[:30].to_numpy().tolist(), ["new", None, None, None], ["a1", "b1", NAN, 3]]
    rows = [[i, *row] for i, row in enumerate(rows) if all(map(engine.holds, row))]
    kinds = {"i": "integer", "a": "text", "b": "text", "x": "float", "n": "integer"}
    engine.create(f"scored_{kind}", kinds, rows)
    query = model.mapping_.to_sql(f"scored_{kind}", dialect=engine.dialect, keep="i", predict=True)
    expected = model.mapping_.predict(pd.DataFrame(rows, columns=list(kinds))).reshape(
        len(rows), -1
    )
    found = np.array(sorted(engine.run(query)), float)[:, 1:]
    np.testing.assert_allclose(found, expected[:, -found.shape[1] :], rtol=1e-7)


def test_text_that_is_no_number_gets_no_prediction(engine):
    X, y = crossed(300, (12, 5), "continuous")
    model = FusedLevelRegressor().fit(X[["a", "x"]], y)
    with pytest.raises(ValueError, match="Column 'x' must hold numbers"):
        model.predict(pd.DataFrame({"a": ["a1"], "x": ["1,5 kg"]}))
    rows = [[i, "a1", x] for i, x in enumerate(["1.5", None, "NaN", "-inf", "1,5 kg"])]
    engine.create("slopes", {"i": "integer", "a": "text", "x": "text"}, rows)
    query = model.mapping_.to_sql("slopes", dialect=engine.dialect, keep="i", predict=True)
    try:
        found = [prediction for _, prediction in sorted(engine.run(query))]
    except Exception:  # each driver has its own
        if engine.dialect in ("sqlite", "mariadb"):
            raise
    else:
        expected = model.predict(pd.DataFrame({"a": "a1", "x": ["1.5", None, "NaN", "-inf"]}))
        assert found == [*map(pytest.approx, expected), None]


def scored(engine, mapping, X):
    """The query's predictions for ``X``, a table of text and floats, and the query's length."""
    table = f"scored_{next(numbers)}"
    kinds = {name: "float" if X[name].dtype == float else "text" for name in X}
    rows = [[i, *row] for i, row in enumerate(X.to_numpy().tolist())]
    engine.create(table, {"i": "integer"} | kinds, rows)
    query = mapping.to_sql(table, dialect=engine.dialect, keep="i", predict=True)
    return np.array(sorted(engine.run(query)), float)[:, 1:], len(query)


def test_a_query_grows_in_step_with_the_classes(engine):
    lengths = {}
    for n_classes in 20, 140:
        rng = np.random.default_rng(0)
        level = rng.integers(0, 4, 3000)
        X = pd.DataFrame({"a": level.astype(str), "x": rng.normal(size=3000)})
        y = (level + rng.integers(0, n_classes, 3000) // (1 + level % 2)) % n_classes
        model = FusedLevelClassifier(lambda_fusion=0, lambda_sparsity=0, shrinkage=1).fit(X, y)
        found, lengths[n_classes] = scored(engine, model.mapping_, X[:5])
        np.testing.assert_allclose(found, model.predict_proba(X[:5]), rtol=1e-7)
    assert lengths[20] < 50_000
    assert lengths[140] < 7.5 * lengths[20]


@pytest.mark.filterwarnings("ignore:This query has")
def test_a_sum_of_over_a_thousand_terms(engine, tmp_path):
    if engine.dialect not in ("sqlite", "duckdb"):
        pytest.skip("the others limit a table's width or a query's length sooner")
    small = FusedLevelRegressor(lambda_fusion=0).fit(
        pd.DataFrame({"a": ["p", "q"] * 9}), [0, 1] * 9
    )
    document = json.loads(small.mapping_.__getstate__()["json"])
    names = [f"x{k}" for k in range(1050)]
    document["inputs"] += names
    document["model"]["numeric"] = [{"name": name, "slope": 0.5, "fill": 0} for name in names]
    (tmp_path / "wide.json").write_text(json.dumps(document))
    wide = LevelMapping.load(tmp_path / "wide.json")
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(2, 1050)), columns=names).assign(a="q")
    np.testing.assert_allclose(scored(engine, wide, X)[0][:, 0], wide.predict(X))


@pytest.mark.parametrize(
    ("match", "width", "n_joins"),
    [*(("exact", n, n) for n in (60, 63, 64)), *(("lenient", n, 2 * n) for n in (30, 31, 32))],
)
def test_a_wide_lookup_is_right_or_refused(engine, match, width, n_joins):
    if engine.dialect not in ("sqlite", "mariadb"):
        pytest.skip("it has no limit on joins")
    X = pd.DataFrame(np.random.default_rng(0).choice(["p", "q"], (200, width))).add_prefix("c")
    mapping = (
        FusedLevelEncoder(lambda_fusion=0, match=match).fit(X, (X == "p").sum(axis=1)).mapping_
    )
    if n_joins > {"sqlite": 63, "mariadb": 60}[engine.dialect]:
        with pytest.raises(ValueError, match=f"needs {n_joins} joins.*Leave out lookup="):
            mapping.to_sql("t", dialect=engine.dialect, lookup="groups")
    else:
        kinds, rows = dict.fromkeys(X, "text"), X[:3].to_numpy().tolist()
        assert (
            list(both_forms(engine, mapping, kinds, rows)) == [in_python(mapping, kinds, rows)] * 2
        )


@pytest.mark.skipif("duckdb" not in ENGINES, reason="it needs DuckDB")
def test_duckdb_rounds_no_zoned_nanoseconds_across_a_cut():
    cut = pd.Timestamp("2020-01-02", tz="UTC")
    X = pd.DataFrame({"at": cut + pd.to_timedelta([-(10**12), -1, 0, 1] * 20, "ns")})
    encoder = FusedLevelEncoder(ordered={"at": Bands(cuts=[cut])}).fit(X, X["at"] >= cut)
    with engines.duckdb() as engine:
        engine.declare("events", '"at" TIMESTAMPTZ_NS', [[str(at)] for at in X["at"][:4]])
        assert engine.run(encoder.mapping_.to_sql("events")) == [[0], [0], [1], [1]]


@pytest.mark.parametrize("year", [1950, 2020])
def test_duckdb_rounds_no_nanoseconds_across_a_cut(engine, year):
    if engine.dialect != "duckdb":
        pytest.skip("only DuckDB takes a frame's nanoseconds as they are")
    cut = pd.Timestamp(year, 1, 2)
    X = pd.DataFrame({"at": cut + pd.to_timedelta([-(10**12), -1, 0, 1] * 20, "ns")})
    encoder = FusedLevelEncoder(ordered={"at": Bands(cuts=[cut])}).fit(X, X["at"] >= cut)
    engine.connection.register("events", X)
    found = engine.frame(encoder.mapping_.to_sql("events", dialect="duckdb"))
    assert found["at"].tolist() == encoder.transform(X)["at"].tolist() == [0, 0, 1, 1] * 20


@pytest.mark.parametrize("kind", ["date", "timestamp", "instant", "text"])
def test_dates_become_the_same_seconds_as_in_python(engine, kind):
    values = moments(dt.UTC if kind == "instant" else None)
    values += [values[0].replace(year=1969, month=12, day=31, microsecond=250_000), None]
    if kind in ("date", "text"):
        convert = dt.datetime.date if kind == "date" else dt.datetime.isoformat
        values = [value and convert(value) for value in values]
    X = pd.DataFrame({"when": pd.Series(values * 20, dtype=object), "c": ["p"] * 70 + ["q"] * 70})
    y = np.arange(140) % 7 * np.where(X.c == "p", 1.0, -1.0)
    mapping = FusedLevelEncoder(dates="numbers", interactions=[("when", "c")]).fit(X, y).mapping_
    if (kind, engine.dialect) == ("instant", "mariadb"):
        with pytest.raises(ValueError, match="'when': mysql cannot turn its values into seconds"):
            mapping.to_sql("t", dialect=engine.dialect)
        return
    table, rows = f"dated_{next(numbers)}", [[value, c] for c in "pq" for value in values]
    engine.create(
        table, {"i": "integer", "when": kind, "c": "text"}, [[i, *r] for i, r in enumerate(rows)]
    )
    expected = mapping.transform(pd.DataFrame(rows, columns=list(X), dtype=object))
    assert expected.when_x_c.nunique() > 2
    found = sorted(engine.run(mapping.to_sql(table, dialect=engine.dialect, keep=["i", "when"])))
    np.testing.assert_array_equal(np.array(found, float)[:, 1:], expected)


@pytest.mark.parametrize("kind", ["timestamp", "text", "integer"])
def test_the_calendar_is_that_of_python(engine, kind):
    X, signal, _ = dated(6000, days=1100, shops=4)
    X["day"] += pd.to_timedelta(np.random.default_rng(1).integers(0, 86_400, 6000), "s")
    y = signal + (X.day.dt.hour > 12) + (X.day.dt.day_of_week > 4) + (X.day.dt.month > 6)
    odd = [dt.datetime(1969, 12, 31, 23, 59, 59, 999_999), dt.datetime(2028, 12, 31), None]
    values = [*X.day[:50].dt.to_pydatetime(), *odd]
    convert = {"text": dt.datetime.isoformat, "integer": dt.datetime.toordinal}.get(kind)
    if convert:
        X["day"], values = X.day.map(convert), [value and convert(value) for value in values]
    mapping = FusedLevelEncoder(time="day", calendar="auto").fit(X, y).mapping_
    table = f"calendar_{next(numbers)}"
    rows = [[i, value, "s1"] for i, value in enumerate(values)]
    engine.create(table, {"i": "integer", "day": kind, "shop": "text"}, rows)
    with pytest.warns(UserWarning, match="lie far outside"):
        expected = [mapping.transform_record({"day": value, "shop": "s1"}) for value in values]
    assert len(expected[0]) == (2 if kind == "integer" else 5)
    found = sorted(engine.run(mapping.to_sql(table, dialect=engine.dialect, keep=["i", "day"])))
    expected = np.array([list(record.values()) for record in expected], float)
    np.testing.assert_array_equal(np.array(found, float)[:, 1:], expected)


@pytest.mark.parametrize("lookup", [False, True])
def test_a_pair_with_the_hour_of_a_zone_is_that_of_python(engine, lookup):
    X, signal, _ = dated(2000, days=100, shops=4)
    X["day"] += pd.to_timedelta(np.random.default_rng(1).integers(0, 86_400, 2000), "s")
    zone = None if engine.dialect == "mariadb" else "America/New_York"  # it refuses zoned times
    X["day"] = X.day.dt.tz_localize("UTC").dt.tz_convert(zone)
    y = signal + 3 * (X.day.dt.hour > 12) * (X.shop == "s1")
    encoder = FusedLevelEncoder(time="day", calendar="auto", interactions=[("shop", "day_hour")])
    mapping = encoder.fit(X, y).mapping_
    change = pd.Timestamp("2024-03-10 07:00Z").tz_convert(zone)
    times = [*X.day[:50], change, change - dt.timedelta(seconds=1)]
    values = [*(time.isoformat() for time in times), None]
    table = f"calendar_{next(numbers)}"
    rows = [[i, value, "s1"] for i, value in enumerate(values)]
    engine.create(table, {"i": "integer", "day": "text", "shop": "text"}, rows)
    how = {"dialect": engine.dialect}
    for statement in mapping.to_sql_lookup(f"{table}_codes", **how) if lookup else ():
        engine.run(statement)
    how |= {"lookup": f"{table}_codes" if lookup else None, "keep": ["i", "day"]}
    expected = mapping.transform(pd.DataFrame({"day": values, "shop": "s1"}))
    assert expected.shop_x_day_hour.nunique() > 1
    assert expected.day_hour.tolist()[50:52] == ([3, 1] if zone else [7, 6])
    found = sorted(engine.run(mapping.to_sql(table, **how)))
    np.testing.assert_array_equal(np.array(found, float)[:, 1:], expected)


def test_durations_and_other_spellings_are_converted_or_refused(engine):
    X = pd.DataFrame({"c": list("pq") * 5, "wait": pd.to_timedelta(np.arange(10) * 1.25, "D")})
    mapping = FusedLevelEncoder(dates="numbers").fit(X, [0, 1.5] * 5).mapping_
    if engine.dialect in ("duckdb", "postgres"):
        engine.declare("waits", "c TEXT, wait INTERVAL", [["p", "1 day 06:00:00.5"]])
        assert engine.run(mapping.to_sql("waits", dialect=engine.dialect)) == [[0, 108_000.5]]
        spans = ["1 year", "3 years 2 months 1 day", "-14 months 06:00:00", "400 days"]
        engine.declare("ages", "c TEXT, wait INTERVAL", [["p", span] for span in spans])
        read = pd.DataFrame(engine.run("SELECT c, wait FROM ages"), columns=["c", "wait"])
        found = engine.run(mapping.to_sql("ages", dialect=engine.dialect))
        assert found == mapping.transform(read).to_numpy().tolist()
    else:
        with pytest.raises(
            ValueError, match=r"Column 'wait'.* cannot turn its values into seconds"
        ):
            mapping.to_sql("waits", dialect=engine.dialect)
    mapping = FusedLevelEncoder(dates="numbers").fit(X.assign(wait="31/01/2024"), [0, 1.5] * 5)
    with pytest.raises(ValueError, match=r"Column 'wait'.* text that is not in ISO format"):
        mapping.mapping_.to_sql("waits", dialect=engine.dialect)


def seconds_in(engine, mapping, values, kind="text"):
    table = f"spelt_{next(numbers)}"
    rows = [[i, value, "p"] for i, value in enumerate(values)]
    engine.create(table, {"i": "integer", "when": kind, "c": "text"}, rows)
    found = engine.run(mapping.to_sql(table, dialect=engine.dialect, keep=["i", "when"]))
    return np.array(sorted(found), float)[:, 1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", spellings.SPELLINGS)
def test_every_spelling_gives_the_same_seconds_everywhere(engine, form):
    texts, seconds = spellings.written(form)
    X = pd.DataFrame({"when": pd.Series(texts, dtype=object), "c": ["p", "q"] * 60})
    encoder = FusedLevelEncoder()
    np.testing.assert_array_equal(encoder.fit_transform(X, np.arange(120) % 2).when, seconds)
    mapping = pickle.loads(pickle.dumps(encoder.mapping_))
    np.testing.assert_array_equal(mapping.transform(pl.from_pandas(X))["when"], seconds)
    records = [mapping.transform_record({"when": text, "c": "p"})["when"] for text in texts]
    np.testing.assert_array_equal(records, seconds)
    if form in spellings.OTHERS or (engine.dialect == "mariadb" and form[-1] in "zZ"):
        with pytest.raises(ValueError, match=r"'when'.*(not in ISO format|no type with a time z)"):
            mapping.to_sql("t", dialect=engine.dialect)
        return
    np.testing.assert_array_equal(seconds_in(engine, mapping, texts), seconds)
    if form in spellings.DIGITS:
        assert np.isnan(seconds_in(engine, mapping, ["soon", "2024x"])).all()
        whole = [int(text) if text and text.isdigit() else None for text in texts]
        np.testing.assert_array_equal(seconds_in(engine, mapping, whole, "integer"), seconds)


@pytest.mark.filterwarnings("ignore:Column 'when'.*time zone")
@pytest.mark.parametrize("seen", ["2024-01-31 09:30:00", "2024-01-31 09:30:00+01:00"])
def test_a_time_has_its_own_offset_and_needs_one_if_the_fit_saw_one(engine, seen):
    if engine.dialect == "mariadb":
        seen = seen[:19]
    X = pd.DataFrame({"when": seen, "c": list("pq") * 5})
    mapping = FusedLevelEncoder(dates="numbers").fit(X, [0, 1.5] * 5).mapping_
    texts = ["1970-01-01T02:00+01:00", "1970-01-01 00:00:01.5-02", "1970-01-01 00:01Z"]
    texts.append("9999-12-31T23:59:59-05:00")
    expected = [3600, 7201.5, 60, 253_402_318_799]
    assert seconds_in(engine, mapping, texts).tolist() == expected
    assert mapping.transform(pd.DataFrame({"when": texts, "c": "p"})).when.tolist() == expected
    bare = NAN if "+" in seen else 43_200
    np.testing.assert_equal(seconds_in(engine, mapping, ["1970-01-01 12:00"]), [bare])
    if engine.dialect in ("duckdb", "postgres"):
        noon = dt.datetime(1970, 1, 1, 12)
        np.testing.assert_equal(seconds_in(engine, mapping, [noon], "timestamp"), [bare])
        assert seconds_in(engine, mapping, [noon.replace(tzinfo=dt.UTC)], "instant") == [43_200]


@pytest.mark.parametrize(
    ("kind", "form", "far"),
    [("text", "%Y-%m-%d", "9999-12-31"), ("integer", "%Y%m%d", 19000101), ("integer", "%Y%j", -1)],
)
def test_a_placeholder_is_missing_as_in_python(engine, kind, form, far):
    times = [far, *map(type(far), pd.date_range("2024-01-01", periods=199).strftime(form))]
    X = pd.DataFrame({"when": times, "c": ["p", "q"] * 100})
    model = FusedLevelRegressor(time="when", interactions=[("when", "c")])
    with pytest.warns(UserWarning, match="'when' has times far outside"):
        mapping = model.fit(X, np.arange(200.0) * (1 + (X.c == "p"))).mapping_
    rows = [[i, time, "p"] for i, time in enumerate([None, *times[::50]])]
    table, batch = f"far_{next(numbers)}", pd.DataFrame(rows, columns=["i", *X])[list(X)]
    engine.create(table, {"i": "integer", "when": kind, "c": "text"}, rows)
    for predict, expected in (False, mapping.transform(batch)), (True, mapping.predict(batch)):
        keep = ["i"] if predict else ["i", "when"]
        query = mapping.to_sql(table, dialect=engine.dialect, keep=keep, predict=predict)
        found = np.array(sorted(engine.run(query)), float)[:, 1:]
        np.testing.assert_allclose(found.squeeze(), expected, rtol=1e-12, atol=1e-6)
        np.testing.assert_array_equal(found[0], found[1])


def test_text_that_is_no_iso_date_gets_no_prediction(engine):
    days = pd.date_range("2024-01-01", periods=200)
    X = pd.DataFrame({"when": days.astype(str), "c": ["p", "q"] * 100})
    model = FusedLevelRegressor(time="when").fit(X, np.arange(200.0))
    good, bad = ["2024-06-30", "N/A", None], ["2025/01/31", "garbage", "2024-02-30", "2024-01-31x"]
    table = f"priced_{next(numbers)}"
    rows = [[i, text, "p"] for i, text in enumerate(good + bad)]
    engine.create(table, {"i": "integer", "when": "text", "c": "text"}, rows)
    query = model.mapping_.to_sql(table, dialect=engine.dialect, keep=["i"], predict=True)
    found = [prediction for _, prediction in sorted(engine.run(query))]
    assert found[:3] == pytest.approx(model.predict(pd.DataFrame({"when": good, "c": "p"})))
    assert found[3:] == [None] * 4


def test_the_query_for_hive_and_spark_2_needs_no_later_function(engine):
    texts, seconds = spellings.written("%Y-%m-%d %H:%M:%S.%f")
    X = pd.DataFrame({"when": texts, "c": ["p", "q"] * 60})
    mapping = FusedLevelEncoder(dates="numbers").fit(X, np.arange(120) % 2).mapping_
    for dialect in "hive", "spark2":
        assert not re.search("TYPEOF|UNIX_MICROS|_NTZ", mapping.to_sql("t", dialect=dialect))
    if engine.dialect == "spark":
        hive = SimpleNamespace(dialect="hive", create=engine.create, run=engine.run)
        np.testing.assert_array_equal(seconds_in(hive, mapping, texts), seconds)
