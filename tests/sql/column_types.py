"""Each engine's own column types, with values as the text that it reads them from."""

WORDS = ["ab", "abcde", "Ab", " a", "é", ""]
FRUIT = ["pear", "apple", "fig"]
UUIDS = [f"{k}23e4567-e89b-12d3-a456-42661417400{k}" for k in "1af"]
SMALL = ["-99", "0", "2", "9", "10", "100"]
BIG = ["-99", "2", "16777217", "9007199254740993", "9007199254740995", "1152921504606846977"]
SHORT = ["-99.9", "0.1", "0.3", "0.69", "0.7", "2", "9.5", "10", "100"]
LONG = [*SHORT, "0.123456789", "0.30000000000000004", "1234.5678", "1e-07", "123456789"]
WHOLE = ["2", "1234567", "123456789", "100000000000"]  # float32 prints these with fewer digits
FINE = [*SHORT, "0.123456789012345678", "1234.567890123456789", "4.35", "8.2"]
FLAGS = ["true", "false"]
DAYS = ["1999-12-31", "2020-01-01", "2020-01-02", "2021-06-30"]
SECONDS = ["1999-12-31 23:59:59", "2020-01-01 00:00:00", "2020-01-02 00:00:00"]
SECONDS += ["2020-01-02 03:04:05"]
MILLIS = [*SECONDS, "2020-01-01 23:59:59.999", "2020-01-02 03:04:05.500"]
DIGITS = ["10", "9.5", "0.7", "2", "-99.9", "100"]  # as text or an enum, in another order
MIXED = [*DIGITS, 2, 10, 3.5]
NUMBERS = SMALL, SMALL[1:], BIG, BIG[1:], SHORT, LONG, WHOLE, FINE, DIGITS, MIXED
SPELT = ["2020-01-01T00:00:00", "2020-01-01 23:59:59.999999", "2020-01-01 12:00"]
SPELT += ["1999-12-31 23:59:59.000000", "2020-01-02", "2019-12-31T23:59:59.5"]
DATES = DAYS, SECONDS, MILLIS, SPELT


def listed(values):
    return ", ".join(map(repr, values))


COMMON = {
    "char": ("CHAR(5)", WORDS),
    "varchar": ("VARCHAR(9)", [*WORDS, "ab "]),
    "numbers as text": ("VARCHAR(9)", DIGITS),
    "smallint": ("SMALLINT", SMALL),
    "bigint": ("BIGINT", BIG),
    "float32": ("FLOAT", LONG),
    "whole float32": ("FLOAT", WHOLE),
    "double": ("DOUBLE", LONG),
    "decimal": ("DECIMAL(9, 2)", SHORT),
    "wide decimal": ("DECIMAL(38, 24)", FINE),
    "boolean": ("BOOLEAN", FLAGS),
    "date": ("DATE", DAYS),
    "timestamp": ("TIMESTAMP", MILLIS),
}
ENUMS = {
    "enum": (f"ENUM({listed(FRUIT)})", FRUIT),
    "enum of numbers": (f"ENUM({listed(DIGITS)})", DIGITS),
    "uuid": ("UUID", UUIDS),
}
OWN = {
    "duckdb": ENUMS
    | {
        "unsigned": ("UTINYINT", SMALL[1:]),
        "hugeint": ("HUGEINT", BIG),
        "seconds": ("TIMESTAMP_S", SECONDS),
        "nanoseconds": ("TIMESTAMP_NS", MILLIS),
    },
    "sqlite": {
        "boolean": ("BOOLEAN", ["1", "0"]),
        "uuid": ("UUID", UUIDS),
        "other ISO forms": ("DATETIME", SPELT),
        "untyped": ("", MIXED),
        "untyped with words": ("", ["a", "2", 2, 7.0, 3.5]),
    },
    "clickhouse": ENUMS
    | {
        "char": ("FixedString(5)", ["abcde", "Abcde", "ab   "]),
        "padded char": ("FixedString(5)", WORDS),
        "low cardinality": ("LowCardinality(Nullable(String))", WORDS),
        "unsigned": ("UInt64", BIG[1:]),
        "timestamp": ("DateTime64(3)", MILLIS),
        "seconds": ("DateTime", SECONDS),
        "zoned": ("DateTime('Asia/Tokyo')", SECONDS),
    },
    "postgres": {
        "enum": ("fruit", FRUIT),
        "uuid": ("UUID", UUIDS),
        "caseless": ("CITEXT", WORDS),
        "float32": ("REAL", LONG),
        "whole float32": ("REAL", WHOLE),
        "double": ("DOUBLE PRECISION", LONG),
        "seconds": ("TIMESTAMP(0)", SECONDS),
        "zoned": ("TIMESTAMPTZ", MILLIS),
    },
    "mariadb": ENUMS
    | {
        "boolean": ("BOOLEAN", ["1", "0"]),
        "unsigned": ("BIGINT UNSIGNED", BIG[1:]),
        "fixed float32": ("FLOAT(9, 3)", SHORT),
        "year": ("YEAR", ["1999", "2002", "2010"]),
        "timestamp": ("DATETIME(3)", MILLIS),
        "seconds": ("TIMESTAMP NULL", SECONDS),
    },
    "spark": {
        "caseless": ("STRING COLLATE UTF8_LCASE", WORDS),
        "tinyint": ("TINYINT", SMALL),
        "without a zone": ("TIMESTAMP_NTZ", MILLIS),
    },
}
TYPES = {dialect: COMMON | own for dialect, own in OWN.items()}
NAMES = sorted({name for types in TYPES.values() for name in types})
REFUSED = {
    ("duckdb", "wide decimal", "pandas"): "rounded to floats",
    ("clickhouse", "char", "driver"): "no literal",
    ("clickhouse", "padded char", "driver"): "no literal",
    ("clickhouse", "padded char", "pandas"): "no literal",
}
MISREAD_IN_BANDS = {
    ("clickhouse", "enum of numbers", "driver"),
    ("clickhouse", "wide decimal", "pandas"),
}
PREPARE = {"postgres": [f"CREATE TYPE fruit AS ENUM ({listed(FRUIT)})", "CREATE EXTENSION citext"]}
