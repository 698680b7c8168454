import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

from hms_stream import fit_batch
from hms_stream.batch import chain
from hms_stream.errors import HMSError

SLOPES = np.array([2.0, -3.0, 0.5, 1.0])
LITERAL = {"loss_floor": 0, "pilot": "ols", "fit_intercept": False}


def data(n=50_000, intercept=7.0, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, len(SLOPES)))
    return X, X @ SLOPES + intercept + rng.standard_t(2, n)


def error(fit):
    return np.linalg.norm(fit.coef_ - SLOPES)


class Watched:
    """An array store that gives rows on request, as h5py does, and notes which."""

    def __init__(self, array):
        self.array, self.shape, self.dtype, self.seen = array, array.shape, array.dtype, set()

    def __getitem__(self, rows):
        assert (np.diff(rows) > 0).all()
        self.seen.update(rows.tolist())
        return self.array[rows]


@pytest.mark.parametrize("options", [{}, {"tau": 0.7}, {"fit_intercept": False}, LITERAL])
def test_the_result_is_scipys_huber_fit_on_the_sample(options):
    intercept = options.get("fit_intercept", True)
    X, y = data(2000, intercept=7.0 * intercept)
    fit = fit_batch(X, y, n_sub=200, seed=0, **options)
    design = np.c_[np.full(200, intercept), X[fit.indices]]
    expected = least_squares(
        lambda line: y[fit.indices] - design @ line,
        np.zeros(5),
        loss="huber",
        f_scale=fit.tau,
        ftol=1e-14,
        xtol=1e-14,
    ).x
    assert fit.coef_ == pytest.approx(expected[1:], abs=1e-5)
    assert fit.intercept_ == pytest.approx(expected[0] * intercept, abs=1e-5)


def test_the_literal_chain_accepts_rows_as_often_as_the_papers_rule_says():
    y = np.array([-4.0, -2.0, -1.0, 1.0, 2.0, 4.0])  # so the pilot is 0, and these are residuals
    fit = fit_batch(np.ones((6, 1)), y, n_sub=60_000, tau=1.5, seed=0, **LITERAL)
    loss = np.where(abs(y) < 1.5, y**2 / 2, 1.5 * abs(y) - 1.5**2 / 2)
    accept = np.minimum(1, loss[:, None] / loss)
    moves = np.histogram2d(fit.indices[:-1], fit.indices[1:], 6)[0]
    assert moves / moves.sum(1)[:, None] == pytest.approx(
        accept / accept.sum(1)[:, None], abs=0.025
    )


def test_burn_in_discards_the_first_acceptances():
    X, y = data()
    whole = fit_batch(X, y, n_sub=500, n_pilot=300, seed=0)
    burnt = fit_batch(X, y, n_sub=300, n_pilot=300, burn_in=200, seed=0)
    assert np.array_equal(burnt.indices, whole.indices[200:])


def test_a_stalled_chain_stops_with_a_remedy(monkeypatch):
    monkeypatch.setattr(chain, "MAX_DRAWS", 100_000)
    with pytest.raises(HMSError, match=r"stalled.* in 200,000 draws. Set loss_floor to 1"):
        fit_batch(*data(intercept=0), seed=0, **LITERAL)


def test_only_drawn_rows_are_read():
    X, y = map(Watched, data(200_000))
    fit = fit_batch(X, y, seed=0)
    assert len(X.seen) == len(y.seen) == fit.rows_read < 2500
    assert set(fit.indices) <= X.seen


def test_a_table_far_larger_than_memory_is_never_converted():
    X = np.broadcast_to(np.float32(1), (10**12, 1))
    fit = fit_batch(X, np.broadcast_to(np.int8(3), 10**12), fit_intercept=False, seed=0)
    assert fit.coef_ == pytest.approx([3])


def test_every_kind_of_container_gives_the_same_bits(tmp_path):
    X, y = data(3000)
    np.save(tmp_path / "X.npy", X)
    expected = fit_batch(X, y, seed=1).coef_
    index = np.arange(3000)[::-1]
    for table, target in [
        (np.load(tmp_path / "X.npy", mmap_mode="r"), y),
        (np.asfortranarray(X), y),
        (X.tolist(), y.tolist()),
        (pd.DataFrame(X, index), pd.Series(y, index)),
    ]:
        assert np.array_equal(fit_batch(table, target, seed=1).coef_, expected)
    with threadpool_limits(1):
        assert np.array_equal(fit_batch(X, y, seed=1).coef_, expected)
    assert not np.array_equal(fit_batch(X, y, seed=2).coef_, expected)


@pytest.mark.parametrize("share", [0.05, 0.95])
def test_rows_with_missing_values_are_passed_over_and_counted(share):
    X, y = data()
    bad = np.flatnonzero(np.random.default_rng(1).random(len(y)) < share)
    X[bad[::3], 1], X[bad[1::3], 2], y[bad[2::3]] = np.nan, np.inf, np.nan
    fit = fit_batch(X, y, seed=0)
    assert error(fit) < 0.25
    assert len(fit.indices) == 1000
    assert not np.isin(fit.indices, bad).any()
    assert fit.skipped / fit.rows_read == pytest.approx(share, abs=0.02)


