"""All that the per-record kernel reads and writes, as plain arrays."""

from typing import Any, NamedTuple

import numpy as np

# Beyond this size a number counts as infinite: its square must not overflow in a refit.
HUGE = 1e100

# Rows of `State.vectors`. Entry 0 is a line's intercept or a record's target; features follow.
PILOT = 0  # the line that scores records
ESTIMATE = 1  # the plain line: coef_ and intercept_
TRACKER = 2  # the line under the forecast
CHALLENGER = 3  # stands in for the tracker while a regime change is likely but unproven
CHAIN = 4  # the record that is the chain's state, while the reservoir is empty
CENTRE, WIDTH, LOW, HIGH, TRUSTED_LOW, TRUSTED_HIGH = range(5, 11)  # see guards/columns.py
LAST, BEFORE, FAST, SLOW = range(11, 15)  # recent records and their running means
LEAN, LEAN_VARIANCE = 15, 16  # see guards/drift.py
VECTORS = 17

# Columns of a stored row. From TARGET on, a row is laid out like the vectors.
INDEX, WEIGHT = 0, 1
PROBABILITY = ERROR = 2  # the window holds forecast errors, the other stores probabilities
SURPRISE = 3  # in the window: the size of that error in deviations of its time
TARGET = 4
FEATURES = 5

# Rows of `State.scratch`.
MASKED, LAG_TERMS, LOOKS = range(3)  # the looks take two
LOOK_AHEAD = 16  # records whose lines are worked out together, free of the chain's branches

# Rows of the kernel's two outputs.
OUTPUTS = 5
PREDICTION, MARGIN, LOSS, STATE_LOSS, ACCEPT_PROBABILITY = range(OUTPUTS)
DEVIATION = MARGIN  # in place of the rest, when only forecasting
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
