"""How the chain is doing: its statistics, and the two warnings."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np

from hms_stream.core.columns import centred, to_problem
from hms_stream.core.huber import huber_losses
from hms_stream.core.results import Stats
from hms_stream.core.state import PILOT
from hms_stream.errors import HMSWarning

if TYPE_CHECKING:
    from hms_stream.core.engine import Engine

COLLAPSED_RATE = 0.02
RATE_RECORDS = 2000
ROWS_PER_FEATURE = 5


def stats(engine: Engine) -> Stats:
    registers = engine.registers
    return Stats(
        records=registers.records,
        skipped=registers.skipped,
        stuck=registers.stuck,
        accepted=registers.accepted,
        outliers=registers.outliers,
        refits=registers.refits,
        regime_changes=registers.regime_changes,
        last_changes=tuple(engine.changes),
        scale=registers.scale,
        tau=registers.tau,
        acceptance_rate=registers.accepted / max(registers.offered, 1),
        spectral_gap=spectral_gap(engine),
    )


def spectral_gap(engine: Engine) -> float:
    """For independent candidates, it is the chance of leaving the best state (Liu, 1996)."""
    registers, vectors = engine.registers, engine.state.vectors
    if not registers.piloted:
        return 0.0
    residuals = to_problem(engine.window(), vectors).residuals(centred(vectors[PILOT], vectors))
    losses = np.maximum(huber_losses(residuals, registers.tau), registers.floor)
    best = losses.min()
    return float(np.divide(best, losses, out=np.ones(len(losses)), where=losses > best).mean())


def warn_of_trouble(engine: Engine) -> None:
    """Each warning is given once."""
    registers, options = engine.registers, engine.options
    if options.n_sub < ROWS_PER_FEATURE * engine.width and not registers.warned_width:
        registers.warned_width = True
        warn(
            f"n_sub={options.n_sub} is too small for {engine.width} features, so the fit will be "
            f"noisy. Set n_sub to {2 * ROWS_PER_FEATURE * engine.width} or more."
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


def check_acceptance(engine: Engine) -> None:
    registers = engine.registers
    offered = registers.offered - registers.checked_offered
    if offered >= RATE_RECORDS:
        if registers.accepted - registers.checked_accepted < COLLAPSED_RATE * offered:
            registers.collapsed = registers.collapsed or 1
        registers.checked_offered = registers.offered
        registers.checked_accepted = registers.accepted


def warn(message: str) -> None:
    warnings.warn(message, HMSWarning, stacklevel=5)
