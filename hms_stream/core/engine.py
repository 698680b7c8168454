"""The loop that alternates between the kernel and refits."""

from collections.abc import Sequence
from math import inf
from threading import RLock

import numpy as np

from hms_stream.core import health
from hms_stream.core.jit import frozen
from hms_stream.core.kernel import FLAGS, NUMBERS, forecast_rows, learn_rows
from hms_stream.core.model import Model, blank_model, rings, widen, width_of
from hms_stream.core.options import Options
from hms_stream.core.refitting import refit
from hms_stream.core.results import Steps
from hms_stream.core.single import Single
from hms_stream.core.state.rows import INDEX, held, reserve

NO_NUMBERS = frozen(np.empty(0))


class Engine:
    """Takes checked, C-ordered float64 arrays. Whoever uses it or its model holds its `lock`."""

    def __init__(self, options: Options, model: Model | None = None) -> None:
        self.options, self.model = options, model or blank_model(options)
        self.lock = RLock()
        self.single: Single | None = None  # made on first use: most models never need it
        self._room = 0.0  # records that the rings are sure to hold

    @property
    def width(self) -> int:
        return width_of(self.model)

    @property
    def records(self) -> int:
        return self.model.counts.records

    def learn(self, X: np.ndarray, y: np.ndarray, w: np.ndarray) -> Steps:
        out, flags = np.empty((NUMBERS, len(X))), np.empty((FLAGS, len(X)), bool)
        X, y, w, start = frozen(X), frozen(y), frozen(w), 0
        while start < len(X):
            self._reserve(len(X) - start)
            if not (start := learn_rows(self.model, X, y, w, start, out, flags)):
                break
            self.refit()
        return Steps(out[0], out[1], out[2], out[3], out[4], flags[0], flags[1])

    def learn_one(self, x: Sequence[float], y: float, w: float) -> Single:
        """Gives the buffers that hold the results."""
        single = self.single or self.make_single()
        if self._room < inf:
            self._reserve(1)
        if single.learn(x, y, w):
            self.refit()
            self.warn_of_trouble()
        return single

    def forecast(self, X: np.ndarray) -> np.ndarray:
        """Two rows: each forecast, and the deviation of its error."""
        out = np.empty((2, len(X)))
        forecast_rows(self.model, frozen(X), out)
        return out

    def refit(self) -> None:
        refit(self.model, self.options)
        if self._room < inf:  # a new chain may have used some up
            self._room = 0

    def make_single(self) -> Single:
        self.single = Single(self.model)
        return self.single

    def widen(self, past: np.ndarray) -> None:
        """Add features. `past` is what each was in the records so far: NaN, or 0."""
        widen(self.model, self.options, past)
        self.single, self._room = None, 0

    def held_indices(self) -> np.ndarray:
        """The records that are in the reservoir or the sample, or may yet be offered to them."""
        reservoir = self.model.reservoir
        stores = self.model.window, reservoir.latest, reservoir.sample
        return np.concatenate([held(rows)[:, INDEX] for rows in stores]).astype(np.int64)

    def warn_of_trouble(self) -> None:
        """Callers do this last, since a warning may be raised as an error."""
        health.warn_of_trouble(self.model, self.options)

    def _reserve(self, coming: int) -> None:
        """The kernel checks no bounds: call this for all the records that it is given."""
        if coming > self._room:
            self._room = min(reserve(ring, coming) for ring in rings(self.model))
        self._room -= coming
