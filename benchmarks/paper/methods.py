"""The paper's rivals, two controls, and our three ways to run its method."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.linalg import lstsq

from benchmarks.paper.data import BLOCK, Design
from hms_stream import HMSOperator, fit_batch
from hms_stream.core.method.huber import TAU_IN_DEVIATIONS, Problem, fit_huber, robust_deviation


@dataclass(frozen=True)
class Estimate:
    line: np.ndarray  # a weight for each column of the design
    indices: np.ndarray
    rows_read: int


@dataclass(frozen=True)
class Method:
    fit: Callable[[Design, np.ndarray, int, Generator], Estimate]
    score: str | None = None  # of the design: computed once, but charged to every run
    slow: bool = False  # gets fewer runs


def least_squares(X: np.ndarray, y: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """By the normal equations, which is the quickest way. Dependent columns share a slope."""
    root = np.broadcast_to(np.sqrt(weights), y.shape)
    scaled = X * root[:, None]
    return lstsq(scaled.T @ scaled, (y * root) @ scaled, cond=1e-12, lapack_driver="gelsy")[0]


def uniform(design: Design, y: np.ndarray, n_sub: int, rng: Generator) -> Estimate:
    rows = rng.integers(len(design), size=n_sub)
    return Estimate(least_squares(design.matrix[rows], y[rows]), rows, len(set(rows)))


def uniform_huber(
    design: Design, y: np.ndarray, n_sub: int, rng: Generator, times: float = 1
) -> Estimate:
    """The control. Tau follows the MAD rule, and is renewed until it settles."""
    start = uniform(design, y, round(times * n_sub), rng)
    rows, line, tau = start.indices, start.line, 0.0
    problem = Problem(np.ascontiguousarray(design.matrix[rows].T), y[rows], np.ones(len(rows)))
    for _ in range(20):
        last, tau = tau, TAU_IN_DEVIATIONS * robust_deviation(problem.residuals(line))
        if abs(tau - last) <= 0.01 * tau or not tau:
            break
        line = fit_huber(problem, tau, line, tolerance=1e-4).line
    return Estimate(line, rows, start.rows_read)


def leverage_chances(design: Design, share: float = 1.0) -> np.ndarray:
    return share * design.leverage / design.leverage.sum() + (1 - share) / len(design)


def residual_chances(design: Design, y: np.ndarray, pilot: np.ndarray, score: str) -> np.ndarray:
    """The norm of the gradient, r x, or of the influence, r inverse(covariance) x."""
    norms = np.abs(y - design.matrix @ pilot) * getattr(design, score)
    return norms / norms.sum()


def importance_fit(
    design: Design,
    y: np.ndarray,
    n_sub: int,
    rng: Generator,
    chances: np.ndarray,
    weighted: bool = True,
) -> Estimate:
    rows = rng.choice(len(design), n_sub, p=chances)
    weights = 1 / chances[rows] if weighted else 1.0
    return Estimate(least_squares(design.matrix[rows], y[rows], weights), rows, len(design))


def by_leverage(
    design: Design,
    y: np.ndarray,
    n_sub: int,
    rng: Generator,
    share: float = 1.0,
    weighted: bool = True,
) -> Estimate:
    return importance_fit(design, y, n_sub, rng, leverage_chances(design, share), weighted)


def by_residual(design: Design, y: np.ndarray, n_sub: int, rng: Generator, score: str) -> Estimate:
    pilot = uniform(design, y, n_sub, rng).line
    return importance_fit(design, y, n_sub, rng, residual_chances(design, y, pilot, score))


def literal(
    design: Design, y: np.ndarray, n_sub: int, rng: Generator, tau: float | str | None = None
) -> Estimate:
    """Algorithm 1 to the letter, on the same design as its rivals."""
    letter = {"loss_floor": 0, "pilot": "ols", "fit_intercept": False}
    fit = fit_batch(design.matrix, y, n_sub=n_sub, tau=tau, seed=seed_from(rng), **letter)
    return Estimate(fit.coef_, fit.indices, fit.rows_read)


def default(design: Design, y: np.ndarray, n_sub: int, rng: Generator) -> Estimate:
    options = {"n_sub": n_sub, "fit_intercept": design.intercept, "seed": seed_from(rng)}
    fit = fit_batch(design.features, y, **options)
    line = np.append(fit.intercept_, fit.coef_) if design.intercept else fit.coef_
    return Estimate(line, fit.indices, fit.rows_read)


def stream(design: Design, y: np.ndarray, n_sub: int, rng: Generator) -> Estimate:
    operator = HMSOperator(n_sub=n_sub, track=False, seed=seed_from(rng))
    for start in range(0, len(y), BLOCK):
        operator.update_many(design.features[start : start + BLOCK], y[start : start + BLOCK])
    return Estimate(np.append(operator.intercept_, operator.coef_), operator.sample().index, len(y))


def seed_from(rng: Generator) -> int:
    return int(rng.integers(2**63))


RIVALS = {
    "UNIF": Method(uniform),
    "LEV": Method(by_leverage, "leverage"),
    "SLEV0.1": Method(partial(by_leverage, share=0.1), "leverage"),
    "SLEV0.5": Method(partial(by_leverage, share=0.5), "leverage"),
    "SLEV0.9": Method(partial(by_leverage, share=0.9), "leverage"),
    "LEVUNW": Method(partial(by_leverage, weighted=False), "leverage"),
    "GS": Method(partial(by_residual, score="norm"), "norm"),
    "IS": Method(partial(by_residual, score="whitened_norm"), "whitened_norm"),
}
METHODS = RIVALS | {
    "Control": Method(uniform_huber),
    "Literal": Method(literal, slow=True),
    "Default": Method(default),
    "Stream": Method(stream, slow=True),
}
