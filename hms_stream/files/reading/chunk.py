"""What the reader yields."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from hms_stream.runner.records import Records


@dataclass(frozen=True, kw_only=True)
class Chunk:
    records: Records
    cells: pa.Table
    progress: float | None = None

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, rows: slice) -> "Chunk":
        start, stop, _ = rows.indices(len(self))
        old = self.records
        records = replace(
            old,
            positions=old.positions[rows],
            numbers={name: column[rows] for name, column in old.numbers.items()},
            is_text={name: column[rows] for name, column in old.is_text.items()},
            keys=None if old.keys is None else old.keys[rows],
            faults={row - start: why for row, why in old.faults.items() if start <= row < stop},
        )
        return replace(self, records=records, cells=self.cells.slice(start, stop - start))

    def rows(self, which: Sequence[int] | None = None) -> list[dict[str, object]]:
        def value(name: str, row: int) -> object:
            number = float(self.records.numbers[name][row])
            if number == number:
                return int(number) if number.is_integer() else number
            is_text = self.records.is_text.get(name)
            return self.cells[name][row].as_py() if is_text is not None and is_text[row] else None

        rows = range(len(self)) if which is None else which
        return [{name: value(name, row) for name in self.records.numbers} for row in rows]
