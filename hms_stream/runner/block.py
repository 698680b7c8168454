"""The records that are fit to reach a model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Block:
    key_ids: np.ndarray
    target: np.ndarray  # NaN: predict only
    numbers: Mapping[str, np.ndarray]
    is_text: Mapping[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.target)

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return type(self)(
            self.key_ids[rows],
            self.target[rows],
            {name: column[rows] for name, column in self.numbers.items()},
            {name: column[rows] for name, column in self.is_text.items()},
        )

    def matrix(self, names: list[str]) -> np.ndarray:
        """A row for each record, a column for each name."""
        columns = [self.numbers[name] for name in names]
        return np.array(columns, dtype=float).reshape(len(names), len(self)).T
