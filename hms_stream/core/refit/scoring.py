"""What a new pilot changes in how records are scored."""

import numpy as np

from hms_stream.core.forecast.uncertainty import FAR
from hms_stream.core.guards import regime
from hms_stream.core.guards.columns import line_at, uncentred
from hms_stream.core.guards.rare import mend_rare_slopes
from hms_stream.core.huber import TAU_IN_DEVIATIONS, Problem, huber_loss, robust_deviation
from hms_stream.core.jit import compiled
from hms_stream.core.linalg import median
from hms_stream.core.memory import Memory
from hms_stream.core.state import CENTRE, CHAIN, HUGE, PILOT, TARGET, WIDTH


def set_pilot(memory: Memory, recent: Problem, line: np.ndarray, fitted: bool) -> np.ndarray:
    """Take a line as the pilot, and give its residuals. `fitted`: it was fitted on these rows.

    The scale comes from all recent records, since the accepted ones understate it.
    """
    registers, vectors, options = memory.registers, memory.state.vectors, memory.options
    residuals = recent.residuals(line)
    rows, scale = len(residuals), robust_deviation(residuals)
    if fitted:
        scale *= (rows / max(rows - len(line), 1)) ** 0.5
    registers.scale = scale = max(scale, least_scale(line, vectors))
    if mended := mend_rare_slopes(recent, line, residuals, FAR / 2 * scale):
        registers.quick_refits = 0
        for averages in memory.averages, memory.trackers:
            averages.take_slopes(mended, line)
    vectors[PILOT] = uncentred(line, vectors)
    if fitted or registers.alarm < regime.ALARM:
        registers.run_scale = scale
    registers.tau = options.tau or TAU_IN_DEVIATIONS * scale
    registers.floor = huber_loss(options.loss_floor * scale, registers.tau)
    if rows >= min(memory.n_pilot, 2 * len(line) + 16):
        registers.far = FAR * scale
    return residuals


@compiled
def least_scale(line: np.ndarray, vectors: np.ndarray) -> float:
    """Above zero, and above the rounding error of a perfect fit."""
    total = 1 / HUGE + 1e-13 * abs(line[0])
    for j in range(1, len(line)):
        width = vectors[WIDTH, j] if vectors[WIDTH, j] < HUGE else 0.0
        total += abs(line[j]) * (1e-13 * abs(vectors[CENTRE, j]) + 1e-9 * width)
    return total


def score_state(memory: Memory) -> None:
    """The chain's state is a record, so each new pilot scores it again."""
    registers, state = memory.registers, memory.state
    record = state.vectors[CHAIN]
    if count := registers.reservoir_count:
        record = state.reservoir[(count - 1) % registers.n_sub, TARGET:]
    registers.state_loss = huber_loss(pilot_residual(record, state.vectors), registers.tau)


@compiled
def pilot_residual(record: np.ndarray, vectors: np.ndarray) -> float:
    return record[0] - line_at(record[1:], vectors, PILOT)


def set_ridge(memory: Memory, recent: Problem) -> None:
    """A light pull towards the last pilot, which fades as the line explains more of the target."""
    registers = memory.registers
    spread = robust_deviation(recent.y - median(recent.y))
    noise_share = (registers.scale / max(spread, registers.scale)) ** 2
    registers.ridge = 0.1 * noise_share * memory.width / min(len(recent), registers.n_sub)
    if registers.n_sub <= 2 * memory.width:  # so few rows could be fitted by any slopes
        registers.ridge = 1.0
