"""Small models at the moments that are hardest to carry into a new format.

Each learns the start of its stream before it is saved, and the rest in the tests.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hms_stream import HMSAnomalyDetector, HMSOperator, HMSRegressor

LATER = 4000


def healthy(X, y, noise):
    """Leaves y = 2a - 3b + 5 + noise as it is. The others change it in place."""


def random_walk(X, y, noise):
    y += 0.5 * np.cumsum(noise) - noise


def stuck(X, y, noise):
    y[580:620] = 77.0


def new_regime(X, y, noise):
    y[400:] += 10 + 4 * X[400:, 0]


def at_rest(X, y, noise):
    y[:1500] *= np.arange(1500) % 10 == 9


def late_and_sparse(X, y, noise):
    y[:200] += 3 * X[:200, 1]
    X[:200, 1] = np.nan
    y += 4 * X[:, 2]


@dataclass(frozen=True)
class Moment:
    saved_at: int = 600
    change: Callable = healthy
    kind: type = HMSOperator
    options: dict = field(default_factory=dict)
    slopes: tuple = (2, -3)  # at the stream's end; a third is that of an indicator
    pickled: bool = False

    def stream(self):
        count = self.saved_at + LATER
        a, b, noise = np.random.RandomState(0).normal(size=(3, count))  # NumPy never changes these
        X = np.column_stack([a, b, np.arange(count) % 3 == 1])[:, : len(self.slopes)]
        y = 2 * a - 3 * b + 5 + noise / 10
        self.change(X, y, noise / 10)
        return X, y

    def start(self):
        model = self.kind(n_sub=30, seed=0, **self.options)
        self.teach(model, slice(self.saved_at))
        return model

    def teach(self, model, rows):
        X, y = (values[rows] for values in self.stream())
        if self.kind is HMSOperator:
            model.update_many(X, y)
            return
        for row, target in zip(X.tolist(), y.tolist(), strict=True):
            pairs = zip(("a", "b", "mode_on"), row, strict=False)
            model.learn_one({name: v for name, v in pairs if v and not np.isnan(v)}, target)


MOMENTS = {
    "empty": Moment(saved_at=0),
    "warm_up": Moment(saved_at=20),
    "untracked": Moment(options={"track": False}),
    "burn_in": Moment(300, options={"tau": 0.2, "burn_in": 500, "refit_every": 50}),
    "random_walk": Moment(change=random_walk),
    "stuck": Moment(change=stuck),
    "new_regime": Moment(change=new_regime, slopes=(6, -3)),
    "at_rest": Moment(1500, at_rest),  # in format 1 the scale has collapsed, and the line is 0
    "late_and_sparse": Moment(change=late_and_sparse, kind=HMSRegressor, slopes=(2, -3, 4)),
    "detector": Moment(kind=HMSAnomalyDetector),
    "pickled_operator": Moment(pickled=True),
    "pickled_regressor": Moment(kind=HMSRegressor, pickled=True),
}
