"""`make kafka-demo`: a broker of its own, eight simulated turbines, and the consumer at work."""

import json
import signal
import subprocess
import sys
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

from kafka import KafkaConsumer

from tests.kafka.apache import VERSION, ApacheKafka, install

FEED = Path(__file__).resolve().parents[2] / "docker/feed.py"
HALF = 8 * 3000  # messages: three weeks of each turbine


def show(address, folder, topic="turbines", half=HALF):
    def hms(command, *more, **how):
        words = [*command.split(), "--bootstrap-servers", address, "--topic", topic, *more]
        print("\n$ hms-stream", *words, flush=True)
        subprocess.run([sys.executable, "-m", "hms_stream", *words], check=True, **how)

    consume = f"consume --group-id {topic} --target power_kw --key turbine --from-beginning"
    consume += f" --stop-at-end --episode-topic {topic}-episodes"
    with subprocess.Popen([sys.executable, FEED], stdout=subprocess.PIPE) as feed:
        for story in "Three weeks of readings.", "Three more, with outages. The consumer resumes.":
            print(f"\n# {story}")
            hms("produce - --format jsonl --key turbine", input=b"".join(islice(feed.stdout, half)))
            hms(consume, "--state", folder / "models")

    print(f"\n# A message from {topic}-episodes:")
    reading = {"auto_offset_reset": "earliest", "consumer_timeout_ms": 60_000}
    with KafkaConsumer(f"{topic}-episodes", bootstrap_servers=address, **reading) as episodes:
        print(json.dumps(json.loads(next(episodes).value), indent=2))


def main():
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the broker ends with us
    print(f"Starting Apache Kafka {VERSION} on 127.0.0.1. Maven fetches it the first time.")
    if obstacle := install():
        sys.exit(f"It cannot run here: {obstacle}. `make demo` needs no broker.")
    with TemporaryDirectory() as name, ApacheKafka(Path(name)).running() as broker:
        show(broker.address, Path(name))
    print("\nThe broker has stopped, and its files and the models are deleted.")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
