"""The kernel on one record at a time, where building arrays would cost more than the work."""

import struct
from collections.abc import Sequence
from functools import partial
from threading import Lock

import numpy as np

from hms_stream.core.jit import entry_point, frozen
from hms_stream.core.kernel import advance
from hms_stream.core.state import DEVIATION, OUTPUTS, PREDICTION, State


class Single:
    """Buffers for a record of one width. A value that is no number raises `struct.error`."""

    def __init__(self, state: State) -> None:
        X, labels = np.zeros((1, state.vectors.shape[1] - 1)), np.zeros(2)
        self._put_features = partial(struct.Struct(f"{X.size}d").pack_into, X.ravel().data, 0)
        self._put_labels = partial(struct.Struct("2d").pack_into, labels.data, 0)
        self._input = frozen(X), frozen(labels[:1]), frozen(labels[1:])
        self.out, self.flags = np.zeros((OUTPUTS, 1)), np.zeros((2, 1), bool)
        self._answers = self.out.ravel().data
        self._advance = entry_point(advance, state, *self._input, 0, True, self.out, self.flags)
        self._lock = Lock()  # threads that only forecast may share a model

    def forecast(self, state: State, x: Sequence[float]) -> tuple[float, float]:
        """The forecast, and the deviation of its error."""
        X, y, w = self._input
        self._lock.acquire()  # a third of the cost of `with`
        try:
            self._put_features(*x)
            self._advance(state, X, y, w, 0, False, self.out, self.flags)
            return self._answers[PREDICTION], self._answers[DEVIATION]
        finally:
            self._lock.release()

    def learn(self, state: State, x: Sequence[float], target: float, weight: float) -> int:
        """Fill `out` and `flags`. Gives 1 if a refit is due."""
        X, y, w = self._input
        self._put_features(*x)
        self._put_labels(target, weight)
        return self._advance(state, X, y, w, 0, True, self.out, self.flags)
