"""Alarms, their episodes, and what the model learns meanwhile."""

import math
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from hms_stream import HMSOperator, merge
from tests.core.streams import learned, line, power_curve, times, wandering

SEEDS = range(3)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_steady_gaussian_stream_has_at_most_one_episode(seed):
    stream = line(100_000, seed=seed)
    assert len(learned(stream.X, stream.y).episodes()) <= 1


@pytest.mark.parametrize("share", [0.001, 0.03])
def test_lone_spikes_are_outliers_and_no_alarm(share):
    stream = line(20_000)
    spiked = stream.rng.random(20_000) < share
    spiked[2:] &= ~(spiked[1:-1] & spiked[:-2])  # three in a row are not lone
    steps = HMSOperator(seed=0).update_many(stream.X, np.where(spiked, -9999, stream.y))
    assert steps.outlier[spiked][5:].all()
    assert not steps.alarm.any()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("make", [line, power_curve])
@pytest.mark.parametrize("size", [3, -10, 1000])
def test_a_fault_is_one_episode_with_its_dates_and_its_cost(make, size, seed):
    stream, t, op = make(8000, seed=seed), times(8000), HMSOperator(seed=0)
    stream.y[5000:5300] += size
    alarm = op.update_many(stream.X, stream.y, t=t).alarm
    [episode] = [one for one in op.episodes() if one.start > 1000]
    assert alarm[5015:5300].all()
    assert not alarm[5320:].any()
    assert (episode.start, episode.end) == pytest.approx((5000, 5299), abs=10)
    assert (episode.start_time, episode.end_time) == tuple(
        t[[episode.start, episode.end]].astype(datetime)
    )
    assert (episode.kind, episode.ended_by) == ("too high" if size > 0 else "too low", "recovered")
    assert (episode.departure, episode.total) == pytest.approx((size, size * 50), rel=0.1)


def test_without_time_the_total_is_a_sum_and_an_open_episode_has_no_end():
    stream = line(3100)
    stream.y[3000:] += 10
    [episode] = learned(stream.X, stream.y).episodes()
    assert episode.total == pytest.approx(1000, rel=0.05)
    assert {episode.end, episode.start_time, episode.end_time, episode.ended_by} == {None}


def test_neither_a_code_nor_a_gap_within_an_episode_changes_its_total():
    stream, t = line(4000), times(4000)
    stream.y[3000:3120] += 10
    stream.y[3050], t[3080:] = -9999, t[3080:] + np.timedelta64(30, "D")
    [episode] = learned(stream.X, stream.y, t).episodes()
    assert episode.total == pytest.approx(200, rel=0.06)


@pytest.mark.parametrize("over", [100, 2000])
def test_a_creeping_fault_is_caught_while_it_is_small(over):
    stream = line(12_000)
    creep = 5 * np.clip((np.arange(12_000) - 10_000) / over, 0, 1)
    alarm = HMSOperator(seed=0).update_many(stream.X, stream.y + creep).alarm
    assert 0 < creep[alarm.argmax()] < 2.5
    assert alarm[creep > 3].all()


def test_a_healthy_stream_that_wanders_sets_a_wider_limit_for_itself():
    stream = wandering(30_000)
    stream.y[25_000:25_100] += 60
    alarm = HMSOperator(seed=0).update_many(stream.X, stream.y).alarm
    assert alarm[2000:25_000].mean() < 0.02
    assert alarm[25_010:25_100].all()


@pytest.mark.parametrize("during", [True, False])
@pytest.mark.parametrize("make", [line, power_curve])
def test_a_fault_is_not_learned_though_a_slow_feature_tells_its_time(make, during):
    n = 5000 if during else 9000
    stream, season = make(n), np.sin(np.arange(n) / 4000)
    stream.y[3500:5000] -= 20
    op = learned(X := np.c_[stream.X, season], stream.y)
    assert np.abs(op.expected(X) - stream.truth)[3500:5000].mean() < 0.7
    index = op.sample().index
    assert not ((index > 3510) & (index < 5000)).any()
    assert not during or op.reservoir().index.min() > 3500


def test_faults_that_come_often_but_at_no_set_time_are_not_learned_either():
    stream, season = power_curve(12_000), np.arange(12_000) / 12_000
    faulty = (np.arange(12_000) % 1500 > 1200) & (np.arange(12_000) > 2000)
    op = learned(X := np.c_[stream.X, season], stream.y - 20 * faulty)
    assert np.abs(op.expected(X) - stream.truth)[faulty].mean() < 0.7


@pytest.mark.parametrize(("option", "records"), [(None, 2000), (300, 300)])
def test_a_change_that_stays_becomes_the_new_normal(option, records):
    stream, op = line(12_000), HMSOperator(seed=0, relearn_after=option)
    change = (20 + 3 * stream.X[:, 0]) * (np.arange(12_000) >= 6000)
    alarm = op.update_many(stream.X, stream.y + change).alarm
    [episode] = op.episodes()
    assert (episode.ended_by, episode.end) == ("new normal", pytest.approx(6000 + records, abs=10))
    assert not alarm[episode.end + 1 :].any()
    assert np.abs(op.expected(stream.X) - stream.truth - change)[6000:].mean() < 0.15


def test_on_a_fast_feed_the_default_waits_for_days_too():
    stream = line(12_000)
    stream.y[8000:] += 20
    assert learned(stream.X, stream.y, times(12_000, minutes=1)).episodes()[-1].end is None


