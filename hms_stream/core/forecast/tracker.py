"""The forecast layer's share of a refit.

The chain buys its robustness by passing over records, and the reservoir is always `n_sub` long.
The line under the forecast has neither limit: it takes every record that lies near the pilot,
over horizons from a few hundred records to all of them.
"""

from typing import Any

import numpy as np

from hms_stream.core.averaging import Averages
from hms_stream.core.forecast.lags import COEFFICIENTS
from hms_stream.core.forecast.layer import LAGS_MUST_SAVE
from hms_stream.core.forecast.uncertainty import FAR
from hms_stream.core.huber import Fit, Problem
from hms_stream.core.jit import compiled
from hms_stream.core.linalg import gram, project, solve
from hms_stream.core.pilot import TUKEY_REACH, tukey_weight

STAND_IN_RIDGE = 1e-3
UNLIKE = 100  # a change of scale by this factor
HORIZONS = np.array([100.0, 300.0, 1000.0, 8000.0, np.inf])  # records, at up to 10 features


def track(
    trackers: Averages, fresh: Problem, pilot: np.ndarray, scale: float, ridge: float
) -> None:
    by_row, gradient = np.empty((2, len(fresh))), np.empty(len(pilot))
    weigh(fresh.design, fresh.residuals(pilot), fresh.weights, scale, by_row, gradient)
    information = np.empty((len(pilot), len(pilot)))
    gram(fresh.design, by_row[0], information)
    trackers.absorb(pilot, information, gradient, kept_after(fresh), scale, ridge)


def track_quickly(
    trackers: Averages, fresh: Problem, pilot: Fit, residuals: np.ndarray, scale: float
) -> None:
    """On a steady stream, the reservoir's information matrix stands in for that of the rows."""
    by_row, gradient = np.empty((2, len(residuals))), np.empty(len(pilot.line))
    weight = weigh(fresh.design, residuals, fresh.weights, scale, by_row, gradient)
    information = pilot.information * (weight / pilot.information[0, 0])
    line = pilot.line + solve(information, gradient, STAND_IN_RIDGE)
    trackers.mix(line, information, kept_after(fresh))


@compiled
def weigh(
    design: np.ndarray,
    residuals: np.ndarray,
    weights: np.ndarray,
    scale: float,
    by_row: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """Fill in each row's weight under Tukey's biweight, and the gradient. Gives the total."""
    total = 0.0
    for i in range(len(residuals)):
        by_row[0, i] = weight = weights[i] * tukey_weight(residuals[i], TUKEY_REACH * scale)
        by_row[1, i] = weight * residuals[i]
        total += weight
    project(design, by_row[1], gradient)
    return total


def kept_after(fresh: Problem) -> np.ndarray:
    return np.exp(-len(fresh) / max(1, len(fresh.design) / 11) ** 0.5 / HORIZONS)


def wake_or_sleep(registers: Any, model: np.ndarray, residuals: np.ndarray) -> None:
    """The lag model runs only while errors persist. Outliers count only where they prevail."""
    sizes = residuals / registers.scale
    correlation = persistence_of(sizes * (np.abs(sizes) < FAR))
    registers.persistence = min(max(correlation, 0.5), 0.99)
    in_use = registers.lag_error < LAGS_MUST_SAVE * registers.line_error
    persistent = (
        abs(correlation) * len(sizes) ** 0.5 > 3.5 or persistence_of(sizes.clip(-FAR, FAR)) > 0.7
    )
    awake = registers.far < np.inf and (persistent or in_use or not registers.piloted)
    # Rows from a far quieter or wilder time would outvote all to come.
    unit = max(registers.scale, registers.resolution)
    alike = 1 / UNLIKE < registers.lag_scale / unit < UNLIKE
    registers.lag_scale = unit
    finite = np.isfinite(registers.lag_error + model[COEFFICIENTS].sum())
    if registers.lags and not (awake and alike and finite):
        model[:] = 0.0
        registers.lags = registers.jump_depth = 0
        registers.lag_error = registers.line_error = 0.0
    registers.awake = awake


@compiled
def persistence_of(errors: np.ndarray) -> float:
    """The correlation of each error with the next."""
    products, squares = 0.0, errors[0] ** 2
    for i in range(1, len(errors)):
        products += errors[i] * errors[i - 1]
        squares += errors[i] ** 2
    return products / max(squares, 1e-12)
