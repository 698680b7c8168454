"""Between Arrow, NumPy and Python by way of buffers: Arrow's own conversions import pandas."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


def strings(texts: Iterable[str]) -> pa.Array:
    encoded = [text.encode() for text in texts]
    return strings_at(b"".join(encoded), np.cumsum([0, *map(len, encoded)]))


def strings_at(data: bytes, offsets: np.ndarray) -> pa.Array:
    """The texts between successive offsets into UTF-8 data."""
    buffers = pa.py_buffer(offsets.astype(np.int32)), pa.py_buffer(data)
    return pa.StringArray.from_buffers(len(offsets) - 1, *buffers)


def string_parts(column: pa.Array) -> tuple[bytes, np.ndarray]:
    """The inverse of `strings_at`."""
    _, offsets, data = column.buffers()
    offsets = np.frombuffer(offsets, np.int32, len(column) + 1, 4 * column.offset)
    return data[offsets[0] : offsets[-1]].to_pybytes() if data else b"", offsets - offsets[0]


def from_numpy(values: np.ndarray) -> pa.Array:
    data = np.packbits(values, bitorder="little") if values.dtype == bool else values.copy()
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(data)])


def to_numpy(column: pa.Array, dtype: type = np.float64) -> np.ndarray:
    """A null becomes NaN."""
    column = column.cast(pa.from_numpy_dtype(dtype), safe=False)
    if not len(column):
        return np.empty(0, dtype)
    values: np.ndarray = np.frombuffer(column.buffers()[1], dtype, column.offset + len(column))
    values = values[column.offset :]
    return np.where(to_mask(column.is_valid()), values, np.nan) if column.null_count else values


def to_mask(column: pa.Array) -> np.ndarray:
    return to_numpy(column, np.uint8).astype(bool)


def matches(column: pa.Array, pattern: str) -> np.ndarray:
    return to_mask(pc.match_substring_regex(column, pattern))


def take(column: pa.Array, rows: np.ndarray) -> pa.Array:
    return column.take(from_numpy(rows))


def replaced(column: pa.Array, where: np.ndarray, texts: Iterable[str]) -> pa.Array:
    return pc.replace_with_mask(column, from_numpy(where), strings(texts))


def emptied(column: pa.Array, where: np.ndarray) -> pa.Array:
    return pc.if_else(from_numpy(where), strings([""])[0], column)
