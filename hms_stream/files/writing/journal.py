"""The predictions of all runs on a state, from which a resumed run writes the whole table.

Each run appends to a file of its own in the state folder, a frame at a time: a length (uint64),
then a table in the checksummed container. The checkpoint says how many bytes of each file count,
so whatever a killed run wrote after its last checkpoint is ignored.
"""

import os
import secrets
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from hms_stream.core import storage
from hms_stream.files.writing.packing import pack_table, unpack_table
from hms_stream.files.writing.paths import room_for

KIND = "predictions"
PATTERN = "predictions-*.journal"
FRAME_ROWS = 65_536
FRAME_TABLES = 1024


class Journal:
    def __init__(self, folder: Path, saved: bytes | None) -> None:
        self._folder = folder
        self._own = PATTERN.replace("*", secrets.token_hex(6))
        self._waiting: list[pa.Table] = []
        self._sizes: dict[str, int] = {}
        if saved is not None:
            self._sizes = storage.unpack(saved, str(folder), KIND).meta

    def append(self, table: pa.Table) -> None:
        self._waiting.append(table)
        if len(self._waiting) >= FRAME_TABLES or sum(map(len, self._waiting)) >= FRAME_ROWS:
            self._flush()

    def _flush(self) -> None:
        if not self._waiting:
            return
        frame = pack_table(KIND, {}, pa.concat_tables(self._waiting))
        self._folder.mkdir(parents=True, exist_ok=True)
        with room_for(self._folder), (self._folder / self._own).open("ab") as file:
            file.writelines([len(frame).to_bytes(8, "little"), frame])
            file.flush()
            os.fsync(file.fileno())
            self._sizes[self._own] = file.tell()
        self._waiting.clear()

    def to_bytes(self) -> bytes:
        self._flush()
        return storage.pack(KIND, self._sizes, {})

    def tables(self) -> Iterator[pa.Table]:
        self._flush()
        for name, size in self._sizes.items():
            path = self._folder / Path(name).name
            if not path.exists():  # deleted to free its space; the caller says what is lacking
                continue
            with path.open("rb") as file:
                while file.tell() < size:
                    length = min(int.from_bytes(file.read(8), "little"), size)
                    yield unpack_table(file.read(length), str(path), KIND)[1]
