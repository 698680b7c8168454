"""Keeps a forecast near the targets that the model has explained so far.

A feature that rests for weeks can get a wild slope from its jitter, which shows when it moves.
"""

from typing import Any

import numpy as np

from hms_stream.core.jit import inlined


@inlined
def bounded(registers: Any, forecast: float, anchor: float) -> float:
    """Within the range of those targets and the `anchor`, widened by its width on each side."""
    low, high = min(registers.lowest, anchor), max(registers.highest, anchor)
    width = high - low + registers.far
    return min(max(forecast, low - width), high + width) if forecast == forecast else anchor


@inlined
def widen_bounds(registers: Any, y: float, error: float) -> None:
    if (y < registers.lowest or y > registers.highest) and error < registers.far < np.inf:
        registers.lowest, registers.highest = min(registers.lowest, y), max(registers.highest, y)
