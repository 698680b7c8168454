"""Saves one small state of each kind in today's format: python -m tests.saved.write

Run it once for each format version. What it has written never changes afterwards.
"""

import csv
import json
from contextlib import chdir
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from hms_stream import HMSOperator, HMSRegressor
from hms_stream.core.storage import VERSION
from hms_stream.files.replaying import ledger
from tests.cli import feeds
from tests.cli.running import hms
from tests.kafka.brokers import Noida
from tests.kafka.topics import Topic

HERE = Path(__file__).parent
TOPIC, SAVED_ROWS = "hms-test-saved", 600
OPTIONS = {"target": "y", "key": "site", "n_sub": 30}
OUTPUTS = ["--predictions-out", "predictions.csv", "--sample-out", "sample.csv"]
REPLAY = ["replay", "feed.csv", "--target", "y", "--key", "site", "--n-sub", 30, "--state", "files"]


def versions():
    return sorted(HERE.glob("v[0-9]*"))


def records(folder):
    with (folder / "feed.csv").open() as file:
        return list(csv.DictReader(file))


def described(operator):
    """All that a user can read from a model, as JSON values."""
    stores = {"sample": operator.sample(), "reservoir": operator.reservoir()}
    return {
        "line": [operator.intercept_, *operator.coef_],
        "pilot": [operator.pilot.intercept_, *operator.pilot.coef_],
        "interval": [bound[0] for bound in operator.interval([1.0, 1.0])],
        "stats": [value for value in asdict(operator.stats()).values() if value != ()],
        **{name: [*rows.index.tolist(), *rows.y, *rows.X.flat] for name, rows in stores.items()},
    }


def save_models(rows):
    operator, regressor = HMSOperator(n_sub=30, seed=0), HMSRegressor(n_sub=30, seed=0)
    for row in rows:
        x = {"a": float(row["a"]), "b": float(row["b"])}
        operator.update(list(x.values()), float(row["y"]) - 10 * (row["site"] == "s1"))
        regressor.learn_one(x, float(row["y"]) - 10 * (row["site"] == "s1"))
    operator.save("operator.hms")
    regressor.save("regressor.hms")
    return {"operator": described(operator), "regressor": described(regressor.operator)}


def save_partition(rows, state):
    with TemporaryDirectory() as name, Noida(Path(name)).running() as broker:
        topic = Topic(broker, Path(name))
        topic.name = topic.create(TOPIC)
        topic.send(rows, partition=0)
        return topic.run(state=state, group_id="saved", **OPTIONS)


def main():
    folder = HERE / f"v{VERSION}"
    folder.mkdir()
    lines = feeds.lines(SAVED_ROWS + 200, sites=2)
    with chdir(folder), patch.object(ledger, "os") as os:
        os.path.realpath = str  # keeps the writer's own folders out of the state
        feeds.write("feed.csv", lines[:SAVED_ROWS])
        rows = records(folder)
        expected = save_models(rows) | {
            "files": hms(*REPLAY, *OUTPUTS, "--json").json,
            "kafka": save_partition(rows, folder / "kafka"),
        }
        feeds.write("feed.csv", lines)
        Path("sample.csv").unlink()
        Path("expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
