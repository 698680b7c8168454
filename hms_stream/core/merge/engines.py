"""One engine from several that saw different parts of a process.

The merged stream is the parts' streams end to end, so an index counts through the parts in the
order given. The part that has learned most carries on: it lends its options, its chain and its
window of recent records. Its stores are drawn afresh, and its lines are pooled (see pooling.py).
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hms_stream.core import snapshot
from hms_stream.core.engine import Engine
from hms_stream.core.guards.columns import open_columns, to_problem, uncentred
from hms_stream.core.huber import fit_huber
from hms_stream.core.merge import pooling
from hms_stream.core.refit import refit
from hms_stream.core.refit.scoring import score_state, set_pilot
from hms_stream.core.refit.start import LISTED_CHANGES, fit_from_scratch
from hms_stream.core.state import ESTIMATE, FEATURES, INDEX, TARGET, TRACKER, WEIGHT
from hms_stream.errors import HMSError, HMSWarning

# These define the sample and the loss. The other options only say how to go on.
SHARED_OPTIONS = "n_sub", "tau", "loss_floor"
STREAM_COUNTERS = "records", "skipped", "stuck", "outliers", "refits", "regime_changes"
CHAIN_COUNTERS = "offered", "accepted", "checked_offered", "checked_accepted"
LISTED_PARTS = 5


@dataclass(frozen=True, eq=False)
class Columns:
    """How a part's columns become the merged ones."""

    lacking: np.ndarray  # for each column that it lacks, what that was in its records: NaN or 0
    order: np.ndarray  # for each merged column, its place among the part's own and then those


def leader_of(engines: Sequence[Engine]) -> int:
    """Which part carries on. Its columns must come first in the merged order."""
    ranks = [(e.registers.piloted, e.registers.records - e.registers.skipped) for e in engines]
    return ranks.index(max(ranks))


def by_position(engines: Sequence[Engine], labels: Sequence[str]) -> list[Columns]:
    widths = [
        (label, e.width) for label, e in zip(labels, engines, strict=True) if e.registers.records
    ]
    refuse_differences("features", widths, "To match features by name, merge HMSRegressors.")
    width = max(engine.width for engine in engines)
    return [Columns(np.full(width - e.width, np.nan), np.arange(width)) for e in engines]


def refuse_differences(what: str, values: Sequence[tuple[str, object]], remedy: str) -> None:
    for (earlier, expected), (label, value) in pairwise(values):
        if value != expected:
            raise HMSError(
                f"Cannot merge {label} ({what}: {value}) with {earlier} ({what}: {expected}). "
                + remedy
            )


def merge_engines(
    engines: Sequence[Engine], labels: Sequence[str], columns: Sequence[Columns]
) -> Engine:
    """The inputs stay as they are. A lone part is only copied."""
    for name in SHARED_OPTIONS:
        values = [
            (label, getattr(e.options, name)) for label, e in zip(labels, engines, strict=True)
        ]
        refuse_differences(name, values, f"Give every part the same {name}.")
    starts = np.cumsum([0] + [engine.registers.records for engine in engines])
    live = [k for k, engine in enumerate(engines) if engine.registers.records]
    lead = leader_of(engines)
    if set(live) <= {lead}:
        return working_copy(engines[lead], columns[lead], 0)

    parts = {k: working_copy(engines[k], columns[k], starts[k]) for k in {lead, *live}}
    merged = parts[lead]
    views = {k: pooling.View(parts[k], columns[k].order) for k in sorted(parts)}
    pooling.share_columns(merged, list(views.values()))
    young = {k: view.window() for k, view in views.items() if not view.engine.registers.piloted}
    for k in sorted(young.keys() - {lead}):
        teach(merged, young[k])
    grown = {k: view for k, view in views.items() if k == lead or k not in young}
    for view in grown.values():
        catch_up(view.engine)

    strays = []
    if merged.registers.piloted:
        line, astray = pooling.pool(merged, list(grown.values()))
        if not np.isfinite(line).all():
            raise HMSError(
                f"Cannot merge {labels[lead]} with the other parts: their values differ too much "
                "in size. Give every part the same units."
            )
        strays = [k for k, flag in zip(grown, astray, strict=True) if flag]
        draw_stores(merged, list(grown.values()))
        adopt(merged, line, merged.window())
    scale = engines[lead].registers.scale
    strays += [k for k in young if pooling.misses(merged, young[k], scale, engines[k])]
    add_up(merged, engines, STREAM_COUNTERS)
    add_up(merged, [view.engine for view in grown.values()], CHAIN_COUNTERS)
    changes = [int(starts[k]) + index for k in live for index in engines[k].changes]
    merged.changes = changes[-LISTED_CHANGES:]
    forget_present(merged)
    warn_of_strays([labels[k] for k in sorted(set(strays))])
    return merged


