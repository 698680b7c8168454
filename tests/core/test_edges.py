"""Sensible, finite answers on odd data, and clear errors on wrong calls."""

import warnings

import numpy as np
import pandas as pd
import pytest

from hms_stream import HMSOperator
from tests.core.streams import line, saved_bytes

pytestmark = pytest.mark.filterwarnings("error")


def learned(X, y, w=None, **options):
    op = HMSOperator(seed=0, **options)
    steps = op.update_many(X, y, w)
    answers = steps.prediction, steps.low, steps.high, steps.accept_probability, op.coef_
    assert all(np.isfinite(answer).all() for answer in answers)
    assert np.isfinite([op.intercept_, op.stats().spectral_gap, *op.predict(X)]).all()
    assert op.stats().scale > 0
    return op, steps


def test_no_records_yet():
    op = HMSOperator()
    assert op.predict([[1, 2]]).tolist() == op.forecast([[1, 2]]).tolist() == [0]
    assert len(op.update_many(np.empty((0, 7)), [])) == len(op.sample()) == op.stats().records == 0
    assert np.isfinite(op.interval([[1, 2]])).all()
    op.update([1, 2, 3], 4)
    assert op.predict([[1, 2, 3]]) == pytest.approx(4)


@pytest.mark.parametrize("d", [3, 20, 100])
def test_fewer_records_than_features_give_tame_forecasts_and_a_few_times_more_give_good_ones(d):
    stream = line(5 * d + 20, d)
    _, steps = learned(stream.X, stream.y)
    assert stream.miss(steps.prediction, slice(2 * d)) < 2.5 * stream.y.std()
    assert stream.miss(steps.prediction, slice(-20, None)) < 1.5


def test_no_features():
    stream = line(3000, d=0, df=2)
    assert learned(stream.X, stream.y)[0].intercept_ == pytest.approx(5, abs=0.15)


@pytest.mark.parametrize("value", [0, 3.7, -1e12])
def test_a_constant_target(value):
    op, steps = learned(line(3000).X, np.full(3000, value))
    assert steps.prediction[1:] == pytest.approx(value)
    assert op.stats().outliers == op.stats().stuck == 0
    assert op.stats().acceptance_rate == 1


@pytest.mark.parametrize("loss_floor", [0, 1])
def test_a_perfect_fit(loss_floor):
    stream = line(1500)
    op, steps = learned(stream.X, stream.truth, loss_floor=loss_floor)
    assert op.coef_ == pytest.approx(stream.slopes)
    assert stream.miss(steps.prediction, slice(100, None)) < 1e-6
    assert not steps.outlier[100:].any()


def test_constant_duplicate_and_always_missing_columns_block_nothing():
    stream = line(5000)
    odd = np.full((5000, 4), [7, 0, np.nan, np.inf])
    op, steps = learned(np.column_stack([stream.X, stream.X[:, 0], odd]), stream.y)
    assert stream.miss(steps.prediction, slice(2000, None)) < 0.12
    assert op.coef_[0] + op.coef_[5] == pytest.approx(stream.slopes[0], abs=0.1)
    assert op.coef_[6:].tolist() == [0] * 4


def test_a_target_that_is_mostly_zero():
    stream = line(5000)
    y = np.where(stream.rng.random(5000) < 0.1, stream.rng.exponential(3, 5000), 0)
    op, steps = learned(stream.X, y)
    assert np.abs(steps.prediction[200:]).mean() < 0.05
    assert op.stats().regime_changes == 0


