"""Real SQL engines behind one interface. ``types`` says how each one stores a kind of column."""

import contextlib
import datetime as dt
import math
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
import warnings
from decimal import Decimal
from pathlib import Path

import pandas as pd
from samples import HUNG

STANDARD = {
    "text": "VARCHAR(200)",
    "integer": "BIGINT",
    "float": "DOUBLE",
    "decimal": "DECIMAL(38, 25)",
    "boolean": "BOOLEAN",
    "date": "DATE",
    "timestamp": "TIMESTAMP",
    "instant": "TIMESTAMPTZ",
    "time": "TIME",
}


class Engine:
    """Rows go in through the driver's own parameters, so no literal of ours is trusted."""

    types, quote, mark, storage = STANDARD, '"', "?", ""

    def __init__(self, connection):
        self.connection = connection

    def run(self, statement):
        cursor = self.connection.cursor()
        cursor.execute(statement)
        return [list(row) for row in cursor.fetchall()] if cursor.description else None

    def frame(self, query):
        """The result, as a user of pandas reads it."""
        with warnings.catch_warnings(action="ignore"):  # pandas would rather have SQLAlchemy
            return pd.read_sql(query, self.connection)

    def declare(self, table, columns, rows):
        """A table of the engine's own column types, which it fills by reading text."""
        self.run(f"CREATE TABLE {table} ({columns}){self.storage}")
        cells = (", ".join(self.cell(value) for value in row) for row in rows)
        self.run(f"INSERT INTO {table} VALUES " + ", ".join(f"({row})" for row in cells))

    def cell(self, value):
        return "NULL" if value is None else repr(value)

    def quoted(self, name):
        return self.quote + name.replace(self.quote, 2 * self.quote) + self.quote

    def create(self, table, kinds, rows):
        columns = ", ".join(f"{self.quoted(n)} {self.types[kind]}" for n, kind in kinds.items())
        self.run(f"CREATE TABLE {self.quoted(table)} ({columns})")
        marks = ", ".join([self.mark] * len(kinds))
        rows = [[self.stored(value) for value in row] for row in rows]
        self.connection.cursor().executemany(
            f"INSERT INTO {self.quoted(table)} VALUES ({marks})", rows
        )

    def stored(self, value):
        return value

    def holds(self, value):
        return True


class DuckDB(Engine):
    dialect, types = "duckdb", STANDARD | {"text": "VARCHAR COLLATE NOCASE"}

    def stored(self, value):
        return str(value) if isinstance(value, float) else value  # its driver makes NaN a NULL

    def frame(self, query):
        return self.connection.sql(query).df()


class SQLite(Engine):
    dialect, types = "sqlite", STANDARD | {"text": "TEXT COLLATE NOCASE"}

    def stored(self, value):
        return str(value) if isinstance(value, dt.date | dt.time | Decimal) else value


class Postgres(Engine):
    dialect, mark, types = "postgres", "%s", STANDARD | {"float": "DOUBLE PRECISION"}


class MariaDB(Engine):
    dialect, mark, quote = "mariadb", "%s", "`"
    types = STANDARD | {"timestamp": "DATETIME(6)", "time": "TIME(6)", "instant": "DATETIME(6)"}

    def holds(self, value):
        return not isinstance(value, float) or math.isfinite(value)


class ClickHouse(Engine):
    dialect, storage = "clickhouse", " ENGINE = Memory"
    types = STANDARD | {
        "text": "String",
        "date": "Date32",
        "timestamp": "DateTime64(6)",
        "instant": "DateTime64(6, 'Asia/Tokyo')",
    }

    def run(self, statement):
        if not statement.startswith("SELECT"):
            return self.connection.query(statement) and None
        table = self.connection.query(statement, "ArrowTable")
        return [list(row) for row in zip(*(c.to_pylist() for c in table.columns), strict=True)]

    def frame(self, query):
        return self.connection.query(query, "DataFrame")

    def quoted(self, name):
        return super().quoted(name.replace("\\", "\\\\"))

    def create(self, table, kinds, rows):
        def cell(value):
            if isinstance(value, dt.datetime) and value.tzinfo:
                value = value.astimezone(dt.UTC).replace(tzinfo=None) + dt.timedelta(hours=9)
            return "NULL" if value is None else f"unhex('{str(value).encode().hex()}')"

        columns = ", ".join(f"{self.quoted(n)} Nullable({self.types[k]})" for n, k in kinds.items())
        self.run(f"CREATE TABLE {self.quoted(table)} ({columns}){self.storage}")
        values = ", ".join(f"({', '.join(map(cell, row))})" for row in rows)
        self.run(f"INSERT INTO {self.quoted(table)} VALUES {values}")


