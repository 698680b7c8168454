"""All that the per-record kernel reads and writes, as plain arrays."""

from typing import Any, NamedTuple

import numpy as np

# Beyond this size a number counts as infinite: its square must not overflow in a refit.
HUGE = 1e100

# fmt: off
COUNTERS = (
    "records", "skipped", "stuck", "offered", "accepted", "outliers", "refits", "regime_changes",
    # the options, and the keys of the two random sequences
    "n_sub", "burn_in", "track", "window_limit", "chain_key", "sample_key",
    # rows ever put in each store, and in the first two since the last refit
    "window_count", "reservoir_count", "sample_count", "fresh_records", "fresh_accepted",
    # the schedule: the kernel stops for a refit when one of the last three is reached
    "piloted", "spacing", "due_records", "due_accepted", "due_run", "may_lean",
    # the run of large errors, and the run of stuck targets
    "alarm", "run", "repeats",
    # the forecast layer
    "challenged", "awake", "lags", "unlabelled",
    "jump_depth", "jump_kind", "jump_size", "jump_taken",
    # the warnings
    "checked_offered", "checked_accepted", "collapsed", "warned_width",
)
REALS = (
    "scale", "run_scale", "tau", "floor", "far", "state_loss",
    "last_y", "smallest_step", "resolution",
    # the forecast layer
    "deviation", "quantile", "challenger_scale", "fade", "persistence", "usual_gap",
    "lag_scale", "line_error", "lag_error", "jump_from", "jump_to",
)
# fmt: on
REGISTERS = np.dtype([(name, "i8") for name in COUNTERS] + [(name, "f8") for name in REALS])

# Rows of `State.vectors`. Entry 0 is a line's intercept or a record's target; features follow.
PILOT = 0  # the line that scores records
ESTIMATE = 1  # the plain line: coef_ and intercept_
TRACKER = 2  # the line under the forecast
CHALLENGER = 3  # stands in for the tracker while a regime change is likely but unproven
CHAIN = 4  # the record that is the chain's state
CENTRE, WIDTH, LOW, HIGH, TRUSTED_LOW, TRUSTED_HIGH = range(5, 11)  # see columns.py
LAST, BEFORE, FAST, SLOW = range(11, 15)  # recent records and their running means
LEAN, LEAN_VARIANCE = 15, 16  # see drift.py
VECTORS = 17

# Columns of a stored row. From TARGET on, a row is laid out like the vectors.
INDEX, WEIGHT = 0, 1
PROBABILITY = ERROR = 2  # the window holds forecast errors, the other stores probabilities
SURPRISE = 3  # in the window: the size of that error in deviations of its time
TARGET = 4
FEATURES = 5

# Rows of the kernel's two outputs.
PREDICTION, LOWER, UPPER, LOSS, STATE_LOSS, ACCEPT_PROBABILITY = range(6)
DEVIATION = LOWER  # in place of the rest, when only forecasting
ACCEPTED, OUTLIER = range(2)


class State(NamedTuple):
    registers: Any  # one REGISTERS record
    vectors: np.ndarray
    window: np.ndarray  # the latest records, accepted or not, as they came
    reservoir: np.ndarray  # the latest accepted records; NaN for a missing or broken feature
    sample: np.ndarray  # accepted records, drawn evenly from the whole stream
    lag_model: np.ndarray  # see forecast/lags.py
    jumps: np.ndarray  # see forecast/jumps.py
    scratch: np.ndarray  # working rows, never saved


def latest(rows: np.ndarray, count: int, limit: int, wanted: int) -> np.ndarray:
    """A copy of the last `wanted` of the `count` rows put in a ring of `limit`, oldest first."""
    size = min(count, limit, wanted)
    end = (count - 1) % limit + 1
    if size <= end:
        return rows[end - size : end].copy()
    return np.concatenate([rows[limit - (size - end) : limit], rows[:end]])


def with_room(rows: np.ndarray, needed: int, limit: int) -> np.ndarray:
    """Stores grow with the stream up to their limit, so that many young models stay small."""
    if len(rows) >= min(needed, limit):
        return rows
    grown = np.zeros((min(max(needed, len(rows) * 3 // 2), limit), rows.shape[1]))
    grown[: len(rows)] = rows
    return grown
