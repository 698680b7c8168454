"""Simulated and recorded streams, each with what its predictions are held against."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

SIMULATIONS = (
    "Gaussian noise",
    "t(2) noise",
    "20% spikes",
    "40% spikes",
    "-9999 in 2% of rows",
    "stuck 3% of the time",
    "abrupt changes",
    "drifting slopes",
)
# The name, a pattern for its files, the target, and the columns that would give the target away
# or only count the rows.
RECORDINGS = (
    ("turbine CO", "gt_201?.csv", "CO", "NOX"),
    ("turbine NOX", "gt_201?.csv", "NOX", "CO"),
    ("turbine yield", "gt_201?.csv", "TEY", "CO|NOX"),
    ("protein", "CASP.csv*", "RMSD", ""),
    ("Beijing PM2.5", "PRSA_Data_Dongsi*", "PM2.5", "No|year|month|day|hour"),
    ("appliances", "energydata_complete.csv*", "Appliances", ""),
    ("roadside CO", "AirQualityUCI.csv", "CO(GT)", r".*\(GT\)"),
    ("bike rentals", "*hour.csv*", "cnt", "instant|casual|registered"),
    ("Tetouan power", "[Tt]et*an*.csv*", "Zone 1 Power Consumption", ""),
    ("wind turbine", "wind_turbine.csv*", "ActivePower", "TheoreticalPower"),
)
MORE_PLANTS = (
    ("solar inverter", "solar.csv*", "AC_POWER_2", ""),
    ("building", "building.csv*", "eload", ""),
    ("debutanizer", "debutanizer.txt*", "7", ""),
)
NO_PLANTS = "turbine yield", "protein", "appliances", "roadside CO"
CLOCKS = {
    "solar inverter": lambda table: pd.to_datetime(table.DATE + " " + table.TIME),
    "building": lambda table: pd.to_datetime(table.time, format="%m/%d/%y %H:%M"),
    "Beijing PM2.5": lambda table: pd.to_datetime(table[["year", "month", "day", "hour"]]),
    "appliances": lambda table: pd.to_datetime(table.date),
    "roadside CO": lambda table: pd.to_datetime(table.Date + table.Time, format="%d/%m/%Y%H.%M.%S"),
    "bike rentals": lambda table: pd.to_datetime(table.dteday) + pd.to_timedelta(table.hr, "h"),
    "Tetouan power": lambda table: pd.to_datetime(table.DateTime),
    "wind turbine": lambda table: pd.to_datetime(table["Date/Time"], format="%d %m %Y %H:%M"),
}
PIECE = 20_000  # records
MISSING_CODE = -200  # of the roadside sensors: learned from as it stands, and not scored


@dataclass(frozen=True)
class Stream:
    name: str
    group: str
    X: np.ndarray
    y: np.ndarray
    truth: np.ndarray  # NaN where a record is not scored
    t: np.ndarray | None = None

    def first(self, n: int) -> "Stream":
        t = None if self.t is None else self.t[:n]
        return Stream(self.name, self.group, self.X[:n], self.y[:n], self.truth[:n], t)

    def error(self, predictions: np.ndarray) -> float:
        """Mean absolute error. A learner that has blown up gets infinity."""
        scored = ~np.isnan(self.truth)
        return float(np.nan_to_num(np.abs(predictions - self.truth)[scored].mean(), nan=np.inf))


def true_slopes(width: int) -> np.ndarray:
    return np.random.default_rng(width).uniform(-3, 3, width)


def steady(n: int, width: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Features, targets with t(2) noise, and the true slopes. The intercept is 0."""
    rng, slopes = np.random.default_rng(seed), true_slopes(width)
    X = rng.standard_normal((n, width))
    return X, X @ slopes + rng.standard_t(2, n), slopes


def steady_pieces(n: int, width: int, keys: int = 0) -> Iterator[pa.Table]:
    """The same as tables, to four decimals. Keys take turns."""
    for start in range(0, n, PIECE):
        X, y, _ = steady(min(PIECE, n - start), width, seed=start)
        columns = {f"x{j}": X[:, j].round(4) for j in range(width)} | {"y": y.round(4)}
        if keys:
            columns["sensor"] = [f"s{i % keys}" for i in range(start, start + len(y))]
        yield pa.table(columns)


