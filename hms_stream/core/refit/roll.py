"""The paper's refit: the Huber estimator on the reservoir is the next pilot."""

import numpy as np

from hms_stream.core.averaging import kept_fits
from hms_stream.core.forecast.lags import forget_steps
from hms_stream.core.forecast.tracker import track, track_quickly
from hms_stream.core.forecast.uncertainty import FAR
from hms_stream.core.guards.columns import REMOTE, centred, survey, to_problem, uncentred
from hms_stream.core.guards.levels import hold_resting_slopes
from hms_stream.core.huber import Fit, fit_huber
from hms_stream.core.linalg import mean_square_gap
from hms_stream.core.memory import Memory
from hms_stream.core.refit.schedule import grant_quick_refits
from hms_stream.core.refit.scoring import score_state, set_pilot, set_ridge
from hms_stream.core.state import CENTRE, ESTIMATE, HUGE, PILOT, TRACKER, WIDTH

TOLERANCE = 5e-3  # noise deviations; the reservoir's own error is many times that
FEW_ROWS = 16  # in so few, a column can seem to rest by chance


def roll_pilot(memory: Memory, rows: np.ndarray) -> np.ndarray:
    registers, vectors = memory.registers, memory.state.vectors
    averages, trackers = memory.averages, memory.trackers
    steady = follow_columns(memory, rows)
    recent = to_problem(rows, vectors)
    fresh = recent[-registers.fresh_records :]
    averages.judge(fresh, registers.scale)
    set_ridge(memory, recent)

    line = centred(vectors[PILOT], vectors)
    size, fit = min(registers.reservoir_count, registers.n_sub), None
    if registers.fresh_accepted and size >= min(registers.n_sub, 2 * len(line)):
        fit = fit_reservoir(memory)
        line = fit.line
        if size > FEW_ROWS and hold_resting_slopes(fit, averages, trackers, registers.scale):
            steady = False
    residuals = set_pilot(memory, recent, line, fitted=False)
    score_state(memory)

    if fit is None:
        averages.lines[0] = line
    elif registers.reservoir_count <= registers.n_sub:  # this fit has seen all that there is
        averages.restart(line, fit.information)
    else:
        share = min(registers.fresh_accepted / size, 1.0)
        information, ridge = share * fit.information, registers.ridge / 1000
        averages.absorb(line, information, 0 * line, kept_fits(share), registers.scale, ridge)
    averages.keep_near(line, fresh, registers.scale)
    vectors[ESTIMATE] = uncentred(averages.line, vectors)
    if registers.track:
        trackers.judge(fresh, registers.scale)
        track(trackers, fresh, line, registers.scale, registers.ridge * len(recent) / len(fresh))
        trackers.keep_near(line, fresh, registers.scale)
        vectors[TRACKER] = uncentred(trackers.line, vectors)
    registers.refits += 1
    if steady:
        grant_quick_refits(memory)
    return residuals


def roll_quickly(memory: Memory) -> None:
    """The same for a stream that has long been steady, without the surveys and the contests."""
    registers, vectors = memory.registers, memory.state.vectors
    fresh, scale = to_problem(memory.state.window, vectors, memory.fresh_part()), registers.scale
    registers.quick_refits -= 1
    fit = fit_reservoir(memory)
    residuals = set_pilot(memory, fresh, fit.line, fitted=False)
    score_state(memory)
    share = registers.fresh_accepted / registers.n_sub
    memory.averages.mix(fit.line, share * fit.information, kept_fits(share))
    vectors[ESTIMATE] = uncentred(memory.averages.line, vectors)
    if registers.track:
        track_quickly(memory.trackers, fresh, fit, residuals, registers.scale)
        vectors[TRACKER] = uncentred(memory.trackers.line, vectors)
    registers.refits += 1
    gap = mean_square_gap(fit.line, memory.averages.line, fit.information) / scale / scale
    if gap * registers.n_sub > 3 * len(fit.line) + 25 or not 0.8 < registers.scale / scale < 1.25:
        registers.quick_refits = 0  # the line or the noise has moved by more than chance


def fit_reservoir(memory: Memory) -> Fit:
    registers, vectors = memory.registers, memory.state.vectors
    rows = memory.state.reservoir[: min(registers.reservoir_count, registers.n_sub)]
    start = centred(vectors[PILOT], vectors)
    return fit_huber(
        to_problem(rows, vectors), registers.tau, start, registers.ridge, TOLERANCE, 30
    )


def follow_columns(memory: Memory, rows: np.ndarray) -> bool:
    """Survey the columns, move what is centred on them, and say whether they are steady."""
    vectors = memory.state.vectors
    centres, widths = vectors[CENTRE].copy(), vectors[WIDTH].copy()
    survey(rows, vectors)
    shift = (vectors[CENTRE] - centres) * (widths > 0)
    memory.averages.recentre(shift)
    memory.trackers.recentre(shift)
    # What was learned while a fault code passed for a value says nothing of the slope.
    # A code has no effect on the target, which tells it from a level that the feature has left.
    before = np.where(widths < HUGE, widths, np.abs(shift))
    idle = np.abs(memory.averages.lines[-1]) * before < FAR * memory.registers.scale
    if (narrowed := (REMOTE * vectors[WIDTH] < before) & idle).any():
        memory.averages.forget(narrowed)
        memory.trackers.forget(narrowed)
        forget_steps(memory.state.lag_model, narrowed[1:])
    return bool(((np.abs(shift) < widths / 4) & (widths < HUGE))[1:].all())
