"""How far the latest departures lie from what is usual for this stream.

No fixed limit suits both a pump with independent noise and a turbine whose healthy output wanders
for days. So how far their running mean swings, and how far its baseline drifts, are both learned.
"""

import math

from hms_stream.core.jit import inlined
from hms_stream.core.noise import Noise, Point, deviation_at, follow_error
from hms_stream.core.state.parts import inner, part

MEAN_GAIN = 1 / 10
LEAST_SWING = math.sqrt(MEAN_GAIN / (2 - MEAN_GAIN))  # that of independent noise
# The limit is this margin and so many swings. Gaussian noise gets there once in a million records.
MARGIN, SWINGS = 0.3, 3.78
LARGEST = 4.0  # limits that one record may count for, so that it takes three or four in a row
BASELINE_GAIN = 1 / 160
ENVELOPE = 4.0  # times its usual drift that the baseline may stray: a creeping fault gets beyond
LEAST_DRIFT = math.sqrt(BASELINE_GAIN / 2)
HISTORY = 5000  # records that the swing and the drift are learned over
PRIOR_HISTORY = 10  # records that the first guess of each counts for
WINSOR = 2.0  # a swing counts for no more than so many usual ones, or a fault would hide itself
NOISE_GAIN = 0.001
PER_MEAN_SIZE = math.sqrt(math.pi / 2)  # a Gaussian's deviation, over its mean size


@part
class Gauge:
    """All but the noise is in the units of `unit_at`."""

    noise: Noise = inner()  # of the departures about their running mean
    baseline: float = 0.0
    mean: float = 0.0  # about the baseline
    last: float = 0.0  # a far departure counts only if the one before bears it out
    lone: bool = False  # the last one was not borne out
    history: int = 0
    swing: float = LEAST_SWING  # the deviation of the mean
    drift: float = 0.0  # that of the baseline


@inlined
def unit_at(gauge: Gauge, point: Point) -> float:
    """Between the noise here and overall: at a quiet hour, a trifle is many deviations."""
    noise = gauge.noise
    return math.sqrt(deviation_at(noise, point) * max(noise.overall, noise.least))


@inlined
def limit_of(gauge: Gauge) -> float:
    return MARGIN + SWINGS * max(gauge.swing, LEAST_SWING)


@inlined
def usual_departure(gauge: Gauge, point: Point) -> float:
    """The deviation of a healthy target from `expected`."""
    slow = max(gauge.swing * gauge.swing + gauge.drift * gauge.drift - LEAST_SWING**2, 0.0)
    here = deviation_at(gauge.noise, point)
    return math.sqrt(here * (here + slow * max(gauge.noise.overall, gauge.noise.least)))


@inlined
def follow_departure(gauge: Gauge, point: Point, departure: float, healthy: bool) -> float:
    """Gives it as measured from the baseline. Only `healthy` records teach what is usual."""
    unit, largest = unit_at(gauge, point), LARGEST * limit_of(gauge)
    off = departure / unit - gauge.baseline
    if healthy:
        follow_error(gauge.noise, point, (off - gauge.mean) * unit, NOISE_GAIN)
        learn_usual(gauge)
    gauge.lone = not (
        abs(off) <= largest or gauge.last * math.copysign(1.0, off) > largest / LARGEST
    )
    gauge.last = min(max(off, -largest), largest) if off == off else 0.0
    off = gauge.mean if gauge.lone else gauge.last
    gauge.mean += MEAN_GAIN * (off - gauge.mean)
    envelope = ENVELOPE * max(gauge.drift, LEAST_DRIFT)
    gauge.baseline = min(max(gauge.baseline + BASELINE_GAIN * off, -envelope), envelope)
    return off


@inlined
def learn_usual(gauge: Gauge) -> None:
    gauge.history += 1
    gain = 1.0 / min(gauge.history + PRIOR_HISTORY, HISTORY)
    swung = min(abs(gauge.mean), WINSOR * max(gauge.swing, LEAST_SWING))
    gauge.swing += gain * (swung * PER_MEAN_SIZE - gauge.swing)
    gauge.drift += gain * (abs(gauge.baseline) * PER_MEAN_SIZE - gauge.drift)


def restart_gauge(gauge: Gauge) -> None:
    gauge.baseline = gauge.mean = gauge.drift = gauge.last = 0.0
    gauge.history, gauge.swing = 0, LEAST_SWING
