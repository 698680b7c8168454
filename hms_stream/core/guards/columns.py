"""What each feature usually looks like, and so which values are broken.

A feature's range is that of its *distinct* recent values. So a code such as -9999 counts once,
however often it comes, while a rare 1 among zeros, or rain among dry hours, still spans a range.
A value far outside the range counts as missing, unless the target bears it out.
"""

import numpy as np

from hms_stream.core.huber import Problem
from hms_stream.core.jit import compiled, helper, inlined
from hms_stream.core.state import (
    CENTRE,
    FEATURES,
    HIGH,
    HUGE,
    LOW,
    PILOT,
    TARGET,
    TRACKER,
    TRUSTED_HIGH,
    TRUSTED_LOW,
    WEIGHT,
    WIDTH,
)

SURVEYED_ROWS = 256
# Widths of the central 90% that a value may lie outside it: 8.5 deviations, if Gaussian.
# Not a round number, so that whole-numbered columns never sit on the fence.
REACH = 2.0943
REMOTE = 47.3  # widths
FEW_VALUES = 16  # fewer distinct values than this only ever widen a range
NEW_RANGE_VALUES = 4  # distinct values outside a range that make it a move, not a fault code
INCOMPLETE_WEIGHT = 0.25  # a row with a filled-in value is noisier than the rest


def open_columns(vectors: np.ndarray) -> None:
    """Mark columns as not seen yet: any value is in range."""
    vectors[WIDTH] = 0.0
    vectors[LOW] = vectors[TRUSTED_LOW] = -HUGE
    vectors[HIGH] = vectors[TRUSTED_HIGH] = HUGE


def survey(rows: np.ndarray, vectors: np.ndarray) -> None:
    """Renew each column's centre, width and range from raw rows."""
    picked = rows
    if len(rows) > SURVEYED_ROWS:
        picked = rows[(SCATTER * len(rows)).astype(np.intp)]
    ordered = np.ascontiguousarray(picked[:, FEATURES:].T)
    ordered.sort()
    measure(ordered, vectors, np.empty(len(picked)))


# Golden-ratio steps cover the rows evenly without falling in step with a daily cycle.
SCATTER = np.sort(np.arange(SURVEYED_ROWS) * 0.6180339887498949 % 1)


