"""What Spark tells about itself. It is never imported here, since most processes lack it."""

import sys
from typing import Any

_ZONE = "spark.sql.session.timeZone"


def is_running() -> bool:
    spark = sys.modules.get("pyspark.sql")
    return spark is not None and spark.SparkSession.getActiveSession() is not None


def current_task() -> Any:
    """Return the context of the task that calls a UDF, or None outside one."""
    spark = sys.modules.get("pyspark")
    return spark and spark.TaskContext.get()


def session_zone() -> str | None:
    """Return the zone in which Spark writes times for a UDF, or None outside Spark.

    Spark passes times without their zone, and tells a task which it is only if that has been set.
    """
    if (task := current_task()) is None:
        return None
    if zone := task.getLocalProperty(_ZONE):
        return str(zone)
    raise ValueError(f"Spark has dropped their time zone. Set {_ZONE}, which then shows it.")
