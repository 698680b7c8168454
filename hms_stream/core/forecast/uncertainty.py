"""The usual size of the forecast's error, which sets intervals and outlier flags.

The deviation follows the errors' median from record to record. An interval is that deviation
times a quantile of recent errors, each measured in the deviation of its own time.
"""

from statistics import NormalDist
from typing import Any

import numpy as np

from hms_stream.core.huber import MEDIAN_DEVIATION, robust_deviation
from hms_stream.core.jit import formula, inlined
from hms_stream.core.state import ERROR, SURPRISE

FAR = 4.0  # deviations that make an outlier
DEFAULT_LEVEL = 0.9
GAIN = 1.04
CALIBRATION_ROWS = 1000


@inlined
def current_deviation(registers: Any) -> float:
    """It grows towards the plain line's as the forecast fades to that line."""
    gap = max(registers.scale - registers.deviation, 0.0)
    return registers.deviation + (1.0 - registers.fade) * gap


@formula
def least_deviation(registers: Any) -> float:
    """A miss of less than about half the sensor's smallest step is no outlier."""
    return max(1e-3 * registers.scale, registers.resolution / (2.3 * FAR))


@inlined
def follow_error(registers: Any, error: float) -> None:
    larger = abs(error) > MEDIAN_DEVIATION * registers.deviation
    moved = registers.deviation * (1 / GAIN + larger * (GAIN - 1 / GAIN))
    registers.deviation = max(moved, least_deviation(registers))


def recalibrate(registers: Any, window: np.ndarray) -> np.ndarray:
    """Catch the deviation up with a sudden change, and give the recent surprises in order."""
    young = len(window) < 64
    recent = max(
        robust_deviation(window[-max(min(64, len(window) // 2), 1) :, ERROR]),
        least_deviation(registers),
    )
    slack = 1.0 if young else 3.0
    registers.deviation = min(max(registers.deviation, recent / slack), recent * slack)
    surprises = np.sort(window[:, SURPRISE])
    surprises = surprises[: np.searchsorted(surprises, np.inf)]
    registers.quantile = quantile(surprises, DEFAULT_LEVEL)
    return surprises


def quantile(surprises: np.ndarray, level: float) -> float:
    """The conformal quantile; while there are too few errors for it, at least the Gaussian one."""
    rank = int(level * (len(surprises) + 1) - 1e-9)
    if rank < len(surprises):
        return float(surprises[rank])
    gaussian = NormalDist().inv_cdf((1 + level) / 2)
    return max(gaussian, float(surprises[-1])) if len(surprises) else gaussian
