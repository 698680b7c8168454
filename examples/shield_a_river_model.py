"""The detector keeps spikes away from an ordinary River model, and lets a level shift through."""

import random

from river import anomaly, linear_model, metrics, preprocessing

from hms_stream import HMSAnomalyDetector

rng = random.Random(0)
# A protected detector would never learn the new level, and would hold back all that follows.
shield = anomaly.QuantileFilter(HMSAnomalyDetector(seed=0), q=0.95, protect_anomaly_detector=False)
models = {
    "bare": preprocessing.StandardScaler() | linear_model.LinearRegression(),
    "shielded": shield | preprocessing.StandardScaler() | linear_model.LinearRegression(),
}
errors = {name: metrics.MAE() for name in models}

for i in range(10_000):
    x = {"load": rng.uniform(0, 100)}
    level = 0.3 * x["load"] + 20 * (i >= 5000) + rng.gauss(0, 1)
    reading = level + 500 * (rng.random() < 0.02)
    for name, model in models.items():
        errors[name].update(level, model.predict_one(x))
        model.learn_one(x, reading)

for name, error in errors.items():
    print(f"{name}: {error.get():.2f}")
