"""The per-record loop: forecast, guard, score, accept, keep."""

import numpy as np

from hms_stream.core.forecast.forecaster import Guess, forecast, see_no_target, see_target
from hms_stream.core.forecast.spread import follow_error, note_surprise
from hms_stream.core.guards.ranges import ask_target, is_usual, trusted
from hms_stream.core.guards.regime import alarming_run, watch
from hms_stream.core.guards.repeats import SOUND, STUCK, judge_target
from hms_stream.core.jit import compiled, helper, inlined
from hms_stream.core.method.accept import accept
from hms_stream.core.method.huber import huber_loss
from hms_stream.core.method.lines import HUGE, line_at
from hms_stream.core.method.reservoir import draw, keep
from hms_stream.core.method.score import FAR
from hms_stream.core.model import Model
from hms_stream.core.schedule import is_due
from hms_stream.core.state.rows import FEATURES, INDEX, TARGET, WEIGHT, Record, next_place, put

# The rows of the two outputs, in the order of a `Step`'s fields.
NUMBERS, FLAGS = 5, 2
PREDICTION, MARGIN, LOSS, STATE_LOSS, ACCEPT_PROBABILITY = range(NUMBERS)
ACCEPTED, OUTLIER = range(FLAGS)


@compiled
def learn_rows(
    model: Model, X: np.ndarray, Y: np.ndarray, W: np.ndarray, start: int, out: np.ndarray,
    flags: np.ndarray,
) -> int:  # fmt: skip
    """Take records from `start` on. Gives 0 at the end, or where to go on after a refit."""
    score, ranges, counts = model.score, model.ranges, model.counts
    for i in range(start, len(X)):
        raw = Record(counts.records, W[i] if len(W) else 1.0, Y[i], X[i])
        counts.records += 1

        usual = is_usual(ranges, raw.x)
        x = raw.x if usual else trusted(ranges, raw.x)
        guess = forecast(model.forecaster, x, model.estimate.line, ranges.centre, score)
        answer(model, guess, raw.y, out[:, i], flags[:, i])
        if not (abs(raw.y) <= HUGE and raw.weight > 0):
            counts.skipped += 1
            see_no_target(model.forecaster)
            continue
        if not usual:
            reconsider(model, raw)
            x = trusted(ranges, raw.x)

        residual = raw.y - line_at(model.pilot.line, x, ranges.centre)
        out[LOSS, i] = loss = huber_loss(residual, score.tau)
        verdict = judge_target(model.repeats, raw.y, abs(residual) > score.far, score.resolution)
        see_target(model.forecaster, guess, x, raw.y, model.repeats.length, score)
        if verdict == STUCK:
            counts.stuck += 1
            continue
        if verdict == SOUND:
            observe(model, raw, guess, residual)

        if model.pilot.stands:
            record = Record(raw.position, raw.weight, raw.y, x)
            out[ACCEPT_PROBABILITY, i], flags[ACCEPTED, i] = offer(model, record, loss, True)
        if is_due(model.schedule, alarming_run(model.regime)):
            return i + 1
    return 0


@compiled
def forecast_rows(model: Model, X: np.ndarray, out: np.ndarray) -> None:
    """Each row's forecast as the next record, and the deviation of its error."""
    ranges = model.ranges
    for i in range(len(X)):
        x = X[i] if is_usual(ranges, X[i]) else trusted(ranges, X[i])
        guess = forecast(model.forecaster, x, model.estimate.line, ranges.centre, model.score)
        out[0, i], out[1, i] = guess.value, guess.deviation


@compiled
def offer_rows(model: Model, rows: np.ndarray, first_time: bool) -> None:
    """Offer stored records to a chain that has just got its pilot."""
    for i in range(len(rows)):
        row = rows[i]
        x = trusted(model.ranges, row[FEATURES:])
        residual = row[TARGET] - line_at(model.pilot.line, x, model.ranges.centre)
        record = Record(int(row[INDEX]), row[WEIGHT], row[TARGET], x)
        offer(model, record, huber_loss(residual, model.score.tau), first_time)


@inlined
def offer(model: Model, record: Record, loss: float, first_time: bool) -> tuple[float, bool]:
    """A record that is offered again, under a new pilot, is neither counted nor sampled again."""
    chain = model.chain
    probability, accepted = accept(chain, record, loss, model.score.floor)
    chain.offered += first_time
    chain.accepted += first_time & accepted
    if accepted and chain.accepted > chain.burn_in:
        keep(model.reservoir, record, probability)
        model.schedule.accepted += 1
        if first_time:
            draw(model.reservoir, record, probability)
    return probability, accepted


@inlined
def answer(model: Model, guess: Guess, y: float, out: np.ndarray, flags: np.ndarray) -> None:
    """The step of a record that is not learned."""
    far_off = abs(y - guess.value) > FAR * guess.deviation
    outlier = far_off & (model.score.far < np.inf) & (abs(y) < np.inf)
    model.counts.outliers += outlier
    out[PREDICTION], out[MARGIN] = guess.value, model.forecaster.spread.quantile * guess.deviation
    out[LOSS], out[STATE_LOSS], out[ACCEPT_PROBABILITY] = np.nan, model.chain.loss, 0.0
    flags[ACCEPTED], flags[OUTLIER] = False, outlier


@helper
def reconsider(model: Model, raw: Record) -> None:
    """Unusual features, now that the target is there to judge them by."""
    model.schedule.unusual += 1
    if model.pilot.stands:
        ask_target(model.ranges, raw.x, raw.y, model.pilot.line, model.score.far)


@inlined
def observe(model: Model, raw: Record, guess: Guess, residual: float) -> None:
    """Gather what the next refit goes by."""
    schedule, window, spread = model.schedule, model.window, model.forecaster.spread
    if schedule.due_records - schedule.records <= window.limit:  # else it would be written over
        put(window, next_place(window), raw, 0.0)
        if model.score.far < np.inf:
            note_surprise(spread, abs(raw.y - guess.value) / guess.deviation)
    schedule.records += 1
    follow_error(spread, raw.y - guess.value)
    if model.pilot.stands:
        watch(model.regime, residual, model.score.scale)
