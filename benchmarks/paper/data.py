"""The paper's simulated and real data, and the scores that depend on the design alone."""

import time
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

BLOCK = 20_000  # rows; the largest design takes 4 GB, so nothing copies it whole
MIXTURES = {"M1": ((-2, 3), (2, 10)), "M2": ((0, 3), (0, 10))}  # mean and deviation of each half
NOISES = {
    "LN": lambda rng, n: rng.lognormal(size=n),
    "t": lambda rng, n: rng.standard_t(2, n),
}


class Design:
    """A design matrix. Unless `intercept` is false, its first column is ones."""

    def __init__(self, matrix: np.ndarray, intercept: bool = True) -> None:
        self.matrix, self.intercept = matrix, intercept
        self.features = matrix[:, int(intercept) :]

    def __len__(self) -> int:
        return len(self.matrix)

    def blocks(self) -> Iterator[np.ndarray]:
        return (self.matrix[start : start + BLOCK] for start in range(0, len(self), BLOCK))

    @cached_property
    def inverse_gram(self) -> np.ndarray:
        return np.linalg.pinv(self.matrix.T @ self.matrix, hermitian=True, rtol=1e-12)

    @cached_property
    def leverage(self) -> np.ndarray:
        """The hat matrix's diagonal, by way of the Gram matrix: several times quicker than QR."""
        return np.concatenate([np.vecdot(rows @ self.inverse_gram, rows) for rows in self.blocks()])

    @cached_property
    def norm(self) -> np.ndarray:
        return np.sqrt(np.vecdot(self.matrix, self.matrix))

    @cached_property
    def whitened_norm(self) -> np.ndarray:
        """The norm of inverse(covariance) @ x, up to a factor."""
        whitened = (rows @ self.inverse_gram for rows in self.blocks())
        return np.concatenate([np.sqrt(np.vecdot(rows, rows)) for rows in whitened])

    @cached_property
    def seconds(self) -> dict[str, float]:
        """Computes each score now, and gives what it would cost on its own."""
        spent = {}
        for score in "inverse_gram", "leverage", "norm", "whitened_norm":
            start = time.process_time()
            getattr(self, score)
            spent[score] = time.process_time() - start
        for score in "leverage", "whitened_norm":
            spent[score] += spent["inverse_gram"]
        return spent


def mixture(name: str, n: int, d: int, rng: np.random.Generator) -> Design:
    """Each entry comes from one of two Gaussians, with equal chances."""
    means, deviations = np.array(MIXTURES[name], float).T
    design = Design(np.ones((n, d + 1)))
    for rows in design.blocks():
        half = rng.integers(2, size=(len(rows), d), dtype=np.uint8)
        rows[:, 1:] = rng.standard_normal(half.shape) * deviations[half] + means[half]
    return design


def with_ones(features: np.ndarray) -> Design:
    return Design(np.column_stack([np.ones(len(features)), features]))


def true_slopes(d: int, rng: np.random.Generator) -> np.ndarray:
    return rng.integers(-3, 4, d).astype(float)


# Each set's files, target, and the columns that are no features.
REAL_SETS = {
    "Appliances": ("energydata_complete.csv.gz", "Appliances", ["date"]),
    "Poker": ("as_saved/poker-hand-training-true.data", 10, []),
    "Turbine": ("gas_turbine/gt_201?.csv", "NOX", []),
    "Protein": ("CASP.csv.gz", "RMSD", []),
    "Beijing": ("beijing_air/*.csv.gz", "PM2.5", ["No", "wd", "station"]),
}


def real_set(name: str, folder: Path, rng: np.random.Generator) -> tuple[Design, np.ndarray]:
    """The complete rows, shuffled, with standardised features."""
    pattern, target, ignored = REAL_SETS[name]
    header = 0 if isinstance(target, str) else None
    frames = [pd.read_csv(path, header=header) for path in sorted(folder.glob(pattern))]
    if not frames:
        raise SystemExit(f"{folder / pattern} is missing. See benchmarks/paper/results.md.")
    table = pd.concat(frame.set_axis(frames[0].columns, axis=1) for frame in frames).dropna()
    table = table.drop(columns=ignored).sample(frac=1, random_state=rng).astype(float)
    y, X = table.pop(target).to_numpy(), table.to_numpy()
    return with_ones((X - X.mean(axis=0)) / X.std(axis=0)), y
