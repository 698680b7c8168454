"""The chain is the paper's."""

import warnings

import numpy as np
import pytest
from scipy import special, stats

from hms_stream import HMSOperator
from tests.core.streams import line

pytestmark = pytest.mark.filterwarnings("ignore:Acceptance has collapsed")


@pytest.mark.parametrize("loss_floor", [0, 0.5, 1, 3])
def test_losses_and_probabilities_follow_the_formula(loss_floor):
    stream = line(1500, df=2)
    op = HMSOperator(loss_floor=loss_floor, seed=1)
    op.update_many(stream.X[:200], stream.y[:200])
    for x, y in zip(stream.X[200:], stream.y[200:], strict=True):
        pilot, now = op.pilot, op.stats()
        step = op.update(x, y)
        floor = special.huber(now.tau, loss_floor * now.scale)
        assert step.loss == pytest.approx(
            special.huber(now.tau, y - x @ pilot.coef_ - pilot.intercept_)
        )
        ratio = max(step.state_loss, floor) / max(step.loss, floor)
        assert step.accept_probability == pytest.approx(min(1, ratio))


def test_the_state_is_the_last_accepted_record_scored_by_the_present_pilot():
    stream = line(1500, df=2)
    op = HMSOperator(seed=1, refit_every=7)
    op.update_many(stream.X[:200], stream.y[:200])
    for x, y in zip(stream.X[200:], stream.y[200:], strict=True):
        pilot, tau, held = op.pilot, op.stats().tau, op.reservoir().index[-1]
        residual = stream.y[held] - stream.X[held] @ pilot.coef_ - pilot.intercept_
        assert op.update(x, y).state_loss == pytest.approx(special.huber(tau, residual))


def test_observed_acceptance_agrees_with_the_probabilities():
    stream = line(200_000, df=2)
    steps = HMSOperator(seed=2).update_many(stream.X, stream.y)
    p = steps.accept_probability
    for low in np.arange(0, 1, 0.1):
        chosen = (low < p) & (p <= low + 0.1)
        deviation = np.sqrt((p * (1 - p))[chosen].sum())
        assert abs(steps.accepted[chosen].sum() - p[chosen].sum()) < 4 * deviation


def test_the_unfloored_rule_stalls_and_warns_once_with_the_remedy():
    stream = line(100_000, df=2)
    op = HMSOperator(loss_floor=0, seed=0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for X, y in zip(np.split(stream.X, 20), np.split(stream.y, 20), strict=True):
            op.update_many(X, y)
    assert len(caught) == 1
    assert "Set loss_floor to 1" in str(caught[0].message)
    assert op.stats().acceptance_rate < 0.05
    assert op.stats().spectral_gap < 0.05


def test_the_floored_chain_mixes_in_silence():
    stream, op = line(100_000, df=2), HMSOperator(seed=0)
    with warnings.catch_warnings(action="error"):
        op.update_many(stream.X, stream.y)
    assert 0.7 < op.stats().acceptance_rate < 0.9
    assert op.stats().spectral_gap > 0.5


def test_the_reservoir_is_the_last_accepted_records():
    stream, op = line(5000, df=2), HMSOperator(n_sub=300, seed=0)
    steps = op.update_many(stream.X, stream.y)
    reservoir = op.reservoir()
    assert reservoir.index.tolist() == np.flatnonzero(steps.accepted)[-300:].tolist()
    assert np.array_equal(reservoir.X, stream.X[reservoir.index])
    assert np.array_equal(reservoir.y, stream.y[reservoir.index])
    assert np.array_equal(reservoir.accept_probability, steps.accept_probability[reservoir.index])


def test_the_sample_is_even_over_the_stream_across_a_regime_change():
    stream, op = line(100_000), HMSOperator(seed=0)
    stream.y[50_000:] += 100
    op.update_many(stream.X, stream.y)
    index = op.sample().index
    assert len(set(index)) == 1000
    assert stats.kstest(index / 100_000, "uniform").pvalue > 0.001
    assert op.reservoir().index.min() > 50_000


def test_the_warm_up_records_are_offered_once_the_first_pilot_stands():
    stream, op = line(80), HMSOperator(n_pilot=80, seed=0)
    op.update_many(stream.X[:-1], stream.y[:-1])
    assert len(op.reservoir()) == 0
    op.update(stream.X[-1], stream.y[-1])
    assert len(op.reservoir()) == op.stats().accepted > 50


def test_the_burn_in_is_discarded():
    stream, op = line(900), HMSOperator(burn_in=400, seed=0)
    op.update_many(stream.X, stream.y)
    assert len(op.reservoir()) == len(op.sample()) == op.stats().accepted - 400
    assert op.reservoir().index.min() >= 400


def test_tau_follows_the_noise_unless_it_is_fixed():
    stream, free, fixed = line(5000), HMSOperator(seed=0), HMSOperator(tau=0.25, seed=0)
    for op in free, fixed:
        op.update_many(stream.X, 7 * stream.y)
    assert free.stats().tau == pytest.approx(1.345 * 7, rel=0.1)
    assert fixed.stats().tau == 0.25


def test_refit_every_sets_the_number_of_refits():
    stream, op = line(10_100), HMSOperator(refit_every=500, seed=0)
    op.update_many(stream.X, stream.y)
    assert op.stats().refits == 1 + 20
