"""The step between two readings of the target: a whole degree, or from off to on.

Where most targets share one value, their median error is 0. The noise is then taken to be this
step, or every other value would be an outlier and the line would go flat.
"""

import numpy as np

from hms_stream.core.jit import compiled

COMMON = 0.1  # of the rows; a value that holds so many is a level, and no stray code
MANY_VALUES = 8  # among so many, the two nearest are not both codes


@compiled
def resolution_of(ordered: np.ndarray, before: float) -> float:
    """From sorted targets. `before` is what earlier ones gave, and 0 is unknown.

    Neighbours on a grid both come again and again, with next to nothing between them. Their gap
    is no larger than they are, which tells 21 and 21.5 from 21 and -9999.
    """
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
