"""The loop that alternates between the kernel and refits."""

from collections.abc import Sequence

import numpy as np

from hms_stream.core import health
from hms_stream.core.jit import frozen
from hms_stream.core.kernel import advance
from hms_stream.core.memory import Memory
from hms_stream.core.refit import refit
from hms_stream.core.refit.schedule import hasten
from hms_stream.core.results import Steps
from hms_stream.core.single import Single
from hms_stream.core.state import OUTPUTS

NO_NUMBERS = frozen(np.empty(0))
NO_FLAGS = np.empty((2, 0), bool)


class Engine(Memory):
    """Takes checked, C-ordered float64 arrays."""

    single: Single | None = None  # made on first use: most models never need it

    def learn(self, X: np.ndarray, y: np.ndarray, w: np.ndarray) -> Steps:
        out, flags = np.empty((OUTPUTS, len(X))), np.empty((2, len(X)), bool)
        X, y, w, start = frozen(X), frozen(y), frozen(w), 0
        while start < len(X):
            self.reserve(len(X) - start)
            if not (start := advance(self.state, X, y, w, start, True, out, flags)):
                break
            refit(self)
        return Steps(out[0], out[1], out[2], out[3], out[4], flags[0], flags[1])

    def learn_one(self, x: Sequence[float], y: float, w: float) -> Single:
        """Gives the buffers that hold the results."""
        single = self.single or self.make_single()
        self.reserve(1)
        if single.learn(self.state, x, y, w):
            refit(self)
            self.warn_of_trouble()
        return single

    def forecast(self, X: np.ndarray) -> np.ndarray:
        """Two rows: each forecast, and the deviation of its error."""
        out = np.empty((2, len(X)))
        advance(self.state, frozen(X), NO_NUMBERS, NO_NUMBERS, 0, False, out, NO_FLAGS)
        return out

    def make_single(self) -> Single:
        self.single = Single(self.state)
        return self.single

    def widen(self, past: np.ndarray) -> None:
        super().widen(past)
        self.single = None
        hasten(self)

    def warn_of_trouble(self) -> None:
        """Callers do this last, since a warning may be raised as an error."""
        health.warn_of_trouble(self)
