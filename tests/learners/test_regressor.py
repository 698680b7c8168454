import math
import pickle
import random

import numpy as np
import pandas as pd
import polars as pl
import pytest
from river import base, checks, compose, datasets, evaluate, linear_model, metrics, preprocessing

from hms_stream import HMSOperator, HMSRegressor
from tests.core.streams import eventful, line, saved_bytes, wandering


def records(stream):
    for row, y in zip(stream.X.tolist(), stream.y.tolist(), strict=True):
        yield dict(zip("abcde", row, strict=False)), y


def trained(pairs, model=None):
    model = HMSRegressor(seed=0) if model is None else model
    for x, y in pairs:
        model.learn_one(x, y)
    return model


@pytest.mark.parametrize("options", [{}, {"n_sub": 50, "n_pilot": 15, "refit_every": 10}])
def test_it_passes_rivers_checks_with_no_skips(options):
    model = HMSRegressor(**options)
    assert isinstance(model, base.MiniBatchRegressor)
    assert not model._unit_test_skips()
    checks.check_estimator(model)


def test_it_gives_the_operators_own_figures():
    X, y, w = eventful()
    X[0] = 0.5  # all names come at once, as all columns do
    model, predictions = HMSRegressor(seed=3), []
    for row, target, weight in zip(X, y, w, strict=True):
        x = dict(enumerate(row))
        predictions.append(model.predict_one(x))
        model.learn_one(x, target, w=weight)
    assert predictions == HMSOperator(seed=3).update_many(X, y, w).prediction.tolist()


@pytest.mark.parametrize("library", [pd, pl])
def test_frames_give_the_same_bits_as_records(library, tmp_path):
    X, y, w = eventful(1500)
    X[:700, 1] = np.nan
    one, many = HMSRegressor(seed=0), HMSRegressor(seed=0)
    for row, target, weight in zip(X, y, w, strict=True):
        one.learn_one(dict(zip("abc", row, strict=True)), target, weight)
    for part in np.array_split(np.arange(1500), 4):
        frame = library.DataFrame({name: X[part, "abc".index(name)] for name in "cab"})
        many.learn_many(frame, library.Series(y[part]), library.Series(w[part]))
    assert saved_bytes(one, tmp_path) == saved_bytes(many, tmp_path)
    predictions = many.predict_many(frame)
    assert isinstance(predictions, library.Series)
    assert predictions.to_list()[-1] == one.predict_one(dict(zip("abc", X[-1], strict=True)))


def test_frames_may_hold_nulls_booleans_and_any_index():
    columns = {"a": pd.array([1, None, 3], "Int64"), "b": [True, False, True], "c": [None] * 3}
    frame, model = pd.DataFrame(columns, index=[7, 8, 9]), HMSRegressor()
    model.learn_many(frame, pd.Series([1, pd.NA, 2]))
    model.learn_many(pl.DataFrame({"a": [None, 2], "b": [None, True]}), pl.Series([None, 1.0]))
    model.learn_many(frame[:0], pd.Series([], dtype=float))
    assert (model.stats().records, model.stats().skipped) == (5, 2)
    assert model.predict_many(frame).index.tolist() == [7, 8, 9]
    assert model.predict_many(frame[[]]).notna().all()


def test_features_may_come_go_shuffle_and_be_missing():
    stream, rng, model = line(8000), random.Random(0), HMSRegressor(seed=0)
    for i, (x, y) in enumerate(records(stream)):
        if i < 2000:
            del x["a"]
        if 3000 < i < 3500:
            del x["b"]
        if rng.random() < 0.05:
            x[rng.choice("cde")] = rng.choice([None, math.nan, math.inf, pd.NA, 10**400])
        x = dict(rng.sample(list(x.items()), len(x)))
        assert math.isfinite(model.predict_one(x | {"never learned": 1}))
        model.learn_one(x, y)
    assert model.feature_names == ["b", "c", "d", "e", "a"]
    assert [model.weights[name] for name in "abcde"] == pytest.approx(stream.slopes, abs=0.15)


def test_a_vanished_sensor_counts_as_its_usual_value_and_not_as_zero():
    stream = line(2000, d=2)
    stream.X += 1000
    assert trained(records(stream)).predict_one({}) == pytest.approx(5, abs=0.5)


