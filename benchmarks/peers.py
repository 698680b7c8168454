"""River's learners and LightGBM, run live. Each record is predicted before it is learned."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
from river import base, compose, linear_model, optim, preprocessing, tree

from benchmarks.streams import Stream

DEFAULTS, LAST_VALUE = "River's defaults", "the last value"
BOOSTED_ROWS = 20_000


def huber_pipeline() -> compose.Pipeline:
    return preprocessing.StandardScaler() | linear_model.LinearRegression(loss=optim.losses.Huber())


def hoeffding_pipeline() -> compose.Pipeline:
    return preprocessing.StandardScaler() | tree.HoeffdingTreeRegressor()


def learners() -> Iterator[tuple[str, base.Regressor]]:
    """To go behind a StandardScaler: the defaults, and twelve settings with the Huber loss."""
    yield DEFAULTS, linear_model.LinearRegression()
    for rate, quick, scaled in product((0.003, 0.01, 0.03), (False, True), (False, True)):
        level_rate = 0.5 if quick else rate
        learner = linear_model.LinearRegression(
            optimizer=optim.SGD(rate), loss=optim.losses.Huber(1.0), intercept_lr=level_rate
        )
        if scaled:
            learner = preprocessing.TargetStandardScaler(learner)
        yield f"Huber {rate}, {level_rate}{', scaled y' if scaled else ''}", learner


def as_records(X: np.ndarray) -> list[dict[str, float]]:
    names = [f"x{j}" for j in range(X.shape[1])]
    return [dict(zip(names, row, strict=True)) for row in X.tolist()]


def peer_errors(stream: Stream, delay: int = 0) -> dict[str, float]:
    """With a `delay`, a record is learned only after that many more have been predicted."""
    scaler, models = preprocessing.StandardScaler(), dict(learners())
    records, targets = as_records(stream.X), stream.y.tolist()
    predictions = np.empty((len(records), len(models)))
    for i, record in enumerate(records):
        x = scaler.transform_one(record)  # one scaler serves all, as it would each
        predictions[i] = [model.predict_one(x) for model in models.values()]
        if i >= delay:
            scaler.learn_one(records[i - delay])
            x = scaler.transform_one(records[i - delay])
            for model in models.values():
                model.learn_one(x, targets[i - delay])
    errors = dict(zip(models, map(stream.error, predictions.T), strict=True))
    return errors | {LAST_VALUE: stream.error(np.roll(stream.y, delay + 1))}


def hoeffding_error(stream: Stream) -> float:
    model, predictions = hoeffding_pipeline(), []
    for x, y in zip(as_records(with_calendar(stream)), stream.y.tolist(), strict=True):
        predictions.append(model.predict_one(x))
        model.learn_one(x, y)
    return stream.error(np.array(predictions))


def with_calendar(stream: Stream) -> np.ndarray:
    if stream.t is None:
        return stream.X
    clock = pd.DatetimeIndex(stream.t)
    return np.c_[stream.X, clock.hour + clock.minute / 60, clock.dayofweek]


def boosted(X: np.ndarray, y: np.ndarray, later: np.ndarray) -> np.ndarray:
    import lightgbm

    settings = {"objective": "l1", "verbose": -1, "num_threads": 1, "min_data_in_leaf": 10}
    return lightgbm.train(settings, lightgbm.Dataset(X, y), 100).predict(later)


def boosted_error(stream: Stream) -> float:
    """With lags, steps and the calendar, on the target or on its step, whichever does better."""
    y, X = stream.y, stream.X
    last, before = np.r_[y[0], y[:-1]], np.r_[y[0], y[0], y[:-2]]
    inputs = np.c_[with_calendar(stream), np.diff(X, axis=0, prepend=X[:1]), last, last - before]
    errors = []
    for base_value in np.zeros(len(y)), last:
        predictions, start = last.copy(), 100
        while start < len(y):
            past, ahead = (
                slice(max(start - BOOSTED_ROWS, 0), start),
                slice(start, min(int(1.5 * start), start + 5000)),
            )
            predictions[ahead] = base_value[ahead] + boosted(
                inputs[past], (y - base_value)[past], inputs[ahead]
            )
            start = ahead.stop
        errors.append(stream.error(predictions))
    return min(errors)
