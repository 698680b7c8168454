"""Rescues the slope of a column that is rarely set, such as a new category.

The chain rejects the very records that would correct such a slope, so it is checked against all
recent records instead.
"""

import numpy as np

from hms_stream.core.huber import Problem
from hms_stream.core.jit import compiled
from hms_stream.core.linalg import median
from hms_stream.core.pilot import fit_pilot

LEAST_RECORDS = 3


def fit_keeping_rare(recent: Problem, old: np.ndarray) -> np.ndarray:
    """A new pilot that keeps the old slopes of the columns that these rows hardly set."""
    rare = np.count_nonzero(recent.design, axis=1) < LEAST_RECORDS
    rare[0] = False
    kept = old * rare
    return kept + fit_pilot(
        Problem(recent.design * ~rare[:, None], recent.residuals(kept), recent.weights)
    )


def mend_rare_slopes(recent: Problem, line: np.ndarray, residuals: np.ndarray, far: float) -> list:
    """Correct `line` and its `residuals` in place, and give the columns that needed it."""
    suspects, mended = np.empty(len(line), bool), []
    find_suspects(recent.design, residuals, far, suspects)
    for column in suspects.nonzero()[0]:
        rows = np.flatnonzero(recent.design[column])
        values, missed = recent.design[column, rows], residuals[rows]
        step = median(missed / values)
        left = missed - step * values
        # Spikes that merely coincide with the column do not agree with each other this well.
        if np.mean(np.abs(left) < np.minimum(np.abs(missed) / 2, far * 2)) > 0.7:
            line[column] += step
            residuals[rows] = left
            mended.append(column)
    return mended


@compiled
def find_suspects(design: np.ndarray, residuals: np.ndarray, far: float, out: np.ndarray) -> None:
    """Columns that mostly rest at their centre, and that the line misses when they do not."""
    for j in range(len(design)):
        moved = missed = 0
        for i in range(len(residuals)):
            moved += design[j, i] != 0
            missed += (design[j, i] != 0) & (abs(residuals[i]) > far)
        out[j] = missed >= LEAST_RECORDS and moved < 2 * missed and 2 * moved < len(residuals)
