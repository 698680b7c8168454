"""`consume` beside a bare kafka-python loop, with two consumers, and with many keys.

    python benchmarks/consume.py [--quick] [--only group|memory]

Our time is all of `HMSConsumer.run()`, warm: connecting, joining the group, learning and
checkpoints. The bare loop joins no group, fetches with the same settings, and calls `json.loads`.
Each time is the best of three.

The rates, which speed.py prints, come from noida-db, which needs no Java. It
answers a fetch with all that it has, so the group and the memory are measured on Apache Kafka.
"""

import argparse
import json
import multiprocessing
import sys
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec
import numpy as np
from kafka import KafkaConsumer, TopicPartition
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.races import Race, Result
from benchmarks.replay import cost
from benchmarks.streams import steady_pieces, summary_error
from hms_stream.kafka import HMSConsumer
from hms_stream.kafka.clients import FETCHING
from hms_stream.runner.settings import Settings
from hms_stream.runner.state import State
from tests.kafka.apache import ApacheKafka, install
from tests.kafka.brokers import Noida
from tests.kafka.topics import PARTITIONS, Topic, as_flags

MESSAGES, QUICK_MESSAGES, REPEATS = 500_000, 4000, 3
ANY_SIZE = {"receive_message_max_bytes": 2**31 - 1}


@contextmanager
def filled(
    kind: type, count: int, width: int, keys: int = 0, spread: bool = False
) -> Iterator[Topic]:
    with (
        TemporaryDirectory() as folder,
        kind(Path(folder)).running() as broker,
        Topic(broker, Path(folder)) as topic,
    ):
        broker.options["session_timeout_ms"] = 30_000
        for piece in steady_pieces(count, width, keys):
            messages = map(msgspec.json.encode, piece.to_pylist())
            topic.send(messages, None if spread else 0, batch_size=1 << 18)
        yield topic


def fresh(topic: Topic, **changes: object) -> dict:
    name = uuid.uuid4().hex
    state = topic.folder / name
    return topic.options(group_id=name, state=state, kafka_options=ANY_SIZE, **changes)


def consume(options: dict) -> dict:
    with threadpool_limits(1):
        return HMSConsumer(**options).run()


def bare_seconds(topic: Topic) -> float:
    started, count = time.perf_counter(), 0
    settings = {"auto_offset_reset": "earliest", "metrics_enabled": False, **FETCHING, **ANY_SIZE}
    with KafkaConsumer(bootstrap_servers=topic.broker.address, **settings) as consumer:
        consumer.assign([TopicPartition(topic.name, number) for number in range(PARTITIONS)])
        while count < topic.sent:
            for messages in consumer.poll(1000).values():
                for message in messages:
                    json.loads(message.value)
                count += len(messages)
        return time.perf_counter() - started


def measure(width: int, quick: bool, keys: int = 0) -> Race:
    changes, ours, bare = {"key": "sensor"} if keys else {}, np.inf, np.inf
    with filled(Noida, QUICK_MESSAGES if quick else MESSAGES, width, keys) as topic:
        for _ in range(1 if quick else REPEATS):
            started = time.perf_counter()
            summary = consume(fresh(topic, **changes))
            ours = min(ours, time.perf_counter() - started)
            bare = min(bare, bare_seconds(topic))
    return (
        Result("`consume`", summary["records"] / ours, summary_error(summary, width)),
        Result("bare poll loop", topic.sent / bare),
    )


def group_rates(quick: bool) -> Iterator[tuple[int, float]]:
    """Processes of one group on one folder. The time includes the rebalance as the second joins."""
    count = QUICK_MESSAGES if quick else 4 * MESSAGES
    pool = ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))
    with filled(ApacheKafka, count, 10, spread=True) as topic, pool:
        list(pool.map(consume, [fresh(topic), fresh(topic)]))  # warms both
        for members in 1, 2:
            times = []
            for _ in range(1 if quick else REPEATS):
                started = time.perf_counter()
                summaries = pool.map(consume, [fresh(topic)] * members)
                assert max(summary["records"] for summary in summaries) == count
                times.append(time.perf_counter() - started)
            yield members, count / min(times)


def save_seconds(topic: Topic, folder: Path) -> Iterator[float]:
    """With one key changed, and with all."""
    state = State(folder, Settings(target="y", key="sensor"), {"topic": topic.name, "partition": 0})
    for count in 1, len(state.runner.models):
        state.runner.keyed.changed.update(range(count))
        started = time.perf_counter()
        state.save(state.position)
        yield time.perf_counter() - started


def print_group(quick: bool) -> None:
    print("| Consumers | Messages/s | Gain |\n|--:|--:|--:|")
    group = dict(group_rates(quick))
    for members, rate in group.items():
        print(f"| {members} | {rate:,.0f} | {rate / group[1]:.2f} |")


def print_memory(quick: bool) -> None:
    keys = 40 if quick else 10_000
    with filled(ApacheKafka, 100 * keys, 10, keys) as topic:
        options = fresh(topic, key="sensor")
        peak = cost("consume", *as_flags(options)).megabytes
        disk = sum(file.stat().st_size for file in options["state"].rglob("*.hms")) / 1e6
        one, every = save_seconds(topic, options["state"])
    print("| Keys | Records each | Peak memory | On disk | Save, 1 changed | Save, all |")
    print("|--:|--:|--:|--:|--:|--:|")
    print(f"| {keys:,} | 100 | {peak:,.0f} MB | {disk:,.0f} MB | {one:.2f} s | {every:.1f} s |")


def main() -> None:
    tables = {"group": print_group, "memory": print_memory}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    parser.add_argument("--only", choices=tables, help="print one of the tables")
    arguments = parser.parse_args()
    if obstacle := install():
        parser.exit(1, f"Apache Kafka cannot run here: {obstacle}.\n")
    for name in [arguments.only] if arguments.only else tables:
        tables[name](arguments.quick)
        print(flush=True)


if __name__ == "__main__":
    main()
