"""One set of cases on every engine. ``make test-sql`` adds those that need a server."""

import datetime as dt
import itertools
import os
from decimal import Decimal

import engines
import numpy as np
import pandas as pd
import pytest
from samples import crossed, one_group_each

from fusion_encoder import FusedLevelEncoder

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
numbers = itertools.count()


@pytest.fixture(
    scope="module", params=[pytest.param(e, marks=pytest.mark.xdist_group(e)) for e in ENGINES]
)
def engine(request):
    with getattr(engines, request.param)() as engine:
        yield engine


def stored_as(kind, value):
    if value is None or kind not in ("integer", "float", "timestamp"):
        return value
    return {"integer": int, "float": float}.get(kind, lambda v: pd.Timestamp(v).to_pydatetime())(
        value
    )


def both_forms(engine, mapping, kinds, rows):
    """The outputs of the query with CASEs, and of the one that joins."""
    table, lookup = f"my table {next(numbers)}", f"lookup_{next(numbers)}"
    fill = mapping.to_sql_lookup(lookup, dialect=engine.dialect)
    rows = [[i, *map(stored_as, kinds.values(), row)] for i, row in enumerate(rows)]
    engine.create(table, {"i": "integer"} | kinds, rows)
    for statement in fill:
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
