"""The figures of docs/scale.md: the size of a model, the cost of merging, and Spark's gain.

Run it with `python -m benchmarks.scale`. The last part needs Java and two idle cores.
"""

import argparse
import tempfile
import time
import tracemalloc
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from benchmarks.local_spark import local_spark
from benchmarks.paper.trials import markdown
from hms_stream import HMSOperator, merge
from hms_stream.spark import fit

WIDTH = 10
SPLITS = {
    "equal": [1] * 8,
    "each a third of the last": [3.0**-k for k in range(8)],
    "one large, seven of 0.1% each": [993] + [1] * 7,
}


def steady(n: int, width: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Every slope is 1, and the noise is t(2)."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, width))
    return X, X.sum(axis=1) + rng.standard_t(2, n)


def learned(X: np.ndarray, y: np.ndarray, **options: int) -> HMSOperator:
    operator = HMSOperator(seed=0, **options)
    operator.update_many(X, y)
    return operator


def state_sizes(folder: Path) -> str:
    rows = []
    for width, n_sub in (3, 100), (10, 100), (3, 1000), (10, 1000), (50, 1000):
        X, y = steady(10_000, width, 0)
        learned(X, y, n_sub=n_sub).save(folder / "state")
        tracemalloc.start()
        operator = learned(X, y, n_sub=n_sub)
        in_memory = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        sizes = in_memory, (folder / "state").stat().st_size
        rows.append([str(len(operator.coef_)), str(n_sub), *(f"{s / 1e3:,.0f} kB" for s in sizes)])
    return markdown(["Features", "`n_sub`", "In memory", "Saved"], rows)


def merge_errors(n: int, repeats: int) -> str:
    errors = np.zeros(1 + len(SPLITS))
    for seed in range(repeats):
        X, y = steady(n, WIDTH, seed)
        models = [learned(X, y)]
        for shares in SPLITS.values():
            cuts = np.round(np.cumsum([0, *shares]) / sum(shares) * n).astype(int)
            models.append(merge(learned(X[a:b], y[a:b]) for a, b in pairwise(cuts)))
        errors += [np.linalg.norm(model.coef_ - 1) / repeats for model in models]
    labels = ["one pass", *(f"8 parts: {name}" for name in SPLITS)]
    rows = [
        [label, f"{error:.4f}", f"{error / errors[0]:.2f}"]
        for label, error in zip(labels, errors, strict=True)
    ]
    return markdown([f"{n:,} records", "Error in the slopes", "÷ one pass"], rows)


def spark_rates(folder: Path, rows_per_file: int, files: int, repeats: int) -> str:
    (folder := folder / "table").mkdir()
    for k in range(files):
        X, y = steady(rows_per_file, WIDTH, k)
        columns = {f"x{j}": x for j, x in enumerate(X.T)} | {"y": y}
        parquet.write_table(pa.table(columns), folder / f"{k}.parquet", use_dictionary=False)
    seconds = []
    for workers in 1, 2:
        with local_spark(workers) as spark:
            df, marks = spark.read.parquet(str(folder)), []
            for _ in range(1 + repeats):  # the first run warms Spark up
                fit(df, target="y", seed=0)
                marks.append(time.perf_counter())
        seconds.append(np.median(np.diff(marks)))
    n = rows_per_file * files
    rows = [
        [str(workers), f"{spent:.1f}", f"{round(n / spent, -4):,.0f}", f"{seconds[0] / spent:.2f}×"]
        for workers, spent in enumerate(seconds, 1)
    ]
    return markdown(["Spark workers", f"Seconds for {n:,} rows", "Rows a second", "Gain"], rows)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.scale", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, and no Spark")
    quick = parser.parse_args(arguments).quick
    with tempfile.TemporaryDirectory() as folder:
        print(state_sizes(Path(folder)), end="\n\n")
        print(merge_errors(5000, 2) if quick else merge_errors(100_000, 30), end="\n\n", flush=True)
        if not quick:
            print(spark_rates(Path(folder), rows_per_file=625_000, files=16, repeats=3))


if __name__ == "__main__":
    main()
