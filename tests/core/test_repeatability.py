"""Given a seed, nothing depends on how the stream is cut up."""

import copy
import os
import pickle
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest

from hms_stream import HMSOperator
from tests.core.streams import as_table, eventful, line, saved_bytes

pytestmark = pytest.mark.filterwarnings("ignore:n_sub=40 is too small")

OPTIONS = [
    {},
    {"track": False},
    {"n_sub": 40, "n_pilot": 12, "burn_in": 30, "refit_every": 9},
    {"tau": 2.0, "loss_floor": 0.3, "refit_every": 2000},
]


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("seed", range(3))
def test_any_cuts_and_restarts_give_the_same_bits(options, seed, tmp_path):
    X, y, w = eventful(seed=seed, d=1 + 4 * seed)
    whole, op = HMSOperator(seed=seed, **options), HMSOperator(seed=seed, **options)
    expected = as_table(whole.update_many(X, y, w))
    cuts = np.random.default_rng(seed).integers(len(y), size=40).tolist()
    steps = []
    for k, (a, b) in enumerate(pairwise(sorted([0, 0, 1, 2, 50, *cuts, len(y)]))):
        if k % 2:
            steps += [op.update(X[i], y[i], w[i]) for i in range(a, b)]
        else:
            steps.append(op.update_many(np.asfortranarray(X[a:b]), y[a:b], w[a:b]))
        op.forecast(X[:3]), op.interval(X[:3]), op.stats(), op.sample()
        op.save(tmp_path / "cut")
        op = HMSOperator.load(tmp_path / "cut")
    assert np.array_equal(as_table(*steps), expected, equal_nan=True)
    assert saved_bytes(op, tmp_path) == saved_bytes(whole, tmp_path)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda op: pickle.loads(pickle.dumps(op))])
def test_a_copy_goes_on_alike_even_without_a_seed(duplicate):
    X, y, _ = eventful()
    op = HMSOperator()
    op.update_many(X[:700], y[:700])
    twin = duplicate(op)
    first, second = (as_table(each.update_many(X[700:], y[700:])) for each in (op, twin))
    assert np.array_equal(first, second, equal_nan=True)


def test_the_seed_decides_the_draws():
    stream = line(1000)
    draws = [
        HMSOperator(seed=s).update_many(stream.X, stream.y).accepted for s in (0, 1, None, None)
    ]
    assert len({draw.tobytes() for draw in draws}) == 4


def test_the_forecast_layer_never_steers_the_core():
    X, y, w = eventful()
    tracking, plain = HMSOperator(seed=0), HMSOperator(seed=0, track=False)
    first, second = tracking.update_many(X, y, w), plain.update_many(X, y, w)
    assert np.array_equal(first.accept_probability, second.accept_probability)
    assert np.array_equal(tracking.coef_, plain.coef_)


def test_forecast_and_interval_are_what_the_next_update_reports():
    X, y, _ = eventful(1500)
    op = HMSOperator(seed=0)
    for x, target in zip(X, y, strict=True):
        forecast, (low, high) = op.forecast([x]), op.interval([x])
        step = op.update(x, target)
        assert step.prediction == forecast[0]
        assert (step.low, step.high) == pytest.approx((low[0], high[0]))


def test_it_compiles_where_no_cache_can_be_written_and_gives_the_same_bits(tmp_path):
    (tmp_path / "file").touch()
    nowhere = {
        "NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache"),
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
    }
    code = (
        "import logging; logging.basicConfig(level='INFO')\n"
        "from hms_stream import HMSOperator; from tests.core.streams import eventful\n"
        "op = HMSOperator(seed=0); op.update_many(*eventful()); print(op.coef_.tolist())"
    )
    run = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | nowhere, capture_output=True, text=True
    )
    op = HMSOperator(seed=0)
    op.update_many(*eventful())
    assert run.stdout.strip() == str(op.coef_.tolist()), run.stderr
    assert run.stderr.count("Compiling") == 1


def test_cuts_do_not_matter_on_a_long_steady_stream(tmp_path):
    stream, whole, op = line(60_000, df=2), HMSOperator(seed=0), HMSOperator(seed=0)
    expected, steps = whole.update_many(stream.X, stream.y), []
    for X, y in zip(np.array_split(stream.X, 77), np.array_split(stream.y, 77), strict=True):
        steps.append(op.update_many(X, y))
        op = copy.deepcopy(op)
    assert np.array_equal(as_table(*steps), as_table(expected))
    assert saved_bytes(op, tmp_path) == saved_bytes(whole, tmp_path)
