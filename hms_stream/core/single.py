"""The kernel on one record at a time, where building arrays would cost more than the work."""

import struct
from collections.abc import Sequence
from threading import Lock

import numpy as np

from hms_stream.core.jit import entry_point, frozen
from hms_stream.core.kernel import advance
from hms_stream.core.state import DEVIATION, OUTPUTS, PREDICTION, State


class Single:
    """Buffers for a record of one width. A value that is no number raises `struct.error`."""

    def __init__(self, state: State) -> None:
        width = state.vectors.shape[1] - 1
        record = np.zeros(width + 2)
        self._record = record.data
        self._pack = struct.Struct(f"{width + 2}d").pack_into
        self._input = frozen(record[None, :width]), frozen(record[-2:-1]), frozen(record[-1:])
        self.out, self.flags = np.zeros((OUTPUTS, 1)), np.zeros((2, 1), bool)
        self._advance = entry_point(advance, state, *self._input, 0, True, self.out, self.flags)
        self._lock = Lock()  # threads that only forecast may share a model

    def forecast(self, state: State, x: Sequence[float]) -> tuple[float, float]:
        """The forecast, and the deviation of its error."""
        X, y, w = self._input
        with self._lock:
            self._pack(self._record, 0, *x, 0.0, 0.0)
            self._advance(state, X, y, w, 0, False, self.out, self.flags)
            return self.out.item(PREDICTION), self.out.item(DEVIATION)

    def learn(self, state: State, x: Sequence[float], target: float, weight: float) -> bool:
        """Fill `out` and `flags`, and say whether a refit is due."""
        X, y, w = self._input
        with self._lock:
            self._pack(self._record, 0, *x, target, weight)
            return self._advance(state, X, y, w, 0, True, self.out, self.flags) > 0
