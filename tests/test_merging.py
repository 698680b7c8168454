import subprocess
import sys
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from hms_stream import HMSOperator, HMSRegressor, merge
from hms_stream.errors import HMSError, HMSWarning

pytestmark = pytest.mark.filterwarnings("error::hms_stream.errors.HMSWarning")

SLOPES = np.linspace(-2, 2, 10)
UNEQUAL = [20_000, 0, 6000, 1000, 300, 100, 30, 1]


def stream(n, seed=0, noise=1.0, slopes=SLOPES):
    rng = np.random.default_rng(seed)
    X = rng.normal(5, 2, size=(n, len(slopes)))
    return X, X @ slopes + 3 + noise * rng.standard_t(2, n)


def learned(X, y, seed=0, **options):
    operator = HMSOperator(seed=seed, **options)
    operator.update_many(X, y)
    return operator


def split(X, y, sizes, **options):
    return [learned(X[a:b], y[a:b], **options) for a, b in pairwise(np.cumsum([0, *sizes]))]


def regressor(X, y, names):
    model = HMSRegressor(seed=0)
    for name in names:  # one at a time, so that the columns are in this order
        model.learn_one({name: X[0, ord(name) - ord("a")]}, None)
    model.learn_many(pd.DataFrame(X, columns=list("abcdefghij")[: X.shape[1]])[list(names)], y)
    return model


def error(operator):
    return np.linalg.norm(operator.coef_ - SLOPES)


def saved(model, path):
    model.save(path)
    return path.read_bytes()


@pytest.mark.parametrize("sizes", [[3000] * 8, UNEQUAL, [100] * 8, [40] * 8], ids=str)
@pytest.mark.parametrize("options", [{}, {"track": False, "refit_every": 700}], ids=str)
def test_eight_parts_are_nearly_as_good_as_one_pass(sizes, options):
    streams = [stream(sum(sizes), seed) for seed in range(6)]
    merged = np.mean([error(merge(split(X, y, sizes, **options))) for X, y in streams])
    assert merged < 1.5 * np.mean([error(learned(X, y, **options)) for X, y in streams])


def test_a_noisy_part_counts_for_little():
    quiet, noisy = learned(*stream(3000, noise=0.05)), learned(*stream(9000, 1, noise=5))
    assert error(merge([noisy, quiet])) < 1.5 * error(quiet) < error(noisy) / 10


def test_each_slope_comes_from_the_part_that_could_see_it():
    parts = []
    for idle in 0, 9:
        X, y = stream(5000, seed=idle)
        y += SLOPES[idle] * (20 - X[:, idle])
        X[:, idle] = 20
        parts.append(learned(X, y))
    assert min(map(error, parts)) > 1
    assert error(merge(parts)) < 0.08


def test_parts_that_cover_different_ranges_merge_and_go_on():
    (X, y), (far_X, far_y) = stream(5000), stream(4000, 1)
    merged = merge([learned(X, y), learned(far_X + 100 * np.eye(10)[0], far_y + 100 * SLOPES[0])])
    assert merged.coef_[0] == pytest.approx(SLOPES[0], abs=0.003)
    merged.update_many(*stream(2000, 2))
    assert error(merged) < 0.06


@pytest.mark.parametrize("size", [2000, 6000])
@pytest.mark.parametrize("broken", [True, False])
def test_a_feature_that_stands_far_off_in_one_part_counts_only_if_it_is_real(size, broken):
    X, y = stream(size, 1)
    if not broken:
        y += SLOPES[0] * (-9999 - X[:, 0])
    X[:, 0] = -9999
    merged = merge([learned(*stream(4000)), learned(X, y)])
    assert error(merged) < 0.08
    merged.update_many(*stream(1500, 2))
    assert error(merged) < 0.08


