"""Kafka's messages as the runner's records."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from hms_stream.messages.parts import Parts
from hms_stream.runner import objects
from hms_stream.runner.objects import Fault
from hms_stream.runner.records import Records
from hms_stream.runner.settings import Settings

Decode = Callable[[Sequence[bytes | None]], Parts]


class Message(NamedTuple):
    """The fields that we use of kafka-python's ConsumerRecord."""

    offset: int
    key: bytes | None = None
    value: bytes | None = None


@dataclass(frozen=True)
class Sources:
    """Where each record of a run came from. Outputs know nothing else about messages."""

    messages: Sequence[Message]
    # Its place among the records that its message gave. None: it is the whole message.
    places: Sequence[int | None]
    # The record as an object, or its Fault. Needed only where it has a place.
    objects: Sequence[Any]

    def __getitem__(self, rows: slice) -> Self:
        return type(self)(self.messages[rows], self.places[rows], self.objects[rows])

    def where(self, row: int) -> dict[str, int]:
        return {"offset": self.messages[row].offset, "part": self.places[row] or 0}

    def value(self, row: int) -> bytes | None:
        """A whole message byte for byte, and a part as JSON or as the bytes that were not read."""
        if self.places[row] is None:
            return self.messages[row].value
        one = self.objects[row]
        return (one.data or b"") if isinstance(one, Fault) else objects.encode(one)


def to_runs(
    messages: Sequence[Message], source: str, settings: Settings, decode: Decode
) -> Iterator[tuple[Sources, Records]]:
    """A run may end in the middle of a message. All are decoded before the first run is given."""
    found, owners, places = decode([message.value for message in messages])
    if not found:
        return
    if owners is not None:
        messages = [messages[owner] for owner in owners]
    sources = Sources(messages, places or [None] * len(found), found)
    offsets = np.array([message.offset for message in messages], np.int64)
    start = 0
    for records, _ in objects.to_records(found, source, offsets, settings.key):
        run = sources[start : start + len(records)]
        start += len(records)
        if settings.key_from_message:
            records = replace(records, keys=[key_text(message.key) for message in run.messages])
        yield run, records


def key_text(key: bytes | None) -> str | None:
    return key.decode(errors="backslashreplace") if key else None
