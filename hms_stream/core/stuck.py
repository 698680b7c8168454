"""Spots a stuck sensor: a far-off target that exactly repeats the one before."""

from typing import Any

from hms_stream.core.jit import inlined
from hms_stream.core.state import HUGE

FAR_IN_STEPS = 4.5  # a coarse sensor repeats itself in good health, a few steps off the line too


@inlined
def is_stuck(registers: Any, y: float, residual: float) -> bool:
    """Also keeps the length of the stuck run, and the target's smallest step."""
    step = abs(y - registers.last_y)
    registers.last_y = y
    if step == 0:
        stuck = abs(residual) > max(registers.far, FAR_IN_STEPS * registers.resolution)
        registers.repeats += stuck
        return stuck
    registers.repeats = 0
    if step < registers.smallest_step:
        # The first size of step may be a fault's own: it counts once another has come.
        registers.resolution = step if registers.smallest_step < HUGE else 0.0
        registers.smallest_step = step
    elif step > registers.smallest_step:
        registers.resolution = registers.smallest_step
    return False
