"""Seeded streams with a known line."""

from dataclasses import dataclass, fields

import numpy as np

from hms_stream import HMSOperator


@dataclass
class Stream:
    X: np.ndarray
    y: np.ndarray
    slopes: np.ndarray
    truth: np.ndarray
    rng: np.random.Generator

    def miss(self, predictions, rows=slice(None)):
        return np.sqrt(np.mean((predictions - self.truth)[rows] ** 2))


def line(n, d=5, seed=0, df=None):
    """Noise of scale 1: Gaussian, or Student's t with `df` degrees of freedom."""
    rng = np.random.default_rng(seed)
    X, slopes = rng.normal(size=(n, d)), rng.choice([-3.0, -2, -1, 1, 2, 3], d)
    truth = X @ slopes + 5
    noise = rng.standard_t(df, n) if df else rng.normal(size=n)
    return Stream(X, truth + noise, slopes, truth, rng)


def wandering(n, seed=0, d=3):
    """The level walks, so the last error says much about the next."""
    stream = line(n, d, seed)
    level = np.zeros(n)
    for i, step in enumerate(stream.rng.normal(size=n - 1)):
        level[i + 1] = 0.99 * level[i] + step
    stream.y = stream.truth + level
    return stream


def power_curve(n, seed=0):
    """From 0 to 100 as the first feature goes from 0 to 20. The second has no effect."""
    rng = np.random.default_rng(seed)
    X = np.c_[rng.uniform(0, 20, n), rng.normal(size=n)]
    truth = 100 / (1 + np.exp(9 - X[:, 0]))
    return Stream(X, truth + rng.normal(size=n), np.zeros(2), truth, rng)


def times(n, minutes=10):
    """From a Monday's midnight."""
    return np.datetime64("2025-03-03T00:00") + np.timedelta64(minutes, "m") * np.arange(n)


def learned(X, y, t=None, **options):
    op = HMSOperator(seed=0, **options)
    op.update_many(X, y, t=t)
    return op


def eventful(n=3000, seed=0, d=3):
    """Every kind of trouble, so that every branch of the operator runs."""
    stream = wandering(n, seed, d)
    X, y, rng = stream.X, stream.y, stream.rng
    y[n // 2 :] += 60 * X[n // 2 :, 0]
    y[rng.random(n) < 0.05] += 500
    y[rng.random(n) < 0.03] = np.nan
    y[n // 4 : n // 4 + 250] = -200
    X[rng.random(X.shape) < 0.01] = np.nan
    X[rng.random(X.shape) < 0.005] = -9999
    return X, y, rng.choice([0, 0.5, 1, 1, 1, 2], n)


def as_table(*steps):
    """Steps of any kind, end to end, with a column for each field."""
    return np.vstack([np.column_stack([getattr(s, f.name) for f in fields(s)]) for s in steps])


def saved_bytes(model, folder):
    model.save(folder / "state")
    return (folder / "state").read_bytes()
