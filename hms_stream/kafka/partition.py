"""One partition's models and its place in the topic, which are saved together."""

import logging
import time
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence

from hms_stream.errors import HMSError
from hms_stream.kafka.job import Job
from hms_stream.kafka.messages import Decode, Message, Sources, to_runs
from hms_stream.runner.records import Records
from hms_stream.runner.results import Results
from hms_stream.runner.runner import Runner
from hms_stream.runner.state import State

log = logging.getLogger(__name__)


class Partition:
    """Starts from what the state folder holds, and changes nothing there until `save`."""

    def __init__(self, job: Job, number: int) -> None:
        self._job = job
        self.name = f"{job.topic} partition {number}"
        self.state = State(job.state, job.settings, {"topic": job.topic, "partition": number})
        position, runner = self.state.position or {}, self.state.runner
        # Messages that were all bad in one format may be good in another.
        if (
            runner.records
            and not (runner.keyed.ids or runner.join.joiner)
            and position.get("format") != job.format.checksum
        ):
            log.info(f"Starting {self.name} afresh: its other format had read nothing.")
            position, self.state.runner = {}, Runner(job.settings, runner.origin)
        self.offset: int = position.get("offset", -1)  # of the next message to learn
        self.began: int = position.get("began", 0)  # the offset at which reading began
        self.saved_by: str | None = position.get("group")
        self.committed: int | None = None
        self.end = 0  # of the partition, when last seen
        self.is_rewritten = False
        self.safe_at = time.monotonic()  # when the checkpoint last held all that was learned
        self.save_seconds = 0.0
        self._is_checking = False
        self._last: list[int] | None = position.get("last")  # a message's offset and checksum

    @property
    def saved_offset(self) -> int | None:
        return self.state.position["offset"] if self.state.position else None

    def locate(self, first: int, end: int, from_beginning: bool) -> int:
        """Where to read from, given the offsets that the broker has."""
        start = first if from_beginning else end
        if self.offset < 0:
            self.offset = self.began = start
        elif self.offset < first:
            gone = f"its oldest is {first:,}, so {first - self.offset:,} messages were deleted"
            self._jump_to(first, gone)
        elif self.offset > end or self.is_rewritten:
            sign = "holds other messages there" if self.is_rewritten else f"ends at {end:,}"
            self._jump_to(start, f"the partition {sign}, so it was made anew or cut back")
        self.end = end
        # The last message is read again, to see that this is still the same topic.
        start = self._last[0] if self._last and self._last[0] >= first else self.offset
        self._is_checking = start < self.offset
        return start

    def reach(self, position: int) -> None:
        """All messages before `position` have been given to `learn`."""
        if position >= self.offset:
            self.offset, self._is_checking = position, False

    def has_read(self, end: int) -> bool:
        return self.offset >= end and not self._is_checking

    def _jump_to(self, offset: int, why: str) -> None:
        loss = f"The broker no longer has the saved offset {self.offset:,} of {self.name}: {why}."
        if not self._job.allow_gaps:
            raise HMSError(
                f"{loss} Add --allow-gaps to keep the models and go on from offset {offset:,}, "
                "or start afresh with another --state and --group-id."
            )
        log.warning(f"{loss} Going on from offset {offset:,}.")
        self.offset, self.began, self._last, self.is_rewritten = offset, offset, None, False

    def learn(
        self, messages: Sequence[Message], decode: Decode
    ) -> Iterator[tuple[Sources, Records, Results]]:
        """Pass over what was learned before. Gives nothing once the partition `is_rewritten`.

        A run may end within a message, so the partition is unfit to save until the last is taken.
        """
        self._is_checking = False
        if messages[0].offset < self.offset:
            again = _fingerprint(messages[0])
            if again and self._last and again[0] == self._last[0] and again != self._last:
                self.is_rewritten = True
                return
            messages = [message for message in messages if message.offset >= self.offset]
        if messages:
            given: Counter[int] = Counter()
            for sources, rows in to_runs(messages, self.name, self._job.settings, decode):
                for records, results in self.state.runner.take(rows):
                    yield sources.of(records, given), records, results
            self.offset, self._last = messages[-1].offset + 1, _fingerprint(messages[-1])

    def save(self) -> None:
        """The first save takes the checkpoint over. Raises Superseded if another has done so."""
        position = {
            "offset": self.offset,
            "began": self.began,
            "last": self._last,
            "group": self._job.group_id,
            "format": self._job.format.checksum,
        }
        started = time.monotonic()
        if position != self.state.position or not self.state.is_ours():
            self.state.save(position, quickly=True)
        self.safe_at = time.monotonic()
        self.save_seconds = self.safe_at - started


def _fingerprint(message: Message) -> list[int] | None:
    return None if message.value is None else [message.offset, zlib.crc32(message.value)]
