"""The estimate under faults and change."""

import numpy as np
import pytest
import statsmodels.api as sm

from hms_stream import HMSOperator
from tests.core.streams import line, wandering

SEEDS = range(4)


def run(X, y, **options):
    op = HMSOperator(seed=0, **options)
    return op, op.update_many(X, y).prediction


def error_of(op, slopes):
    return np.linalg.norm(op.coef_ - slopes)


def test_after_a_million_records_the_error_is_within_twice_that_of_a_fit_on_all():
    stream = line(1_000_000, d=10, df=2)
    on_all = sm.RLM(stream.y, sm.add_constant(stream.X)).fit(maxiter=8).params[1:]
    op, _ = run(stream.X, stream.y)
    assert error_of(op, stream.slopes) < 2 * np.linalg.norm(on_all - stream.slopes)
    assert op.stats().regime_changes == 0


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("jump", [5, 50, 5000])
@pytest.mark.parametrize("df", [None, 2])
def test_the_estimate_is_back_400_records_after_an_abrupt_change(seed, jump, df):
    at = 5000 + 337 * seed
    stream = line(at + 400, d=10, seed=seed, df=df)
    change = stream.rng.normal(size=10)
    change *= jump / np.linalg.norm(change)
    stream.y[at:] += stream.X[at:] @ change
    op, _ = run(stream.X, stream.y)
    assert error_of(op, stream.slopes + change) < 1
    assert op.stats().last_changes == pytest.approx([at], abs=30)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("d", [1, 10])
@pytest.mark.parametrize("kind", ["offset", "noise", "stuck", "other slopes"])
def test_a_burst_of_60_bad_records_is_no_change(seed, d, kind):
    stream = line(30_000, d, seed)
    after = np.zeros(30_000, bool)
    for start in range(3000, 30_000, 1511):
        X, y = stream.X[start : start + 60], stream.y[start : start + 60]
        y[:] = {
            "offset": y + 50,
            "noise": stream.rng.normal(0, 100, 60),
            "stuck": -200,
            "other slopes": y + 20 * X.sum(axis=1),
        }[kind]
        after[start + 65 : start + 1000] = True
    op, predictions = run(stream.X, stream.y)
    assert op.stats().regime_changes == 0
    assert error_of(op, stream.slopes) < 0.08
    assert stream.miss(predictions, after) < 0.2


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("d", [1, 10, 50])
@pytest.mark.parametrize("kind", ["scattered", "leading", "leverage"])
def test_outliers_among_the_first_records_leave_no_mark(seed, d, kind):
    stream = line(6000, d, seed)
    clean, _ = run(stream.X, stream.y)
    bad = np.arange(90) if kind == "leading" else np.flatnonzero(stream.rng.random(300) < 0.3)
    stream.y[bad] += stream.rng.uniform(50, 100, len(bad))
    if kind == "leverage":
        stream.X[bad, 0] += 6
    op, _ = run(stream.X, stream.y)
    assert error_of(op, stream.slopes) < 1.2 * error_of(clean, stream.slopes) + 0.04
    assert op.intercept_ == pytest.approx(5, abs=0.07)


@pytest.mark.parametrize("d", [1, 10, 100])
def test_two_in_five_targets_may_be_spikes(d):
    stream = line(10_000, d)
    stream.y += (stream.rng.random(10_000) < 0.4) * stream.rng.uniform(20, 100, 10_000)
    _, predictions = run(stream.X, stream.y)
    assert stream.miss(predictions, slice(2500, None)) < 0.05 + 0.05 * d**0.5


@pytest.mark.parametrize("share", [0.02, 0.3])
def test_a_code_in_a_feature_is_seen_through(share):
    stream = line(10_000)
    broken = stream.rng.random(10_000) < share
    stream.X[broken, 2] = -9999
    op, predictions = run(stream.X, stream.y)
    assert error_of(op, stream.slopes) < 0.1
    assert np.abs(predictions - stream.truth)[500:].max() < 15


def test_a_feature_that_is_out_for_thousands_of_records_keeps_its_slope():
    stream = line(9000)
    stream.X[3000:8000, 2] = -9999
    _, predictions = run(stream.X, stream.y)
    assert stream.miss(predictions, slice(8000, None)) < 0.4


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("effect", [2, 10, 1000])
@pytest.mark.parametrize("first", [0, 6000])
@pytest.mark.parametrize("make", [line, wandering])
def test_a_rare_indicator_keeps_its_full_effect(seed, effect, first, make):
    stream = make(20_000, seed=seed)
    on = (stream.rng.random(20_000) < 0.02) & (np.arange(20_000) >= first)
    y = stream.y + effect * on
    _, predictions = run(np.column_stack([stream.X, on]), y)
    on[:12_000] = False
    assert abs(np.mean((predictions - y)[on])) < 0.35 + 0.01 * effect


def test_a_code_in_an_indicator_that_was_constant_does_not_cost_its_effect():
    stream = line(12_000)
    flag = (stream.rng.random(12_000) < 0.3) * (np.arange(12_000) > 4000.0)
    broken = np.where(stream.rng.random(12_000) < 0.01, -9999, flag)
    op, _ = run(np.column_stack([stream.X, broken]), stream.y + 3 * flag)
    assert op.coef_[-1] == pytest.approx(3, abs=0.2)


