"""What a source hands to the runner."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Records:
    """A run of consecutive records from one place, as named columns.

    How a source cuts its stream into runs must not show in any value here.
    """

    # A file's name, or a topic and partition.
    source: str
    # Each record's line in the file, or its offset: int64.
    positions: np.ndarray
    # Every column, in the source's order: float64, NaN where a cell holds no number.
    numbers: Mapping[str, np.ndarray]
    # For columns that hold text or dates in this run: True where a cell does. Empty cells and
    # missing-value codes are not text.
    is_text: Mapping[str, np.ndarray] = field(default_factory=dict)
    # For the same columns: each cell as a string. Only those that are text mean anything.
    texts: Mapping[str, np.ndarray] = field(default_factory=dict)
    # Each record's key as text, None where it has none; None if the stream is not keyed.
    keys: Sequence[str | None] | None = None
    # Why a record could not be read, by its row in this run. Its numbers are NaN.
    faults: Mapping[int, str] = field(default_factory=dict)
    # False where each record names its own fields, so that later ones may bring more.
    fixed_columns: bool = True

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, rows: slice) -> Self:
        start, stop, _ = rows.indices(len(self))
        return replace(
            self,
            positions=self.positions[rows],
            numbers={name: column[rows] for name, column in self.numbers.items()},
            is_text={name: column[rows] for name, column in self.is_text.items()},
            texts={name: column[rows] for name, column in self.texts.items()},
            keys=None if self.keys is None else self.keys[rows],
            faults={row - start: why for row, why in self.faults.items() if start <= row < stop},
        )
