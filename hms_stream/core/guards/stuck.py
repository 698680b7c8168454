"""Spots a stuck sensor: a far-off target that exactly repeats the one before."""

from typing import Any

from hms_stream.core.jit import inlined

FAR_IN_STEPS = 4.5  # a coarse sensor repeats itself in good health, a few steps off the line too
MOVES_TO_KNOW = 8  # before that, the smallest step may be a fault's own
RATE_GAIN = 0.005


@inlined
def is_stuck(registers: Any, y: float, residual: float) -> bool:
    """Also keeps the length of the stuck run, the smallest step, and the rate of sound repeats."""
    step = abs(y - registers.last_y)
    registers.last_y = y
    if step == 0:
        if abs(residual) > max(registers.far, FAR_IN_STEPS * registers.resolution):
            registers.repeats += 1
            return True
        registers.repeat_rate += RATE_GAIN * (1 - registers.repeat_rate)
    elif step > 0:
        registers.repeats = 0
        registers.moves += 1
        registers.smallest_step = min(registers.smallest_step, step)
        if registers.moves >= MOVES_TO_KNOW:
            registers.resolution = registers.smallest_step
        if registers.repeat_rate > 1e-6:
            registers.repeat_rate *= 1 - RATE_GAIN
    return False
