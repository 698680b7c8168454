"""Tells a change of regime from a burst of bad records.

A run of large errors raises the alarm. A challenger is then fitted on the run's older part, and
must be far better than the pilot on the rest: bad records have no line that does that for long.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hms_stream.core.huber import TAU_IN_DEVIATIONS, Problem, robust_deviation
from hms_stream.core.jit import inlined
from hms_stream.core.linalg import median
from hms_stream.core.pilot import fit_pilot

ALARM = 14  # large errors in excess of small ones
LONGEST_BURST = 64  # records
FAR_BETTER = 0.4  # the challenger's error, as a share of the pilot's


@dataclass(frozen=True)
class Challenger:
    line: np.ndarray
    scale: float  # on rows that it had not seen
    credible: bool  # too long, or too well explained by new slopes, to be a burst
    proven: bool


@inlined
def watch(registers: Any, residual: float) -> None:
    """A cumulative sum of large against small errors; the run lasts while it is above zero."""
    large = abs(residual) > TAU_IN_DEVIATIONS * registers.scale
    registers.alarm = min(max(registers.alarm + 2 * large - 1, 0), 2 * ALARM)
    registers.run = (registers.run + 1) * (registers.alarm > 0)


def shortest_run(width: int) -> int:
    return 2 * width + 12


def challenge(run: Problem, pilot: np.ndarray, scale: float) -> Challenger | None:
    held_out = max(8, len(run) // 4)
    older, newer = run[:-held_out], run[-held_out:]
    missed = newer.residuals(pilot)
    pilot_error = robust_deviation(missed)
    if pilot_error < 2 * scale:
        return None
    error = robust_deviation(newer.residuals(fit_pilot(older)))
    if error > FAR_BETTER * pilot_error:
        return None
    offset_error = min(robust_deviation(miss - median(miss)) for miss in (missed, newer.y))
    line = fit_pilot(run)
    goes_on = median(np.abs(missed[-3:]) - np.abs(run[-3:].residuals(line))) > 0
    no_burst = len(run) > LONGEST_BURST + held_out // 2 or error < FAR_BETTER * offset_error
    return Challenger(
        line,
        error,
        credible=goes_on and no_burst,
        proven=len(older) > max(1.5 * LONGEST_BURST, 3 * len(pilot)),
    )


def is_outdone(pilot: np.ndarray, rows: Problem) -> bool:
    """Whether a line from scratch is far better on rows that the pilot has already learned."""
    if len(rows) < 4 * len(pilot):
        return False
    error = robust_deviation(rows.residuals(fit_pilot(rows)))
    return error < FAR_BETTER * robust_deviation(rows.residuals(pilot))
