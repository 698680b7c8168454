"""What one record costs at worst, how costs grow, and the first compilation."""

import gc
import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Iterator
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.peers import as_records, huber_pipeline
from benchmarks.streams import steady
from hms_stream import HMSOperator, HMSRegressor

BATCH = 1000
FIRST_RUN = """
import numpy as np, hms_stream
X = np.random.default_rng(0).normal(size=(30_000, 3))
hms_stream.HMSOperator(seed=0).update_many(X[:, 1:], X[:, 0])
"""


def latencies(n: int) -> Iterator[list]:
    """Microseconds for a prediction and a lesson. Each record's time is its best of three runs,
    which leaves out the machine's own pauses and keeps the refits.
    """
    for width, bend in (10, 0), (10, 3), (50, 0):
        X, y, _ = steady(n, width)
        y += bend * X[:, 0] * X[:, 1]
        pairs = list(zip(as_records(X), y.tolist(), strict=True))
        for name, make in ("ours", lambda: HMSRegressor(seed=0)), ("River", huber_pipeline):
            times = np.empty((3, n))
            for run in times:
                model = make()
                for i, (x, target) in enumerate(pairs):
                    started = time.perf_counter()
                    model.predict_one(x)
                    model.learn_one(x, target)
                    run[i] = time.perf_counter() - started
            label = f"{width} features, {'curved' if bend else 'straight'}, {name}"
            yield [label, *np.percentile(times.min(0) * 1e6, [50, 99.9, 100])]


def growth(n: int) -> Iterator[list]:
    """`update_many` in batches. The memory is all that Python and NumPy allocate, input aside."""
    for records, width, n_sub in (n, 10, 1000), (10 * n, 10, 1000), (n, 100, 1000), (n, 10, 10_000):
        X, y, _ = steady(records, width)
        seconds = min(feed(X, y, n_sub) for _ in range(3))
        gc.collect()
        tracemalloc.start()
        feed(X, y, n_sub)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        yield [f"{records:,}", width, f"{n_sub:,}", seconds, peak]


def feed(X: np.ndarray, y: np.ndarray, n_sub: int) -> float:
    op, started = HMSOperator(n_sub=n_sub, seed=0), time.perf_counter()
    for start in range(0, len(y), BATCH):
        op.update_many(X[start : start + BATCH], y[start : start + BATCH])
    return time.perf_counter() - started


def compilation_seconds() -> float:
    with TemporaryDirectory() as cache:
        started, empty = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
        subprocess.run([sys.executable, "-c", FIRST_RUN], env=empty, check=True)
        return time.perf_counter() - started
