"""Calls a refit early when the residuals lean with a feature.

Refits space out on a steady stream. A change too small to make large errors would then wait long.
"""

import numpy as np

from hms_stream.core.jit import inlined
from hms_stream.core.state import CENTRE, LEAN, LEAN_VARIANCE

CHECKED_EVERY = 32  # records
KEPT = 0.75  # at each check
EVIDENCE = 4.75  # standard errors


@inlined
def leans(x: np.ndarray, pull: float, fresh: int, vectors: np.ndarray) -> bool:
    """Add a record's gradient, given its clipped residual, and say if the sum is beyond chance."""
    vectors[LEAN, 0] += pull
    vectors[LEAN_VARIANCE, 0] += pull * pull
    for j in range(len(x)):
        offset = x[j] - vectors[CENTRE, j + 1]
        term = pull * offset if offset == offset else 0.0
        vectors[LEAN, j + 1] += term
        vectors[LEAN_VARIANCE, j + 1] += term * term
    found = False
    if fresh % CHECKED_EVERY == 0:
        for j in range(len(x) + 1):
            found |= vectors[LEAN, j] ** 2 > EVIDENCE**2 * vectors[LEAN_VARIANCE, j]
            vectors[LEAN, j] *= KEPT
            vectors[LEAN_VARIANCE, j] *= KEPT * KEPT
    return found