def summary_error(summary: dict, width: int) -> float:
    """The mean distance from the true slopes, over the models in a command's summary."""
    slopes = [[model["coefficients"][f"x{j}"] for j in range(width)] for model in summary["models"]]
    return float(np.linalg.norm(slopes - true_slopes(width), axis=1).mean())


def simulated(name: str, n: int, width: int, seed: int) -> Stream:
    rng, time = np.random.default_rng(seed), np.arange(n)
    X, slopes = rng.standard_normal((n, width)), rng.uniform(-3, 3, (1, width))
    if name == "abrupt changes":
        slopes = rng.uniform(-3, 3, (5, width))[time * 5 // n]
    elif name == "drifting slopes":
        slopes = slopes + 0.005 * rng.standard_normal((n, width)).cumsum(axis=0)
    truth = 5 + (X * slopes).sum(axis=1)
    y = truth + (rng.standard_t(2, n) if name == "t(2) noise" else rng.standard_normal(n))
    if name.endswith("spikes"):
        y += (rng.random(n) < int(name[:2]) / 100) * rng.uniform(20, 100, n)
    elif name.startswith("stuck"):
        y[time % 2000 >= 1940] = MISSING_CODE
    elif name.startswith("-9999"):
        truth[break_features(X, 0.02, rng)] = np.nan
    truth[: n // 25] = np.nan
    return Stream(name, "simulated", X, y, truth)


def recorded(name: str, paths: list[Path], target: str, left_out: str = "") -> Stream:
    with paths[0].open("rb") as file:
        european = paths[0].suffix == ".csv" and b";" in file.readline()
    form = {"sep": ";", "decimal": ","} if european else {}
    if ".txt" in paths[0].suffixes:
        form = {"sep": r"\s+", "header": None}
    tables = (pd.read_csv(path, encoding_errors="replace", **form) for path in paths)
    table = pd.concat(
        (one.rename(columns=lambda n: str(n).strip()) for one in tables), ignore_index=True
    )
    clock = CLOCKS[name](table) if name in CLOCKS else None
    if target not in table:
        raise SystemExit(f"{paths[0]} has no column {target!r}, only: {', '.join(table)}")
    table = table.loc[:, (table.columns == target) | ~table.columns.str.fullmatch(left_out)]
    table = table.select_dtypes("number").dropna(axis=1, how="all").dropna()
    y = table.pop(target).to_numpy(float)
    unscored = (y == MISSING_CODE) | (np.arange(len(y)) < min(500, len(y) // 4))
    t = None if clock is None else clock[table.index].to_numpy()
    return Stream(
        name, "real", np.ascontiguousarray(table, float), y, np.where(unscored, np.nan, y), t
    )


def plants_in(folder: Path) -> Iterator[Stream]:
    """The streams that speed is measured on."""
    return recordings_in(folder, [r for r in RECORDINGS + MORE_PLANTS if r[0] not in NO_PLANTS])


def recordings_in(folder: Path, recordings: Iterable[tuple] = RECORDINGS) -> Iterator[Stream]:
    for name, pattern, target, left_out in recordings:
        if paths := sorted(folder.rglob(pattern)):
            yield recorded(name, paths, target, left_out)


def with_faults(stream: Stream, seed: int) -> Stream:
    """Spikes of 5 to 50 standard deviations in 5% of the targets, and -9999 in 1% of the rows."""
    rng, n = np.random.default_rng(seed), len(stream.y)
    X, truth = stream.X.copy(), stream.truth.copy()
    truth[break_features(X, 0.01, rng)] = np.nan
    spikes = (rng.random(n) < 0.05) * rng.uniform(5, 50, n) * stream.y.std()
    return Stream(stream.name, "real with faults", X, stream.y + spikes, truth, stream.t)


def lasting_faults(n: int) -> np.ndarray:
    """1 or -1 in turn, for 48 records in each thousand but the first."""
    index = np.arange(n)
    return (index > 1000) * (index % 1000 >= 952) * (-1.0) ** (index // 1000)


def break_features(X: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    broken = rng.random(len(X)) < share
    X[broken, rng.integers(X.shape[1], size=broken.sum())] = -9999
    return broken
