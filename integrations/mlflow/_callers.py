"""Recognise the two callers that change a request before a served model sees it."""

import sys
from itertools import pairwise

_SPARK_ZONE = "spark.sql.session.timeZone"


def is_csv_command() -> bool:
    """Whether this is ``mlflow models predict -t csv``, or the process that it starts."""
    click = sys.modules.get("click")
    if command := click and click.get_current_context(silent=True):
        return bool(command.params.get("content_type") == "csv")
    return ("--content-type", "csv") in pairwise(sys.argv)


def spark_zone() -> str | None:
    """Return the zone in which Spark writes times for a UDF, or None outside Spark.

    Spark passes times without their zone, and tells a task which it is only if that has been set.
    """
    spark = sys.modules.get("pyspark")
    if (task := spark and spark.TaskContext.get()) is None:
        return None
    if zone := task.getLocalProperty(_SPARK_ZONE):
        return str(zone)
    raise ValueError(f"Spark has dropped their time zone. Set {_SPARK_ZONE}, which then shows it.")
