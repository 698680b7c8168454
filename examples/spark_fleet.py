"""A model for each pump of a fleet, and one for all its sound pumps, from a Spark DataFrame.

Run it with `python examples/spark_fleet.py`. It needs Java 17 or later, and the extra [spark].
"""

from pyspark.sql import SparkSession
from pyspark.sql import functions as sf

from hms_stream.spark import fit

spark = SparkSession.builder.appName("fleet").getOrCreate()

# Stands in for spark.read.parquet(...). Pump 2 is worn, and 5% of the readings are a fault code.
readings = spark.range(300_000, numPartitions=4).select(
    (sf.col("id") % 3).alias("pump"),
    (100 * sf.rand(1)).alias("flow"),
    (15 + 5 * sf.randn(2)).alias("air"),
)
wear = sf.when(sf.col("pump") == 2, 1.3).otherwise(1.0)
power = 0.5 * wear * sf.col("flow") + 0.2 * sf.col("air") + sf.randn(3)
readings = readings.withColumn("power", sf.when(sf.rand(4) < 0.05, -9999.0).otherwise(power))

models = fit(readings, target="power", features=["flow", "air"], key="pump", seed=0)
for pump, model in sorted(models.items()):
    print(f"pump {pump}: {model.weights['flow']:.2f} kW for each unit of flow")

sound = fit(readings.where("pump != 2"), target="power", features=["flow", "air"], seed=0)
print(f"a sound pump at flow 80 and 20 °C: {sound.predict_one({'flow': 80, 'air': 20}):.0f} kW")
