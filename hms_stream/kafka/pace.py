"""What keeps the time between two polls short."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

ROUND_SECONDS = 0.1
FEWEST = 50  # messages; with fewer, a poll's own cost would outweigh theirs
GROWTH = 1.25
OBJECTS_BETWEEN_COLLECTIONS = 50_000  # more than a poll brings


class Pace:
    """How many messages to ask for. What one costs varies a thousandfold with the refits."""

    def __init__(self, most: int) -> None:
        self._most = most
        self.messages = min(FEWEST, most)

    def note(self, messages: int, seconds: float) -> None:
        fitting = messages * ROUND_SECONDS / max(seconds, 1e-6)
        if seconds > ROUND_SECONDS:
            self.messages = min(max(int(fitting), FEWEST), self.messages)
        else:
            wanted = min(int(min(fitting, GROWTH * self.messages)), self._most)
            self.messages = max(wanted, self.messages)


@contextmanager
def fewer_collections() -> Iterator[None]:
    """Else each poll's messages age, and bring full collections, which walk through all models."""
    before = gc.get_threshold()
    if not 0 < before[0] < OBJECTS_BETWEEN_COLLECTIONS:  # by the program, or another consumer
        yield
        return
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*before)
