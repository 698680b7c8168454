"""A pipeline with a category, judged on a feed that now and then sends -9999."""

import random

from river import compose, metrics, preprocessing

from hms_stream import HMSRegressor

rng = random.Random(0)
fuels = compose.Select("fuel") | preprocessing.OneHotEncoder(drop_zeros=True)
model = (compose.Select("load", "air") + fuels) | HMSRegressor(seed=0)  # no scaler
error = metrics.MAE()

for _ in range(5000):
    x = {"load": rng.uniform(0, 900), "air": rng.gauss(15, 5), "fuel": rng.choice(["gas", "oil"])}
    heat = 0.2 * x["load"] - 1.5 * x["air"] + 12 * (x["fuel"] == "oil") + rng.gauss(0, 1)
    error.update(heat, model.predict_one(x))
    model.learn_one(x, -9999 if rng.random() < 0.05 else heat)

print(error)
print(model["HMSRegressor"].debug_one({"load": 500, "air": 10, "fuel_oil": 1}, decimals=2))
