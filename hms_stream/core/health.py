"""How the chain is doing: its statistics, and the two warnings."""

import warnings

import numpy as np

from hms_stream.core.guards.columns import centred, to_problem
from hms_stream.core.huber import huber_losses
from hms_stream.core.memory import Memory
from hms_stream.core.results import Stats
from hms_stream.core.state import PILOT
from hms_stream.errors import HMSWarning

COLLAPSED_RATE = 0.02
RATE_RECORDS = 2000
ROWS_PER_FEATURE = 5


def stats(memory: Memory) -> Stats:
    registers = memory.registers
    return Stats(
        records=registers.records,
        skipped=registers.skipped,
        stuck=registers.stuck,
        accepted=registers.accepted,
        outliers=registers.outliers,
        refits=registers.refits,
        regime_changes=registers.regime_changes,
        last_changes=tuple(memory.changes),
        scale=registers.scale,
        tau=registers.tau,
        acceptance_rate=registers.accepted / max(registers.offered, 1),
        spectral_gap=spectral_gap(memory),
    )


def spectral_gap(memory: Memory) -> float:
    """For independent candidates, it is the chance of leaving the best state."""
    registers, vectors = memory.registers, memory.state.vectors
    if not registers.piloted:
        return 0.0
    residuals = to_problem(memory.window(), vectors).residuals(centred(vectors[PILOT], vectors))
    losses = np.maximum(huber_losses(residuals, registers.tau), registers.floor)
    best = losses.min()
    return float(np.divide(best, losses, out=np.ones(len(losses)), where=losses > best).mean())


def warn_of_trouble(memory: Memory) -> None:
    """Each warning is given once."""
    registers, options = memory.registers, memory.options
    if options.n_sub < ROWS_PER_FEATURE * memory.width and not registers.warned_width:
        registers.warned_width = True
        warn(
            f"n_sub={options.n_sub} is too small for {memory.width} features, so the fit will be "
            f"noisy. Set n_sub to {2 * ROWS_PER_FEATURE * memory.width} or more."
        )
    if registers.collapsed == 1:
        registers.collapsed = 2
        remedy = (
            "Set loss_floor to 1, its default: with less, the chain parks on a near-perfect record."
            if options.loss_floor < 1
            else "Check the feed for a fault, and set refit_every to None so that the pilot adapts."
        )
        warn(
            f"Acceptance has collapsed: under {COLLAPSED_RATE:.0%} of {RATE_RECORDS:,} or more "
            f"records in a row entered the reservoir. {remedy}"
        )


def check_acceptance(memory: Memory) -> None:
    registers = memory.registers
    offered = registers.offered - registers.checked_offered
    if offered >= RATE_RECORDS:
        if registers.accepted - registers.checked_accepted < COLLAPSED_RATE * offered:
            registers.collapsed = registers.collapsed or 1
        registers.checked_offered = registers.offered
        registers.checked_accepted = registers.accepted


def warn(message: str) -> None:
    warnings.warn(message, HMSWarning, stacklevel=5)
