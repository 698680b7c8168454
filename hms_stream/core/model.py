"""All that an operator remembers, as a tree of parts. Its size has a bound."""

import hashlib
import secrets

import numpy as np

from hms_stream.core.forecast.forecaster import Forecaster, blank_forecaster
from hms_stream.core.guards.ranges import Ranges
from hms_stream.core.guards.regime import LISTED_CHANGES, Regime
from hms_stream.core.guards.repeats import Repeats
from hms_stream.core.method.accept import Chain
from hms_stream.core.method.averages import Averages, blank_averages
from hms_stream.core.method.lines import HUGE
from hms_stream.core.method.pilot import Pilot
from hms_stream.core.method.refit import HORIZONS, Estimate
from hms_stream.core.method.reservoir import Reservoir
from hms_stream.core.method.score import Score
from hms_stream.core.options import Options
from hms_stream.core.schedule import Schedule
from hms_stream.core.state import parts
from hms_stream.core.state.parts import Unsigned, inner, part
from hms_stream.core.state.rows import Numbers, Rows, latest, refill


@part
class Counts:
    records: int = 0
    skipped: int = 0
    stuck: int = 0
    outliers: int = 0
    refits: int = 0


@part
class Acceptance:
    """Of the latest stretch of records."""

    offered_before: int = 0
    accepted_before: int = 0
    stalled: bool = False
    ever_stalled: bool = False


@part
class Warned:
    of_width: bool = False
    of_stall: bool = False


@part
class Model:
    # The method.
    pilot: Pilot = inner()
    score: Score
    chain: Chain
    reservoir: Reservoir
    estimate: Estimate
    # The guards, and the records that they judge by: the latest, accepted or not, as they came.
    window: Rows
    ranges: Ranges = inner()
    repeats: Repeats = inner()
    regime: Regime
    # The rest.
    forecaster: Forecaster
    schedule: Schedule = inner()
    counts: Counts = inner()
    acceptance: Acceptance = inner()
    warned: Warned = inner()


def blank_model(options: Options) -> Model:
    """It has no features until it is widened."""
    seed = secrets.randbits(64) if options.seed is None else options.seed
    keys = np.frombuffer(hashlib.sha256(seed.to_bytes(8, "little")).digest(), "<u8").tolist()
    latest, sample = Rows(limit=options.n_sub), Rows(limit=options.n_sub)
    return Model(
        score=Score(tau=options.tau or 1.0),
        chain=Chain(key=Unsigned(keys[0]), burn_in=options.burn_in),
        reservoir=Reservoir(key=Unsigned(keys[1]), latest=latest, sample=sample),
        estimate=Estimate(averages=blank_averages(len(HORIZONS))),
        window=Rows(limit=options.window_rows(0)),
        regime=Regime(changes=Numbers(limit=LISTED_CHANGES)),
        forecaster=blank_forecaster(options.track),
    )


def width_of(model: Model) -> int:
    return len(model.ranges.centre)


def all_averages(model: Model) -> list[Averages]:
    tracking = model.forecaster.tracking
    return [model.estimate.averages, *([tracking.trackers] if tracking else [])]


def rings(model: Model) -> list[Rows | Numbers]:
    """Those that the kernel writes to."""
    reservoir = model.reservoir
    return [model.window, reservoir.latest, reservoir.sample, model.forecaster.spread.surprises]


def widen(model: Model, options: Options, past: np.ndarray) -> None:
    """Add features. `past` is what each was in the records so far: NaN, or 0."""
    before, window = width_of(model), model.window
    parts.widen(model, past)
    model.ranges.width[before:] = np.where(past == 0, HUGE, 0.0)
    model.schedule.unreviewed = 0
    if (limit := options.window_rows(width_of(model))) != window.limit:
        rows = latest(window)
        model.window = Rows(limit=limit, table=rows)
        refill(model.window, rows)