def test_the_sample_is_an_even_draw_over_all_accepted_records():
    sizes = [9000, 3000, 600, 150]
    X, y = stream(sum(sizes))
    drawn, accepted = np.zeros(4), np.zeros(4)
    for seed in range(25):
        parts = split(X, y, sizes, n_sub=200, seed=seed)
        sample = merge([merge(parts[2:]), merge(parts[:2])]).sample()
        assert len(set(sample.index)) == 200
        drawn += np.histogram((sample.index - 750) % len(y), np.cumsum([0, *sizes]))[0]
        accepted += [part.stats().accepted for part in parts]
    expected = accepted / accepted.sum() * drawn.sum()
    assert (abs(drawn - expected) < 4 * np.sqrt(expected)).all()


@pytest.mark.parametrize("sizes", [UNEQUAL, UNEQUAL[::-1], [150, 200], [30, 40, 90]], ids=str)
def test_indices_and_counts_run_through_the_parts_in_order(sizes):
    X, y = stream(sum(sizes))
    y[7::50] = np.nan
    parts = split(X, y, sizes)
    merged = merge(parts)
    stats = merged.stats()
    assert (stats.records, stats.skipped) == (len(y), np.isnan(y).sum())
    assert stats.outliers == sum(part.stats().outliers for part in parts)
    for rows in merged.sample(), merged.reservoir():
        assert len(rows) == pytest.approx(min(stats.accepted, 1000), rel=0.02)  # far ones aside
        assert (np.diff(rows.index) > 0).all()
        assert np.array_equal(rows.X, X[rows.index])
        assert np.array_equal(rows.y, y[rows.index])


@pytest.mark.parametrize("track", [True, False])
def test_the_result_goes_on_learning_without_forgetting_its_parts(track):
    X, y = stream(80_000)
    merged = merge(split(X, y, [10_000] * 8, track=track))
    before = merged.coef_
    X, y = stream(3000, seed=1)
    steps = merged.update_many(X, y)
    assert np.linalg.norm(merged.coef_ - before) < 0.008
    assert np.median(abs(steps.prediction - (X @ SLOPES + 3))) < 0.1
    merged.update_many(*stream(3000, seed=2, slopes=-SLOPES))
    assert merged.coef_ == pytest.approx(-SLOPES, abs=0.1)


def test_the_first_forecast_is_the_plain_line_whatever_a_part_saw_last():
    X, y = stream(6000, noise=0.01)
    merged = merge(split(X, y + np.sin(np.arange(6000) / 10), [3000, 3000]))
    assert merged.forecast(X[:5]) == pytest.approx(merged.predict(X[:5]))


@pytest.mark.parametrize("sizes", [UNEQUAL, [10, 20], [0, 0]], ids=str)
def test_merging_is_repeatable_leaves_its_parts_alone_and_can_be_saved(sizes, tmp_path):
    path = tmp_path / "state"
    parts = split(*stream(sum(sizes)), sizes)
    before = [saved(part, path) for part in parts]
    merged = merge(iter(parts))
    assert saved(merge(parts), path) == saved(merged, path)
    loaded = HMSOperator.load(path)
    X, y = stream(1500, seed=1)
    assert np.array_equal(merged.update_many(X, y).prediction, loaded.update_many(X, y).prediction)
    assert [saved(part, path) for part in parts] == before


def test_a_lone_part_is_copied(tmp_path):
    part = learned(*stream(1234))
    for parts in [part], [HMSOperator(), part, HMSOperator()]:
        assert merge(parts) is not part
        assert saved(merge(parts), tmp_path / "a") == saved(part, tmp_path / "b")


@pytest.mark.parametrize(
    "options",
    [
        {"track": False},
        {"burn_in": 5000},
        {"n_pilot": 1},
        {"n_pilot": 9000},
        {"refit_every": 10**6},
    ],
    ids=str,
)
def test_options_that_only_say_how_to_go_on_may_differ(options):
    plain, other = learned(*stream(3000)), learned(*stream(4000, 1), **options)
    assert error(merge([plain, other])) < 0.12


def test_noiseless_parts_merge_exactly():
    assert error(merge(split(*stream(4000, noise=0), [3000, 950, 50]))) < 1e-6