@pytest.mark.parametrize("seed", range(5))
def test_fault_codes_in_the_target_and_a_feature_do_no_harm(seed):
    X, y = data(seed=seed)
    y[::5], X[1::10, 0] = -9999, -9999
    fit = fit_batch(X, y, seed=seed)
    assert error(fit) < 0.25
    assert fit.intercept_ == pytest.approx(7, abs=0.2)


def test_units_and_idle_columns_do_not_matter():
    X, y = data()
    units = np.array([1e-6, 1.0, 1e6, 1.0])
    odd = np.c_[X * units + [0, 1e8, 0, 0], np.ones(len(X)), X[:, 3]]
    plain, fit = fit_batch(X, y, seed=0), fit_batch(odd, y, seed=0)
    expected = X[:50] @ plain.coef_ + plain.intercept_
    assert odd[:50] @ fit.coef_ + fit.intercept_ == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("options", [{}, {"tau": "grid"}, {"tau": "paper"}, {"rounds": 3}])
def test_exact_and_constant_targets_are_fitted_exactly(options):
    X = data(30)[0]
    assert fit_batch(X, X @ SLOPES + 1, seed=0, **options).coef_ == pytest.approx(SLOPES)
    flat = fit_batch(X, np.full(30, 4.0), seed=0, **options)
    assert (flat.intercept_, *flat.coef_) == pytest.approx([4, 0, 0, 0, 0], abs=1e-9)


def test_rounds_cut_the_error():
    X, y = data()
    one, six = ([error(fit_batch(X, y, rounds=r, seed=s)) for s in range(10)] for r in (1, 6))
    assert np.mean(six) < 0.7 * np.mean(one)


def test_the_rules_for_tau_follow_their_definitions():
    X = data()[0]
    y = X @ SLOPES + np.random.default_rng(1).normal(scale=2, size=len(X))
    taus = {rule: fit_batch(X, y, tau=rule, seed=0).tau for rule in (None, "mad", "paper", 0.3)}
    assert taus[None] == taus["mad"] == pytest.approx(1.345 * 2, rel=0.12)
    assert taus["paper"] == pytest.approx(y.std() * np.sqrt(1000 / np.log(1000)), rel=0.08)
    assert taus[0.3] == 0.3


def test_the_grid_picks_a_small_tau_only_where_outliers_call_for_it():
    X = data()[0]
    rng = np.random.default_rng(1)
    light, heavy = rng.uniform(-1, 1, len(X)), rng.standard_cauchy(len(X))

    def picked(noise):
        """As a multiple of the MAD rule's. The chain is open, so that only tau resists."""
        taus = [
            [fit_batch(X, noise, n_sub=200, loss_floor=1e6, tau=t, seed=s).tau for s in range(15)]
            for t in ("grid", "mad")
        ]
        return np.median(np.divide(*taus))

    assert picked(heavy) < 0.9 < picked(light)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_sub": 0}, "n_sub must be"),
        ({"n_sub": 4}, "n_sub=4 rows cannot determine 5"),
        ({"n_pilot": 2}, "n_pilot=2 rows cannot determine 5"),
        ({"burn_in": 10**12}, "burn_in must be"),
        ({"tau": -1}, "tau must be"),
        ({"tau": "best"}, "tau must be a number or one of"),
        ({"loss_floor": np.nan}, "loss_floor must be"),
        ({"pilot": "lad"}, "pilot must be"),
        ({"rounds": 0}, "rounds must be"),
        ({"fit_intercept": "no"}, "fit_intercept must be"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(HMSError, match=message):
        fit_batch(*data(100), **options)


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        (np.ones(5), np.ones(5), "X must have the shape"),
        (np.ones((0, 2)), np.ones(0), "with some rows"),
        (np.ones((5, 2)), np.ones(4), "y must have the shape"),
        (np.full((5, 2), "a"), np.ones(5), "X must be an array of real numbers"),
        (np.full((5, 2), np.nan), np.ones(5), "None of 5 rows drawn is usable"),
        (np.ones((2, 3)), np.ones(2), "Only 2 rows"),
        (np.ones((2, 3000)), np.ones(2), "past the limit"),
    ],
)
def test_bad_data_is_refused(X, y, message):
    with pytest.raises(HMSError, match=message):
        fit_batch(X, y)


def test_a_machine_that_is_mostly_at_rest_is_learned_from_its_running_hours():
    rng = np.random.default_rng(0)
    running = rng.random(30_000) < 0.3
    X = rng.normal(10, 2, (30_000, 4)) * running[:, None]
    y = X @ SLOPES + rng.normal(size=30_000) * running
    assert fit_batch(X, y, seed=0).coef_ == pytest.approx(SLOPES, abs=0.15)
