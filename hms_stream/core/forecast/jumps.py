"""Decides whether to follow a jump of the target, by how often jumps like it have lasted.

On a feed with spikes a large jump is a fault; on a meter it is a heater switching on. So each
size of jump, and each number of records that have confirmed it, keeps its own tally.
"""

import math
from typing import Any

import numpy as np

from hms_stream.core.jit import helper

SIZES = 12  # each twice the one before
DEPTHS = 3  # a jump that this many records have confirmed is always followed
MEMORY = 0.98


def empty_jumps() -> np.ndarray:
    """Lasted minus did not last. With no experience, a jump needs one confirmation."""
    tally = np.full((DEPTHS, SIZES), 0.5)
    tally[0] = -0.5
    return tally


@helper
def follows(
    registers: Any, tally: np.ndarray, y: float, expected: float, far: float, stuck: bool
) -> bool:
    """Whether `y` should be taken as the signal's new value."""
    depth, returned = 0, False
    if registers.jump_depth:
        size = abs(registers.jump_to - registers.jump_from)
        returned = abs(y - registers.jump_from) < abs(y - registers.jump_to)
        lasted = not (returned or stuck)
        cell = registers.jump_depth - 1, registers.jump_size
        tally[cell] = MEMORY * tally[cell] + (1.0 if lasted else -1.0)
        if lasted:
            depth = registers.jump_depth
        returned &= abs(y - registers.jump_from) < size / 4
    registers.jump_depth = 0
    if abs(y - expected) <= far or returned or depth == DEPTHS:
        return True
    if stuck:
        return False
    octave = math.log2(abs(y - expected) / registers.scale) + 3
    registers.jump_depth, registers.jump_size = depth + 1, int(min(max(octave, 0), SIZES - 1))
    registers.jump_from, registers.jump_to = expected, y
    return tally[depth, registers.jump_size] > 0
