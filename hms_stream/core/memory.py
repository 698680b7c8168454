"""All that an operator remembers. It grows with a young stream, and then no more."""

import hashlib
import secrets

import numpy as np

from hms_stream.core.averaging import HORIZONS, Averages
from hms_stream.core.forecast import tracker
from hms_stream.core.forecast.jumps import empty_jumps
from hms_stream.core.forecast.lags import TERMS, empty_lag_model
from hms_stream.core.forecast.uncertainty import DEFAULT_LEVEL, quantile
from hms_stream.core.guards.columns import open_columns
from hms_stream.core.options import Options
from hms_stream.core.registers import NEVER, REGISTERS, Registers
from hms_stream.core.state import (
    BEFORE,
    CHAIN,
    FAST,
    FEATURES,
    HUGE,
    INDEX,
    LAST,
    LOOK_AHEAD,
    LOOKS,
    SLOW,
    VECTORS,
    WIDTH,
    State,
)


class Memory:
    """It starts with no features, and is widened."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.averages = Averages.empty(len(HORIZONS), 0)
        self.trackers = Averages.empty(len(tracker.HORIZONS) if options.track else 0, 0)
        self.surprises = np.empty(0)  # see forecast/uncertainty.py
        self.changes: list[int] = []  # where the latest regimes began
        self.room = 0  # records that the stores are sure to hold
        rows = np.empty((0, FEATURES))
        self.state = State(
            registers=np.zeros(1, REGISTERS),
            vectors=np.zeros((VECTORS, 1)),
            window=rows,
            reservoir=rows,
            sample=rows,
            lag_model=empty_lag_model(0),
            jumps=empty_jumps(),
            scratch=scratch_for(0),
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
        registers.lowest, registers.highest = np.inf, -np.inf
        registers.due_records = 1
        registers.due_accepted = registers.due_run = NEVER
        registers.window_limit = self.window_limit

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

    def window(self, wanted: int = NEVER) -> np.ndarray:
        registers = self.registers
        return latest(self.state.window, registers.window_count, registers.window_limit, wanted)

    def fresh_part(self) -> range:
        """Where the window's ring holds the records since the last refit."""
        count, limit = self.registers.window_count, self.registers.window_limit
        return range(count % limit - min(self.registers.fresh_records, count, limit), count % limit)

    def reservoir(self) -> np.ndarray:
        n_sub = self.options.n_sub
        return latest(self.state.reservoir, self.registers.reservoir_count, n_sub, n_sub)

    def sample(self) -> np.ndarray:
        return self.state.sample[: min(self.registers.sample_count, self.options.n_sub)].copy()

    def held_indices(self) -> np.ndarray:
        """The records that are in the reservoir or the sample, or may yet be offered to them."""
        settled = self.registers.window_count > self.doubted_age
        waiting = self.window(self.registers.run if settled else NEVER)
        stores = waiting, self.reservoir(), self.sample()
        return np.concatenate([rows[:, INDEX] for rows in stores]).astype(np.int64)

    @property
    def doubted_age(self) -> int:
        """Up to this many records, a pilot may be thrown out for a second opinion."""
        return 4 * self.n_pilot

    def keep_window(self, rows: np.ndarray) -> None:
        """Start the window again from these rows."""
        self.state = self.state._replace(window=rows.copy())
        self.registers.window_count, self.registers.window_limit = len(rows), self.window_limit
        self.room = 0

    def reserve(self, coming: int) -> None:
        """The kernel checks no bounds: call this for all the records that it is given."""
        if coming > self.room:
            self.make_room(coming)
        self.room -= coming

    def make_room(self, coming: int = 0, offered: int = 0) -> None:
        """For new records, and for rows of the window that are to be offered to the chain."""
        registers, n_sub = self.registers, self.options.n_sub
        self.room = NEVER
        for name, count, limit in (
            ("window", registers.window_count, registers.window_limit),
            ("reservoir", registers.reservoir_count + offered, n_sub),
            ("sample", registers.sample_count + offered, n_sub),
        ):
            rows = getattr(self.state, name)
            if len(rows) < min(count + coming, limit):
                size = min(max(count + coming, len(rows) * 9 // 8 + 8), limit)
                rows = np.concatenate([rows, np.zeros((size - len(rows), rows.shape[1]))])
                self.state = self.state._replace(**{name: rows})
            if len(rows) < limit:
                self.room = min(self.room, len(rows) - count)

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
            lag_model=np.pad(state.lag_model, (0, added if self.options.track else 0)),
            scratch=scratch_for(self.width + added),
        )
        self.keep_window(window)
        self.averages.widen(added)
        self.trackers.widen(added)


def scratch_for(width: int) -> np.ndarray:
    return np.zeros((LOOKS + 2, max(TERMS + width, LOOK_AHEAD)))


def latest(rows: np.ndarray, count: int, limit: int, wanted: int) -> np.ndarray:
    """A copy of the last `wanted` of the `count` rows put in a ring of `limit`, oldest first."""
    size = min(count, limit, wanted)
    end = (count - 1) % limit + 1
    if size <= end:
        return rows[end - size : end].copy()
    return np.concatenate([rows[limit - (size - end) : limit], rows[:end]])
