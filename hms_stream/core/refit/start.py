"""A pilot from scratch: in the warm-up, after a change of regime, or on a second opinion."""

import numpy as np

from hms_stream.core.forecast.layer import STRIKES
from hms_stream.core.forecast.tracker import track
from hms_stream.core.guards import regime
from hms_stream.core.guards.columns import centred, open_columns, survey, to_problem, uncentred
from hms_stream.core.guards.levels import explain_by_level
from hms_stream.core.guards.rare import fit_keeping_rare
from hms_stream.core.huber import Problem, robust_deviation
from hms_stream.core.kernel import offer_rows
from hms_stream.core.memory import Memory
from hms_stream.core.pilot import fit_pilot
from hms_stream.core.refit.scoring import score_state, set_pilot, set_ridge
from hms_stream.core.state import CENTRE, CHAIN, CHALLENGER, ESTIMATE, INDEX, PILOT, TARGET, TRACKER

LISTED_CHANGES = 100


def warm_up(memory: Memory, rows: np.ndarray) -> np.ndarray:
    if len(rows) >= memory.n_pilot:
        return start_chain(memory, rows)
    return fit_from_scratch(memory, rows)[2]


def fit_from_scratch(memory: Memory, rows: np.ndarray) -> tuple[Problem, np.ndarray, np.ndarray]:
    vectors, piloted = memory.state.vectors, memory.registers.piloted
    if not piloted:
        open_columns(vectors)
    survey(rows, vectors)
    recent = to_problem(rows, vectors)
    line = fit_keeping_rare(recent, vectors[PILOT]) if piloted else fit_pilot(recent)
    residuals = set_pilot(memory, recent, line, fitted=True)
    vectors[ESTIMATE] = vectors[TRACKER] = vectors[PILOT]
    return recent, line, residuals


def start_chain(memory: Memory, rows: np.ndarray) -> np.ndarray:
    """Clear the reservoir and the averages, and offer the chain the rows behind its new pilot."""
    registers, vectors = memory.registers, memory.state.vectors
    recent, line, residuals = fit_from_scratch(memory, rows)
    # A typical record is the first state: a perfect one would stall the unfloored chain.
    typical = np.argsort(np.abs(residuals), kind="stable")[len(rows) // 2]
    vectors[CHAIN, 0] = recent.y[typical]
    vectors[CHAIN, 1:] = recent.design[1:, typical] + vectors[CENTRE, 1:]
    registers.reservoir_count = registers.alarm = registers.run = registers.challenged = 0
    score_state(memory)
    memory.make_room(offered=len(rows))
    offer_rows(memory.state, rows, not registers.piloted)
    registers.piloted = True
    registers.refits += 1
    set_ridge(memory, recent)
    memory.averages.restart(line)
    if registers.track:
        memory.trackers.restart(line)
        track(memory.trackers, recent, line, registers.scale, registers.ridge)
    return residuals


def changed_regime(memory: Memory, rows: np.ndarray) -> bool:
    """Put a run of large errors to the test. If it is a new regime, the window keeps only it."""
    registers, vectors = memory.registers, memory.state.vectors
    registers.challenged = 0
    run = rows[max(len(rows) - registers.run, 0) :]
    if registers.alarm < regime.ALARM or len(run) < regime.shortest_run(memory.width):
        return False
    column = explain_by_level(run, vectors, registers.run_scale)
    pilot = centred(vectors[PILOT], vectors)
    if column:
        for averages in memory.averages, memory.trackers:
            averages.take_slopes([column], pilot)
        registers.alarm = registers.run = 0
        return False
    challenger = regime.challenge(to_problem(run, vectors), pilot, registers.run_scale)
    if challenger is None:
        return False
    if challenger.proven:
        registers.regime_changes += 1
        memory.changes = [*memory.changes, int(run[0, INDEX])][-LISTED_CHANGES:]
        memory.keep_window(run)
    elif challenger.credible and registers.track:
        vectors[CHALLENGER] = uncentred(challenger.line, vectors)
        registers.challenged, registers.challenger_scale = STRIKES, challenger.scale
    return challenger.proven


def was_misled(memory: Memory, rows: np.ndarray) -> bool:
    """A second opinion on a young pilot, which had few rows, each time that they grow by √2."""
    vectors, age = memory.state.vectors, memory.registers.window_count
    before = age - min(memory.registers.fresh_records, len(rows))
    if age > memory.doubted_age or (age**2).bit_length() == (before**2).bit_length():
        return False
    return regime.is_outdone(centred(vectors[PILOT], vectors), to_problem(rows, vectors))


def is_lost(residuals: np.ndarray, rows: np.ndarray) -> bool:
    """Whether the pilot's usual error dwarfs every target, as after a change of units."""
    return not robust_deviation(residuals) <= 10 * np.abs(rows[:, TARGET]).max()
