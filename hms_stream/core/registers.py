"""The operator's scalars: one NumPy record, which the kernel and Python share."""

from typing import TYPE_CHECKING, Any

import numpy as np

NEVER = 2**62

# fmt: off
COUNTERS = (
    "records", "skipped", "stuck", "offered", "accepted", "outliers", "refits", "regime_changes",
    # the options, and the keys of the two random sequences
    "n_sub", "burn_in", "track", "window_limit", "chain_key", "sample_key",
    # rows ever put in each store, and records since the last refit
    "window_count", "reservoir_count", "sample_count", "fresh_records", "fresh_accepted",
    "fresh_unusual",
    # the schedule: the kernel stops for a refit when anything falls due
    "piloted", "spacing", "due_records", "due_accepted", "due_run", "may_lean", "quick_refits",
    # the run of large errors, and the run of stuck targets
    "alarm", "run", "repeats", "moves", "echoes",
    # the forecast layer
    "challenged", "awake", "lags", "unlabelled",
    "jump_depth", "jump_kind", "jump_size", "jump_taken",
    # the warnings
    "checked_offered", "checked_accepted", "collapsed", "warned_width",
)
REALS = (
    "scale", "run_scale", "tau", "floor", "far", "ridge", "state_loss",
    "last_y", "smallest_step", "resolution", "repeat_rate",
    # the forecast layer
    "deviation", "quantile", "challenger_scale", "fade", "persistence", "usual_gap",
    "lowest", "highest", "lag_scale", "line_error", "lag_error", "jump_from", "jump_to",
)
# fmt: on
REGISTERS = np.dtype([(name, "i8") for name in COUNTERS] + [(name, "f8") for name in REALS])


class Registers:
    """That record's fields as attributes that give Python numbers."""

    def __init__(self, record: np.ndarray) -> None:
        raw = record.view(np.uint8).data
        self.counters, self.reals = raw.cast("q"), raw.cast("d")

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...
        def __setattr__(self, name: str, value: Any) -> None: ...


def counter(place: int) -> property:
    def put(registers: Registers, value: float) -> None:
        registers.counters[place] = int(value)

    return property(lambda registers: registers.counters[place], put)


def real(place: int) -> property:
    def put(registers: Registers, value: float) -> None:
        registers.reals[place] = value

    return property(lambda registers: registers.reals[place], put)


for place, name in enumerate(COUNTERS + REALS):
    setattr(Registers, name, counter(place) if name in COUNTERS else real(place))
