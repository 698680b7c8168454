"""The sample is small and clean enough to train another model on. This needs scikit-learn."""

import numpy as np
from sklearn.ensemble import RandomForestRegressor

from hms_stream import HMSOperator

rng = np.random.default_rng(0)
X = rng.uniform(0, 10, (200_000, 2))
truth = 3 * X[:, 0] - X[:, 1] + 5 * np.sin(X[:, 0])
y = truth + rng.normal(0, 0.5, len(X)) + (rng.random(len(X)) < 0.1) * rng.uniform(50, 500, len(X))

op = HMSOperator(seed=0)
op.update_many(X, y)
sample = op.sample()
uniform = rng.choice(len(X), len(sample), replace=False)

for name, rows, targets in ("uniform", X[uniform], y[uniform]), ("sample()", sample.X, sample.y):
    forest = RandomForestRegressor(random_state=0).fit(rows, targets)
    print(f"{name}: {np.abs(forest.predict(X[:5000]) - truth[:5000]).mean():.2f}")
