"""Turns stored rows into a problem to fit, in which no row's features can outvote the rest.

Huber's loss bounds a target's pull on the line, but not a feature's.
"""

import numpy as np

from hms_stream.core.guards.ranges import Ranges, trusted
from hms_stream.core.jit import compiled
from hms_stream.core.method.huber import Problem
from hms_stream.core.state.rows import FEATURES, TARGET, WEIGHT

INCOMPLETE_WEIGHT = 0.25  # a row with a filled-in value is noisier than the rest


def to_problem(ranges: Ranges, rows: np.ndarray, places: range | None = None) -> Problem:
    """The rows at these `places`, centred. Broken values are filled in, and far rows weigh less."""
    size, places = len(ranges.centre) + 1, range(len(rows)) if places is None else places
    table = np.empty((size + 2, len(places)))
    lay_out(ranges, rows, places.start, table, np.empty(size - 1))
    return Problem(table[:size], table[size], table[size + 1])


@compiled
def lay_out(
    ranges: Ranges, rows: np.ndarray, first: int, table: np.ndarray, near: np.ndarray
) -> None:
    """Fill `table` with the design, the targets and the weights."""
    centre, width, design = ranges.centre, ranges.width, table[1:]
    for j in range(len(near)):
        near[j] = min(width[j], ranges.high[j] - centre[j], centre[j] - ranges.low[j])
    for i in range(table.shape[1]):
        row = rows[first + i]
        x, weight, ordinary = row[FEATURES:], row[WEIGHT], True
        for j in range(len(x)):
            design[j, i] = offset = x[j] - centre[j]
            ordinary &= abs(offset) <= near[j]
        if not ordinary:
            known, farthest = trusted(ranges, x), 1.0
            for j in range(len(x)):
                if np.isnan(known[j]):
                    design[j, i], weight = 0.0, row[WEIGHT] * INCOMPLETE_WEIGHT
                elif abs(design[j, i]) > farthest * width[j] > 0:
                    farthest = abs(design[j, i]) / width[j]
            weight /= farthest * farthest
        table[0, i], table[-2, i], table[-1, i] = 1.0, row[TARGET], weight
