"""One table, temp = 5 + 0.3 flow + 2 pressure, in the shapes that gateways give it."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from tests.cli.running import hms

START, STEP = 1_740_787_200, 600
TAGS = ["flow", "pressure", "temp"]


def table(count=200, seed=0, start=START):
    flow, pressure, noise = np.random.default_rng(seed).normal(size=(3, count))
    frame = pd.DataFrame({"time": start + STEP * np.arange(count)})
    frame["flow"], frame["pressure"] = (50 + 5 * flow).round(2), (3 + 0.4 * pressure).round(2)
    return frame.assign(temp=(5 + 0.3 * frame.flow + 2 * frame.pressure + noise / 10).round(2))


def long(frame, seed=0, keep=("time",)):
    """In the order of time, with the tags of one time in any order."""
    rows = frame.melt(list(keep), var_name="tag").sample(frac=1, random_state=seed)
    return rows.sort_values("time", kind="stable").reset_index(drop=True)


def by_tag(rows, order=TAGS):
    return pd.concat([rows[rows.tag == tag] for tag in order])


def one_cell_a_row(rows):
    cells = {tag: rows.value.where(rows.tag == tag) for tag in TAGS}
    return rows.drop(columns=["tag", "value"]).assign(**cells)


def late(frame, seconds=3600):
    features = frame.drop(columns="temp").assign(sent=frame.time)
    labels = frame[["time", "temp"]].assign(sent=frame.time + seconds)
    return pd.concat([features, labels]).sort_values("sent", kind="stable").drop(columns="sent")


def dated(frame, form="%Y-%m-%dT%H:%M:%SZ"):
    return frame.assign(time=pd.to_datetime(frame.time, unit="s").dt.strftime(form))


def objects(frame):
    return [{n: v for n, v in row.items() if v == v} for row in frame.to_dict("records")]


def write(frame, name="feed.csv"):
    if name.endswith(".jsonl"):
        Path(name).write_text("".join(json.dumps(one) + "\n" for one in objects(frame)))
    elif name.endswith(".parquet"):
        frame.to_parquet(name, index=False)
    else:
        frame.to_csv(name, index=False)
    return name


def replay(frame, *flags, name="feed.csv", target="temp"):
    return hms("replay", write(frame, name), "--target", target, "--json", *flags)


def models(summary):
    """Equal only if the models have learned the same records, in the same order."""
    fields = ("records", "intercept", "coefficients", "scale", "accepted", "mae")
    return {model["key"]: [model[name] for name in fields] for model in summary["models"]}


def learns(ended, frame, *flags):
    return models(ended.json) == _models_of(frame.to_csv(index=False), *flags)


@cache
def _models_of(text, *flags):
    Path("whole.csv").write_text(text)
    return models(hms("replay", "whole.csv", "--target", "temp", "--json", *flags).json)
