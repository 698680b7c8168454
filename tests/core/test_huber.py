import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

from hms_stream import HMSOperator
from hms_stream.core.linalg import median
from hms_stream.core.method.huber import Problem, fit_huber, robust_deviation
from tests.core.streams import line


def problem_of(X, y, weights=None):
    design = np.ascontiguousarray(sm.add_constant(X).T)
    return Problem(design, np.array(y, float), np.ones(len(y)) if weights is None else weights)


def fit_with_mad(problem):
    fitted = np.linalg.lstsq(problem.design.T, problem.y)[0]
    for _ in range(100):
        fitted = fit_huber(
            problem, 1.345 * robust_deviation(problem.residuals(fitted)), fitted
        ).line
    return fitted


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("tau", [0.2, 1.5, 100])
def test_the_solver_finds_scipys_minimum_with_weights(seed, tau):
    stream = line(300, d=1 + 2 * seed, seed=seed, df=1.5)
    problem = problem_of(stream.X, stream.y, stream.rng.uniform(0.1, 3, 300))
    start = np.zeros(len(problem.design))

    def loss(fitted):
        return problem.weights @ special.huber(tau, problem.y - fitted @ problem.design)

    best = optimize.minimize(loss, start, jac="3-point", tol=1e-12).x
    assert fit_huber(problem, tau, start).line == pytest.approx(best, abs=1e-4)


def test_the_solver_agrees_with_statsmodels():
    stream = line(500, df=2)
    expected = sm.RLM(stream.y, sm.add_constant(stream.X)).fit(tol=1e-12, maxiter=500).params
    assert fit_with_mad(problem_of(stream.X, stream.y)) == pytest.approx(expected, abs=1e-5)


def test_the_published_stackloss_fit():
    table = sm.datasets.stackloss.load_pandas()
    fitted = fit_with_mad(problem_of(pd.DataFrame(table.exog).to_numpy(), table.endog))
    assert fitted == pytest.approx([-41.0265, 0.8294, 0.9261, -0.1278], abs=1e-4)


def test_the_pilot_is_the_huber_fit_of_the_reservoir():
    stream, op = line(5100, df=2), HMSOperator(tau=1.5, refit_every=1000, seed=0)
    op.update_many(stream.X, stream.y)
    kept = op.reservoir()
    design = sm.add_constant(kept.X)
    best = optimize.minimize(lambda b: special.huber(1.5, kept.y - design @ b).sum(), np.zeros(6)).x
    assert [op.pilot.intercept_, *op.pilot.coef_] == pytest.approx(best, abs=0.005)


@given(st.lists(st.floats(-1e100, 1e100) | st.sampled_from([0.0, 1.0, np.inf]), min_size=1))
@settings(derandomize=True, deadline=None, database=None)
def test_the_median_is_numpys(values):
    assert median(np.array(values)) == np.median(values)


def test_the_median_takes_nan_for_infinity():
    assert median(np.array([np.nan, 1, 3, np.nan, 2])) == 3
