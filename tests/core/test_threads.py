"""Calls on one model are safe from any thread."""

import copy
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from hms_stream import HMSAnomalyDetector, HMSOperator, HMSRegressor, merge
from tests.core.streams import line

THREADS, RECORDS = 4, 6000


@pytest.fixture(autouse=True)
def frequent_switches():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


def together(work):
    with ThreadPoolExecutor(THREADS) as pool:
        list(pool.map(lambda k: work(range(k, RECORDS, THREADS)), range(THREADS)))


@pytest.mark.parametrize("kind", [HMSRegressor, HMSAnomalyDetector])
def test_no_record_is_lost_while_features_arrive(kind):
    stream, model = line(RECORDS, d=3), kind(seed=0)

    def work(rows):
        for i in rows:
            x = dict(enumerate(stream.X[i].tolist())) | {f"late {i // 1500}": 0.0}
            model.predict_one(x) if kind is HMSRegressor else model.score_one(x, stream.y[i])
            model.learn_one(x, stream.y[i])

    together(work)
    assert model.stats().records == RECORDS
    assert [model.weights[j] for j in range(3)] == pytest.approx(stream.slopes, abs=0.1)


@pytest.mark.parametrize("way", ["save", "pickle", "deepcopy", "merge"])
def test_a_copy_taken_while_others_learn_is_whole(way, tmp_path):
    stream, op = line(RECORDS, d=3), HMSOperator(seed=0)

    def copied(name):
        if way == "save":
            op.save(tmp_path / name)
            return HMSOperator.load(tmp_path / name)
        ways = {"pickle": lambda: pickle.loads(pickle.dumps(op)), "merge": lambda: merge([op])}
        return ways.get(way, lambda: copy.deepcopy(op))()

    def work(rows):
        for i in rows:
            op.update(stream.X[i], stream.y[i])
            if i > 1000 and i % 101 == 0:
                other = copied(str(i))
                assert other.coef_ == pytest.approx(stream.slopes, abs=0.5)
                assert other.sample().index.max() < other.stats().records

    together(work)
    assert op.stats().records == RECORDS
