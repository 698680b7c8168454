"""What happens between runs of the kernel: a new pilot, a new estimate, and the next date."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hms_stream.core import health, regime
from hms_stream.core.columns import REMOTE, centred, open_columns, survey, to_problem, uncentred
from hms_stream.core.forecast.lags import forget_steps, refit_lags
from hms_stream.core.forecast.layer import STRIKES
from hms_stream.core.forecast.tracker import track, wake_or_sleep
from hms_stream.core.forecast.uncertainty import FAR, recalibrate
from hms_stream.core.huber import (
    TAU_IN_DEVIATIONS,
    Problem,
    fit_huber,
    huber_losses,
    robust_deviation,
)
from hms_stream.core.kernel import offer_rows
from hms_stream.core.linalg import median
from hms_stream.core.pilot import fit_pilot
from hms_stream.core.rare import fit_keeping_rare, mend_rare_slopes
from hms_stream.core.state import (
    CENTRE,
    CHAIN,
    CHALLENGER,
    ESTIMATE,
    HUGE,
    INDEX,
    LEAN,
    LEAN_VARIANCE,
    PILOT,
    TRACKER,
    WIDTH,
)

if TYPE_CHECKING:
    from hms_stream.core.engine import Engine

NEVER = 2**62
HORIZONS = np.array([0.0, 4.0, 32.0, np.inf])  # reservoirs; the first is the latest fit alone
CONTEST_MEMORY = 4000  # records
DRIFTING_SPACING = 100  # records
LISTED_CHANGES = 100


def refit(engine: Engine) -> None:
    registers, vectors = engine.registers, engine.state.vectors
    rows = engine.window()
    if not registers.piloted:
        residuals = warm_up(engine, rows)
    elif changed_regime(engine, rows):
        rows = engine.window()
        residuals = start_chain(engine, rows, first_time=False)
    elif was_misled(engine, rows):
        residuals = start_chain(engine, rows, first_time=False)
    else:
        residuals = roll_pilot(engine, rows)
    engine.surprises = recalibrate(registers, rows)
    if engine.options.track:
        if registers.awake:
            refit_lags(engine.state.lag_model, registers)
        wake_or_sleep(registers, engine.state.lag_model, residuals)
    if not (engine.options.track and registers.piloted):
        vectors[TRACKER] = vectors[ESTIMATE]
    health.check_acceptance(engine)
    schedule(engine)


def fit_from_scratch(engine: Engine, rows: np.ndarray) -> tuple[Problem, np.ndarray, np.ndarray]:
    vectors = engine.state.vectors
    if not engine.registers.piloted:
        open_columns(vectors)
    survey(rows, vectors)
    recent = to_problem(rows, vectors)
    line = (
        fit_keeping_rare(recent, vectors[PILOT]) if engine.registers.piloted else fit_pilot(recent)
    )
    residuals = set_pilot(engine, recent, line, fitted=True)
    vectors[ESTIMATE] = vectors[TRACKER] = vectors[PILOT]
    return recent, line, residuals


def warm_up(engine: Engine, rows: np.ndarray) -> np.ndarray:
    if len(rows) >= engine.n_pilot:
        return start_chain(engine, rows, first_time=True)
    return fit_from_scratch(engine, rows)[2]


def start_chain(engine: Engine, rows: np.ndarray, first_time: bool) -> np.ndarray:
    registers, vectors = engine.registers, engine.state.vectors
    recent, line, residuals = fit_from_scratch(engine, rows)
    # A typical record is the first state: a perfect one would stall the unfloored chain.
    typical = np.argsort(np.abs(residuals))[len(rows) // 2]
    vectors[CHAIN, 0] = recent.y[typical]
    vectors[CHAIN, 1:] = recent.design[1:, typical] + vectors[CENTRE, 1:]
    score_state(engine)
    registers.piloted = True
    registers.reservoir_count = registers.alarm = registers.run = registers.challenged = 0
    registers.refits += 1
    engine.make_room(len(rows))
    offer_rows(engine.state, rows, first_time)
    engine.averages.restart(line)
    if engine.options.track:
        engine.trackers.restart(line)
        track(engine.trackers, recent, line, registers.scale, ridge(engine, recent))
    return residuals


def changed_regime(engine: Engine, rows: np.ndarray) -> bool:
    registers, vectors = engine.registers, engine.state.vectors
    registers.challenged = False
    if registers.alarm < regime.ALARM or min(registers.run, len(rows)) < regime.shortest_run(
        engine.width
    ):
        return False
    run = rows[-registers.run :]
    challenger = regime.challenge(
        to_problem(run, vectors), centred(vectors[PILOT], vectors), registers.run_scale
    )
    if challenger is None:
        return False
    if challenger.proven:
        registers.regime_changes += 1
        engine.changes = [*engine.changes, int(run[0, INDEX])][-LISTED_CHANGES:]
        engine.keep_window(run)
    elif challenger.credible and engine.options.track:
        vectors[CHALLENGER] = uncentred(challenger.line, vectors)
        registers.challenged, registers.challenger_scale = STRIKES, challenger.scale
    return challenger.proven


def was_misled(engine: Engine, rows: np.ndarray) -> bool:
    """A second opinion on a young pilot, which had few rows, each time that their number grows."""
    registers, vectors = engine.registers, engine.state.vectors
    age, before = registers.window_count, registers.window_count - registers.fresh_records
    if before > 4 * engine.n_pilot or (age * age).bit_length() == (before * before).bit_length():
        return False
    recent = to_problem(rows, vectors)
    return regime.is_outdone(centred(vectors[PILOT], vectors), recent)


def roll_pilot(engine: Engine, rows: np.ndarray) -> np.ndarray:
    registers, vectors, options = engine.registers, engine.state.vectors, engine.options
    averages, trackers = engine.averages, engine.trackers
    centres, widths = vectors[CENTRE : WIDTH + 1].copy()
    survey(rows, vectors)
    shift = (vectors[CENTRE] - centres) * (widths > 0)
    averages.recentre(shift)
    trackers.recentre(shift)
    if (narrowed := (REMOTE * vectors[WIDTH] < widths) & (widths < HUGE)).any():
        averages.forget(narrowed)
        trackers.forget(narrowed)
        forget_steps(engine.state.lag_model, narrowed[1:])

    recent = to_problem(rows, vectors)
    fresh = recent[-registers.fresh_records :]
    kept = np.exp(-len(fresh) / CONTEST_MEMORY)
    averages.judge(fresh, registers.scale, kept)

    line, damping = centred(vectors[PILOT], vectors), ridge(engine, recent)
    size = min(registers.reservoir_count, options.n_sub)
    fit = None
    if registers.fresh_accepted and size >= min(options.n_sub, 2 * len(line)):
        reservoir = to_problem(engine.reservoir(), vectors)
        fit = fit_huber(reservoir, registers.tau, line, damping, tolerance=2e-3, max_steps=30)
        line = fit.line
    residuals = set_pilot(engine, recent, line, fitted=False)
    score_state(engine)
    if fit is None:
        averages.lines[0] = line
    elif registers.reservoir_count <= options.n_sub:  # this fit has seen all that there is
        averages.restart(line, fit.information)
    else:
        share = min(registers.fresh_accepted / size, 1.0)
        with np.errstate(divide="ignore"):
            kept_fits = np.exp(-share / HORIZONS)
        averages.absorb(
            line,
            share * fit.information,
            np.zeros(len(line)),
            kept_fits,
            registers.scale,
            damping * 1e-3,
        )
    vectors[ESTIMATE] = uncentred(averages.line, vectors)
    if options.track:
        trackers.judge(fresh, registers.scale, kept)
        track(trackers, fresh, line, registers.scale, damping * len(recent) / len(fresh))
        vectors[TRACKER] = uncentred(trackers.line, vectors)
    registers.refits += 1
    return residuals


def ridge(engine: Engine, recent: Problem) -> float:
    spread = robust_deviation(recent.y - median(recent.y))
    noise_share = (engine.registers.scale / max(spread, engine.registers.scale)) ** 2
    return noise_share * engine.width / min(len(recent), engine.options.n_sub) * 0.1


def set_pilot(engine: Engine, recent: Problem, line: np.ndarray, fitted: bool) -> np.ndarray:
    """Take a line as the pilot, and the scale from all recent records, accepted or not."""
    registers, vectors, options = engine.registers, engine.state.vectors, engine.options
    residuals = recent.residuals(line)
    scale = robust_deviation(residuals)
    if fitted:
        scale *= (len(recent) / max(len(recent) - len(line), 1)) ** 0.5
    widths = np.where(vectors[WIDTH, 1:] < HUGE, vectors[WIDTH, 1:], 0.0)
    slopes = np.abs(line[1:])
    rounding = 1e-13 * (abs(line[0]) + (slopes * np.abs(vectors[CENTRE, 1:])).sum())
    scale = max(scale, rounding + 1e-9 * (slopes * widths).sum(), 1 / HUGE)
    mend_rare_slopes(recent, line, residuals, FAR / 2 * scale)
    vectors[PILOT] = uncentred(line, vectors)
    registers.scale = scale
    if fitted or registers.alarm < regime.ALARM:
        registers.run_scale = scale
    registers.tau = options.tau or TAU_IN_DEVIATIONS * scale
    registers.floor = huber_losses(np.array(options.loss_floor * scale), registers.tau).item()
    if len(recent) >= min(engine.n_pilot, 2 * len(line) + 16):
        registers.far = FAR * scale
    return residuals


def score_state(engine: Engine) -> None:
    """The chain's state is a record, so each new pilot scores it again."""
    vectors = engine.state.vectors
    x = np.where(np.isnan(vectors[CHAIN, 1:]), vectors[CENTRE, 1:], vectors[CHAIN, 1:])
    residual = vectors[CHAIN, 0] - vectors[PILOT, 0] - (vectors[PILOT, 1:] * x).sum()
    engine.registers.state_loss = huber_losses(residual, engine.registers.tau).item()


