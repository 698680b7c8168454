"""A feed, consumers to disturb while it flows, and the comparison with an undisturbed run."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice

from hms_stream.runner.state import load_runners
from tests.runner.streams import everything, readings, untidy


def faulty_machines():
    """Something for every output topic: bad messages, and spells in which the target is off."""
    rows = readings(30_000, keys=2)
    return untidy([row | {"y": row["y"] + 30 * (row["seq"] % 4000 > 3500)} for row in rows])


class Scenario:
    """For another feed, give its messages and the options that consume it."""

    def __init__(self, topic, messages=None, options=None):
        self.topic, self.outputs = topic, topic.outputs()
        self._messages = iter(faulty_machines() if messages is None else messages)
        self._options = {"key": "sensor"} if options is None else options
        self._sending = threading.Lock()

    def send(self, count=1500):
        with self._sending:
            self.topic.send(islice(self._messages, count))

    @contextmanager
    def flowing(self):
        def trickle():
            while not has_ended.wait(0.2):
                self.send(60)

        has_ended = threading.Event()
        with ThreadPoolExecutor(1) as pool:
            sending = pool.submit(trickle)
            try:
                yield
            finally:
                has_ended.set()
            sending.result()

    def start(self, **changes):
        return self.topic.start(**self._options | self.outputs | changes)

    def wait_until_saved(self, consumer):
        """All that has been sent by now."""
        topic, sent = self.topic, self.topic.sent
        consumer.wait_until(lambda: sum(topic.saved().values()) >= sent, "a full checkpoint")

    def finish(self, consumer):
        self.send()
        self.wait_until_saved(consumer)
        consumer.end(signal.SIGTERM)

        topic, calm = self.topic, self.topic.folder / "calm"
        expected = topic.outputs("calm")
        summary = topic.run(state=calm, group_id=f"{topic.name}-calm", **self._options | expected)
        assert summary["records"] == topic.sent
        assert everything(load_runners(topic.state)) == everything(load_runners(calm))
        for kind, name in self.outputs.items():
            wanted = _without_repeats(topic.read(expected[kind]))
            assert wanted, kind
            assert _without_repeats(topic.read(name)) == wanted, kind


def _without_repeats(messages):
    """Only an identical repeat goes. The rest keep their order."""
    return list(dict.fromkeys((m.partition, m.key, m.value, *m.headers) for m in messages))
