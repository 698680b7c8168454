"""From a path to chunks of records."""

import os
import sys
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyarrow import csv

from hms_stream.files.reading.bookmark import Bookmark
from hms_stream.files.reading.chunk import Chunk
from hms_stream.files.reading.names import ColumnNames, find_column
from hms_stream.files.reading.options import ReadOptions
from hms_stream.runner.records import Records


def read(
    path: str | os.PathLike[str],
    options: ReadOptions | None = None,
    key: str | None = None,
    *,
    names: ColumnNames | None = None,
    resume: Bookmark | None = None,
) -> Iterator[Chunk]:
    table = csv.read_csv(sys.stdin.buffer if path == "-" else os.fspath(path))
    table = table.rename_columns((names or ColumnNames()).spell(table.column_names))
    cells = table.cast(pa.schema([(name, pa.string()) for name in table.column_names]))
    numbers, is_text = {}, {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            numbers[name] = column.cast(pa.float64()).to_numpy()
        else:
            numbers[name], is_text[name] = np.full(len(table), np.nan), column.is_valid().to_numpy()
    keys = cells[find_column(key, numbers, "--key", str(path))].to_pylist() if key else None
    lines = np.arange(len(table)) + 2
    records = Records(
        source=str(path), positions=lines, numbers=numbers, is_text=is_text, keys=keys
    )
    chunk = Chunk(records=records, cells=cells)
    for start in range(resume.rows if resume else 0, len(chunk), 10_000):
        yield chunk[start : start + 10_000]
