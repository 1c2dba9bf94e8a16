"""The SQL's text, for dialects that no test can execute, and what is refused for all."""

import datetime as dt
import json

import duckdb
import engines
import pandas as pd
import pytest
import sqlglot
from samples import GOLDEN, one_group_each

from fusion_encoder import LevelMapping

TEXTS = ["O'Hare", 'a"b', "back\\", "\\'", "x -- y", "'); DROP TABLE t; --", "a\nb", "é"]
DIALECTS = ["bigquery", "databricks", "oracle", "redshift", "snowflake", "trino", "tsql"]


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_parser_reads_the_levels_back(dialect):
    mapping = one_group_each(TEXTS, handle_unknown="error", match="exact").mapping_
    create, insert = mapping.to_sql_lookup("db.groups", dialect=dialect)
    for sql in mapping.to_sql("db.t", dialect=dialect), insert:
        parsed = sqlglot.parse_one(sql, dialect)
        literals = parsed.find_all(sqlglot.exp.Literal, sqlglot.exp.National)
        assert {literal.this for literal in literals if not literal.is_number} == set(TEXTS)
    assert isinstance(sqlglot.parse_one(create, dialect), sqlglot.exp.Create)
    joined = mapping.to_sql("db.t", dialect=dialect, lookup="db.groups")
    assert sqlglot.parse_one(joined, dialect).find(sqlglot.exp.Join)


@pytest.mark.parametrize("dialect", [*DIALECTS, "hive"])
def test_a_lenient_query_folds_its_text_in_every_dialect(dialect):
    mapping = one_group_each(["Boston", "O'Hare", None], handle_unknown="error").mapping_
    for lookup in None, "groups":
        query = sqlglot.parse_one(mapping.to_sql("t", dialect=dialect, lookup=lookup), dialect)
        assert query.find(sqlglot.exp.Lower).find(sqlglot.exp.Trim)
    for sql in mapping.to_sql("t", dialect=dialect), mapping.to_sql_lookup("g", dialect=dialect)[1]:
        literals = sqlglot.parse_one(sql, dialect).find_all(sqlglot.exp.Literal)
        assert {"boston", "o'hare", "n/a"} <= {literal.this for literal in literals}


@pytest.mark.parametrize("dialect", ["snowflake", "oracle"])
def test_ordinary_names_are_those_that_the_engine_stores(dialect):
    mapping = one_group_each("abc", "zip").mapping_
    sql = mapping.to_sql("sales.orders", dialect=dialect, keep=["order id"])
    assert all(name in sql for name in ('"SALES"."ORDERS"', '."ZIP"', '."order id"'))
    assert '"sales"."orders"' in mapping.to_sql("sales.orders", dialect=dialect, exact_names=True)


def test_oracle_dates_are_literals_that_no_session_changes():
    sql = one_group_each([dt.date(2020, 1, 2), dt.date(2020, 1, 3)]).mapping_.to_sql(
        "t", dialect="oracle"
    )
    assert "DATE '2020-01-0" in sql
    assert "CAST" not in sql


@pytest.mark.filterwarnings("error")
def test_a_case_that_outgrows_its_dialect_warns():
    mapping = one_group_each([f"a long level, {k}" for k in range(20_000)], max_groups=9).mapping_
    mapping.to_sql("t", dialect="bigquery")
    with pytest.warns(UserWarning, match="clickhouse takes 262,144.*lookup="):
        mapping.to_sql("t", dialect="clickhouse")
    with pytest.warns(UserWarning, match="postgres compiles.*jit.*lookup="):
        mapping.to_sql("t", dialect="postgres")
    mapping.to_sql("t", dialect="postgres", lookup="groups")


@pytest.mark.parametrize(
    ("levels", "dialect", "cause"),
    [
        ([1, "a"], "duckdb", "mixes numbers and text"),
        ([0.5, 2**60 + 1], "duckdb", "no float holds"),
        (["a\0", "b"], "duckdb", "no literal"),
        ([10**40, 1], "duckdb", "at most 38 digits"),
        (["", "a"], "oracle", "empty text as NULL"),
    ],
)
def test_what_cannot_match_is_refused(levels, dialect, cause):
    with pytest.raises(ValueError, match=f"Column 'c'.*{cause}"):
        one_group_each(levels, handle_unknown="error").mapping_.to_sql("t", dialect=dialect)


def test_names_that_an_engine_would_change_or_confuse_are_refused():
    with pytest.raises(ValueError, match="would substitute"):
        one_group_each("ab", "${x}").mapping_.to_sql("t", dialect="spark")
    with pytest.raises(ValueError, match="names 'C' and 'c' for one"):
        one_group_each("ab").mapping_.to_sql("t", keep=["C"])


def test_duckdb_reads_a_categorical_frame():
    mapping, X = one_group_each("abc").mapping_, pd.DataFrame({"c": pd.Categorical(list("cza"))})
    assert duckdb.from_df(X).query("t", mapping.to_sql("t")).fetchall() == [(2,), (1,), (0,)]


def test_a_lookup_table_that_a_release_filled_still_serves():
    mapping = LevelMapping.load(GOLDEN / "v2-retrained.json")
    records = json.loads((GOLDEN / "records-v2-retrained.json").read_bytes())
    with engines.sqlite() as engine:
        engine.connection.executescript((GOLDEN / "lookup-v2-retrained.sql").read_text("utf-8"))
        kinds = {"a": "text", "b": "text", "x": "float", "age": "float"}
        engine.create("orders", kinds, [record.values() for record in records["in"]])
        rows = engine.run(mapping.to_sql("orders", dialect="sqlite", lookup="shop_groups"))
    assert rows == [list(record.values()) for record in records["out"]]
