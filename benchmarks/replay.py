"""`hms-stream replay` beside River on a CSV file, with its peak memory and start-up time.

    python benchmarks/replay.py [--quick]

Our times are those of the whole command, start-up included. River's rate is that of its loop
alone, over the first rows of the same file.
"""

import argparse
import os
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import pyarrow.csv
from river import linear_model, optim, preprocessing, stream

ROWS, QUICK_ROWS, RIVER_ROWS, SMALL_ROWS = 2_000_000, 20_000, 200_000, 1000
PIECE = 100_000
PEER = "River `iter_csv` into `StandardScaler \\| LinearRegression(Huber)`"
# A child starts with its parent's peak memory, so a small process in between does the asking.
MEASURE = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float


def write_stream(path: Path, rows: int, width: int) -> Path:
    """A steady line with t(2) noise, to four decimals."""
    rng = np.random.default_rng(0)
    slopes, names = rng.normal(size=width), [*(f"x{j}" for j in range(width)), "y"]
    with path.open("wb") as file:
        file.write(",".join(names).encode() + b"\n")
        for start in range(0, rows, PIECE):
            X = rng.normal(size=(width, min(PIECE, rows - start)))
            columns = np.vstack([X, slopes @ X + rng.standard_t(2, X.shape[1])]).round(4)
            options = pyarrow.csv.WriteOptions(include_header=False)
            pyarrow.csv.write_csv(pa.table(list(columns), names), file, options)
    return path


def cost(*arguments: object) -> Cost:
    command = [sys.executable, "-m", "hms_stream", *map(str, arguments)]
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    output = subprocess.check_output([sys.executable, "-c", MEASURE, *command], env=one_thread)
    seconds, peak = map(float, output.split())
    return Cost(seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))


def replay(path: Path, *flags: object) -> Cost:
    return cost("replay", path, "--target", "y", *flags)


def river_rate(path: Path, width: int) -> float:
    model = preprocessing.StandardScaler() | linear_model.LinearRegression(
        loss=optim.losses.Huber()
    )
    converters = dict.fromkeys([*(f"x{j}" for j in range(width)), "y"], float)
    rows, started = 0, time.perf_counter()
    for x, y in islice(stream.iter_csv(path, target="y", converters=converters), RIVER_ROWS):
        model.predict_one(x)
        model.learn_one(x, y)
        rows += 1
    return rows / (time.perf_counter() - started)


def measure(width: int, quick: bool) -> list[tuple[str, str, float, float]]:
    """Rows of: the work, the peer, our records a second, the peer's."""
    rows = QUICK_ROWS if quick else ROWS
    with TemporaryDirectory() as folder:
        replay(write_stream(Path(folder, "small.csv"), SMALL_ROWS, width))  # compiles
        path = write_stream(Path(folder, "stream.csv"), rows, width)
        ours = rows / replay(path).seconds
        return [(f"`replay` of a {rows:,}-row CSV", PEER, ours, river_rate(path, width))]


def print_rates(quick: bool) -> None:
    print("| Features | `replay`, records/s | River, records/s | Ratio |\n|--:|--:|--:|--:|")
    for width in (10, 50):
        for _, _, ours, theirs in measure(width, quick):
            print(f"| {width} | {ours:,.0f} | {theirs:,.0f} | {ours / theirs:.1f}× |", flush=True)


def print_growth(folder: Path, quick: bool) -> None:
    print("| Rows of 10 features | Flags | Time | Peak memory |\n|--:|---|--:|--:|")
    for rows in (10_000, 100_000) if quick else (1_000_000, 10_000_000):
        path = write_stream(folder / "long.csv", rows, 10)
        outputs = ["--predictions-out", folder / "out.parquet", "--report", folder / "out.html"]
        for flags in ([], ["--state", folder / f"state-{rows}"], outputs):
            spent = replay(path, *flags)
            shown = ", ".join(f"`{flag}`" for flag in flags[::2]) or "none"
            print(f"| {rows:,} | {shown} | {spent.seconds:.1f} s | {spent.megabytes:.0f} MB |")


def print_start_up(folder: Path, quick: bool) -> None:
    small = write_stream(folder / "small.csv", SMALL_ROWS, 10)
    commands = {
        "`--help`": ["--help"],
        f"`replay` of {SMALL_ROWS:,} rows": ["replay", small, "--target", "y"],
    }
    print("| Start-up, warm | Median time |\n|---|--:|")
    for name, arguments in commands.items():
        times = [cost(*arguments).seconds for _ in range(1 if quick else 7)]
        print(f"| {name} | {statistics.median(times):.2f} s |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="small files, to try the script")
    quick = parser.parse_args().quick
    print_rates(quick)
    with TemporaryDirectory() as folder:
        for print_table in (print_growth, print_start_up):
            print()
            print_table(Path(folder), quick)


if __name__ == "__main__":
    main()
