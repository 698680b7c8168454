"""A file can be read ahead, so even its first records have a time when day and month look alike."""

from collections.abc import Iterator
from dataclasses import replace

from hms_stream.files.source import Source
from hms_stream.runner.block import Block
from hms_stream.runner.times import Times

ROWS_AT_ONCE, MOST_ROWS = 500, 20_000


def settle_date_order(times: Times, source: Source) -> None:
    """What the first file shows overrules what earlier ones did, but not a flag."""
    if times.is_told:
        return
    scout, rows = replace(times, order=None, speaks=False), 0
    scout.rewind()
    for block in blocks_ahead(source):
        if not scout.columns:
            scout.seek(block, (), ())
        scout.read(block)
        rows += len(block)
        if rows >= MOST_ROWS or not (scout.order or scout.doubted):
            break
    times.order = scout.order or times.order


def blocks_ahead(source: Source) -> Iterator[Block]:
    for chunk in source.ahead(source.paths[0]):
        for start in range(0, len(chunk), ROWS_AT_ONCE):
            records = chunk.records[start : start + ROWS_AT_ONCE]
            yield Block.plain(records)
