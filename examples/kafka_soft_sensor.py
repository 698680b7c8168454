"""A soft sensor on Kafka, for messages that are not JSON.

    python examples/kafka_soft_sensor.py HOST:PORT

Each message reads "temperature;pressure;viscosity". The laboratory measures one viscosity in
five. The consumer learns from those, and sends an estimate for every message to a second topic.
"""

import sys
import tempfile
import uuid

import numpy as np
from kafka import KafkaProducer

from hms_stream.kafka import HMSConsumer

servers = sys.argv[1]
topic = f"reactor-{uuid.uuid4().hex[:8]}"

rng = np.random.default_rng(0)
with KafkaProducer(bootstrap_servers=servers) as producer:
    for minute in range(5000):
        temperature, pressure = rng.normal(80, 5), rng.normal(3, 0.4)
        viscosity = 120 - 0.9 * temperature + 6 * pressure + 0.5 * rng.standard_t(2)
        measured = f"{viscosity:.2f}" if minute % 5 == 0 else ""
        producer.send(topic, f"{temperature:.2f};{pressure:.3f};{measured}".encode(), b"reactor-1")


def decode(data: bytes) -> dict[str, str]:
    names = "temperature", "pressure", "viscosity"
    return dict(zip(names, data.decode().split(";"), strict=True))


with tempfile.TemporaryDirectory() as state:  # a real job keeps this folder, and resumes from it
    summary = HMSConsumer(
        bootstrap_servers=servers,
        topic=topic,
        group_id=topic,
        state=state,
        target="viscosity",
        decoder=decode,
        key_from_message=True,
        output_topic=f"{topic}-estimates",
        from_beginning=True,
        stop_at_end=True,
    ).run()

print(f"{summary['records']} estimates are in {topic}-estimates")
for model in summary["models"]:
    print(model["key"], {name: round(slope, 1) for name, slope in model["coefficients"].items()})
