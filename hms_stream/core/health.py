"""How the model is doing: its statistics, what it explains, and the two warnings."""

import warnings
from collections.abc import Sequence

import numpy as np

from hms_stream.core.guards.leverage import to_problem
from hms_stream.core.linalg import gram
from hms_stream.core.method.huber import huber_losses
from hms_stream.core.method.lines import centred
from hms_stream.core.method.score import explained_share
from hms_stream.core.method.variance import standard_errors
from hms_stream.core.model import Model, width_of
from hms_stream.core.options import ROWS_PER_FEATURE, Options
from hms_stream.core.results import Stats
from hms_stream.core.state.rows import held, latest
from hms_stream.errors import HMSWarning

COLLAPSED_RATE = 0.02  # a healthy chain accepts over half
RATE_RECORDS = 2000  # in a stretch: longer than a burst of faults
LEAST_RATE_RECORDS = 500  # of an unfinished stretch, to judge by


def stats(model: Model) -> Stats:
    counts, chain, changes = model.counts, model.chain, model.regime.changes
    return Stats(
        records=counts.records,
        skipped=counts.skipped,
        stuck=counts.stuck,
        accepted=chain.accepted,
        outliers=counts.outliers,
        refits=counts.refits,
        regime_changes=changes.count,
        last_changes=tuple(map(int, latest(changes))),
        scale=model.score.scale,
        tau=model.score.tau,
        acceptance_rate=chain.accepted / max(chain.offered, 1),
        spectral_gap=spectral_gap(model),
        episodes_dropped=max(model.watch.episodes.count - model.watch.episodes.limit, 0),
    )


def spectral_gap(model: Model) -> float:
    """For independent candidates, it is the chance of leaving the best state."""
    if not model.pilot.stands:
        return 0.0
    pilot = centred(model.pilot.line, model.ranges.centre)
    residuals = to_problem(model.ranges, latest(model.window)).residuals(pilot)
    losses = np.maximum(huber_losses(residuals, model.score.tau), model.score.floor)
    best = losses.min()
    return float(np.divide(best, losses, out=np.ones(len(losses)), where=losses > best).mean())


def explained(model: Model) -> float | None:
    """The share of the target's variation that the estimate explains; None while it is too young.

    The better of two, since the latest records may hardly vary, and the sample may span regimes.
    """
    if model.score.far == np.inf:
        return None
    line = centred(model.estimate.line, model.ranges.centre)
    return max(
        explained_share(to_problem(model.ranges, rows), line, model.score.scale)
        for rows in (held(model.window), held(model.reservoir.sample))
        if len(rows)
    )


@np.errstate(all="ignore")
def slope_errors(model: Model, fixed: Sequence[int] = ()) -> np.ndarray:
    """With the `fixed` features' slopes taken as known. NaN in the warm-up."""
    if not model.pilot.stands:
        return np.full(width_of(model), np.nan)
    averages, recent = model.estimate.averages, to_problem(model.ranges, latest(model.window))
    information = averages.information[max(len(averages.lines) - 1 - averages.shortened, 0)].copy()
    if not information.any():  # the chain has only just begun
        gram(
            recent.design, recent.weights * model.chain.accepted / model.chain.offered, information
        )
    columns = np.array(fixed, np.intp) + 1
    information[columns] = information[:, columns] = 0.0
    residuals = recent.residuals(centred(model.estimate.line, model.ranges.centre))
    return standard_errors(information, recent, residuals, model.score.tau)[1:]


def check_acceptance(model: Model) -> None:
    chain, stretch = model.chain, model.acceptance
    if chain.offered - stretch.offered_before >= RATE_RECORDS:
        stretch.stalled = is_stalled(model)
        stretch.ever_stalled |= stretch.stalled
        stretch.offered_before, stretch.accepted_before = chain.offered, chain.accepted


def is_stalled(model: Model) -> bool:
    """Whether the chain has accepted next to nothing of late."""
    chain, stretch = model.chain, model.acceptance
    if (offered := chain.offered - stretch.offered_before) < LEAST_RATE_RECORDS:
        return stretch.stalled
    return chain.accepted - stretch.accepted_before < COLLAPSED_RATE * offered


def warn_of_trouble(model: Model, options: Options) -> None:
    """Each warning is given once."""
    warned, width = model.warned, width_of(model)
    if options.n_sub < ROWS_PER_FEATURE * width and not warned.of_width:
        warned.of_width = True
        warn(
            f"n_sub={options.n_sub} is too small for {width} features, so the fit will be "
            f"noisy. Set n_sub to {2 * ROWS_PER_FEATURE * width} or more."
        )
    if model.acceptance.ever_stalled and not warned.of_stall:
        warned.of_stall = True
        remedy = (
            "Set loss_floor to 1, its default: with less, the chain parks on a near-perfect record."
            if options.loss_floor < 1
            else "Check the feed for a fault, and set refit_every to None so that the pilot adapts."
        )
        warn(
            f"Acceptance has collapsed: under {COLLAPSED_RATE:.0%} of {RATE_RECORDS:,} or more "
            f"records in a row entered the reservoir. {remedy}"
        )


def warn(message: str) -> None:
    warnings.warn(message, HMSWarning, stacklevel=5)
