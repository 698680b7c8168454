"""The usual size of the forecast's error, which sets intervals and outlier flags.

The deviation follows the errors' median from record to record. An interval is that deviation
times a quantile of recent *surprises*: errors, each measured in the deviation of its own time.
"""

from statistics import NormalDist

import numpy as np

from hms_stream.core.jit import inlined
from hms_stream.core.method.huber import MEDIAN_DEVIATION
from hms_stream.core.method.score import FAR, Score
from hms_stream.core.state.parts import part
from hms_stream.core.state.rows import Numbers, held, next_place

DEFAULT_LEVEL = 0.9
GAIN = 1.04  # a record: tenfold in 60 records, with a jitter of about a sixth
SURPRISES = 1000  # enough for a 99% interval
LEAST, MOST = 1e-3, 3.0  # the deviation over the line's own scale
STEP_DEVIATIONS = 0.8 * FAR  # in one step of the sensor at the most, so that it is no outlier


@part
class Spread:
    surprises: Numbers
    deviation: float = 1.0
    least: float = 0.0
    quantile: float = NormalDist().inv_cdf((1 + DEFAULT_LEVEL) / 2)


@inlined
def follow_error(spread: Spread, error: float) -> None:
    larger = abs(error) > MEDIAN_DEVIATION * spread.deviation
    moved = spread.deviation * (1 / GAIN + larger * (GAIN - 1 / GAIN))
    spread.deviation = max(moved, spread.least)


@inlined
def note_surprise(spread: Spread, surprise: float) -> None:
    spread.surprises.table[next_place(spread.surprises)] = surprise


def recalibrate(spread: Spread, score: Score) -> None:
    spread.least = max(LEAST * score.scale, score.resolution / STEP_DEVIATIONS)
    spread.deviation = min(max(spread.deviation, spread.least), MOST * score.scale)
    spread.quantile = conformal_quantile(spread, DEFAULT_LEVEL)


def deviations_for(spread: Spread, level: float) -> float:
    """Half the width of an interval. That of the default level is renewed only at refits."""
    if level == DEFAULT_LEVEL:
        return spread.quantile
    in_order = max if level > DEFAULT_LEVEL else min
    return in_order(conformal_quantile(spread, level), spread.quantile)


def conformal_quantile(spread: Spread, level: float) -> float:
    """While there are too few surprises for it, at least the Gaussian one."""
    surprises = held(spread.surprises)
    rank = int(np.nextafter(level * (len(surprises) + 1), 0))
    if rank < len(surprises):
        return float(np.partition(surprises, rank)[rank])
    return float(surprises.max(initial=NormalDist().inv_cdf((1 + level) / 2)))
