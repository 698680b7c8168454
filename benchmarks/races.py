"""Our learners beside their peers, in one process."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from renewable_huber import RenewableHuberRegressor

from benchmarks.paper.data import Design
from benchmarks.paper.methods import Estimate, by_leverage, default
from benchmarks.peers import as_records, huber_pipeline
from hms_stream import HMSOperator, HMSRegressor

BATCH, REPEATS = 1000, 5
PIPELINE = "River pipeline"


@dataclass(frozen=True)
class Result:
    name: str
    rate: float  # records a second
    error: float | None = None


Race = tuple[Result, Result]  # ours, and the peer's
Run = Callable[[], Any]


def race(records: int, score: Callable[[Any], float | None], runs: dict[str, Run]) -> Race:
    """The first run is ours; the fastest of the others is the peer. They take turns, and each
    one's best time counts.
    """
    seconds, outcomes = dict.fromkeys(runs, np.inf), {}
    for _ in range(REPEATS):
        for name, run in runs.items():
            started = time.perf_counter()
            outcomes[name] = run()
            seconds[name] = min(seconds[name], time.perf_counter() - started)
    ours, *peers = (Result(name, records / seconds[name], score(outcomes[name])) for name in runs)
    return ours, max(peers, key=lambda peer: peer.rate)


def slope_error(model: Any, slopes: np.ndarray) -> float | None:
    """The distance of a model's slopes from the true ones."""
    if isinstance(model, np.ndarray):
        return None
    if isinstance(model, Estimate):
        return float(np.linalg.norm(model.line[1:] - slopes))
    probes = np.vstack([np.zeros(len(slopes)), np.eye(len(slopes))])
    if hasattr(model, "predict_one"):
        values = np.array([model.predict_one(x) for x in as_records(probes)])
    else:
        values = model.predict(probes)
    return float(np.linalg.norm(values[1:] - values[0] - slopes))


def one_by_one(X: np.ndarray, y: np.ndarray) -> dict[str, Run]:
    """Each run gives its model, with its forecasts in `forecasts`."""
    pairs = list(zip(as_records(X), y.tolist(), strict=True))

    def run(model: Any) -> Any:
        forecasts = []
        for x, target in pairs:
            forecasts.append(model.predict_one(x))
            model.learn_one(x, target)
        model.forecasts = forecasts
        return model

    return {
        "`predict_one` + `learn_one`": lambda: run(HMSRegressor(seed=0)),
        PIPELINE: lambda: run(huber_pipeline()),
    }


def in_batches(X: np.ndarray, y: np.ndarray) -> dict[str, Run]:
    arrays = [(X[i : i + BATCH], y[i : i + BATCH]) for i in range(0, len(y), BATCH)]
    names = list(as_records(X[:1])[0])
    frames = [(pd.DataFrame(rows, columns=names), pd.Series(targets)) for rows, targets in arrays]

    def run(model: Any, method: str, batches: list) -> Any:
        for batch in batches:
            getattr(model, method)(*batch)
        return model

    return {
        "`update_many`, defaults": lambda: run(HMSOperator(seed=0), "update_many", arrays),
        f"{PIPELINE}, `learn_many`": lambda: run(huber_pipeline(), "learn_many", frames),
        "renewable-huber": lambda: run(RenewableHuberRegressor(), "partial_fit", arrays),
    }


def bare(X: np.ndarray, y: np.ndarray) -> dict[str, Run]:
    def run() -> HMSOperator:
        op = HMSOperator(refit_every=100_000, track=False, seed=0)
        op.update_many(X, y)
        return op

    slopes = np.ones(X.shape[1])
    return {
        "`update_many`, `refit_every=100_000, track=False`": run,
        "`X @ beta`": lambda: X @ slopes,
    }


def at_rest(X: np.ndarray, y: np.ndarray) -> dict[str, Run]:
    matrix = np.column_stack([np.ones(len(X)), X])

    def run(method: Callable[..., Estimate]) -> Estimate:
        return method(Design(matrix), y, 1000, np.random.default_rng(0))

    return {"`fit_batch`": lambda: run(default), "leverage sampling": lambda: run(by_leverage)}
