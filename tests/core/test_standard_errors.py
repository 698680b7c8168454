import numpy as np
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter

from hms_stream import HMSOperator
from tests.core.streams import learned, line


@pytest.mark.parametrize("n", [500, 12_000])
@pytest.mark.parametrize(("df", "memory"), [(100, 0), (2, 0), (100, 0.9), (2, 0.7)])
def test_two_of_them_cover_the_truth_about_95_times_in_100(df, memory, n):
    covered = []
    for seed in range(50):
        stream = line(n, d=6, seed=seed, df=df)
        X, noise = (
            lfilter([1], [1, -memory], v, axis=0) for v in (stream.X, stream.y - stream.truth)
        )
        op = learned(X, X @ stream.slopes + noise)
        covered.append(np.abs(op.coef_ - stream.slopes) < 1.96 * op.coef_stderr_)
    assert 0.90 <= np.mean(covered) <= 0.99


def test_they_are_a_little_above_those_of_a_huber_fit_on_all_records():
    stream = line(20_000, df=3)
    on_all = sm.RLM(stream.y, sm.add_constant(stream.X)).fit().bse[1:]
    assert learned(stream.X, stream.y).coef_stderr_ / on_all == pytest.approx(1.35, abs=0.3)


def test_they_are_unknown_in_the_warm_up_and_for_a_constant():
    stream = line(1000, d=2)
    assert len(HMSOperator().coef_stderr_) == 0
    assert np.isnan(learned(stream.X[:50], stream.y[:50]).coef_stderr_).all()
    errors = learned(np.c_[stream.X, np.ones(1000)], stream.y).coef_stderr_
    assert np.isnan(errors).tolist() == [False, False, True]
