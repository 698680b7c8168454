"""Forecasts, intervals and outlier flags."""

import numpy as np
import pytest

from hms_stream import HMSOperator
from tests.core.streams import learned, line, power_curve, times, wandering


def steps_of(X, y, **options):
    return HMSOperator(seed=0, **options).update_many(X, y)


def error(steps, y):
    return np.abs(steps.prediction - y)[1000:].mean()


def test_tracking_nears_the_best_possible_when_errors_persist():
    stream = wandering(10_000)
    best = np.sqrt(2 / np.pi)
    assert error(steps_of(stream.X, stream.y), stream.y) < 1.08 * best
    assert error(steps_of(stream.X, stream.y, track=False), stream.y) > 3 * best


def test_tracking_costs_nothing_when_errors_are_independent():
    stream = line(20_000, df=2)
    tracked, plain = (steps_of(stream.X, stream.y, track=t).prediction for t in (True, False))
    assert stream.miss(tracked, slice(2000, None)) < 1.05 * stream.miss(plain, slice(2000, None))


def test_without_tracking_the_forecast_is_the_plain_line():
    stream, op = wandering(3000), HMSOperator(seed=0, track=False)
    op.update_many(stream.X, stream.y)
    rows = stream.X[:50]
    assert op.forecast(rows) == pytest.approx(rows @ op.coef_ + op.intercept_)
    assert op.predict(rows) == pytest.approx(rows @ op.coef_ + op.intercept_)


def test_spikes_are_not_followed_even_two_in_a_row():
    stream = wandering(20_000)
    spikes = (stream.rng.random(20_000) < 0.1) * stream.rng.uniform(500, 5000, 20_000)
    assert error(steps_of(stream.X, stream.y + spikes), stream.y) < 1.5


def test_a_level_shift_is_followed_once_the_next_record_confirms_it():
    stream = wandering(4000)
    stream.y[3000:] += 1000
    misses = np.abs(steps_of(stream.X, stream.y).prediction - stream.y)
    assert misses[3001] > 900
    assert np.median(misses[3002:3020]) < 30
    assert np.median(misses[3200:]) < 1


def test_a_quiet_start_does_not_unhinge_later_forecasts():
    stream = wandering(6000)
    rain = (stream.rng.random(6000) < 0.03) * (np.arange(6000) > 700)
    stream.y[:400] = 3
    steps = steps_of(np.column_stack([stream.X, rain]), stream.y)
    assert np.abs(steps.prediction).max() < 2 * np.abs(stream.y).max()
    assert np.abs(steps.prediction - stream.y)[2000:].mean() < 1


def test_a_coarse_sensor_is_not_taken_for_a_stuck_one():
    rng = np.random.default_rng(0)
    y = np.repeat(rng.choice([0, 10, 20, 30], 1000, p=[0.7, 0.1, 0.1, 0.1]), 10)
    op = HMSOperator(seed=0)
    steps = op.update_many(rng.normal(size=(10_000, 2)), y)
    assert op.stats().stuck < 50
    assert error(steps, y) < 1.2 * np.abs(np.diff(y)).mean()


@pytest.mark.parametrize("make", [line, wandering])
def test_a_machine_that_is_off_is_followed_and_left_at_once(make):
    stream = make(5000)
    stream.y[3000:4000] = -500
    predictions = steps_of(stream.X, stream.y).prediction
    assert predictions[3060] > -50
    assert (predictions[3300:4000] == -500).all()
    assert np.abs(predictions - stream.y)[4001:].max() < 25


def test_without_targets_the_forecast_fades_to_the_plain_line():
    stream, op = wandering(3000), HMSOperator(seed=0)
    stream.y[-30:] += np.linspace(0, 25, 30)
    op.update_many(stream.X, stream.y)
    row = stream.X[-1:]
    narrow = np.ptp(op.interval(row))
    gaps = op.update_many(row.repeat(2000, axis=0), np.full(2000, np.nan)).prediction - op.predict(
        row
    )
    assert gaps[0] > 10
    assert abs(gaps[-1]) < 1e-3
    assert np.ptp(op.interval(row)) > 2 * narrow


def test_targets_that_come_every_tenth_record_are_still_tracked():
    stream = wandering(40_000)
    y = np.where(np.arange(40_000) % 10, np.nan, stream.y)
    tracked, plain = (error(steps_of(stream.X, y, track=t), stream.y) for t in (True, False))
    assert tracked < 0.5 * plain


@pytest.mark.parametrize("df", [None, 2, 1])
@pytest.mark.parametrize("track", [True, False])
def test_intervals_cover_nine_in_ten(df, track):
    stream = line(20_000, df=df)
    steps = steps_of(stream.X, stream.y, track=track)
    assert 0.89 < np.mean((steps.low <= stream.y) & (stream.y <= steps.high)) < 0.91


@pytest.mark.parametrize("level", [0.5, 0.8, 0.99])
def test_other_levels_cover_their_share(level):
    stream, op, covered = line(20_000, df=3), HMSOperator(seed=0), []
    for X, y in zip(np.split(stream.X, 200), np.split(stream.y, 200), strict=True):
        low, high = op.interval(X, level)
        covered.append(np.mean((low <= y) & (y <= high)))
        op.update_many(X, y)
    assert np.mean(covered[10:]) == pytest.approx(level, abs=0.015)