@pytest.mark.parametrize("text", [b"x", [1], pd.Timestamp(0)])
def test_what_is_neither_number_nor_text_is_refused_by_name_and_changes_nothing(text, tmp_path):
    model = trained(records(line(50, d=2)))
    before = saved_bytes(model, tmp_path)
    for call in (
        lambda: model.learn_one({"a": 1, "b": text}, 1),
        lambda: model.learn_one({"new": 1, "b": text}, 1),
        lambda: model.predict_one({"a": 1, "b": text}),
        lambda: model.learn_many(pd.DataFrame({"a": [1], "b": [text]}), pd.Series([1])),
    ):
        with pytest.raises(ValueError, match=r"'b'.*Discard"):
            call()
    with pytest.raises(ValueError, match="target"):
        model.learn_one({"a": 1, "b": 2}, text)
    assert saved_bytes(model, tmp_path) == before


def test_too_many_names_are_refused_whole():
    model = trained(records(line(50, d=2)))
    with pytest.raises(ValueError, match="limit of 2,048"):
        model.learn_one(dict.fromkeys(range(2047), 1.0), 1)
    assert model.feature_names == ["a", "b"]


@pytest.mark.parametrize("drop_zeros", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_one_hot_categories_keep_their_effects_rare_and_late_ones_too(drop_zeros, seed):
    effects, rng = {"oil": 0, "gas": 8, "coal": -20, "late": 50}, random.Random(seed)
    encoder = compose.Select("fuel") | preprocessing.OneHotEncoder(drop_zeros=drop_zeros)
    model = (compose.Select("load") + encoder) | HMSRegressor(seed=0)
    for i in range(8000):
        fuel = rng.choices(list(effects), [60, 38, 2, 5 * (i > 4000)])[0]
        x = {"fuel": fuel, "load": rng.uniform(0, 10)}
        model.learn_one(x, 2 * x["load"] + effects[fuel] + rng.gauss(0, 1))
    predictions = {fuel: model.predict_one({"fuel": fuel, "load": 0}) for fuel in effects}
    assert predictions == pytest.approx(effects, abs=0.6)


@pytest.mark.parametrize("delay", [None, 100])
@pytest.mark.parametrize("scaled", [False, True])
def test_progressive_validation(delay, scaled):
    model = HMSRegressor(seed=0)
    model = preprocessing.StandardScaler() | model if scaled else model
    mae = evaluate.progressive_val_score(records(line(6000)), model, metrics.MAE(), delay=delay)
    assert mae.get() < 0.95  # the noise alone gives 0.80


def test_it_beats_rivers_regression_on_rivers_own_data():
    peer = preprocessing.StandardScaler() | linear_model.LinearRegression(intercept_lr=0.1)
    ours, theirs = (
        evaluate.progressive_val_score(datasets.TrumpApproval(), model, metrics.MAE()).get()
        for model in (HMSRegressor(seed=0), peer)
    )
    assert ours < theirs / 2


def test_the_interval_is_the_operators():
    model = trained(records(line(2000, d=2)))
    interval = model.predict_one({"a": 1, "b": 2}, with_interval=True)
    assert [interval.lower, interval.upper] == pytest.approx(
        np.ravel(model.operator.interval([1, 2]))
    )


def test_debug_one_adds_up_to_the_prediction():
    model, x = trained(records(wandering(2000))), {"a": 1, "b": None}
    rows = [row.split() for row in model.debug_one(x).splitlines()[1:]]
    assert {row[0] for row in rows} == {"a", "b", "c", "Intercept", "Tracking"}
    assert sum(float(row[-1]) for row in rows) == pytest.approx(model.predict_one(x), abs=1e-4)


def test_samples_carry_the_names():
    stream = line(500, d=2)
    model = trained(records(stream))
    for sample in model.sample(), model.reservoir():
        assert sample.feature_names == ("a", "b")
        assert np.array_equal(sample.X, stream.X[sample.index])


def test_saved_and_pickled_models_go_on_alike_with_names_of_any_kind(tmp_path):
    names = ["é", 7, ("pair", 1), "flag"]
    pairs = [
        (dict(zip(names, [*x.values(), 1][: 3 + (y > 5)], strict=False)), y)
        for x, y in records(line(600, d=3))
    ]
    model = trained(pairs[:300], HMSRegressor(n_sub=80, track=False))
    model.save(tmp_path / "model")
    twins = HMSRegressor.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))
    expected = saved_bytes(trained(pairs[300:], model), tmp_path)
    for twin in twins:
        assert saved_bytes(trained(pairs[300:], twin), tmp_path) == expected
        assert (twin.n_sub, twin.weights) == (80, model.weights)


def test_a_row_of_a_frame_is_a_record():
    pairs = list(records(line(300)))
    assert trained((pd.Series(x), y) for x, y in pairs).weights == trained(pairs).weights


def test_debug_one_marks_a_broken_feature_as_filled_in():
    table = trained(records(line(500, d=2))).debug_one({"a": 1.0, "b": -9999})
    assert ("b (filled in)" in table, "a (filled in)" in table, "9,999" in table) == (
        True,
        False,
        False,
    )
