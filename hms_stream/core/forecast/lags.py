"""Predicts the target's next step from the features' steps and from the recent past.

Real sensor errors persist from record to record. One regression covers the remedies: the last
value, the line plus its recent error, slopes fitted on differences, momentum, and every mix of
them. Rows are weighed by their error, which makes it a least-absolute-deviations fit.
"""

import math

import numpy as np

from hms_stream.core.jit import helper, inlined
from hms_stream.core.linalg import solve
from hms_stream.core.method.huber import ridge_for
from hms_stream.core.state.parts import PAST, PerFeature, array, part

TERMS = 11  # in the target's units; the features' own steps follow
LINE_STEP = 4  # the term that says how far the line has moved
FAST_GAIN, SLOW_GAIN = 0.3, 0.05  # running means over about 3 and 20 records
MEMORY = 3000  # records
ROWS_PER_TERM = 30  # the memory is longer where it would hold fewer
ERROR_MEMORY = 0.998  # the contest with the line follows the last 500 or so records
MUST_SAVE = 0.99  # of the line's error: in a tie the simpler forecast wins


@part
class Lags:
    rows: int = 0  # learned since it last woke
    line_error: float = 0.0
    own_error: float = 0.0
    # The target, and then the features: in the last two records, and as running means.
    last: np.ndarray = array(PerFeature(1), fill=PAST)
    before: np.ndarray = array(PerFeature(1), fill=PAST)
    fast: np.ndarray = array(PerFeature(1), fill=PAST)
    slow: np.ndarray = array(PerFeature(1), fill=PAST)
    coefficients: np.ndarray = array(PerFeature(TERMS))
    moments: np.ndarray = array(PerFeature(TERMS))
    gram: np.ndarray = array(PerFeature(TERMS), PerFeature(TERMS))  # its lower triangle
    terms: np.ndarray = array(PerFeature(TERMS), saved=False)  # of the record at hand


@helper
def forecast_step(
    lags: Lags, x: np.ndarray, line: np.ndarray, centre: np.ndarray, room: float
) -> float:
    """Fill `terms` for a record, and give the forecast. A missing feature has not moved.

    The forecast stays within `room` of the last value, the line, or the line's step from there.
    """
    terms, coefficients, level = lags.terms, lags.coefficients, line[0]
    lasts, befores, fasts, slows = lags.last, lags.before, lags.fast, lags.slow
    now = before = fast = slow = own_before = own_fast = own_slow = 0.0
    for j in range(1, len(x) + 1):
        last, slope, own = lasts[j], line[j], coefficients[TERMS + j - 1]
        if np.isnan(last):
            terms[TERMS + j - 1] = 0.0
            level += slope * centre[j - 1]
            continue
        step = 0.0 if np.isnan(x[j - 1]) else x[j - 1] - last
        terms[TERMS + j - 1] = step
        level += slope * last
        now += slope * step
        before += slope * (befores[j] - last)
        fast += slope * (fasts[j] - last)
        slow += slope * (slows[j] - last)
        own_before += own * (befores[j] - last)
        own_fast += own * (fasts[j] - last)
        own_slow += own * (slows[j] - last)
    last = lasts[0]
    terms[0], terms[1], terms[2] = befores[0] - last, fasts[0] - last, slows[0] - last
    terms[3], terms[4], terms[5], terms[6], terms[7] = level - last, now, before, fast, slow
    terms[8], terms[9], terms[10] = own_before, own_fast, own_slow
    step = 0.0
    for k in range(len(terms)):
        step += coefficients[k] * terms[k]
    to_line = level - last + now
    return last + min(max(step, min(0.0, now, to_line) - room), max(0.0, now, to_line) + room)


@inlined
def beats_line(lags: Lags) -> bool:
    return lags.own_error < MUST_SAVE * lags.line_error


@inlined
def compete(lags: Lags, line_error: float, own_error: float, cap: float) -> None:
    shared = max(min(line_error, own_error) - cap, 0.0)  # a spike says nothing of either
    lags.line_error = ERROR_MEMORY * lags.line_error + line_error - shared
    lags.own_error = ERROR_MEMORY * lags.own_error + own_error - shared


@helper
def learn_step(lags: Lags, y: float, weight: float) -> None:
    terms, moments, gram, step = lags.terms, lags.moments, lags.gram, y - lags.last[0]
    lags.rows += 1
    for j in range(len(terms)):
        weighted = weight * terms[j]
        moments[j] += weighted * step
        for k in range(j + 1):
            gram[j, k] += weighted * terms[k]


@helper
def remember(lags: Lags, x: np.ndarray, y: float, afresh: bool) -> None:
    """Make this record the last one."""
    last, before, fast, slow = lags.last, lags.before, lags.fast, lags.slow
    for j in range(len(x) + 1):
        value = x[j - 1] if j else y
        if afresh or np.isnan(last[j]):
            last[j] = fast[j] = slow[j] = value
        elif np.isnan(value):
            value = last[j]
        before[j], last[j] = last[j], value
        fast[j] += FAST_GAIN * (value - fast[j])
        slow[j] += SLOW_GAIN * (value - slow[j])


def refit_lags(lags: Lags, fresh: int) -> None:
    """Solve for the coefficients. The ridge pulls them towards repeating the last value."""
    size, gram = len(lags.terms), lags.gram.copy()
    rows = min(lags.rows, MEMORY)
    ridge = ridge_for(1, rows) * (1 + 10 * (size + 2) / max(rows, 1))
    # A term that has hardly moved yet is held back as much as the target's own last step.
    gram.reshape(-1)[: TERMS * size + TERMS : size + 1] += ridge * gram[0, 0]
    lags.coefficients[:] = solve(gram, lags.moments, ridge)
    kept = math.exp(-fresh / max(MEMORY, ROWS_PER_TERM * size))
    lags.moments[:] *= kept
    lags.gram[:] *= kept


def forget_lags(lags: Lags) -> None:
    if lags.rows:
        lags.coefficients[:] = lags.moments[:] = lags.gram[:] = 0.0
        lags.rows, lags.line_error, lags.own_error = 0, 0.0, 0.0
