"""The forecast layer's share of a refit.

The chain buys its robustness by passing over records, and the reservoir is always `n_sub` long.
The line under the forecast has neither limit: it takes every record that lies near the pilot,
over horizons from a few hundred records to all of them.
"""

from typing import Any

import numpy as np

from hms_stream.core.averaging import Averages
from hms_stream.core.forecast.layer import LAGS_MUST_SAVE
from hms_stream.core.forecast.uncertainty import FAR
from hms_stream.core.huber import Problem
from hms_stream.core.linalg import gram, project
from hms_stream.core.pilot import TUKEY_REACH

UNLIKE = 100  # a change of scale by this factor
HORIZONS = np.array([100.0, 300.0, 1000.0, 8000.0, np.inf])  # records, at up to 10 features


def track(
    trackers: Averages, fresh: Problem, pilot: np.ndarray, scale: float, ridge: float
) -> None:
    residuals = fresh.residuals(pilot)
    near = 1 - np.minimum(np.abs(residuals) / (TUKEY_REACH * scale), 1) ** 2
    weights = fresh.weights * near * near
    information, gradient = np.empty((len(pilot), len(pilot))), np.empty(len(pilot))
    gram(fresh.design, weights, information)
    project(fresh.design, weights * residuals, gradient)
    kept = np.exp(-len(fresh) / (HORIZONS * max(1, len(pilot) / 11) ** 0.5))
    trackers.absorb(pilot, information, gradient, kept, scale, ridge)


def wake_or_sleep(registers: Any, model: np.ndarray, residuals: np.ndarray) -> None:
    """The lag model runs only while errors persist. Outliers do not count: a burst is no trend."""
    usual = residuals * (np.abs(residuals) < FAR * registers.scale) / registers.scale
    correlation = (usual[1:] * usual[:-1]).sum() / max((usual * usual).sum(), 1e-12)
    registers.persistence = min(max(correlation, 0.5), 0.99)
    in_use = registers.lag_error < LAGS_MUST_SAVE * registers.line_error
    persistent = abs(correlation) * len(residuals) ** 0.5 > 3.5
    awake = registers.far < np.inf and (persistent or in_use or not registers.piloted)
    # Rows from a far quieter or wilder time would outvote all to come.
    unit = max(registers.scale, registers.resolution)
    alike = 1 / UNLIKE < registers.lag_scale / unit < UNLIKE
    registers.lag_scale = unit
    if registers.lags and not (awake and alike):
        model[:] = 0.0
        registers.lags = registers.jump_depth = 0
        registers.lag_error = registers.line_error = 0.0
    registers.awake = awake
