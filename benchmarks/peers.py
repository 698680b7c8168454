"""River's learners, run live. Each record is predicted before it is learned."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from river import base, compose, linear_model, optim, preprocessing

from benchmarks.streams import Stream

DEFAULTS, LAST_VALUE = "River's defaults", "the last value"


def huber_pipeline() -> compose.Pipeline:
    return preprocessing.StandardScaler() | linear_model.LinearRegression(loss=optim.losses.Huber())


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
