"""Kafka's messages as the runner's records."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hms_stream.runner import objects
from hms_stream.runner.names import quoted
from hms_stream.runner.objects import Fault
from hms_stream.runner.records import Records
from hms_stream.runner.settings import Settings

Decoder = Callable[[bytes], Mapping[str, Any]]
Decode = Callable[[bytes | None], Any]


class Message(NamedTuple):
    """The fields that we use of kafka-python's ConsumerRecord."""

    offset: int
    key: bytes | None = None
    value: bytes | None = None


def guarded(decoder: Decoder) -> Decode:
    """A user's decoder gets no tombstone and nothing too large, and may raise."""

    def decode(data: bytes | None) -> Any:
        if data is None or len(data) > objects.MAX_BYTES:
            return objects.decode(data)
        try:
            return decoder(data)
        except Exception as error:
            return Fault(f"the decoder failed: {type(error).__name__} {quoted(str(error))}")

    return decode


def to_runs(
    messages: Sequence[Message], source: str, settings: Settings, decode: Decode
) -> Iterator[tuple[Sequence[Message], Records]]:
    values = [decode(message.value) for message in messages]
    offsets = np.array([message.offset for message in messages], np.int64)
    start = 0
    for records, _ in objects.to_records(values, source, offsets, settings.key):
        run = messages[start : start + len(records)]
        start += len(run)
        if settings.key_from_message:
            records = replace(records, keys=[key_text(message.key) for message in run])
        yield run, records


def key_text(key: bytes | None) -> str | None:
    return key.decode(errors="backslashreplace") if key else None
