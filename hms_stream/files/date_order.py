"""A file can be read ahead, so even its first records have a time when day and month look alike."""

from copy import deepcopy

import numpy as np

from hms_stream.files.source import Source
from hms_stream.runner.block import Block
from hms_stream.runner.times import LONG_DOUBT, Times

ROWS_AT_ONCE = 500


def settle_date_order(times: Times, source: Source) -> None:
    if times.order is not None:
        return
    scout = deepcopy(times)
    scout.rewind()
    for chunk in source.ahead(source.paths[0]):
        for start in range(0, len(chunk), ROWS_AT_ONCE):
            records = chunk.records[start : start + ROWS_AT_ONCE]
            block = Block.of(records, np.zeros(len(records), np.int64), np.zeros(len(records)))
            if not scout.columns:
                scout.seek(block, (), ())
            scout.doubted = LONG_DOUBT  # the stream itself will say so
            scout.read(block)
            if scout.order or scout.doubted == LONG_DOUBT:
                times.order = scout.order
                return
