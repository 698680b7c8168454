"""A progress bar, where standard error is a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path

from hms_stream.files.reading import Chunk
from hms_stream.files.source import is_pipe
from hms_stream.report.text import shortened


@contextmanager
def progress_bar(paths: list[str], hidden: bool = False) -> Iterator[Callable[[int, Chunk], None]]:
    """Gives what to call with each chunk, and the number of its file."""
    if hidden or not sys.stderr.isatty():
        yield lambda file, chunk: None
        return

    from rich import progress
    from rich.console import Console

    sizes = [0 if is_pipe(path) else Path(path).stat().st_size for path in paths]
    starts, records = [0, *accumulate(sizes)], 0
    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[records]:,} records"),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("", total=starts[-1] if all(sizes) else None, records=0)

        def advance(file: int, chunk: Chunk) -> None:
            nonlocal records
            records += len(chunk)
            done = starts[file] + sizes[file] * (chunk.progress or 0)
            name = shortened(Path(chunk.records.source).name, 30)
            bar.update(task, description=name, completed=done, records=records)

        yield advance
