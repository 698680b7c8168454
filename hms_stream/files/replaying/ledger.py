"""How much of each file a state has learned, so that no row is learned twice."""

import logging
import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import chain, islice
from typing import Any

from hms_stream.errors import HMSError
from hms_stream.files.reading import Bookmark, Chunk
from hms_stream.files.source import Source

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Entry:
    first_row: Bookmark  # tells cheaply which files may be copies of each other
    learned: Bookmark


class Ledger:
    """Entries go by real path, but a file is known by its rows: it may be moved or copied."""

    def __init__(self, saved: Mapping[str, Any]) -> None:
        self._entries = {
            path: Entry(Bookmark(**entry["first_row"]), Bookmark(**entry["learned"]))
            for path, entry in saved.items()
        }

    def dump(self) -> dict[str, Any]:
        return {path: asdict(entry) for path, entry in self._entries.items()}

    def absorb(self, other: "Ledger", label: str) -> str | None:
        """Take in the files of another state. Gives one that both have learned, if there is any."""
        again, learned = None, [entry.learned for entry in self._entries.values()]
        for path, entry in other._entries.items():
            own = self._entries.get(path)
            if entry.learned in learned or (own and own.first_row == entry.first_row):
                again = path
            self._entries[f"{path} of {label}" if own else path] = entry
        return again

    def unlearned(self, source: Source, path: str) -> Iterator[Chunk]:
        """What is new in a file. Raises HMSError if its learned part has changed."""
        place = os.path.realpath(path)
        if (own := self._entries.get(place)) is None:
            if (first := source.peek(path)) is None:
                return iter(())
            own = Entry(Bookmark().after(first[:1]), Bookmark())
        ahead = {
            other: entry
            for other, entry in self._entries.items()
            if entry.first_row == own.first_row and entry.learned.rows > own.learned.rows
        }
        for other in sorted(ahead, key=lambda other: -ahead[other].learned.rows):
            try:
                return self._resume(source, path, ahead[other], f", as {other}")
            except HMSError:
                continue
        if own.learned.rows:
            return self._resume(source, path, own, "")
        if ahead:
            log.warning(f"{path} begins like {min(ahead)} but then differs, so it counts as new.")
        self._entries[place] = own
        return source.read(path)

    def _resume(self, source: Source, path: str, entry: Entry, alias: str) -> Iterator[Chunk]:
        rest = source.read(path, entry.learned)
        first = list(islice(rest, 1))  # the reader checks the learned rows before it gives any
        self._entries[os.path.realpath(path)] = entry
        sequel = "Going on from there." if first else "Nothing is new."
        log.info(f"{path}: {entry.learned.rows:,} rows were learned before{alias}. {sequel}")
        return chain(first, rest)

    def advance(self, path: str, chunk: Chunk) -> None:
        entry = self._entries[place := os.path.realpath(path)]
        self._entries[place] = replace(entry, learned=entry.learned.after(chunk))
