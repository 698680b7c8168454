"""The forecast of each record: a line, the lag model where that does better, or a held value."""

import math
from typing import NamedTuple

import numpy as np

from hms_stream.core.forecast.bounds import Bounds, bounded, is_within, widen_bounds
from hms_stream.core.forecast.fade import get_target, miss_target
from hms_stream.core.forecast.lags import beats_line, forecast_step, forget_lags
from hms_stream.core.forecast.spread import SURPRISES, Spread
from hms_stream.core.forecast.tracking import (
    SWITCHED_OFF,
    Tracking,
    blank_tracking,
    follow_target,
)
from hms_stream.core.jit import inlined
from hms_stream.core.method.lines import line_at
from hms_stream.core.method.score import FAR, Score
from hms_stream.core.state.parts import PerFeature, array, inner, part
from hms_stream.core.state.rows import Numbers


@part
class Forecaster:
    spread: Spread
    tracking: Tracking | None
    bounds: Bounds = inner()
    line: np.ndarray = array(PerFeature(1))  # the tracker's, or else the plain one


class Guess(NamedTuple):
    value: float
    deviation: float  # of its error
    by_line: float
    by_lags: float


def blank_forecaster(track: bool) -> Forecaster:
    return Forecaster(
        spread=Spread(surprises=Numbers(limit=SURPRISES)),
        tracking=blank_tracking() if track else None,
    )


@inlined
def forecast(
    forecaster: Forecaster, x: np.ndarray, plain: np.ndarray, centre: np.ndarray, score: Score
) -> Guess:
    """`plain` is the estimate's line. This changes nothing that is saved."""
    tracking, line, deviation = forecaster.tracking, forecaster.line, forecaster.spread.deviation
    best = by_lags = by_line = line_at(line, x, centre)
    if tracking:
        lags, share = tracking.lags, tracking.fade.share
        if lags.rows:
            by_lags = forecast_step(lags, x, line, centre, FAR * max(score.scale, deviation))
            best = by_lags if beats_line(lags) else by_line
        if share < 1.0:
            best = share * best + (1.0 - share) * line_at(plain, x, centre)
            deviation += (1.0 - share) * max(score.scale - deviation, 0.0)
        if not np.isnan(tracking.held):
            return Guess(tracking.held, deviation, by_line, by_lags)
    if not is_within(forecaster.bounds, best) and forecaster.bounds.lowest < math.inf:
        anchor = line_at(line, centre, centre)
        if tracking and tracking.lags.rows:
            anchor = tracking.lags.last[0]
        best = bounded(forecaster.bounds, best, anchor, score.far)
    return Guess(best, deviation, by_line, by_lags)


@inlined
def see_target(
    forecaster: Forecaster, guess: Guess, x: np.ndarray, y: float, repeats: int, score: Score
) -> None:
    """`repeats` is how often this target has come just before."""
    tracking, bounds, believed = forecaster.tracking, forecaster.bounds, True
    if tracking:
        tracking.held = y if repeats >= SWITCHED_OFF else math.nan
        if tracking.awake:
            believed = follow_target(
                tracking, x, y, repeats > 0, guess.by_line, guess.by_lags,
                forecaster.spread.deviation, bounds, score,
            )  # fmt: skip
        if believed:
            get_target(tracking.fade)
        else:
            miss_target(tracking.fade)
    if believed:
        widen_bounds(bounds, y, min(abs(y - guess.by_line), abs(y - guess.by_lags)), score.far)


@inlined
def see_no_target(forecaster: Forecaster) -> None:
    if forecaster.tracking:
        miss_target(forecaster.tracking.fade)


def forget_sizes(forecaster: Forecaster) -> None:
    """What was learned in a far quieter or wilder time would outvote all to come."""
    forecaster.bounds.lowest, forecaster.bounds.highest = math.inf, -math.inf
    if forecaster.tracking:
        forget_lags(forecaster.tracking.lags)
        forecaster.tracking.jumps.depth = 0
