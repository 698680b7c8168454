"""The one reader of files and pipes, shared by replay, produce and predict."""

from hms_stream.files.reading.bookmark import Bookmark
from hms_stream.files.reading.chunk import Chunk
from hms_stream.files.reading.names import ColumnNames, find_column, match_column
from hms_stream.files.reading.options import ReadOptions
from hms_stream.files.reading.precedent import Precedent
from hms_stream.files.reading.reader import read

__all__ = [
    "Bookmark",
    "Chunk",
    "ColumnNames",
    "Precedent",
    "ReadOptions",
    "find_column",
    "match_column",
    "read",
]
