"""Each dialect's name, and the class that writes it."""

from .dialect import Dialect
from .embedded import ClickHouse, DuckDB, SQLite
from .servers import Hive, MySQL, Postgres, Spark
from .warehouses import TSQL, BigQuery, Oracle, Redshift, Snowflake, Trino

_DIALECTS: dict[str, type[Dialect]] = {
    "athena": Trino,
    "bigquery": BigQuery,
    "clickhouse": ClickHouse,
    "databricks": Spark,
    "duckdb": DuckDB,
    "fabric": TSQL,
    "hive": Hive,
    "mysql": MySQL,
    "oracle": Oracle,
    "postgres": Postgres,
    "presto": Trino,
    "redshift": Redshift,
    "snowflake": Snowflake,
    "spark": Spark,
    "spark2": Hive,
    "sqlite": SQLite,
    "trino": Trino,
    "tsql": TSQL,
}


def dialect_for(name: str, exact_names: bool = False) -> Dialect:
    name = {"mariadb": "mysql", "postgresql": "postgres"}.get(name, name)
    return _DIALECTS.get(name.partition(",")[0].strip(), Dialect)(name, exact_names)
