"""Targets that mostly share one value, in the stream and in `fit_batch`."""

import numpy as np
import pytest
from sklearn.linear_model import HuberRegressor

from hms_stream import HMSOperator, fit_batch
from tests.core.streams import line

SEEDS = range(3)


def streamed(X, y):
    op = HMSOperator(seed=0)
    op.update_many(X, y)
    return op


def at_rest(X, y):
    return fit_batch(X, y, n_sub=min(len(y), 1000), seed=0)


either_way = pytest.mark.parametrize("fit", [streamed, at_rest])


def whole_degrees(seed, step=1.0, n=300):
    rng = np.random.default_rng(seed)
    flow = rng.normal(size=(n, 1))
    return flow, step * np.round(20 + 0.5 * flow[:, 0] + rng.normal(0, 0.1, n))


@either_way
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("step", "n"), [(1, 300), (0.1, 5000), (250, 5000)])
def test_a_rounded_target_has_scikit_learns_slope(fit, seed, step, n):
    X, y = whole_degrees(seed, step, n)
    slope = HuberRegressor().fit(X, y / step).coef_
    assert fit(X, y).coef_ / step == pytest.approx(slope, abs=0.07)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_rounded_target_is_neither_flagged_nor_stuck(seed):
    op = streamed(*whole_degrees(seed, n=3000))
    assert op.stats().outliers < 30
    assert op.stats().stuck == 0
    assert op.stats().scale >= 1


def test_a_second_level_without_noise_is_no_run_of_outliers():
    X, y = line(300, d=1).X, np.repeat([37.2, 36.4, 37.2], 100)
    stats = streamed(X, y).stats()
    assert stats.scale > 0.1
    assert stats.outliers < 30


@either_way
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("resting", [0.3, 0.6, 0.9])
@pytest.mark.parametrize("value", [0, 17.5])
def test_a_rest_does_not_erase_what_was_learned_while_running(fit, seed, resting, value):
    """The features go on moving, as the wind does beside a stopped turbine."""
    stream = line(20_000, d=3, seed=seed)
    stopped = np.arange(20_000) % 2000 >= 2000 * (1 - resting)
    found = fit(stream.X, np.where(stopped, value, stream.y + 40))
    assert found.coef_ == pytest.approx(stream.slopes, abs=0.25)


def test_spikes_in_a_long_rest_do_not_take_its_place():
    stream = line(30_000, d=3)
    stream.y[3000:] = (stream.rng.random(27_000) < 0.05) * stream.rng.uniform(100, 900, 27_000)
    op = streamed(stream.X, stream.y)
    assert op.coef_ == pytest.approx(stream.slopes, abs=0.15)
    assert 0.7 < op.stats().scale < 2


@either_way
def test_a_code_is_no_step_of_a_constant_sensor(fit):
    stream = line(5000, d=2)
    found = fit(stream.X, np.where(stream.rng.random(5000) < 0.03, -9999, 21.0))
    assert (found.intercept_, *found.coef_) == pytest.approx((21, 0, 0), abs=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_slow_coarse_sensor_far_from_any_line_is_not_stuck(seed):
    rng, hours = np.random.default_rng(seed), np.arange(10_000) / 4
    load = np.round(20 + 60 * (hours % 24 > 17) + rng.normal(0, 0.7, 10_000))
    assert streamed(rng.normal(size=(10_000, 1)), load).stats().stuck == 0


def test_a_coarse_sensor_that_was_resampled_keeps_its_step():
    rng = np.random.default_rng(0)
    blur = rng.choice([0, 0.004, -0.0035], 2000, p=[0.7, 0.15, 0.15])
    stats = streamed(rng.normal(size=(2000, 2)), 32 + (rng.random(2000) < 0.2) + blur).stats()
    assert (stats.stuck, stats.outliers) == pytest.approx((0, 0), abs=20)