class Spark(Engine):
    dialect = "spark"
    types = STANDARD | {"text": "STRING", "timestamp": "TIMESTAMP_NTZ", "instant": "TIMESTAMP"}
    quote = "`"

    def run(self, statement):
        return [list(row) for row in self.connection.sql(statement).collect()]

    def frame(self, query):
        return self.connection.sql(query).toPandas()

    def declare(self, table, columns, rows):
        self.run("SET spark.sql.storeAssignmentPolicy = LEGACY")  # or it stores no text as numbers
        super().declare(table, columns, rows)
        self.run("RESET spark.sql.storeAssignmentPolicy")

    def create(self, table, kinds, rows):
        schema = ", ".join(f"{self.quoted(n)} {self.types[kind]}" for n, kind in kinds.items())
        frame = self.connection.createDataFrame([tuple(row) for row in rows], schema)
        frame.createTempView(self.quoted(table))


@contextlib.contextmanager
def duckdb():
    import duckdb

    with duckdb.connect() as connection:
        connection.execute("SET GLOBAL TimeZone = 'America/New_York'")
        yield DuckDB(connection)


@contextlib.contextmanager
def sqlite():
    with contextlib.closing(sqlite3.connect(":memory:")) as connection:
        connection.set_authorizer(_without_floor)
        yield SQLite(connection)


def _without_floor(action, _, name, *others):
    """Act as a build of SQLite that lacks FLOOR."""
    is_floor = action == sqlite3.SQLITE_FUNCTION and name.lower() == "floor"
    return sqlite3.SQLITE_DENY if is_floor else sqlite3.SQLITE_OK


@contextlib.contextmanager
def clickhouse():
    from chdb.session import Session

    with Session() as session:
        yield ClickHouse(session)


@contextlib.contextmanager
def _server(user, prepare, start, connect):
    """A server on a socket in a new folder, which the commands name as ``{}``."""
    options = {"user": user} if os.geteuid() == 0 else {}  # neither server runs as root
    with tempfile.TemporaryDirectory() as folder:
        if options:
            shutil.chown(folder, user)
        options |= {"cwd": folder, "stdout": subprocess.DEVNULL}
        subprocess.run([str(word).format(folder) for word in prepare], check=True, **options)
        with subprocess.Popen([str(word).format(folder) for word in start], **options) as process:
            try:
                deadline = time.monotonic() + HUNG
                while (connection := connect(folder)) is None:
                    assert process.poll() is None
                    assert time.monotonic() < deadline
                    time.sleep(0.2)
                with connection:
                    yield connection
            finally:
                process.terminate()


@contextlib.contextmanager
def postgres():
    import psycopg

    def connect(folder):
        with contextlib.suppress(psycopg.OperationalError):
            return psycopg.connect(host=folder, user="test", dbname="postgres", autocommit=True)

    programs = Path(shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb")))
    prepare = [programs, "-D", "{}/data", "-U", "test", "-E", "UTF8", "--no-sync"]
    start = [programs.with_name("postgres"), "-D", "{}/data", "-k", "{}", "-h", "", "-F"]
    with _server("postgres", prepare, start, connect) as connection:
        connection.execute("SET TIME ZONE 'America/New_York'")
        yield Postgres(connection)


@contextlib.contextmanager
def mariadb():
    import pymysql

    def connect(folder):
        with contextlib.suppress(pymysql.OperationalError):
            return pymysql.connect(unix_socket=f"{folder}/socket", autocommit=True)

    common = ["--no-defaults", "--datadir={}/data"]
    program = shutil.which("mariadbd") or "/usr/sbin/mariadbd"
    start = [program, *common, "--socket={}/socket", "--skip-networking", "--skip-grant-tables"]
    with _server("mysql", ["mariadb-install-db", *common], start, connect) as connection:
        engine = MariaDB(connection)
        engine.run("CREATE DATABASE shop CHARACTER SET utf8mb4")
        engine.run("USE shop")
        yield engine


@contextlib.contextmanager
def spark():
    from pyspark.sql import SparkSession

    os.environ |= {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    with tempfile.TemporaryDirectory() as folder:
        settings = {"spark.ui.enabled": "false", "spark.sql.warehouse.dir": folder}
        settings |= {"spark.driver.host": "127.0.0.1", "spark.sql.shuffle.partitions": "1"}
        with SparkSession.builder.master("local[1]").config(map=settings).getOrCreate() as session:
            yield Spark(session)
