"""Our learners beside their peers, in one process."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from renewable_huber import RenewableHuberRegressor

from benchmarks.paper.data import Design
from benchmarks.paper.methods import Estimate, by_leverage, default
from benchmarks.peers import as_records, hoeffding_pipeline, huber_pipeline
from benchmarks.streams import Stream
from hms_stream import HMSOperator, HMSRegressor

BATCH, REPEATS = 1000, 5
PIPELINE, RENEWABLE = "River pipeline", "renewable-huber"


@dataclass(frozen=True)
class Result:
    name: str
    rate: float  # records a second
    error: float | None = None


Race = tuple[Result, Result]  # ours, and the peer's
Run = Callable[[], Any]


def best_times(runs: dict[str, Run], repeats: int = REPEATS) -> tuple[dict[str, float], dict]:
    """The runs take turns. Gives each one's best time, and its outcome."""
    seconds, outcomes = dict.fromkeys(runs, np.inf), {}
    for _ in range(repeats):
        for name, run in runs.items():
            started = time.perf_counter()
            outcomes[name] = run()
            seconds[name] = min(seconds[name], time.perf_counter() - started)
    return seconds, outcomes


def race(records: int, score: Callable[[Any], float | None], runs: dict[str, Run]) -> Race:
    """The first run is ours, and the second the peer's."""
    seconds, outcomes = best_times(runs)
    ours, peer = (Result(name, records / seconds[name], score(outcomes[name])) for name in runs)
    return ours, peer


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


def each_record(model: Any, pairs: list[tuple[dict, float]]) -> Any:
    for x, target in pairs:
        model.predict_one(x)
        model.learn_one(x, target)
    return model


def each_batch(model: Any, method: str, batches: list) -> Any:
    for *arguments, keywords in batches:
        getattr(model, method)(*arguments, **keywords)
    return model


def batches_of(X: np.ndarray, y: np.ndarray, t: np.ndarray | None = None) -> list:
    cuts = (slice(start, start + BATCH) for start in range(0, len(y), BATCH))
    return [(X[cut], y[cut], {} if t is None else {"t": t[cut]}) for cut in cuts]


def one_by_one(X: np.ndarray, y: np.ndarray) -> dict[str, Run]:
    pairs = list(zip(as_records(X), y.tolist(), strict=True))
    return {
        "`predict_one` + `learn_one`": lambda: each_record(HMSRegressor(seed=0), pairs),
        PIPELINE: lambda: each_record(huber_pipeline(), pairs),
    }


def in_batches(X: np.ndarray, y: np.ndarray) -> dict[str, Run]:
    arrays = batches_of(X, y)
    return {
        "`update_many`, defaults": lambda: each_batch(HMSOperator(seed=0), "update_many", arrays),
        RENEWABLE: lambda: each_batch(RenewableHuberRegressor(), "partial_fit", arrays),
    }


def bare(X: np.ndarray, y: np.ndarray) -> dict[str, Run]:
    def run() -> HMSOperator:
        op = HMSOperator(refit_every=100_000, track=False, curve=False, seed=0)
        op.update_many(X, y)
        return op

    slopes = np.ones(X.shape[1])
    return {"`update_many`, sparse refits": run, "`X @ beta`": lambda: X @ slopes}


def on_plant(stream: Stream) -> list[float]:
    """Our rates one by one and in batches, and then the four ratios. Only we get the time."""
    X, y, t = stream.X, stream.y, stream.t
    pairs = timed = list(zip(as_records(X), y.tolist(), strict=True))
    if t is not None:
        times = t.astype("datetime64[s]").tolist()
        timed = [(x | {"time": at}, target) for (x, target), at in zip(pairs, times, strict=True)]
    arrays, ours, clock = batches_of(X, y), batches_of(X, y, t), None if t is None else "time"
    seconds, _ = best_times(
        {
            "one": lambda: each_record(HMSRegressor(seed=0, time=clock), timed),
            "many": lambda: each_batch(HMSOperator(seed=0), "update_many", ours),
            "line": lambda: each_batch(HMSOperator(seed=0, curve=False), "update_many", ours),
            PIPELINE: lambda: each_record(huber_pipeline(), pairs),
            "tree": lambda: each_record(hoeffding_pipeline(), pairs),
            RENEWABLE: lambda: each_batch(RenewableHuberRegressor(), "partial_fit", arrays),
        },
        repeats=3,
    )
    one, many, line, pipeline, tree, renewable = seconds.values()
    ratios = [pipeline / one, tree / one, renewable / many, renewable / line]
    return [len(y) / one, len(y) / many, *ratios]


def at_rest(X: np.ndarray, y: np.ndarray) -> dict[str, Run]:
    matrix = np.column_stack([np.ones(len(X)), X])

    def run(method: Callable[..., Estimate]) -> Estimate:
        return method(Design(matrix), y, 1000, np.random.default_rng(0))

    return {"`fit_batch`": lambda: run(default), "leverage sampling": lambda: run(by_leverage)}
