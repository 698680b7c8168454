"""Predicts the target's next step from the features' steps and from the recent past.

Real sensor errors persist from record to record. One regression covers the remedies: the last
value, the line plus its recent error, slopes fitted on differences, momentum, and every mix of
them. Rows are weighed by their error, which makes it a least-absolute-deviations fit.

`State.lag_model` holds the coefficients, the right-hand side, and then the Gram matrix.
"""

from typing import Any

import numpy as np

from hms_stream.core.jit import helper
from hms_stream.core.linalg import solve
from hms_stream.core.state import BEFORE, CENTRE, FAST, LAST, SLOW

TERMS = 11  # in the target's units; the features' own steps follow
LINE_STEP = 4  # the term that says how far the line has moved
COEFFICIENTS, MOMENTS, GRAM = 0, 1, 2
FAST_GAIN, SLOW_GAIN = 0.3, 0.05
MEMORY = 3000  # records


def empty_lag_model(width: int) -> np.ndarray:
    return np.zeros((GRAM + TERMS + width, TERMS + width))


@helper
def forecast_step(
    x: np.ndarray, vectors: np.ndarray, line: int, model: np.ndarray, terms: np.ndarray, room: float
) -> float:
    """Fill `terms` for a record, and give the forecast. A missing feature has not moved.

    The forecast stays within `room` of the last value, the line, or the line's step from there.
    """
    level = vectors[line, 0]
    now = before = fast = slow = own_before = own_fast = own_slow = 0.0
    for j in range(1, len(x) + 1):
        last, slope, own = vectors[LAST, j], vectors[line, j], model[COEFFICIENTS, TERMS + j - 1]
        if np.isnan(last):
            terms[TERMS + j - 1] = 0.0
            level += slope * vectors[CENTRE, j]
            continue
        step = 0.0 if np.isnan(x[j - 1]) else x[j - 1] - last
        terms[TERMS + j - 1] = step
        level += slope * last
        now += slope * step
        before += slope * (vectors[BEFORE, j] - last)
        fast += slope * (vectors[FAST, j] - last)
        slow += slope * (vectors[SLOW, j] - last)
        own_before += own * (vectors[BEFORE, j] - last)
        own_fast += own * (vectors[FAST, j] - last)
        own_slow += own * (vectors[SLOW, j] - last)
    last = vectors[LAST, 0]
    terms[0] = vectors[BEFORE, 0] - last
    terms[1] = vectors[FAST, 0] - last
    terms[2] = vectors[SLOW, 0] - last
    terms[3], terms[4], terms[5], terms[6], terms[7] = level - last, now, before, fast, slow
    terms[8], terms[9], terms[10] = own_before, own_fast, own_slow
    step = 0.0
    for k in range(model.shape[1]):
        step += model[COEFFICIENTS, k] * terms[k]
    to_line = level - last + now
    return last + min(max(step, min(0.0, now, to_line) - room), max(0.0, now, to_line) + room)


@helper
def learn_step(model: np.ndarray, terms: np.ndarray, step: float, weight: float) -> None:
    for j in range(model.shape[1]):
        weighted = weight * terms[j]
        model[MOMENTS, j] += weighted * step
        for k in range(j + 1):
            model[GRAM + j, k] += weighted * terms[k]


@helper
def remember(x: np.ndarray, y: float, vectors: np.ndarray, afresh: bool) -> None:
    """Make this record the last one."""
    for j in range(len(x) + 1):
        value = x[j - 1] if j else y
        if afresh or np.isnan(vectors[LAST, j]):
            vectors[LAST, j] = vectors[FAST, j] = vectors[SLOW, j] = value
        elif np.isnan(value):
            value = vectors[LAST, j]
        vectors[BEFORE, j], vectors[LAST, j] = vectors[LAST, j], value
        vectors[FAST, j] += FAST_GAIN * (value - vectors[FAST, j])
        vectors[SLOW, j] += SLOW_GAIN * (value - vectors[SLOW, j])


def refit_lags(model: np.ndarray, registers: Any) -> None:
    """Solve for the coefficients. The ridge pulls them towards repeating the last value."""
    rows = max(min(registers.lags, MEMORY), 1)
    ridge = (1 + 10 * len(model) / rows) / rows
    gram = model[GRAM:].copy()
    gram.reshape(-1)[: TERMS * len(gram) + TERMS : len(gram) + 1] += ridge * gram[0, 0]
    model[COEFFICIENTS] = solve(gram, model[MOMENTS], ridge)
    model[MOMENTS:] *= np.exp(-registers.fresh_records / max(MEMORY, 30 * len(model)))


def forget_steps(model: np.ndarray, features: np.ndarray) -> None:
    terms = TERMS + np.flatnonzero(features[: model.shape[1] - TERMS])
    model[:, terms] = model[GRAM + terms] = 0.0
