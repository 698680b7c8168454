"""`make kafka-demo`: a broker of its own, eight simulated turbines, and the consumer at work."""

import json
import signal
import subprocess
import sys
from itertools import islice
from operator import itemgetter
from pathlib import Path
from tempfile import TemporaryDirectory

from kafka import KafkaConsumer, TopicPartition

from tests.kafka.apache import VERSION, ApacheKafka, install

FEED = Path(__file__).resolve().parents[2] / "docker/feed.py"
HALF = 8 * 3000  # messages: three weeks of each turbine
STORIES = (
    "Eight simulated turbines report every ten minutes, by faulty sensors. First, three weeks.",
    "Three more weeks, in which each stands still for 30 hours. The consumer resumes.",
)


def show(address, folder, topic="turbines", half=HALF):
    def hms(*lines, source="", **how):
        lines = [*lines, f"--bootstrap-servers {address} --topic {topic}"]
        print(f"\n$ {source}hms-stream", " \\\n    ".join(lines), flush=True)
        words = " ".join(lines).split()
        subprocess.run([sys.executable, "-m", "hms_stream", *words], check=True, cwd=folder, **how)

    with subprocess.Popen([sys.executable, FEED], stdout=subprocess.PIPE) as feed:
        for story in STORIES:
            print(f"\n# {story}")
            readings = b"".join(islice(feed.stdout, half))
            hms("produce - --format jsonl --key turbine", source="readings | ", input=readings)
            hms(
                "consume --target power_kw --key turbine --state models",
                f"--group-id {topic} --from-beginning --stop-at-end",
                f"--output-topic {topic}-forecasts --episode-topic {topic}-episodes",
            )

    print(f"\n# The last reading:\n{readings.splitlines()[-1].decode()}")
    forecast = max(last_of(address, f"{topic}-forecasts", 1), key=itemgetter("time", "key"))
    print(f"\n# Its answer, from {topic}-forecasts:\n{json.dumps(forecast, indent=2)}")
    episode = max(last_of(address, f"{topic}-episodes", 1000), key=lambda one: abs(one["total"]))
    print(f"\n# The costliest episode, from {topic}-episodes:\n{json.dumps(episode, indent=2)}")


def last_of(address, topic, count):
    """The latest messages of each partition."""
    with KafkaConsumer(bootstrap_servers=address) as consumer:
        places = [TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic)]
        consumer.assign(places)
        ends = consumer.end_offsets(places)
        for place, end in ends.items():
            consumer.seek(place, max(end - count, 0))
        wanted = sum(min(end, count) for end in ends.values())
        return [json.loads(message.value) for message in islice(consumer, wanted)]


def main():
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the broker ends with us
    print(f"Starting Apache Kafka {VERSION} on 127.0.0.1. Maven fetches it the first time.")
    if obstacle := install():
        sys.exit(f"It cannot run here: {obstacle}. `make demo` needs no broker.")
    with TemporaryDirectory() as name, ApacheKafka(Path(name)).running() as broker:
        show(broker.address, Path(name))
    print("\nThe broker has stopped, and its files and the models are deleted.")
    print("To run the consumer on a topic of your own, see docs/kafka.md.")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