def test_the_baseline_can_be_held_for_good_while_the_line_moves_on():
    stream = line(40_000)
    stream.y[2000:] += 20
    op = learned(stream.X, stream.y, relearn_after=math.inf)
    assert [episode.end for episode in op.episodes()] == [None]
    assert stream.miss(op.expected(stream.X)) < 0.15
    assert op.intercept_ == pytest.approx(25, abs=0.1)


@pytest.mark.parametrize("frozen_features", [True, False])
def test_a_sensor_that_sticks_at_a_plausible_value_is_one_episode(frozen_features):
    stream = line(8000)
    at = 3000 + np.abs(stream.y[3000:3100] - 5).argmin()
    stream.y[at:6500] = stream.y[at]
    if frozen_features:
        stream.X[at:6500] = stream.X[at]
    [episode] = learned(stream.X, stream.y).episodes()
    assert (episode.kind, episode.ended_by) == ("stuck", "recovered")
    assert (episode.start, episode.end) == pytest.approx((at, 6500), abs=30)


def test_a_machine_that_runs_badly_and_then_stops_has_two_episodes():
    stream = power_curve(6000)
    stream.y[4000:4200] -= 20
    stream.y[4200:4500] = -1
    first, second = (one for one in learned(stream.X, stream.y).episodes() if one.start > 1000)
    assert (first.kind, first.ended_by, second.kind) == ("too low", "standstill", "stuck")
    assert (first.total, second.total) == pytest.approx(
        (-4000, (stream.y - stream.truth)[4200:4500].sum()), rel=0.05
    )


@pytest.mark.parametrize("reading", [-9999, np.nan, 0.123])
def test_a_broken_feature_is_named(reading):
    stream = line(6000, d=2)
    X = pd.DataFrame(
        {"switch": np.arange(6000) // 1000 % 2, "flow": stream.X[:, 0], "air": stream.X[:, 1]}
    )
    X.loc[4000:4200, "flow"] += 3
    y = stream.y + stream.slopes[0] * (X.flow - stream.X[:, 0])
    X.loc[4000:4200, "flow"] = reading
    assert [one.kind for one in learned(X, y).episodes()] == ["broken feature: flow"]


def test_the_list_is_bounded_and_counts_what_it_drops():
    stream, index = line(62_000), np.arange(62_000)
    op = learned(stream.X, stream.y + 20 * ((index % 500 < 20) & (index >= 2000)))
    assert (len(op.episodes()), op.stats().episodes_dropped) == (100, 20)
    assert op.episodes()[-1].start == pytest.approx(61_500, abs=10)


def test_a_merge_lists_the_episodes_of_all_parts():
    stream = line(6000)
    stream.y[2900:3000] += 10
    stream.y[5000:5100] -= 10
    parts = [learned(stream.X[rows], stream.y[rows]) for rows in (slice(3000), slice(3000, None))]
    found = [(one.start, one.ended_by) for one in merge(parts).episodes()]
    assert found == [
        (pytest.approx(2900, abs=9), "merged"),
        (pytest.approx(5000, abs=9), "recovered"),
    ]


@pytest.mark.parametrize("value", [0, -1, 2.5, "never", -math.inf])
def test_a_wrong_relearn_after_is_named(value):
    with pytest.raises(ValueError, match="relearn_after"):
        HMSOperator(relearn_after=value)


def test_when_a_fault_ends_the_line_is_back_at_once():
    stream = line(5520)
    stream.y[5000:5500] = 0.1 * stream.y[5000:5500] - 30
    assert learned(stream.X[:5500], stream.y[:5500]).coef_ == pytest.approx(
        stream.slopes / 10, abs=0.1
    )
    assert learned(stream.X, stream.y).coef_ == pytest.approx(stream.slopes, abs=0.15)


def test_a_failure_to_start_is_dated_from_the_morning_and_not_from_the_night_before():
    stream, index = line(8000, d=1), np.arange(8000)
    sun = np.maximum(np.sin(index * np.pi / 50), 0).round(6)
    y = sun * (100 + stream.y - stream.truth)
    y[7000:7050] = 0
    assert learned(sun[:, None], y).episodes()[-1].start == pytest.approx(7000, abs=5)


@pytest.mark.parametrize("kind", ["newest first", "dates alone"])
def test_the_total_holds_where_time_does_not_step_forward(kind):
    stream, t = line(4000), times(4000)
    stream.y[3000:3120] += 10
    t = t[::-1] if kind == "newest first" else t.astype("datetime64[D]")
    assert learned(stream.X, stream.y, t).episodes()[-1].total == pytest.approx(200, rel=0.06)


@pytest.mark.parametrize("make", [line, power_curve])
@pytest.mark.parametrize("first", [2600, 40_000])
def test_a_state_that_the_machine_has_never_been_in_is_learned_and_no_fault(make, first):
    stream, index = make(first + 1500), np.arange(first + 1500)
    boost = (index >= first) & (index % 200 < 50)
    steps = HMSOperator(seed=0).update_many(np.c_[stream.X, boost], stream.y + 100 * boost)
    assert not steps.alarm[first:].any()
    assert np.abs(steps.expected - stream.truth - 100)[boost][50:].mean() < 10


def test_an_alarm_does_not_flicker_while_its_feature_is_out():
    stream = line(6000, d=1)
    load = stream.X[:, 0] + 5 * np.sin(np.arange(6000) / 10)
    y = stream.y + stream.slopes[0] * (load - stream.X[:, 0])
    load[4000:4200] = np.nan
    assert [one.kind for one in learned(load[:, None], y).episodes()] == ["broken feature: 0"]
