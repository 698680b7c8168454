"""A Spark session on this machine alone, for tests and benchmarks."""

import os
import sys

from pyspark.sql import SparkSession


def local_spark(workers: int) -> SparkSession:
    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": "ERROR",
        "spark.sql.shuffle.partitions": str(workers),
    }
    return SparkSession.builder.master(f"local[{workers}]").config(map=settings).getOrCreate()
