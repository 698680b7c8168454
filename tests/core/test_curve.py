"""`expected`, and the sample that the curve leaves."""

from datetime import datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor

from hms_stream import HMSOperator, merge
from tests.core.streams import as_table, learned, line, power_curve, times, wandering

SEEDS = range(3)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("spikes", [0, 0.2])
def test_it_follows_a_power_curve_through_spikes(seed, spikes):
    stream, unseen = power_curve(10_000, seed), power_curve(2000, seed + 10)
    stream.y += (stream.rng.random(10_000) < spikes) * stream.rng.uniform(30, 300, 10_000)
    op = learned(stream.X, stream.y)
    assert unseen.miss(op.expected(unseen.X)) < 0.5 + 2 * spikes
    assert unseen.miss(op.predict(unseen.X)) > 8


def test_features_that_act_together_are_learned_as_well_as_by_scikit_learns_trees():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (8000, 4))
    truth = 10 * X[:, 0] * X[:, 1] + 5 * (X[:, 2] > 0) * X[:, 3]
    y = truth + rng.normal(size=8000)
    trees = HistGradientBoostingRegressor(random_state=0).fit(X[:3000], y[:3000])
    ours, theirs = learned(X[:6000], y[:6000]).expected(X[6000:]), trees.predict(X[6000:])
    assert np.abs(ours - truth[6000:]).mean() < 1.3 * np.abs(theirs - truth[6000:]).mean()


@pytest.mark.parametrize("seed", SEEDS)
def test_on_a_straight_stream_it_is_the_line(seed):
    stream = line(20_000, seed=seed, df=3)
    op = learned(stream.X, stream.y, t=times(20_000))
    assert op.expected(stream.X[:500]) == pytest.approx(op.predict(stream.X[:500]))


def test_without_the_curve_it_is_straight():
    stream = power_curve(5000)
    along = np.c_[np.linspace(3, 17, 20), np.zeros(20)]
    steps = np.diff(learned(stream.X, stream.y, curve=False).expected(along))
    assert steps == pytest.approx(steps[0])


def test_a_shape_that_only_fits_a_slow_streams_past_is_not_used():
    used = 0
    for seed in range(8):
        slow = np.cumsum(np.random.default_rng(seed).normal(size=(1500, 3)), axis=0) / 10
        stream = wandering(1500, seed)
        op = learned(slow, slow.sum(axis=1) + (stream.y - stream.truth) / 5)
        used += not np.allclose(np.diff(op.expected(np.linspace(slow[700], slow[701] + 0.2)), 2), 0)
    assert used <= 4


@pytest.mark.parametrize("wind", [-50, 30, 1e6, -9999, np.inf, np.nan])
def test_beyond_its_range_it_stays_within_what_the_target_has_been(wind):
    stream = power_curve(5000)
    assert -5 < learned(stream.X, stream.y).expected([wind, 0]) < 105


def test_a_doubtful_slope_is_not_followed_far_out():
    stream = line(600, d=2)
    op = learned(stream.X, stream.y - (stream.slopes[1] - 0.15) * stream.X[:, 1])
    near, far = op.expected([[0, 3], [0, 8]])
    assert op.predict([0, 8]) - op.predict([0, 3]) > 0.3
    assert far - near < 0.2


def test_last_seasons_features_are_not_taken_for_broken_ones():
    stream = line(12_000, d=2)
    season = np.where(np.arange(12_000) < 6000, 0.0, 100.0)
    stream.X[:, 0] += season
    op = learned(stream.X, stream.y + stream.slopes[0] * season)
    assert op.expected(stream.X[:100]) == pytest.approx(stream.truth[:100], abs=0.3)