@compiled
def measure(ordered: np.ndarray, vectors: np.ndarray, distinct: np.ndarray) -> None:
    for j in range(1, len(ordered) + 1):
        values = ordered[j - 1]
        low, high = vectors[TRUSTED_LOW, j], vectors[TRUSTED_HIGH, j]
        count = collect_distinct(values, -HUGE, HUGE, distinct)
        inside = collect_distinct(values, low, high, distinct)
        if count - inside >= NEW_RANGE_VALUES:
            collect_distinct(values, -HUGE, HUGE, distinct)
        else:
            count = inside
        if count == 0:
            continue
        known = vectors[HIGH, j] < HUGE
        if known and 2 < count < FEW_VALUES and has_remote_end(distinct[:count]):
            known, low, high = False, -HUGE, HUGE  # a code got in while the column was constant
            vectors[LOW, j], vectors[HIGH, j] = low, high
        if count > 1:
            trim = 0 if count == 2 or (known and count < FEW_VALUES) else max(1, count // 20)
            first, last = distinct[trim], distinct[count - 1 - trim]
            width = last - first or min(first - distinct[0], distinct[2] - first)
            new_low, new_high = first - REACH * width, last + REACH * width
            if known and count < FEW_VALUES:
                new_low, new_high = min(new_low, vectors[LOW, j]), max(new_high, vectors[HIGH, j])
                width = max(width, vectors[WIDTH, j])
            # Trust that the target has earned outlasts a survey.
            low = min(new_low, low) if low < vectors[LOW, j] else new_low
            high = max(new_high, high) if high > vectors[HIGH, j] else new_high
            vectors[LOW, j], vectors[HIGH, j], vectors[WIDTH, j] = new_low, new_high, width
            vectors[TRUSTED_LOW, j], vectors[TRUSTED_HIGH, j] = low, high
        elif not known:
            vectors[WIDTH, j] = HUGE
        below = within = 0
        for value in values:
            below += value < low
            within += low <= value <= high
        middle = below + (within - 1) // 2
        vectors[CENTRE, j] = (values[middle] + values[below + within // 2]) / 2


@helper
def has_remote_end(distinct: np.ndarray) -> bool:
    rest = min(distinct[-1] - distinct[1], distinct[-2] - distinct[0])
    return distinct[-1] - distinct[0] > REMOTE * rest


@helper
def collect_distinct(ordered: np.ndarray, low: float, high: float, out: np.ndarray) -> int:
    count, previous = 0, np.nan
    for value in ordered:
        if low <= value <= high and value != previous:
            out[count] = previous = value
            count += 1
    return count


@inlined
def look_ahead(X: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> None:
    """The pilot's and the tracker's values; the first is NaN unless all of the row is usual."""
    for i in range(len(X)):
        excess = by_pilot = by_tracker = 0.0
        for j in range(X.shape[1]):
            excess += max(X[i, j] - vectors[HIGH, j + 1], vectors[LOW, j + 1] - X[i, j], 0.0)
            by_pilot += vectors[PILOT, j + 1] * X[i, j]
            by_tracker += vectors[TRACKER, j + 1] * X[i, j]
        out[0, i] = by_pilot + vectors[PILOT, 0] if excess == 0 else np.nan
        out[1, i] = by_tracker + vectors[TRACKER, 0]


@helper
def mask(x: np.ndarray, vectors: np.ndarray, low: int, high: int, out: np.ndarray) -> None:
    """Copy features, with NaN for those outside the range in the rows `low` and `high`."""
    for j in range(len(x)):
        out[j] = x[j] if vectors[low, j + 1] <= x[j] <= vectors[high, j + 1] else np.nan


@inlined
def line_at(x: np.ndarray, vectors: np.ndarray, line: int) -> float:
    """The value of one of the lines, with the column's centre for a missing feature."""
    total = 0.0
    for j in range(len(x)):
        centre = vectors[CENTRE, j + 1]
        total += vectors[line, j + 1] * (x[j] if abs(x[j]) <= HUGE else centre)
    return total + vectors[line, 0]


@inlined
def line_at_centre(vectors: np.ndarray, line: int) -> float:
    return line_at(vectors[CENTRE, 1:], vectors, line)


@helper
def mask_by_target(
    x: np.ndarray, y: float, far: float, vectors: np.ndarray, out: np.ndarray
) -> None:
    """Mask unusual features unless the target bears them out, and trust them accordingly."""
    mask(x, vectors, LOW, HIGH, out)
    with_them = abs(y - line_at(x, vectors, PILOT))
    without = abs(y - line_at(out, vectors, PILOT))
    borne_out = without > max(3 * with_them, far / 2)
    refuted = with_them > max(2 * without, far / 2)
    for j in range(1, len(x) + 1):
        value, low, high = x[j - 1], vectors[LOW, j], vectors[HIGH, j]
        if low <= value <= high or not abs(value) <= HUGE:
            continue
        if borne_out:
            beyond = value + REACH * (value - vectors[CENTRE, j])
            vectors[TRUSTED_LOW, j] = max(min(vectors[TRUSTED_LOW, j], beyond), -HUGE)
            vectors[TRUSTED_HIGH, j] = min(max(vectors[TRUSTED_HIGH, j], beyond), HUGE)
        elif refuted or abs(value - vectors[CENTRE, j]) > REMOTE * vectors[WIDTH, j]:
            if vectors[TRUSTED_LOW, j] <= value < low:
                vectors[TRUSTED_LOW, j] = low
            if high < value <= vectors[TRUSTED_HIGH, j]:
                vectors[TRUSTED_HIGH, j] = high
    mask(x, vectors, TRUSTED_LOW, TRUSTED_HIGH, out)


def to_problem(rows: np.ndarray, vectors: np.ndarray, part: range | None = None) -> Problem:
    """Stored rows, centred, with broken values filled in and far-out rows weighed down.

    A `part` of a ring of rows may start below zero.
    """
    size, part = vectors.shape[1], range(len(rows)) if part is None else part
    table = np.empty((size + 2, len(part)))
    lay_out(rows, part.start, vectors, table, np.empty((2, size - 1)))
    return Problem(table[:size], table[size], table[size + 1])


@compiled
def lay_out(
    rows: np.ndarray, first: int, vectors: np.ndarray, table: np.ndarray, work: np.ndarray
) -> None:
    """Fill `table` with the design, the targets and the weights."""
    masked, near = work[0], work[1]
    centres, widths, design = vectors[CENTRE, 1:], vectors[WIDTH, 1:], table[1:]
    for j in range(len(near)):
        near[j] = min(
            widths[j], vectors[HIGH, j + 1] - centres[j], centres[j] - vectors[LOW, j + 1]
        )
    for i in range(table.shape[1]):
        row = rows[first + i]
        x, weight, usual = row[FEATURES:], row[WEIGHT], True
        for j in range(len(x)):
            design[j, i] = offset = x[j] - centres[j]
            usual &= abs(offset) <= near[j]
        if not usual:
            mask(x, vectors, TRUSTED_LOW, TRUSTED_HIGH, masked)
            farthest = 1.0
            for j in range(len(x)):
                if np.isnan(masked[j]):
                    design[j, i], weight = 0.0, row[WEIGHT] * INCOMPLETE_WEIGHT
                elif abs(design[j, i]) > farthest * widths[j] > 0:
                    farthest = abs(design[j, i]) / widths[j]
            weight /= farthest * farthest
        table[0, i], table[-2, i], table[-1, i] = 1.0, row[TARGET], weight


def centred(line: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The same line for a centred design."""
    moved = line.copy()
    move_intercept(moved, vectors, 1.0)
    return moved


def uncentred(line: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The same line in the caller's units."""
    moved = line.copy()
    move_intercept(moved, vectors, -1.0)
    return moved


@compiled
def move_intercept(line: np.ndarray, vectors: np.ndarray, sign: float) -> None:
    total = 0.0
    for j in range(1, len(line)):
        total += line[j] * vectors[CENTRE, j]
    line[0] += sign * total


def is_trusted(X: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (vectors[TRUSTED_LOW, 1:] <= X) & (vectors[TRUSTED_HIGH, 1:] >= X)


def filled(X: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.where(np.abs(X) <= HUGE, X, vectors[CENTRE, 1:])


def line_values(X: np.ndarray, vectors: np.ndarray, line: int) -> np.ndarray:
    return (filled(X, vectors) * vectors[line, 1:]).sum(axis=1) + vectors[line, 0]
