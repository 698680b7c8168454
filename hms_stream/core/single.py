"""The kernel on one record at a time, where building arrays would cost more than the work."""

import struct
from collections.abc import Sequence
from functools import partial

import numpy as np

from hms_stream.core.jit import entry_point, frozen
from hms_stream.core.kernel import FLAGS, NUMBERS, forecast_rows, learn_rows
from hms_stream.core.model import Model, width_of


class Single:
    """Buffers for a record of one width. A value that is no number raises `struct.error`."""

    def __init__(self, model: Model) -> None:
        X, labels, guess = np.zeros((1, width_of(model))), np.zeros(2), np.zeros((2, 1))
        self.out, self.flags = np.zeros((NUMBERS, 1)), np.zeros((FLAGS, 1), bool)
        self._put_features = partial(struct.Struct(f"{X.size}d").pack_into, X.ravel().data, 0)
        self._put_labels = partial(struct.Struct("2d").pack_into, labels.data, 0)
        self._guess = guess.ravel().data
        X, y, w = frozen(X), frozen(labels[:1]), frozen(labels[1:])
        self._forecast = entry_point(forecast_rows, model, X, guess)
        self._learn = entry_point(learn_rows, model, X, y, w, 0, self.out, self.flags)

    def forecast(self, x: Sequence[float]) -> tuple[float, float]:
        """The forecast, and the deviation of its error."""
        self._put_features(*x)
        self._forecast()
        return self._guess[0], self._guess[1]

    def learn(self, x: Sequence[float], target: float, weight: float) -> int:
        """Fill `out` and `flags`. Gives 1 if a refit is due."""
        self._put_features(*x)
        self._put_labels(target, weight)
        return self._learn()
