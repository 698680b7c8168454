"""The step between two readings of the target: a whole degree, or from off to on.

Where most targets share one value, their median error is 0. The noise is then taken to be this
step, or every other value would be an outlier and the line would go flat.
"""

import numpy as np

from hms_stream.core.jit import compiled, helper

COMMON = 0.1  # of the rows; a value that holds so many is a level, and no stray code
MANY_VALUES = 8  # among so many, the two nearest are not both codes
PREVAILING = 0.25  # of the rows, at one exact value
BLUR = 1 / 15  # of a step


@compiled
def resolution_of(ordered: np.ndarray, before: float) -> float:
    """From sorted targets. `before` is what earlier ones gave, and 0 is unknown.

    Neighbours on a grid both come again and again, with next to nothing between them. Their gap
    is no larger than they are, which tells 21 and 21.5 from 21 and -9999.
    """
    blurred = blurred_step(ordered)
    if blurred:
        return blurred
    grid = finest = np.inf
    last, last_count, between, values, start = np.nan, 0, 0, 0, 0
    for end in range(1, len(ordered) + 1):
        value = ordered[start]
        if end < len(ordered) and ordered[end] == value:
            continue
        count, gap = end - start, value - last
        if start:
            finest = min(finest, value - ordered[start - 1])
        if count > 1:
            fewer = min(count, last_count)
            plausible = gap <= min(abs(last), abs(value)) or fewer >= COMMON * len(ordered)
            if plausible and fewer > 2 * between:
                grid = min(grid, gap)
            last, last_count, between = value, count, 0
        else:
            between += 1
        values, start = values + 1, end
    if grid < np.inf:
        return grid
    return min(finest, before or np.inf) if values >= MANY_VALUES else before


@helper
def blurred_step(ordered: np.ndarray) -> float:
    """A historian that resamples a coarse sensor gives 32.0, 32.004 and 32.996. Else 0."""
    middle, step, margin = ordered[len(ordered) // 2], 0.0, int(BLUR * len(ordered))
    for side in ordered[margin], ordered[-1 - margin]:
        gap, beside, between = abs(side - middle), 0, 0
        for value in ordered:
            from_side = abs(value - side)
            beside += from_side < BLUR * gap
            inside = (value < middle) != (value < side)
            between += inside and min(from_side, abs(value - middle)) > BLUR * gap
        if 0 < gap < abs(middle) and between <= BLUR * beside and beside > BLUR * len(ordered):
            step = max(step, gap)
    return step if prevails(ordered) else 0.0


@helper
def prevails(ordered: np.ndarray) -> bool:
    """Whether one exact value is very common."""
    span = int(PREVAILING * len(ordered))
    for i in range(len(ordered) - span):
        if ordered[i] == ordered[i + span]:
            return span > 1
    return False