def test_intervals_widen_and_narrow_with_the_noise():
    stream = line(9000)
    noise = np.repeat([1, 10, 0.2], 3000)
    steps = steps_of(stream.X, stream.truth + noise * (stream.y - stream.truth))
    widths = ((steps.high - steps.low) / noise).reshape(3, -1)[:, 300:]
    assert np.median(widths, axis=1) == pytest.approx(2 * 1.645, rel=0.15)


def test_outlier_flags_catch_spikes_and_spare_gaussian_noise():
    stream = line(30_000)
    spiked = stream.rng.random(30_000) < 0.05
    steps = steps_of(stream.X, stream.y + 10 * spiked)
    assert steps.outlier[spiked].mean() > 0.98
    assert steps.outlier[~spiked].mean() < 0.003
    assert np.mean(~steps.accepted[~spiked]) > 0.1  # so a rejected record is not thereby an outlier


def test_a_sensor_that_holds_its_values_is_followed_far_from_the_line():
    rng = np.random.default_rng(0)
    y = np.repeat(np.cumsum(rng.normal(size=3000)).round(2), rng.integers(1, 12, 3000))
    steps = steps_of(rng.normal(size=(len(y), 2)), y)
    assert error(steps, y) < 1.25 * np.abs(np.diff(y)).mean()


@pytest.mark.parametrize("track", [True, False])
def test_a_feature_that_rests_for_long_gives_no_wild_forecast_when_it_moves(track):
    stream = wandering(20_000)
    jitter = (stream.y - stream.truth) / 5000 + stream.rng.normal(0, 1e-3, 20_000)
    resting = jitter.round(3) + 5 * (np.arange(20_000) // 2500 % 2)
    steps = steps_of(np.column_stack([stream.X, resting]), stream.y, track=track)
    assert np.abs(steps.prediction - stream.y)[200:].max() < 2.5 * np.ptp(stream.y)


def daylight(seed):
    """Near-silent nights, and days that rise and fall in large, uneven steps."""
    rng, time = np.random.default_rng(seed), np.arange(20_000)
    sun = np.maximum(np.sin(time * 2 * np.pi / 144) - 0.2, 0)
    y = 800 * sun + rng.normal(size=len(time)) * (0.02 + 10 * sun)
    return rng.normal(size=(len(time), 2)), y, rng


@pytest.mark.parametrize("seed", range(3))
def test_ramps_after_quiet_spells_are_followed_and_spikes_on_them_are_not(seed):
    X, y, rng = daylight(seed)
    spikes = (rng.random(len(y)) < 0.05) * rng.uniform(1000, 12_000, len(y))
    by_last_value = np.abs(np.diff(y))[5000:].mean()
    for fed, allowed in (y, 1.1), (y + spikes, 2.5):
        assert np.abs(steps_of(X, fed).prediction - y)[5000:].mean() < allowed * by_last_value


def test_a_miss_under_half_a_step_of_a_coarse_sensor_is_no_outlier():
    rng = np.random.default_rng(0)
    y = 10.0 * np.repeat(rng.choice(4, 500, p=[0.7, 0.1, 0.1, 0.1]), 12)
    steps = steps_of(rng.normal(size=(len(y), 3)), y)
    assert not (steps.outlier & (np.abs(y - steps.prediction) < 4))[1000:].any()


def test_on_a_curve_the_forecast_is_near_the_noise_with_or_without_tracking():
    stream = power_curve(8000)
    for track in True, False:
        assert (
            stream.miss(steps_of(stream.X, stream.y, track=track).prediction, slice(4000, None))
            < 0.6
        )


def test_the_forecast_knows_a_gap_of_a_week_from_one_of_a_minute():
    stream, t = wandering(3000), times(3001, minutes=1)
    stream.y[-30:] += np.linspace(0, 25, 30)
    op, row = learned(stream.X, stream.y, t[:-1]), stream.X[-1]
    soon, late = (op.forecast(row, t=t[-1] + gap) for gap in (0, np.timedelta64(7, "D")))
    assert (soon, late) == (pytest.approx(stream.y[-1], abs=2), pytest.approx(op.predict(row)))


def test_soon_after_a_sparse_target_its_error_still_counts():
    stream, index = wandering(60_000), np.arange(60_000)
    misses = np.abs(
        steps_of(stream.X, np.where(index % 100, np.nan, stream.y)).prediction - stream.y
    )
    assert misses[30_001::100].mean() < 0.5 * misses[30_099::100].mean()


def test_sparse_targets_with_independent_errors_do_no_harm():
    stream = line(40_000)
    y = np.where(np.arange(40_000) % 20, np.nan, stream.y)
    tracked, plain = (error(steps_of(stream.X, y, track=t), stream.y) for t in (True, False))
    assert tracked < 1.01 * plain


def test_a_daily_habit_that_has_changed_of_late_is_followed():
    stream, t, index = wandering(6000), times(6000, minutes=60), np.arange(6000)
    y = stream.y + 20 * (index % 24 == np.where(index < 5400, 7, 12))
    predictions = HMSOperator(seed=0).update_many(stream.X, y, t=t).prediction
    assert np.abs(predictions - y)[5772::24].mean() < 8
