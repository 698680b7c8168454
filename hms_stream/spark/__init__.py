"""Fits models on a Spark DataFrame. Needs the extra `[spark]`, on the driver and the executors."""

from importlib.util import find_spec

if find_spec("pyspark") is None:
    raise ModuleNotFoundError(
        'hms_stream.spark needs PySpark. Install the extra: pip install ".[spark]"', name="pyspark"
    )

from hms_stream.spark.driver import fit

__all__ = ["fit"]
