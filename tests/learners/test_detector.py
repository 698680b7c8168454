import numpy as np
import pytest
from river import anomaly, base, checks

from hms_stream import HMSAnomalyDetector, HMSOperator
from tests.core.streams import line, wandering
from tests.learners.test_regressor import records, trained


class Shielded(base.Regressor):
    """Notes which targets get through to it."""

    def __init__(self):
        self.seen = set()

    def learn_one(self, x, y):
        self.seen.add(y)

    def predict_one(self, x):
        return 0.0


def passed_on(stream, protect):
    shield = anomaly.QuantileFilter(
        HMSAnomalyDetector(seed=0), q=0.95, protect_anomaly_detector=protect
    )
    model = Shielded()
    trained(records(stream), shield | model)
    return np.isin(stream.y, list(model.seen))


def test_it_is_a_river_detector():
    assert isinstance(HMSAnomalyDetector(), base.SupervisedAnomalyDetector)
    checks.check_estimator(HMSAnomalyDetector())


def test_the_score_is_in_robust_deviations_and_agrees_with_the_outlier_flag():
    stream, detector, scores = line(5000), HMSAnomalyDetector(seed=0), []
    stream.y[::97] += 10
    for x, y in records(stream):
        scores.append(detector.score_one(x, y))
        detector.learn_one(x, y)
    flags = HMSOperator(seed=0).update_many(stream.X, stream.y).outlier
    assert not any(scores[:100])
    assert np.median(scores[1000:]) == pytest.approx(0.6745, rel=0.06)
    assert np.array_equal(np.greater(scores, 4)[100:], flags[100:])
    assert detector.score_one(x, None) == 0


def test_a_record_scores_the_same_just_after_it_is_learned():
    detector = HMSAnomalyDetector(seed=0)
    for x, y in records(wandering(500)):
        before = detector.score_one(x | {"gone": float("nan")}, y)
        detector.learn_one(x | {"gone": float("nan")}, y)
        assert detector.score_one(x | {"gone": float("nan")}, y) == before


@pytest.mark.parametrize("make", [line, wandering])
def test_an_unprotected_filter_stops_spikes_and_gets_over_a_shift(make):
    stream = make(6000)
    spiked = stream.rng.random(6000) < 0.01
    stream.y += 100 * spiked + 40 * (np.arange(6000) >= 3000)
    passed = passed_on(stream, protect=False)
    assert passed[500:][spiked[500:]].mean() < 0.03
    assert passed[3300:].mean() > 0.9


def test_a_protected_filter_is_locked_out_by_a_shift():
    stream = line(3200)
    stream.y[3000:] += 40
    assert passed_on(stream, protect=True)[3000:].mean() < 0.5
