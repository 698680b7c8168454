"""A pump's bearing temperature, once a minute, with the faults that real feeds have."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

TARGET = "bearing_temp"
MINUTES_A_DAY = 1440
FAULTS = (
    "1% of the temperatures are spikes",
    "the thermometer sticks at 0 three times, for an hour",
    "0.5% of the flow readings are -9999",
)


@dataclass(frozen=True)
class Feed:
    columns: dict[str, np.ndarray]  # as the sensors report them
    truth: np.ndarray  # the temperature that a sound thermometer would give

    def write_csv(self, path: Path) -> None:
        table, header = np.column_stack(list(self.columns.values())), ",".join(self.columns)
        np.savetxt(path, table, "%.2f", ",", header=header, comments="")


def simulate(*, faulty: bool, days: int = 7, seed: int = 0) -> Feed:
    """After 60% of the time the bearing is damaged, and runs hotter under load from then on."""
    rng = np.random.default_rng(seed)
    n = days * MINUTES_A_DAY
    day = 2 * np.pi * np.arange(n) / MINUTES_A_DAY

    def wander(deviation: float, memory: float) -> np.ndarray:
        fading = memory ** np.arange(600) * np.sqrt(1 - memory**2)
        return deviation * np.convolve(rng.normal(size=n + len(fading) - 1), fading, "valid")

    load = 65 - 14 * np.cos(day) + wander(7, 0.9)
    ambient = 18 - 5 * np.cos(day - 0.8) + wander(1.5, 0.99)
    flow = 40 + wander(4, 0.8)
    vibration = 1 + 0.02 * load + wander(0.3, 0.5)
    heating = np.where(np.arange(n) < 0.6 * n, 0.30, 0.48)
    truth = 32 + heating * load + 0.7 * ambient - 0.35 * flow + 2.0 * vibration
    truth += wander(0.3, 0.97) + 0.25 * rng.standard_t(4, n)

    reported = truth.copy()
    if faulty:
        spiked = rng.random(n) < 0.01
        reported[spiked] += rng.uniform(8, 60, spiked.sum())
        for start in (0.22, 0.45, 0.83):
            reported[int(start * n) : int(start * n) + 60] = 0.0
        flow[rng.random(n) < 0.005] = -9999.0
    columns = {"load": load, "ambient": ambient, "flow": flow, "vibration": vibration}
    rounded = {name: values.round(2) for name, values in (columns | {TARGET: reported}).items()}
    return Feed(rounded, truth)