def office(weeks, step, seed=0):
    t = times(weeks * 7 * 24 * 60 // step, step)
    clock, stream = pd.DatetimeIndex(t), line(len(t), d=2, seed=seed)
    return t, clock, stream


@pytest.mark.parametrize("step", [10, 60])
@pytest.mark.parametrize("kind", ["office hours", "weekend stop", "off at night"])
def test_it_learns_the_hours_that_a_plant_keeps(kind, step):
    t, clock, stream = office(12, step)
    weekend, day = clock.dayofweek > 4, (clock.hour >= 8) & (clock.hour < 18)
    truth, y = {
        "office hours": (stream.truth + 40 * (day & ~weekend), stream.y + 40 * (day & ~weekend)),
        "weekend stop": (stream.truth - 40 * weekend, stream.y - 40 * weekend),
        "off at night": ((stream.truth + 40) * day, (stream.y + 40) * day),
    }[kind]
    split, op = len(t) * 10 // 12, HMSOperator(seed=0)
    op.update_many(stream.X[:split], y[:split], t=t[:split])
    assert np.abs(op.expected(stream.X[split:], t[split:]) - truth[split:]).mean() < 2
    assert op.update_many(stream.X[split:], y[split:], t=t[split:]).alarm.mean() < 0.03


def test_every_kind_of_time_gives_the_same_steps():
    t, clock, stream = office(1, 10)
    y, zone = stream.y + 10 * (clock.hour > 11), timezone(timedelta(hours=5))
    kinds = [
        t,
        t.astype("datetime64[s]").astype(float),
        clock,
        pd.Series(clock.tz_localize(zone)),
        [moment.replace(tzinfo=zone) for moment in t.astype(datetime)],
    ]
    first, *others = (as_table(HMSOperator(seed=0).update_many(stream.X, y, t=k)) for k in kinds)
    op = HMSOperator(seed=0)
    others.append(as_table(*map(lambda x, y, t: op.update(x, y, t=t), stream.X, y, clock)))
    assert all(np.array_equal(first, other, equal_nan=True) for other in others)


@pytest.mark.parametrize("t", ["noon", 1.7e12, 202503250000, [1, 2, 3], True])
def test_what_is_no_time_is_refused_and_changes_nothing(t):
    op = HMSOperator()
    with pytest.raises(ValueError, match=r"time|t must"):
        op.update_many([[1], [2]], [1, 2], t=t)
    assert op.stats().records == 0


def test_missing_repeated_backward_and_wild_times_stop_nothing():
    t, clock, stream = office(6, 10)
    truth, odd = stream.truth + 10 * (clock.hour > 11), t.copy()
    odd[::17], odd[5::400], odd[9::700] = np.datetime64("NaT"), "1970-01-01", "2999-01-01"
    odd[3000:3006] = odd[2994:3000]
    steps = HMSOperator(seed=0).update_many(stream.X, stream.y + truth - stream.truth, t=odd)
    assert np.abs(steps.expected - truth)[-1000:].mean() < 0.6
    assert np.abs(steps.expected - truth)[::17][-50:].mean() < 0.6


def test_without_a_time_it_is_the_mean_over_the_clock():
    t, clock, stream = office(4, 10)
    op = learned(stream.X, stream.y + 10 * np.sin(clock.hour * np.pi / 12), t=t)
    assert np.abs(op.expected(stream.X) - stream.truth).mean() < 0.7


@pytest.mark.parametrize("track", [True, False])
def test_the_sample_covers_the_whole_curve_and_holds_no_spike(track):
    stream = power_curve(20_000)
    spiked = stream.rng.random(20_000) < 0.05
    op = learned(stream.X, stream.y + 15 * spiked, track=track)
    sample = op.sample()
    shares = np.histogram(sample.X[:, 0], np.linspace(0, 20, 11))[0] / len(sample)
    assert shares == pytest.approx(0.1, abs=0.03)
    assert not spiked[sample.index[sample.index > 1000]].any()
    assert (
        sample.index.tolist() == learned(stream.X, stream.y + 15 * spiked).sample().index.tolist()
    )


def test_the_chain_accepts_as_much_where_the_machine_is_noisy():
    stream = power_curve(20_000)
    y = stream.truth + (stream.y - stream.truth) * (0.2 + stream.truth / 20)
    accepted = HMSOperator(seed=0).update_many(stream.X, y).accepted[5000:]
    loud = stream.truth[5000:] > 50
    assert accepted[loud].mean() == pytest.approx(accepted[~loud].mean(), abs=0.07)


@pytest.mark.parametrize("by", ["level", "hour"])
def test_intervals_and_outliers_follow_the_noise_by_day_and_night(by):
    t, clock, stream = office(16, 10)
    day = (clock.hour >= 7) & (clock.hour < 19)
    y = (
        stream.truth
        + 50 * day * (by == "level")
        + (stream.y - stream.truth) * np.where(day, 5, 0.5)
    )
    steps, late = HMSOperator(seed=0).update_many(stream.X, y, t=t), np.arange(len(t)) > 5000
    for part in day & late, ~day & late:
        assert 0.87 < np.mean((steps.low <= y) & (y <= steps.high), where=part) < 0.93
        assert steps.outlier[part].mean() < 0.01


def test_parts_that_each_saw_half_of_the_curve_merge_into_the_whole():
    stream = power_curve(12_000)
    halves = stream.X[:, 0] < 10, stream.X[:, 0] >= 10
    whole = merge([learned(stream.X[half], stream.y[half]) for half in halves])
    assert stream.miss(whole.expected(stream.X)) < 1


def test_cuts_do_not_matter_to_a_curve_with_a_clock(tmp_path):
    t, stream = times(6000), power_curve(6000)
    stream.y[4000:4200] -= 30
    whole, op, steps = (
        HMSOperator(seed=0).update_many(stream.X, stream.y, t=t),
        HMSOperator(seed=0),
        [],
    )
    for rows in np.array_split(np.arange(6000), 37):
        steps.append(op.update_many(stream.X[rows], stream.y[rows], t=t[rows]))
        op.expected(stream.X[:3]), op.episodes(), op.coef_stderr_
        op.save(tmp_path / "cut")
        op = HMSOperator.load(tmp_path / "cut")
    assert np.array_equal(as_table(*steps), as_table(whole), equal_nan=True)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_lines_slopes_stay_steady_beside_two_states_that_it_cannot_tell_apart(seed):
    t, clock, stream = office(6, 10, seed)
    X, op = stream.X > 0, HMSOperator(seed=0)
    y = X @ [6, -3] + 4 * (clock.hour >= 12) + (stream.y - stream.truth) / 5
    for number, rows in enumerate(np.array_split(np.arange(len(y)), 20)):
        op.update_many(X[rows], y[rows], t=t[rows])
        assert number < 6 or op.coef_ == pytest.approx([6, -3], abs=0.8)
