"""The way of a record: from its file, through the runner, to the outputs."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from hms_stream.core import storage
from hms_stream.files.bad_rows import report_bad_rows
from hms_stream.files.date_order import settle_date_order
from hms_stream.files.pacing import Pacer
from hms_stream.files.reading import Chunk, ReadOptions
from hms_stream.files.replaying.interrupts import Interrupted, Interrupts
from hms_stream.files.replaying.ledger import Ledger
from hms_stream.files.replaying.position import (
    position_of,
    saved_position,
    saved_precedent,
    with_saved_codes,
)
from hms_stream.files.source import Source, check_columns, is_pipe
from hms_stream.runner.results import Results
from hms_stream.runner.runner import Runner
from hms_stream.runner.settings import Settings
from hms_stream.runner.state import State
from hms_stream.runner.summary import features_of

CHECKPOINT_SECONDS = 1.0


class Sink(Protocol):
    """Follows the stream on behalf of the outputs, and is saved with the models."""

    def room(self) -> int:
        """The most records that the next step may take."""

    def add(self, chunk: Chunk, results: Results) -> None: ...

    def blobs(self) -> dict[str, bytes]: ...


class Progress(Protocol):
    def read(self, file: int, chunk: Chunk) -> None: ...

    def learned(self, records: int) -> None: ...


class Replay:
    def __init__(
        self, paths: list[str], reading: ReadOptions, settings: Settings, folder: Path | None
    ) -> None:
        with storage.reading(str(folder)):
            saved = saved_position(folder) if folder else {}
            known, reading = list(saved.get("columns", ())), with_saved_codes(reading, saved)
            precedent = saved_precedent(settings, saved)
        self._na_values = reading.na_values
        self._source = Source(paths, reading, settings.key, known, folder is not None, precedent)
        settings = spelled_as_in(self._source, settings)
        self._state = State(folder, settings) if folder else None
        self.runner = self._state.runner if self._state else Runner(settings)
        self.blobs = self._state.blobs if self._state else {}
        with storage.reading(str(folder)):
            position = (self._state.position if self._state else None) or {}
            self._ledger = Ledger(position.get("files", {}))
        self._unsaved = False
        settle_date_order(self.runner.times, self._source)

    def run(self, sink: Sink, pacer: Pacer, strict: bool, progress: Progress) -> Interrupted | None:
        """Learn what is new, and save. Gives the interruption, if one ended it early."""
        try:
            with Interrupts() as interrupts:
                try:
                    for path, chunk in self._pieces(sink, pacer, progress):
                        with interrupts.held():
                            self._step(path, chunk, sink, strict)
                        progress.learned(len(chunk))
                    self.runner.width.check_table("The input", has_ended=True)
                finally:
                    with interrupts.held():
                        self._save(sink)
        except Interrupted as interruption:
            return interruption
        return None

    def _pieces(
        self, sink: Sink, pacer: Pacer, progress: Progress
    ) -> Iterator[tuple[str | None, Chunk]]:
        """The records of each step, with their path if the ledger follows that file."""
        source, runner = self._source, self.runner
        for file, path in enumerate(source.paths):
            followed = None if self._state is None or is_pipe(path) else path
            chunks = self._ledger.unlearned(source, path) if followed else source.read(path)
            for count, chunk in enumerate(chunks):
                if count == 0:
                    expected = [*features_of(runner), *runner.times.columns]
                    check_columns(chunk, [runner.settings.target], expected)
                progress.read(file, chunk)
                for piece in pacer.release([chunk]):
                    while len(piece) > (room := sink.room()):
                        yield followed, piece[:room]
                        piece = piece[room:]
                    yield followed, piece
        if self._state and self._state.position:  # a file may have moved, and brought no new row
            self._unsaved |= self._ledger.dump() != self._state.position["files"]

    def _step(self, path: str | None, chunk: Chunk, sink: Sink, strict: bool) -> None:
        self._unsaved = False  # a step that fails halfway leaves nothing fit to be saved
        results = self.runner.feed(chunk.records)
        report_bad_rows(chunk.records, results.refused, self.runner.numeric_features, strict)
        sink.add(chunk, results)
        if path is not None:
            self._ledger.advance(path, chunk)
        self._unsaved = True
        if (
            self._state
            and self._state.is_due(CHECKPOINT_SECONDS)
            and not self.runner.width.may_refuse
        ):
            self._save(sink)

    def _save(self, sink: Sink) -> None:
        runner = self.runner
        if self._state and self._unsaved and runner.learned and not runner.columns.is_overfull:
            self._unsaved = False
            position = position_of(runner, self._ledger, self._na_values, self._source.precedent)
            self._state.save(position, self.blobs | sink.blobs())


def spelled_as_in(source: Source, typed: Settings) -> Settings:
    def spell(names: tuple[str, ...], flag: str) -> tuple[str, ...]:
        return tuple(source.column(name, flag) for name in names)

    return replace(
        typed,
        target=source.column(typed.target, "--target"),
        key=typed.key and source.column(typed.key, "--key"),
        features=typed.features and spell(typed.features, "--features"),
        ignore=spell(typed.ignore, "--ignore"),
        timing=replace(typed.timing, columns=spell(typed.timing.columns, "--time")),
    )
