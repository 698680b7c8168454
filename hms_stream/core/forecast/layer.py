"""The forecast of each record: a line, the lag model where that does better, or a held value."""

from typing import Any

import numpy as np

from hms_stream.core.forecast.bounds import bounded, widen_bounds
from hms_stream.core.forecast.jumps import follows
from hms_stream.core.forecast.lags import LINE_STEP, forecast_step, learn_step, remember
from hms_stream.core.forecast.uncertainty import FAR
from hms_stream.core.guards.columns import line_at, line_at_centre
from hms_stream.core.jit import helper, inlined
from hms_stream.core.state import ESTIMATE, LAG_TERMS, LAST, TRACKER, State

SWITCHED_OFF = 200  # repeats after which a stuck target is taken at its word
STRIKES = 2  # records in a row that only the old line explains, and the challenger is out
HABIT = 0.02  # the share of healthy records that repeat the one before
ERROR_MEMORY = 0.998
LAGS_MUST_SAVE = 0.99  # of the line's error
LEAP = 10.5  # no limit here is a round number, on which whole-numbered targets would sit


@inlined
def forecast(state: State, x: np.ndarray, line: int, by_line: float) -> tuple[float, float]:
    """The forecast for masked features, given that line's; and the lag model's own."""
    registers, vectors = state.registers[0], state.vectors
    best = by_lags = by_line
    if registers.awake and registers.lags:
        terms, room = state.scratch[LAG_TERMS], FAR * largest_unit(registers)
        by_lags = forecast_step(x, vectors, line, state.lag_model, terms, room)
        if registers.lag_error < LAGS_MUST_SAVE * registers.line_error:
            best = by_lags
    if registers.repeats >= SWITCHED_OFF and registers.track:
        return registers.last_y, by_lags
    if registers.fade < 1.0:
        plain = line_at(x, vectors, ESTIMATE)
        best = plain + registers.fade * (best - plain)
    if registers.piloted and not registers.lowest <= best <= registers.highest:
        anchor = vectors[LAST, 0] if registers.lags else line_at_centre(vectors, line)
        best = bounded(registers, best, anchor)
    return best, by_lags


@inlined
def largest_unit(registers: Any) -> float:
    return max(registers.scale, registers.deviation, registers.resolution)


@inlined
def nearer(y: float, one: float, other: float) -> float:
    return one if abs(y - one) <= abs(y - other) else other


@inlined
def with_error(total: float, error: float, cap: float) -> float:
    return ERROR_MEMORY * total + min(error, 10 * cap)


@inlined
def miss_target(state: State) -> None:
    """Once targets are later than usual, the forecast fades to the plain line."""
    registers = state.registers[0]
    registers.unlabelled += 1
    if registers.unlabelled > registers.usual_gap:
        registers.fade *= 1.0 - (1.0 - registers.persistence) / (1.0 + registers.usual_gap)
        registers.fade *= registers.fade > 1e-6


@helper
def follow_target(
    state: State, x: np.ndarray, y: float, by_line: float, by_lags: float, stuck: bool
) -> bool:
    """Teach the lag model a record, and say whether it took the target at its word."""
    registers, vectors = state.registers[0], state.vectors
    if not registers.lags:
        if not stuck:
            remember(x, y, vectors, True)
            registers.lags = 1
        return not stuck
    if registers.repeat_rate > HABIT:  # this sensor often holds a value: doubt only strange ones
        stuck &= y != vectors[LAST, 0] and not registers.lowest <= y <= registers.highest
    last, usual = vectors[LAST, 0], max(registers.deviation, 0.6 * registers.resolution)
    expected = by_line + registers.fade * (by_lags - by_line)
    by_step = last + state.scratch[LAG_TERMS, LINE_STEP]
    # A miss of the forecast's own making is no jump of the target.
    origin = nearer(y, nearer(y, last, expected), by_step)
    taken = follows(registers, state.jumps, y, origin, FAR * usual, stuck)
    if stuck and not taken:
        return False
    cap = LEAP * largest_unit(registers)
    if registers.fade > 0.5:
        line_error, lag_error = abs(y - by_line), abs(y - by_lags)
        shared = max(min(line_error, lag_error) - cap, 0.0)  # a spike says nothing of either
        registers.line_error = with_error(registers.line_error, line_error - shared, cap)
        registers.lag_error = with_error(registers.lag_error, lag_error - shared, cap)
        if min(lag_error, abs(y - by_step)) < cap:
            weight = 1 / max(lag_error, 0.3 * registers.deviation, cap / 1000)
            learn_step(state.lag_model, state.scratch[LAG_TERMS], y - last, weight)
            registers.lags += 1
    if taken:
        remember(x, y, vectors, registers.fade < 0.01 or abs(y - origin) > cap)
    elif abs(expected - last) < cap:
        remember(x, expected, vectors, False)
    return True


@inlined
def see_target(
    state: State, x: np.ndarray, y: float, by_line: float, by_lags: float, stuck: bool
) -> None:
    registers = state.registers[0]
    counted = not stuck
    if registers.awake:
        counted = follow_target(state, x, y, by_line, by_lags, stuck)
    if not counted:
        if registers.repeats == SWITCHED_OFF:
            widen_bounds(registers, y, 0.0)
        miss_target(state)
        return
    widen_bounds(registers, y, min(abs(y - by_line), abs(y - by_lags)))
    if registers.challenged:
        new, old = abs(y - by_line), abs(y - line_at(x, state.vectors, TRACKER))
        if new < old:
            registers.challenged = STRIKES
        elif old < FAR * registers.scale and new > old + 2 * registers.challenger_scale:
            registers.challenged -= 1
    if registers.unlabelled or registers.usual_gap:
        gap = min(registers.unlabelled, 2 * registers.usual_gap + 1)  # one outage is no habit
        registers.usual_gap += 0.1 * (gap - registers.usual_gap)
        registers.usual_gap *= registers.usual_gap > 0.01
        registers.unlabelled, registers.fade = 0, 1.0