@pytest.mark.parametrize("kind", ["rain", "heavy tail"])
def test_large_true_values_of_a_feature_keep_their_effect(kind):
    stream = line(20_000)
    wet = stream.rng.random(20_000) < (0.04 if kind == "rain" else 1)
    feature = wet * stream.rng.lognormal(0, 1.2, 20_000).round(1)
    stream.truth += 2 * feature
    _, predictions = run(np.column_stack([stream.X, feature]), stream.y + 2 * feature)
    large = (feature > 10) & (np.arange(20_000) > 8000)
    assert np.median(np.abs(predictions - stream.truth)[large]) < 1


def test_a_stuck_sensor_is_counted_and_not_offered():
    stream, op = line(3000), HMSOperator(seed=0)
    stream.y[2000:2050] = -200
    steps = op.update_many(stream.X, stream.y)
    assert op.stats().stuck == 49
    assert not steps.accept_probability[2001:2050].any()
    assert steps.outlier[2000:2050].all()


@pytest.mark.parametrize("make", [line, wandering])
@pytest.mark.parametrize("seed", SEEDS)
def test_units_and_origins_change_predictions_by_rounding_only(make, seed):
    stream = make(6000, seed=seed)
    X = np.column_stack([stream.X, stream.rng.random(6000) < 0.05, stream.rng.poisson(2, 6000)])
    y = stream.y + 30 * (stream.rng.random(6000) < 0.05) + 40 * (np.arange(6000) > 3000)
    X[stream.rng.random(6000) < 0.01, 0] = -9999
    units = stream.rng.choice([-1, 1], X.shape[1]) * 10.0 ** stream.rng.uniform(-6, 6, X.shape[1])
    _, expected = run(X, y)
    _, moved = run((X + stream.rng.normal(0, 1000, X.shape[1])) * units, y * 1e3 + 1e5)
    assert (moved[1:] - 1e5) / 1e3 == pytest.approx(expected[1:], abs=1e-5)


@pytest.mark.parametrize("event", ["small change", "drift", "indicator", "new range"])
def test_a_stream_that_has_long_been_steady_is_still_watched(event):
    stream = line(156_000, df=5)
    since = np.maximum(np.arange(156_000) - 150_000, 0)
    on = stream.rng.random(156_000) < 0.02
    if event == "new range":
        stream.X[:, 0] += 100 * (since > 0)
    added = {
        "small change": stream.X[:, 0] * (since > 0),
        "drift": stream.X[:, 0] * since / 3000,
        "indicator": 20 * on * (since > 0),
        "new range": 100 * stream.slopes[0] * (since > 0),
    }[event]
    stream.truth += added
    _, predictions = run(np.column_stack([stream.X, on]), stream.y + added)
    assert stream.miss(predictions, slice(154_000, None)) < 0.3


@pytest.mark.parametrize(("on", "off"), [(30, 70), (100, 200), (300, 3000)])
def test_a_machine_that_is_mostly_at_rest_is_learned_from_its_running_hours(on, off):
    stream, time = line(20_000, d=3), np.arange(20_000)
    running = time % (on + off) < on
    y = (stream.y - 5 + 3 * stream.slopes.sum()) * running
    steps = (op := HMSOperator(seed=0)).update_many((stream.X + 3) * running[:, None], y)
    assert op.coef_ == pytest.approx(stream.slopes, abs=0.1)
    assert steps.outlier[running & (time > 5000)].mean() < 0.02


def test_rests_that_come_at_random_do_not_hide_the_slopes_either():
    stream = line(20_000, d=3)
    running = stream.rng.random(20_000) < 0.3
    op, _ = run(stream.X * running[:, None], (stream.y - 5) * running)
    assert op.coef_ == pytest.approx(stream.slopes, abs=0.1)


def test_a_frozen_feed_is_counted_and_leaves_no_mark():
    stream = line(9000)
    stream.X[3000:8000], stream.y[3000:8000] = stream.X[2999], stream.y[2999]
    steps = (op := HMSOperator(seed=0)).update_many(stream.X, stream.y)
    assert op.stats().stuck > 4900
    assert len(np.unique(op.sample().y)) > 950
    assert steps.outlier[8000:].mean() < 0.01


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("jitter", [0.001, 0.1])
def test_a_measured_set_point_keeps_its_slope(jitter, seed):
    stream = line(24_000, d=3, seed=seed)
    levels = np.repeat(stream.rng.choice([0, 50, 100], 12), 2000)
    rest = stream.y - stream.slopes[0] * stream.X[:, 0]
    stream.X[:, 0] = levels + jitter * stream.X[:, 0]
    op, predictions = run(stream.X, y := rest + stream.X[:, 0])
    assert (op.coef_[0], op.stats().regime_changes) == (pytest.approx(1, abs=0.01), 0)
    assert np.abs(predictions - y)[12_000:].mean() < 0.9


def test_a_feature_that_starts_as_a_code_is_used_soon_after_it_recovers():
    stream = line(1000, d=3)
    stream.X[:300, 2] = -9999
    assert stream.miss(run(stream.X, stream.y)[1], slice(600, None)) < 0.4


def test_a_code_in_several_columns_is_judged_alike_wherever_their_origins_lie():
    stream = line(3000, d=2)
    X = stream.X * [1, 300]
    X[::50] = stream.y[::100] = -200
    first, second = (run(X + shift, stream.y)[1] for shift in (0, [1000, 7]))
    assert first == pytest.approx(second, abs=1e-6)