@pytest.mark.parametrize("x_unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize("y_unit", [1e-12, 1e12])
def test_tiny_and_huge_values(x_unit, y_unit):
    stream = line(3000)
    op, _ = learned(stream.X * x_unit, stream.y * y_unit)
    assert op.coef_ * x_unit / y_unit == pytest.approx(stream.slopes, abs=0.12)


@pytest.mark.parametrize("seed", range(12))
def test_wild_changes_of_units_leave_no_lasting_mark(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(9000, 3))
    y = X.sum(axis=1) + rng.normal(scale=0.1, size=9000)
    for start in 0, 1500, 3000:
        X[start : start + 1500] *= 10 ** rng.uniform(-60, 60, 3)
        y[start : start + 1500] *= 10 ** rng.uniform(-60, 60)
    op, steps = learned(X, y)
    assert np.abs(steps.prediction - y)[-500:].mean() < 0.1
    assert op.coef_ == pytest.approx(np.ones(3), abs=0.05)


def test_epoch_seconds_as_a_feature_keep_their_trend():
    stream = line(20_000)
    seconds = 1.7e9 + 60.0 * np.arange(20_000)
    stream.truth += 1e-3 * (seconds - 1.7e9)
    y = stream.y + 1e-3 * (seconds - 1.7e9)
    op, steps = learned(np.column_stack([stream.X, seconds]), y)
    assert op.coef_[-1] == pytest.approx(1e-3, rel=0.01)
    assert stream.miss(steps.prediction, slice(2000, None)) < 0.15


@pytest.mark.parametrize("wild", [np.nan, np.inf, -np.inf, 1e308, -1e99, 1e30, -9999])
@pytest.mark.parametrize("first", [0, 1, 2, 50, 700])
def test_a_wild_value_anywhere_poisons_nothing(wild, first):
    stream = line(4000)
    stream.X[first::300, 1] = stream.y[first + 1 :: 310] = wild
    op, steps = learned(stream.X, stream.y)
    clean = (stream.X[:, 1] == stream.X[:, 1].clip(-9, 9)) & (np.arange(4000) > 1500)
    assert op.coef_ == pytest.approx(stream.slopes, abs=0.12)
    assert stream.miss(steps.prediction, clean) < 0.15


def test_a_frame_may_hold_pandas_own_missing_value():
    frame = pd.DataFrame({"a": [1, None, 3], "b": [1, 2, 4]}, dtype="Float64")
    assert HMSOperator().update_many(frame, [1, 2, 3]).prediction.shape == (3,)


def test_a_missing_feature_is_filled_with_its_usual_value():
    stream = line(3000)
    op, _ = learned(stream.X + 100, stream.y)
    assert op.predict([[np.nan] * 5]) == pytest.approx(5, abs=1)


@pytest.mark.parametrize(("y", "w"), [(np.nan, 1), (None, 1), (np.inf, 1), (50.0, 0)])
def test_a_record_without_target_or_weight_is_predicted_counted_and_not_learned(y, w):
    stream = line(1000)
    op, _ = learned(stream.X, stream.y, refit_every=1)
    before, kept = op.stats(), op.reservoir().index
    step = op.update(stream.X[0], y, w)
    assert step.prediction == pytest.approx(stream.truth[0], abs=0.5)
    assert not step.accepted
    assert (op.stats().records, op.stats().skipped, op.stats().refits) == (1001, 1, before.refits)
    assert np.array_equal(op.reservoir().index, kept)


def test_weights_count_in_refits():
    stream = line(20_000)
    heavy = stream.rng.random(20_000) < 0.5
    op, _ = learned(stream.X, stream.y + heavy, np.where(heavy, 100, 1))
    assert op.intercept_ == pytest.approx(6, abs=0.1)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_only_the_ratios_of_weights_matter(unit):
    stream = line(3000)
    w = stream.rng.uniform(0.5, 2, 3000)
    first, second = (learned(stream.X, stream.y, w * each)[1] for each in (1, unit))
    assert first.prediction == pytest.approx(second.prediction, abs=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda op: op.update([1, 2], 1), "got 2 features, but the first record had 5"),
        (lambda op: op.update(np.ones((2, 5)), [1, 2]), "update_many"),
        (lambda op: op.update(["a"] * 5, 1), "real numbers"),
        (lambda op: op.update(np.ones(5), 1, -1), "w must be from 0"),
        (lambda op: op.update_many(np.ones(5), [1]), "shape"),
        (lambda op: op.update_many(np.ones((3, 5)), [1, 2]), "one for each record"),
        (lambda op: op.update_many(np.ones((2, 5)), [1, 2], [1, np.nan]), "w must be from 0"),
        (lambda op: op.update_many([[1] * 5, [1]], [1, 2]), "real numbers"),
        (lambda op: op.predict(np.ones((2, 4))), "got 4 features"),
        (lambda op: op.interval(np.ones((1, 5)), level=90), "below 1"),
    ],
)
def test_a_wrong_call_changes_no_state(call, message, tmp_path):
    stream = line(300)
    op, _ = learned(stream.X, stream.y)
    before = saved_bytes(op, tmp_path)
    with pytest.raises(ValueError, match=message):
        call(op)
    assert saved_bytes(op, tmp_path) == before


@pytest.mark.parametrize("value", [-1, np.nan, "3"])
@pytest.mark.parametrize(
    "name", ["n_sub", "n_pilot", "burn_in", "tau", "loss_floor", "refit_every", "track", "seed"]
)
def test_a_wrong_option_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        HMSOperator(**{name: value})


def test_the_limit_on_width():
    with pytest.raises(ValueError, match="limit of 2,048"):
        HMSOperator().update(np.ones(2049), 1)
    stream = line(5, d=2048)
    with pytest.warns(UserWarning, match="n_sub=1000 is too small for 2048 features"):
        learned(stream.X, stream.y)


@pytest.mark.parametrize("n_sub", [1, 2, 30])
@pytest.mark.parametrize("n_pilot", [1, 2, 7, 2000])
def test_extreme_sizes(n_sub, n_pilot):
    stream = line(4000, d=2)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        op, steps = learned(stream.X, stream.y, n_sub=n_sub, n_pilot=n_pilot)
    assert len(op.reservoir()) == n_sub
    assert stream.miss(steps.prediction, slice(3000, None)) < 1


def test_the_state_stops_growing(tmp_path):
    stream, op, sizes = line(100_000), HMSOperator(seed=0), []
    for part in slice(50_000), slice(50_000, None):
        op.update_many(stream.X[part], stream.y[part])
        sizes.append(len(saved_bytes(op, tmp_path)))
    assert sizes[1] < sizes[0] + 200


def test_a_model_of_ten_features_stays_under_700_kb(tmp_path):
    rng, op = np.random.default_rng(0), HMSOperator(seed=0)
    X, index = rng.normal(size=(65_000, 10)), np.arange(65_000)
    y = (X**2).sum(axis=1) + rng.normal(size=65_000) + 50 * (index % 500 > 470)
    op.update_many(X, y, t=1.7e9 + 600.0 * index)
    assert op.stats().episodes_dropped > 0
    assert len(saved_bytes(op, tmp_path)) < 700_000
