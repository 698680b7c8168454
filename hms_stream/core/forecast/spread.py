"""The usual size of the forecast's error, which sets intervals and outlier flags.

An interval is the deviation at the operating point, times a quantile of recent *surprises*: errors,
each measured in the deviation of its own time.
"""

import math
from statistics import NormalDist

import numpy as np

from hms_stream.core.jit import inlined
from hms_stream.core.method.score import FAR, Score
from hms_stream.core.noise import Noise
from hms_stream.core.state.parts import inner, part
from hms_stream.core.state.rows import Numbers, held, next_place

DEFAULT_LEVEL = 0.9
GAIN = 0.04  # a record: tenfold in 60 records, with a jitter of about a sixth
SURPRISES = 1000  # enough for a 99% interval
LEAST, MOST = 1e-3, 10.0  # the overall deviation over the line's own scale
STEP_DEVIATIONS = 0.8 * FAR  # in one step of the sensor at the most, so that it is no outlier
TAIL, SPIKE = 0.95, 8.0  # the quantile that tells how heavy the tails are, of surprises under this
GAUSSIAN_TAIL = 2.15  # that quantile on Gaussian noise, with the jitter of the deviation


@part
class Spread:
    surprises: Numbers
    noise: Noise = inner()
    quantile: float = NormalDist().inv_cdf((1 + DEFAULT_LEVEL) / 2)
    tails: float = 1.0  # how much farther they reach than Gaussian ones


@inlined
def note_surprise(spread: Spread, surprise: float) -> None:
    spread.surprises.table[next_place(spread.surprises)] = surprise


def recalibrate(spread: Spread, score: Score) -> None:
    noise, surprises = spread.noise, np.sort(held(spread.surprises))
    noise.least = max(LEAST * score.scale, score.resolution / STEP_DEVIATIONS)
    noise.overall = min(max(noise.overall, noise.least), MOST * score.scale)
    spread.quantile = conformal_quantile(surprises, DEFAULT_LEVEL)
    if count := int(surprises.searchsorted(SPIKE)):
        spread.tails = max(surprises[int(TAIL * count)] / GAUSSIAN_TAIL, 1.0)


def deviations_for(spread: Spread, level: float) -> float:
    """Half the width of an interval. That of the default level is renewed only at refits."""
    if level == DEFAULT_LEVEL:
        return spread.quantile
    in_order = max if level > DEFAULT_LEVEL else min
    return in_order(conformal_quantile(np.sort(held(spread.surprises)), level), spread.quantile)


def conformal_quantile(surprises: np.ndarray, level: float) -> float:
    """Of sorted ones. While there are too few for it, at least the Gaussian one."""
    rank = int(math.nextafter(level * (len(surprises) + 1), 0))
    if rank < len(surprises):
        return float(surprises[rank])
    return float(surprises.max(initial=NormalDist().inv_cdf((1 + level) / 2)))