def schedule(engine: Engine) -> None:
    registers, options = engine.registers, engine.options
    age = registers.window_count
    registers.due_accepted = registers.due_run = NEVER
    if not registers.piloted:
        spacing = min(max(age // 2, 1), engine.n_pilot - age)
    elif options.refit_every:
        spacing = options.refit_every
    else:
        steady = engine.averages.choice > 0
        spacing = registers.spacing * 2 if steady else 0
        spacing = max(spacing, DRIFTING_SPACING, engine.width)
        spacing = min(spacing, max(age // 4, 1), registers.window_limit)
        registers.due_accepted = options.n_sub
        registers.may_lean = spacing > 2 * max(DRIFTING_SPACING, engine.width)
        engine.state.vectors[LEAN : LEAN_VARIANCE + 1] *= registers.may_lean
        running = registers.run if registers.alarm >= regime.ALARM else 0
        registers.due_run = max(regime.shortest_run(engine.width), running * 4 // 3)
    registers.spacing = registers.due_records = spacing
    registers.fresh_records = registers.fresh_accepted = 0
    engine.make_room()


def after_widening(engine: Engine) -> None:
    registers = engine.registers
    if not engine.options.refit_every:
        registers.due_records = min(
            registers.due_records, registers.fresh_records + DRIFTING_SPACING
        )