def working_copy(engine: Engine, columns: Columns, start: int) -> Engine:
    copy = snapshot.restore(*snapshot.take(engine))
    if len(columns.lacking):
        copy.widen(columns.lacking)
    for rows in copy.state.window, copy.state.reservoir, copy.state.sample:
        rows[:, INDEX] += start
    return copy


def teach(engine: Engine, rows: np.ndarray) -> None:
    """A part in its warm-up still holds all its records, so they are simply learned."""
    registers = engine.registers
    for row in rows:
        registers.records = row[INDEX]
        registers.alarm = registers.run = 0  # another part's records are no change of regime
        engine.learn(row[None, FEATURES:], row[TARGET : TARGET + 1], row[WEIGHT : WEIGHT + 1])


def catch_up(engine: Engine) -> None:
    """Refit now, so that the latest records count too."""
    registers = engine.registers
    registers.alarm = registers.run = 0
    if registers.fresh_records:
        refit(engine)
    if registers.piloted and not engine.averages.information[-1].any():  # the chain just began
        registers.fresh_records, registers.fresh_accepted = 1, registers.reservoir_count
        refit(engine)


def settle(engine: Engine) -> None:
    """Data at rest has no present to follow: make the estimate one line over all the records."""
    catch_up(engine)
    forget_present(engine)
    registers, vectors = engine.registers, engine.state.vectors
    if not registers.piloted:
        return
    rows, sample = engine.window(), engine.sample()
    line, information = engine.averages.lines[-1].copy(), engine.averages.information[-1].copy()
    if registers.regime_changes and len(sample) > 2 * len(line):  # it alone recalls old regimes
        open_columns(vectors)
        problem, pilot, _ = fit_from_scratch(engine, rows := sample)
        fit = fit_huber(problem, registers.tau, pilot, tolerance=1e-4)
        line, information = fit.line, fit.information * (registers.sample_count / len(sample))
    adopt(engine, line, rows)
    pooling.restart_averages(engine, line, information)


def draw_stores(merged: Engine, views: list[pooling.View]) -> None:
    """Each part gives the rows that one even draw over all the parts would have taken from it."""
    registers, n_sub = merged.registers, merged.options.n_sub
    sampled = [view.engine.registers.sample_count for view in views]
    reserved = [view.engine.registers.reservoir_count for view in views]
    rng = np.random.default_rng([registers.sample_key % 2**64, *sampled])
    sample = [
        rng.permutation(view.sample())[:share]
        for view, share in zip(views, shares(sampled, n_sub, rng), strict=True)
    ]
    latest = np.vstack(
        [
            view.reservoir()[::-1][:share]
            for view, share in zip(views, shares(reserved, n_sub, rng), strict=True)
        ]
    )
    registers.sample_count, registers.reservoir_count = sum(sampled), sum(reserved)
    ring = np.roll(latest[np.argsort(latest[:, INDEX])], sum(reserved), axis=0)
    merged.state = merged.state._replace(
        sample=np.ascontiguousarray(np.vstack(sample)), reservoir=np.ascontiguousarray(ring)
    )
    merged.make_room()


def shares(counts: list[int], size: int, rng: np.random.Generator) -> np.ndarray:
    """A multivariate hypergeometric draw. NumPy's own stops at a billion items."""
    drawn = rng.choice(sum(counts), min(size, sum(counts)), replace=False)
    return np.bincount(np.searchsorted(np.cumsum(counts), drawn, "right"), minlength=len(counts))


def adopt(merged: Engine, line: np.ndarray, rows: np.ndarray) -> None:
    """Make a line the pilot, the estimate and the line under the forecast. `rows` set the scale."""
    vectors = merged.state.vectors
    vectors[ESTIMATE] = vectors[TRACKER] = uncentred(line, vectors)
    set_pilot(merged, to_problem(rows, vectors), line.copy(), fitted=False)
    score_state(merged)


def add_up(merged: Engine, engines: Sequence[Engine], counters: Sequence[str]) -> None:
    for name in counters:
        setattr(merged.registers, name, sum(getattr(e.registers, name) for e in engines))


def forget_present(merged: Engine) -> None:
    """No part's last record precedes the next one, so the next forecast is the plain line."""
    registers = merged.registers
    registers.fade, registers.last_y = 0.0, np.nan
    registers.alarm = registers.run = registers.repeats = registers.challenged = 0


def warn_of_strays(labels: list[str]) -> None:
    if labels:
        more = f" and {len(labels) - LISTED_PARTS} more" if len(labels) > LISTED_PARTS else ""
        warnings.warn(
            f"The parts disagree: the merged line fits {', '.join(labels[:LISTED_PARTS])}{more} "
            "poorly. If they saw different processes, keep a model for each, or add a feature "
            "that tells them apart.",
            HMSWarning,
            stacklevel=4,
        )
