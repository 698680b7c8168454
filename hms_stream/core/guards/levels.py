"""Keeps the slope of a feature that rests at one level for long, such as a measured set point.

Its jitter says next to nothing of that slope. What counts is the move from level to level.
"""

import numpy as np

from hms_stream.core.averaging import Averages
from hms_stream.core.guards.columns import REMOTE, centred, open_columns, to_problem, uncentred
from hms_stream.core.guards.regime import FAR_BETTER
from hms_stream.core.huber import Fit, robust_deviation
from hms_stream.core.linalg import median
from hms_stream.core.state import CENTRE, FEATURES, PILOT, TRUSTED_HIGH, TRUSTED_LOW, WIDTH

NEW_LEVEL = 4.7  # widths from the centre
AS_GOOD = 1.5  # times the noise scale
CONTRADICTION = 5.0  # standard errors


def explain_by_level(run: np.ndarray, vectors: np.ndarray, scale: float) -> int:
    """If one feature's new level explains a run of large errors, mend the pilot's slope for it.

    Gives that column, or 0. A fault code is no level: it has no jitter.
    """
    values = np.sort(run[:, FEATURES:], axis=0)
    low, high = values[len(run) // 4], values[3 * len(run) // 4]
    away = np.maximum(low - vectors[CENTRE, 1:], vectors[CENTRE, 1:] - high) / vectors[WIDTH, 1:]
    moved = np.flatnonzero((away > NEW_LEVEL) & (low < high))
    if not len(moved):
        return 0
    column, trial = 1 + moved[away[moved].argmax()], vectors.copy()
    open_columns(trial[:, column])
    problem, line = to_problem(run, trial), centred(vectors[PILOT], vectors)
    before = robust_deviation(to_problem(run, vectors).residuals(line))
    line[column] += median(problem.residuals(line) / problem.design[column])
    if not robust_deviation(problem.residuals(line)) < min(AS_GOOD * scale, FAR_BETTER * before):
        return 0
    vectors[PILOT] = uncentred(line, vectors)
    centre = vectors[CENTRE, column]
    beyond = centre + 2 * (high[column - 1] - centre)
    vectors[TRUSTED_LOW, column] = min(vectors[TRUSTED_LOW, column], beyond)
    vectors[TRUSTED_HIGH, column] = max(vectors[TRUSTED_HIGH, column], beyond)
    return int(column)


def hold_resting_slopes(fit: Fit, averages: Averages, trackers: Averages, scale: float) -> bool:
    """A column that now moves far less than it has keeps the longest average's slope, unless its
    jitter contradicts that. Changes the fit in place, and says whether any column rests.
    """
    now, ever = fit.information.diagonal(), averages.information[-1].diagonal()
    resting = (now * ever[0] * REMOTE**2 < ever * now[0]) & (now > 0)
    if not resting.any():
        return False
    held = resting & (np.abs(fit.line - averages.lines[-1]) * np.sqrt(now) < CONTRADICTION * scale)
    fit.line[held] = averages.lines[-1, held]
    for each in averages, trackers:
        each.lines[:, held] = fit.line[held]
        each.forget(resting & ~held)
    return True