def test_regressors_merge_by_name(tmp_path):
    X, y = stream(12_000, slopes=np.array([1.0, 2.0, 3.0, -1.0]), noise=0.3)
    X[:5000, 3], y[:5000] = 5, y[:5000] + X[:5000, 3] - 5
    parts = [
        regressor(X[:5000], y[:5000], "abc"),
        regressor(X[5000:9000], y[5000:9000], "dcba"),
        regressor(X[9000:9050], y[9000:9050], "bdac"),
        HMSRegressor(),
    ]
    merged = merge(parts)
    expected = pytest.approx({"a": 1, "b": 2, "c": 3, "d": -1}, abs=0.02)
    assert isinstance(merged, HMSRegressor)
    assert merged.weights == expected
    assert merged.predict_one({"a": 5, "b": 5, "c": 5, "d": 5}) == pytest.approx(28, abs=0.1)
    merged.save(tmp_path / "model")
    merged = HMSRegressor.load(tmp_path / "model")
    merged.learn_many(pd.DataFrame(X[9050:], columns=list("abcd")), y[9050:])
    assert merged.weights == expected


def test_a_category_that_a_part_never_saw_was_zero_there():
    rng, parts = np.random.default_rng(0), []
    for category, effect in ("red", 4), ("blue", -6):
        parts.append(model := HMSRegressor(seed=0))
        for x, on, noise in rng.normal(size=(1500, 3)):
            indicator = {category: 1} if on > -0.5 else {}
            model.learn_one({"x": x} | indicator, x + effect * len(indicator) + 0.2 * noise)
    merged = merge(parts)
    assert merged.weights == pytest.approx({"x": 1, "red": 4, "blue": -6}, abs=0.06)
    assert merged.predict_one({"x": 0, "blue": 1}) == pytest.approx(-6, abs=0.06)


@pytest.mark.parametrize("size", [80, 300, 5000])
@pytest.mark.parametrize(("slopes", "offset"), [(-SLOPES, 0), (SLOPES, 20)])
def test_a_part_from_another_process_is_named_in_a_warning(size, slopes, offset):
    X, y = stream(size, 1, slopes=slopes)
    with pytest.warns(HMSWarning, match="disagree.*part 1"):
        merge([learned(*stream(5000)), learned(X, y + offset)])


@pytest.mark.parametrize("size", [200, 2000])
def test_a_small_part_that_is_far_off_is_left_out_and_named_alone(size):
    X, y = stream(24_000 + size)
    y[-size:] = -9999
    with pytest.warns(HMSWarning, match="fits part 8 poorly"):
        assert error(merge(split(X, y, [3000] * 8 + [size]))) < 0.05


def test_a_dead_sensor_does_not_win_by_its_perfect_fit():
    X, y = stream(21_000)
    y[-1000:] = 0
    with pytest.warns(HMSWarning, match="part 2"):
        assert error(merge(split(X, y, [10_000, 10_000, 1000]))) < 0.4


@pytest.mark.parametrize("options", [{"n_sub": 500}, {"tau": 2.0}, {"loss_floor": 0.5}], ids=str)
def test_options_that_define_the_sample_must_agree(options):
    X, y = stream(200)
    with pytest.raises(HMSError, match=rf"part 2 \({next(iter(options))}: .* with part 1"):
        merge([learned(X, y), learned(X, y), learned(X, y, **options)])


def test_parts_that_cannot_be_combined_are_refused_by_name():
    X, y = stream(200)
    operator = learned(X, y)
    for parts, message in [
        ([], "nothing to merge"),
        (operator, "takes a list"),
        ([operator, learned(X[:, :3], y)], r"part 1 \(features: 3\) with part 0 \(features: 10\)"),
        ([operator, HMSRegressor()], r"part 1 \(kind: HMSRegressor\)"),
        ([operator, "saved.hms"], r"part 1 \(kind: str\)"),
        ([regressor(X, y, "ab"), regressor(X, y, "cd")], "part 1.*'c', 'd'.*none in common"),
    ]:
        with pytest.raises(HMSError, match=message):
            merge(parts)


def test_merging_operators_does_not_load_river():
    code = (
        "import sys, hms_stream as h; h.merge([h.HMSOperator()]); assert 'river' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
