"""Spots a stuck sensor, and a whole feed that stands still."""

from typing import Any

import numpy as np

from hms_stream.core.jit import helper, inlined
from hms_stream.core.state import FEATURES, HIGH, HUGE, TARGET, State

FAR_IN_STEPS = 4.5  # a coarse sensor repeats itself in good health, a few steps off the line too
MOVES_TO_KNOW = 8  # before that, the smallest step may be a fault's own
RATE_GAIN = 0.005
ECHO, MANY_ECHOES = 3, 24  # a repeated record adds the first to a count, and any other takes 1


@inlined
def is_stuck(registers: Any, y: float, residual: float) -> bool:
    """Whether the target is far off, and exactly repeats the one before.

    Also keeps the length of the stuck run, the smallest step, and the rate of sound repeats.
    """
    step = abs(y - registers.last_y)
    registers.last_y = y
    if step == 0:
        if abs(residual) > max(registers.far, FAR_IN_STEPS * registers.resolution):
            registers.repeats += 1
            return True
        registers.repeat_rate += RATE_GAIN * (1 - registers.repeat_rate)
    elif step > 0:
        registers.repeats, registers.echoes = 0, max(registers.echoes - 1, 0)
        registers.moves += 1
        registers.smallest_step = min(registers.smallest_step, step)
        if registers.moves >= MOVES_TO_KNOW:
            registers.resolution = registers.smallest_step
        if registers.repeat_rate > 1e-6:
            registers.repeat_rate *= 1 - RATE_GAIN
    return False


@helper
def stands_still(state: State, x: np.ndarray, y: float) -> bool:
    """Whether a whole record repeats, as many have of late, though its features can move.

    A frozen logger or a machine at rest would else shrink the scale to nothing, and the chain
    would reject every record that says something of the slopes.
    """
    registers = state.registers[0]
    if not registers.window_count:
        return False
    row = state.window[(registers.window_count - 1) % registers.window_limit]
    same, lively = row[TARGET] == y, False
    for j in range(len(x)):
        last = row[FEATURES + j]
        same &= (last == x[j]) | (np.isnan(last) & np.isnan(x[j]))
        lively |= state.vectors[HIGH, j + 1] < HUGE
    registers.echoes = min(max(registers.echoes + (ECHO if same else -1), 0), 2 * MANY_ECHOES)
    return same and lively and registers.echoes > MANY_ECHOES
