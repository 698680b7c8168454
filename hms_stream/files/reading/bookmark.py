"""How far a file has been read."""

from dataclasses import dataclass

from hms_stream.files.reading.chunk import Chunk


@dataclass(frozen=True, kw_only=True)
class Bookmark:
    rows: int = 0

    def after(self, chunk: Chunk) -> "Bookmark":
        return Bookmark(rows=self.rows + len(chunk))
