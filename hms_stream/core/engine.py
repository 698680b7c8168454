"""The operator's memory, and the loop that alternates between the kernel and refits."""

import hashlib
import secrets
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hms_stream.core import health, refit
from hms_stream.core.averaging import Averages
from hms_stream.core.columns import open_columns
from hms_stream.core.forecast import tracker
from hms_stream.core.forecast.jumps import empty_jumps
from hms_stream.core.forecast.lags import TERMS, empty_lag_model
from hms_stream.core.forecast.uncertainty import DEFAULT_LEVEL, quantile
from hms_stream.core.jit import frozen
from hms_stream.core.kernel import advance
from hms_stream.core.options import Options
from hms_stream.core.results import Steps
from hms_stream.core.single import Single
from hms_stream.core.state import (
    BEFORE,
    CHAIN,
    FAST,
    FEATURES,
    HUGE,
    INDEX,
    LAST,
    REGISTERS,
    SLOW,
    VECTORS,
    WIDTH,
    State,
    latest,
    with_room,
)

NO_NUMBERS = frozen(np.empty(0))
NO_FLAGS = np.empty((2, 0), bool)


class Engine:
    """Takes checked, C-ordered float64 arrays. It starts with no features, and is widened."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.averages = Averages.empty(len(refit.HORIZONS), 0)
        self.trackers = Averages.empty(len(tracker.HORIZONS) if options.track else 0, 0)
        self.surprises = np.empty(0)
        self.changes: list[int] = []
        rows = np.empty((0, FEATURES))
        self.state = State(
            registers=np.zeros(1, REGISTERS),
            vectors=np.zeros((VECTORS, 1)),
            window=rows,
            reservoir=rows,
            sample=rows,
            lag_model=empty_lag_model(0),
            jumps=empty_jumps(),
            scratch=np.zeros((2, TERMS)),
        )
        self.registers = registers = Registers(self.state.registers)
        seed = secrets.randbits(64) if options.seed is None else options.seed
        keys = np.frombuffer(hashlib.sha256(seed.to_bytes(8, "little")).digest(), "<i8")
        registers.chain_key, registers.sample_key = keys[:2]
        registers.n_sub, registers.burn_in = options.n_sub, options.burn_in
        registers.track = options.track
        registers.scale = registers.deviation = registers.fade = 1.0
        registers.tau = options.tau or 1.0
        registers.far, registers.quantile = np.inf, quantile(self.surprises, DEFAULT_LEVEL)
        registers.last_y, registers.smallest_step = np.nan, np.inf
        registers.due_records = 1
        registers.due_accepted = registers.due_run = refit.NEVER
        registers.window_limit = self.window_limit
        self.make_room()

    @property
    def width(self) -> int:
        return self.state.vectors.shape[1] - 1

    @property
    def n_pilot(self) -> int:
        return self.options.n_pilot or max(100, 5 * self.width)

    @property
    def window_limit(self) -> int:
        """Room for the first pilot's rows, and for all records between two steady refits."""
        return max(self.n_pilot, 256, 5 * self.width, min(self.options.n_sub * 3 // 2, 20_000))

    def window(self, wanted: int = refit.NEVER) -> np.ndarray:
        registers = self.registers
        return latest(self.state.window, registers.window_count, registers.window_limit, wanted)

    def reservoir(self) -> np.ndarray:
        n_sub = self.options.n_sub
        return latest(self.state.reservoir, self.registers.reservoir_count, n_sub, n_sub)

    def sample(self) -> np.ndarray:
        return self.state.sample[: min(self.registers.sample_count, self.options.n_sub)].copy()

    def held_indices(self) -> np.ndarray:
        """The records that are in the reservoir or the sample, or may yet be offered to them."""
        waiting = self.window(self.registers.run if self.registers.piloted else refit.NEVER)
        stores = waiting, self.reservoir(), self.sample()
        return np.concatenate([rows[:, INDEX] for rows in stores]).astype(np.int64)

    def keep_window(self, rows: np.ndarray) -> None:
        """Start the window again from these rows."""
        self.state = self.state._replace(window=rows.copy())
        self.registers.window_count, self.registers.window_limit = len(rows), self.window_limit

    def make_room(self, coming: int = 0) -> None:
        """The kernel checks no bounds: the stores must hold all that comes before a refit."""
        registers, state, n_sub = self.registers, self.state, self.options.n_sub
        coming = coming or max(registers.due_records - registers.fresh_records, 1)
        self.state = state._replace(
            window=with_room(state.window, registers.window_count + coming, registers.window_limit),
            reservoir=with_room(state.reservoir, registers.reservoir_count + coming, n_sub),
            sample=with_room(state.sample, registers.sample_count + coming, n_sub),
        )

    def widen(self, past: np.ndarray) -> None:
        """Add features. `past` is what each was in the records so far: NaN, or 0."""
        state, added = self.state, len(past)

        def extended(rows: np.ndarray) -> np.ndarray:
            return np.hstack([rows, np.broadcast_to(past, (len(rows), added))])

        columns = np.zeros((VECTORS, added))
        open_columns(columns)
        columns[[CHAIN, LAST, BEFORE, FAST, SLOW]] = past
        columns[WIDTH, past == 0] = HUGE
        window = extended(self.window())
        self.state = state._replace(
            vectors=np.hstack([state.vectors, columns]),
            reservoir=extended(state.reservoir),
            sample=extended(state.sample),
            lag_model=np.pad(state.lag_model, (0, added))
            if self.options.track
            else state.lag_model,
            scratch=np.zeros((2, TERMS + self.width + added)),
        )
        vars(self).pop("single", None)
        self.keep_window(window)
        self.averages.widen(added)
        self.trackers.widen(added)
        refit.after_widening(self)
        self.make_room()

    def learn(self, X: np.ndarray, y: np.ndarray, w: np.ndarray) -> Steps:
        out, flags = np.empty((6, len(X))), np.empty((2, len(X)), bool)
        X, y, w, start = frozen(X), frozen(y), frozen(w), 0
        while start := advance(self.state, X, y, w, start, True, out, flags):
            refit.refit(self)
        return Steps(*out, *flags)

    @cached_property
    def single(self) -> Single:
        return Single(self.state)

    def learn_one(self, x: Sequence[float], y: float, w: float) -> None:
        if self.single.learn(self.state, x, y, w):
            refit.refit(self)
            self.warn_of_trouble()

    def warn_of_trouble(self) -> None:
        """Callers do this last, since a warning may be raised as an error."""
        health.warn_of_trouble(self)

    def forecast(self, X: np.ndarray) -> np.ndarray:
        """Two rows: each forecast, and the deviation of its error."""
        out = np.empty((2, len(X)))
        advance(self.state, frozen(X), NO_NUMBERS, NO_NUMBERS, 0, False, out, NO_FLAGS)
        return out


class Registers:
    """The kernel's registers as attributes that give Python numbers."""

    def __init__(self, record: np.ndarray) -> None:
        raw = record.view(np.uint8).data
        self.__dict__["cells"] = {"i": raw.cast("q"), "f": raw.cast("d")}

    def __getattr__(self, name: str) -> Any:
        kind, place = PLACES[name]
        return self.cells[kind][place]

    def __setattr__(self, name: str, value: Any) -> None:
        kind, place = PLACES[name]
        self.cells[kind][place] = int(value) if kind == "i" else value


PLACES = {name: (REGISTERS[name].kind, place) for place, name in enumerate(REGISTERS.names or ())}
