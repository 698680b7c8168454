"""Decides whether to follow a jump of the target, by how often jumps like it have lasted.

On a feed with spikes a large jump is a fault; on a meter it is a heater switching on. So each
size of jump keeps its own tally, for each way in which the records since have borne it out.
"""

import math
from typing import Any

import numpy as np

from hms_stream.core.forecast.bounds import bounded
from hms_stream.core.jit import helper

SIZES = 14  # each twice the one before; the last is for jumps far out of the target's range
FRESH, ROUGHLY_ONCE, ROUGHLY_MORE, CLOSELY = KINDS = range(4)
LONGEST_DOUBT = 6  # records
MEMORY = 0.98


def empty_jumps() -> np.ndarray:
    """Lasted minus did not last. With no experience, a jump needs a close confirmation."""
    tally = np.full((len(KINDS), SIZES), -1.5)
    tally[CLOSELY] = 0.5
    return tally


@helper
def follows(
    registers: Any, tally: np.ndarray, y: float, expected: float, far: float, stuck: bool
) -> bool:
    """Whether `y` should be taken as the signal's new value."""
    depth, kind, returned = 0, FRESH, False
    if registers.jump_depth:
        back, on = abs(y - registers.jump_from), abs(y - registers.jump_to)
        lasted = on < 1.01 * back and not stuck
        cell = registers.jump_kind, registers.jump_size
        tally[cell] = MEMORY * tally[cell] + (1.0 if lasted else -1.0)
        # A far larger jump on top of it is a new one.
        if lasted and on < 2.01 * abs(registers.jump_to - registers.jump_from) + 2 * far:
            depth = registers.jump_depth
            kind = CLOSELY if on <= 2 * far else min(depth, ROUGHLY_MORE)
        returned = 3.01 * back < on
    registers.jump_depth = 0
    if abs(y - expected) <= far or (returned and registers.jump_taken):
        return True
    if stuck:
        return False
    # The scale can swing a thousandfold between night and day; the target's range does not.
    unit = max(registers.scale, registers.resolution, (registers.highest - registers.lowest) / 30)
    octave = math.log2(abs(y - expected) / unit) + 6.1
    registers.jump_depth, registers.jump_kind = min(depth + 1, LONGEST_DOUBT), kind
    strange = bounded(registers, y, expected) != y
    registers.jump_size = SIZES - 1 if strange else int(min(max(octave, 0), SIZES - 2))
    registers.jump_from, registers.jump_to = expected, y
    registers.jump_taken = tally[kind, registers.jump_size] > 0 or depth == LONGEST_DOUBT
    return registers.jump_taken > 0
