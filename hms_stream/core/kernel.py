"""The per-record loop: forecast, score, accept, store."""

import numpy as np

from hms_stream.core.chain import accept_probability, uniform
from hms_stream.core.forecast.layer import forecast, miss_target, see_target
from hms_stream.core.forecast.uncertainty import FAR, current_deviation, follow_error
from hms_stream.core.guards.columns import line_at, look_ahead, mask, mask_by_target
from hms_stream.core.guards.drift import leans
from hms_stream.core.guards.regime import ALARM, watch
from hms_stream.core.guards.stuck import is_stuck, stands_still
from hms_stream.core.huber import huber_loss
from hms_stream.core.jit import compiled, inlined
from hms_stream.core.state import (
    ACCEPT_PROBABILITY,
    ACCEPTED,
    CHAIN,
    CHALLENGER,
    DEVIATION,
    ERROR,
    FEATURES,
    HUGE,
    INDEX,
    LOOK_AHEAD,
    LOOKS,
    LOSS,
    MARGIN,
    MASKED,
    OUTLIER,
    PILOT,
    PREDICTION,
    STATE_LOSS,
    SURPRISE,
    TARGET,
    TRACKER,
    TRUSTED_HIGH,
    TRUSTED_LOW,
    WEIGHT,
    State,
)


@compiled
def advance(
    state: State,
    X: np.ndarray,
    Y: np.ndarray,
    W: np.ndarray,
    start: int,
    learn: bool,
    out: np.ndarray,
    flags: np.ndarray,
) -> int:
    """Take records from `start` on. Gives 0 at the end, or where to go on after a refit.

    Without `learn`, each row is forecast as if it were the next record, and nothing changes.
    `W` is empty if all weights are 1.
    """
    registers, vectors = state.registers[0], state.vectors
    masked, looks = state.scratch[MASKED, : X.shape[1]], state.scratch[LOOKS:]
    for i in range(start, len(X)):
        raw = x = X[i]
        ahead = (i - start) % LOOK_AHEAD
        if ahead == 0:
            look_ahead(X[i : i + LOOK_AHEAD], vectors, looks)
        by_pilot, by_line = looks[0, ahead], looks[1, ahead]
        usual, line = not np.isnan(by_pilot), CHALLENGER if registers.challenged else TRACKER
        if not usual:
            mask(raw, vectors, TRUSTED_LOW, TRUSTED_HIGH, masked)
            x = masked
        if not usual or registers.challenged:
            by_line = line_at(x, vectors, line)
        prediction, by_lags = forecast(state, x, line, by_line)
        deviation = current_deviation(registers)
        out[PREDICTION, i] = prediction
        if not learn:
            out[DEVIATION, i] = deviation
            continue

        y, weight, index = Y[i], W[i] if len(W) else 1.0, registers.records
        registers.records += 1
        out[LOSS, i], out[STATE_LOSS, i] = np.nan, registers.state_loss
        out[MARGIN, i], out[ACCEPT_PROBABILITY, i] = registers.quantile * deviation, 0.0
        error = y - prediction
        outlier = (abs(error) > FAR * deviation) & (registers.far < np.inf) & (abs(y) < np.inf)
        flags[ACCEPTED, i], flags[OUTLIER, i] = False, outlier
        registers.outliers += outlier
        if not (abs(y) <= HUGE and weight > 0):
            registers.skipped += 1
            miss_target(state)
            continue

        if not usual:
            registers.fresh_unusual += 1
            if registers.piloted:
                mask_by_target(raw, y, registers.far, vectors, masked)
            by_pilot = line_at(x, vectors, PILOT)
        residual = y - by_pilot
        out[LOSS, i] = loss = huber_loss(residual, registers.tau)
        repeated = y == registers.last_y
        stuck = is_stuck(registers, y, residual)
        see_target(state, x, y, by_line, by_lags, stuck)
        if stuck or (repeated and stands_still(state, raw, y)):
            registers.stuck += 1
            continue

        if registers.due_records - registers.fresh_records <= registers.window_limit:
            row = state.window[registers.window_count % registers.window_limit]
            store(row, raw, y, weight, index, error)
            row[SURPRISE] = abs(error) / deviation if registers.far < np.inf else np.inf
            registers.window_count += 1
        registers.fresh_records += 1
        follow_error(registers, error)
        if registers.piloted:
            watch(registers, residual)
            if registers.may_lean and abs(residual) < registers.far:
                pull = min(max(residual / registers.tau, -1.0), 1.0)
                if leans(x, pull, registers.fresh_records, vectors):
                    registers.due_records = registers.spacing = 0
            out[ACCEPT_PROBABILITY, i], flags[ACCEPTED, i] = offer(
                state, x, y, weight, index, loss, True
            )
        if (
            registers.fresh_records >= registers.due_records
            or registers.fresh_accepted >= registers.due_accepted
            or (registers.run >= registers.due_run and registers.alarm >= ALARM)
        ):
            return i + 1
    return 0


@inlined
def offer(
    state: State, x: np.ndarray, y: float, weight: float, index: int, loss: float, first_time: bool
) -> tuple[float, bool]:
    """One step of the chain. Gives the probability of acceptance, and the outcome."""
    registers = state.registers[0]
    probability = accept_probability(registers.state_loss, loss, registers.floor)
    registers.offered += first_time
    if uniform(registers.chain_key, index) >= probability:
        return probability, False
    registers.accepted += first_time
    registers.state_loss = loss
    if registers.accepted <= registers.burn_in:
        state.vectors[CHAIN, 0] = y
        for j in range(len(x)):
            state.vectors[CHAIN, j + 1] = x[j]
    else:
        slot = registers.reservoir_count % registers.n_sub
        store(state.reservoir[slot], x, y, weight, index, probability)
        registers.reservoir_count += 1
        registers.fresh_accepted += 1
        if first_time:  # each accepted record so far is equally likely to be in the sample
            slot = registers.sample_count
            registers.sample_count += 1
            if slot >= registers.n_sub:
                slot = int(uniform(registers.sample_key, index) * registers.sample_count)
            if slot < registers.n_sub:
                store(state.sample[slot], x, y, weight, index, probability)
    return probability, True


@compiled
def offer_rows(state: State, rows: np.ndarray, first_time: bool) -> None:
    """Offer stored records to a chain that has just got its pilot."""
    vectors = state.vectors
    x = state.scratch[MASKED, : vectors.shape[1] - 1]
    for i in range(len(rows)):
        row = rows[i]
        mask(row[FEATURES:], vectors, TRUSTED_LOW, TRUSTED_HIGH, x)
        loss = huber_loss(row[TARGET] - line_at(x, vectors, PILOT), state.registers[0].tau)
        offer(state, x, row[TARGET], row[WEIGHT], int(row[INDEX]), loss, first_time)


@inlined
def store(row: np.ndarray, x: np.ndarray, y: float, weight: float, index: int, note: float) -> None:
    row[INDEX], row[WEIGHT], row[ERROR], row[TARGET] = index, weight, note, y
    for j in range(len(x)):
        row[FEATURES + j] = x[j]
