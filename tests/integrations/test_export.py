import datetime as dt
import pickle
import sqlite3

import category_encoders as ce
import duckdb
import numpy as np
import pandas as pd
import pytest
import sqlglot
from samples import one_group_each, shop
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from fusion_encoder import FusedLevelEncoder
from fusion_encoder.integrations.category_encoders import to_ordinal_encoder

NAME = "we\"ird' \\ -- name"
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


def run_sql(mapping, dialect, kind, values):
    connection = sqlite3.connect(":memory:") if dialect == "sqlite" else duckdb.connect()
    quoted = NAME.replace('"', '""')
    connection.execute(f'CREATE TABLE "my table" ("{quoted}" {kind}, i INTEGER)')
    if dialect == "duckdb" and kind == "VARCHAR":
        connection.from_df(pd.DataFrame({"v": values, "i": range(len(values))})).insert_into(
            '"my table"'
        )
    else:
        stored = [str(v) if isinstance(v, dt.date) else v for v in values]
        connection.executemany(
            'INSERT INTO "my table" VALUES (?, ?)', [(v, i) for i, v in enumerate(stored)]
        )
    rows = connection.execute(mapping.to_sql("my table", dialect=dialect, keep=["i"])).fetchall()
    connection.close()
    return [list(row[1:]) for row in sorted(rows)]


def in_python(mapping, values):
    return (
        mapping.transform(pd.DataFrame({NAME: pd.Series(values, dtype=object)})).to_numpy().tolist()
    )


@pytest.mark.parametrize("dialect", ["duckdb", "sqlite"])
@pytest.mark.parametrize("kind", LEVELS)
@pytest.mark.parametrize("missing", [[], [None]])
@pytest.mark.parametrize("output", ["ordinal", "effect", "onehot"])
def test_sql_equals_transform(dialect, kind, missing, output):
    mapping = one_group_each(LEVELS[kind][:-1] + missing, NAME, output=output).mapping_
    values = [*LEVELS[kind], None, *[float("nan")] * (kind == "DOUBLE")]
    assert run_sql(mapping, dialect, kind, values) == in_python(mapping, values)


@pytest.mark.parametrize("dialect", ["duckdb", "sqlite"])
def test_sql_with_ten_thousand_levels(dialect):
    levels = [f"l'{k}\\--" for k in range(10_000)]
    mapping = one_group_each(levels, NAME, max_groups=5).mapping_
    values = [*levels, "new", None]
    assert run_sql(mapping, dialect, "VARCHAR", values) == in_python(mapping, values)


@pytest.mark.parametrize("dialect", ["postgres", "mysql", "snowflake", "bigquery", "spark", "tsql"])
def test_other_dialects_read_the_levels_back(dialect):
    sql = one_group_each(LEVELS["VARCHAR"], handle_unknown="error").mapping_.to_sql(
        "db.t", dialect=dialect
    )
    literals = sqlglot.parse_one(sql, dialect).find_all(sqlglot.exp.Literal, sqlglot.exp.National)
    assert {literal.this for literal in literals if not literal.is_number} == set(LEVELS["VARCHAR"])


def test_what_would_raise_is_null_in_sql():
    mapping = one_group_each("abc", NAME, handle_unknown="error", handle_missing="error").mapping_
    assert run_sql(mapping, "sqlite", "VARCHAR", ["b", "z", None]) == [[1], [None], [None]]
    with pytest.raises(ValueError, match="Column 'c' mixes numbers and text"):
        one_group_each([1, "a"]).mapping_.to_sql("t")


@pytest.mark.parametrize("kind", LEVELS)
@pytest.mark.parametrize("missing", [[], [None]])
def test_the_ordinal_encoder_gives_the_same_codes(kind, missing):
    mapping = one_group_each(LEVELS[kind][:-1] + missing).mapping_
    exported = pickle.loads(pickle.dumps(to_ordinal_encoder(mapping)))
    X = pd.DataFrame({"c": pd.Series([*LEVELS[kind], None], dtype=object)})
    assert type(exported) is ce.OrdinalEncoder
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


def test_groups_feed_weight_of_evidence():
    X, y = shop(4000, "binary")
    pipeline = make_pipeline(
        FusedLevelEncoder(output="category"), ce.WOEEncoder(), LogisticRegression()
    )
    assert pipeline.fit(X[:3000], y[:3000]).score(X[3000:], y[3000:]) > 0.78
    assert pipeline[:2].transform(X).a.nunique() == len(pipeline[0].mapping_.groups("a"))
