"""What `track=True` adds to the plain line: a closer line, and the recent past where it helps."""

import math

import numpy as np

from hms_stream.core.forecast import tracker
from hms_stream.core.forecast.bounds import Bounds, is_within
from hms_stream.core.forecast.fade import Fade
from hms_stream.core.forecast.jumps import Jumps, blank_jumps, follows
from hms_stream.core.forecast.lags import (
    LINE_STEP,
    MUST_SAVE,
    Lags,
    compete,
    forget_lags,
    learn_step,
    remember,
)
from hms_stream.core.jit import compiled, helper, inlined
from hms_stream.core.method.averages import Averages, blank_averages
from hms_stream.core.method.score import FAR, Score
from hms_stream.core.state.parts import inner, part

SWITCHED_OFF = 200  # repeats after which a target is taken at its word, however strange
LEAP = 10.5  # units of error; beyond it a record teaches nothing. Not round, for whole numbers
LEAST_ERROR = 0.3  # deviations under which a row gains no more weight, or it would get all
RECENT, STALE = 0.5, 0.01  # the fade's share above which lags learn, and under which they restart
PERSISTENT = 3.5  # standard errors of the errors' correlation that wake the lag model
PREVAILING = 0.7  # the same for large errors, as a correlation: a burst is not enough
PERSISTENCE = 0.5, 0.99  # the fade takes from 2 to 100 targets


@part
class Tracking:
    trackers: Averages
    jumps: Jumps
    lags: Lags = inner()
    fade: Fade = inner()
    awake: bool = False  # the lag model runs only while errors persist
    held: float = math.nan  # the value of a machine that is off


def blank_tracking() -> Tracking:
    return Tracking(trackers=blank_averages(len(tracker.HORIZONS)), jumps=blank_jumps())


@inlined
def nearer(y: float, one: float, other: float) -> float:
    return one if abs(y - one) <= abs(y - other) else other


@helper
def follow_target(
    tracking: Tracking,
    x: np.ndarray,
    y: float,
    repeated: bool,
    by_line: float,
    by_lags: float,
    deviation: float,
    bounds: Bounds,
    score: Score,
) -> bool:
    """Teach the lag model a record, and say whether it took the target at its word."""
    lags, share = tracking.lags, tracking.fade.share
    last = lags.last[0]
    stuck = repeated and not is_within(bounds, y) and abs(y - by_line) > score.far
    if not lags.rows:
        remember(lags, x, y, True)
        lags.rows = not stuck
        return not stuck
    stuck &= y != last
    expected, by_step = by_line + share * (by_lags - by_line), last + lags.terms[LINE_STEP]
    # A miss of the forecast's own making is no jump of the target.
    origin = nearer(y, nearer(y, last, expected), by_step)
    taken = follows(tracking.jumps, y, origin, FAR * deviation, stuck, bounds, score)
    if stuck and not taken:
        return False
    leap, error = LEAP * max(score.scale, deviation), abs(y - by_lags)
    if share > RECENT:
        compete(lags, abs(y - by_line), error, leap)
        if min(error, abs(y - by_step)) < leap:
            learn_step(lags, y, 1 / max(error, LEAST_ERROR * deviation, leap / 1000))
    if taken:
        remember(lags, x, y, share < STALE or abs(y - origin) > leap)
    elif abs(expected - last) < leap:
        remember(lags, x, expected, False)
    return True


def wake_or_sleep(tracking: Tracking, residuals: np.ndarray, far: float, young: bool) -> None:
    lags = tracking.lags
    of_small, of_all = persistence_of(residuals, far)
    tracking.fade.persistence = min(max(of_small, PERSISTENCE[0]), PERSISTENCE[1])
    persistent = abs(of_small) * len(residuals) ** 0.5 > PERSISTENT or of_all > PREVAILING
    in_use = lags.own_error < MUST_SAVE * lags.line_error
    tracking.awake = far < math.inf and (persistent or in_use or young)
    if not (tracking.awake and math.isfinite(lags.own_error + lags.coefficients.sum())):
        forget_lags(lags)
        tracking.jumps.depth = 0


@compiled
def persistence_of(errors: np.ndarray, far: float) -> tuple[float, float]:
    """The correlation of each error with the next: without far ones, and with them cut short."""
    small = small_squares = clipped = clipped_squares = 0.0
    for i in range(1, len(errors)):
        one, other = errors[i] / far, errors[i - 1] / far
        a, b = one if abs(one) < 1 else 0.0, other if abs(other) < 1 else 0.0
        small, small_squares = small + a * b, small_squares + a * a
        a, b = min(max(one, -1.0), 1.0), min(max(other, -1.0), 1.0)
        clipped, clipped_squares = clipped + a * b, clipped_squares + a * a
    return small / (small_squares or 1.0), clipped / (clipped_squares or 1.0)
