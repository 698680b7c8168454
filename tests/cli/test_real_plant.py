"""The commands on real machines, and what they say of a model that is of no use."""

import json
from importlib import import_module
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import f1_score

from hms_stream import HMSOperator
from tests.cli.running import hms


def test_a_turbine_that_often_stands_still_keeps_its_line(shared_data, tmp_path):
    path, state = shared_data / "plant/wind_turbine.csv.gz", tmp_path / "state"
    hms("replay", path, "--target", "ActivePower", "--state", state)
    assert hms("predict", state, path, "--predictions-out", tmp_path / "out.csv").code == 0
    wind, said = pd.read_csv(path, encoding="latin-1"), pd.read_csv(tmp_path / "out.csv")
    assert np.corrcoef(said.prediction, wind.iloc[:, 2])[0, 1] > 0.9
    assert ((said.prediction - wind.ActivePower) ** 2).mean() < 0.2 * wind.ActivePower.var()


def test_a_coarse_meter_is_not_stuck(shared_data):
    summary = hms("replay", shared_data / "plant/building.csv.gz", "--target", "eload", "--json")
    assert summary.json["models"][0]["stuck"] == 0


@pytest.mark.parametrize(
    ("slope", "flags", "said"),
    [(0, [], "explains next to nothing"), (2, ["--loss-floor", 0], "stalled"), (2, [], None)],
)
@pytest.mark.filterwarnings("ignore:Acceptance has collapsed")
def test_the_summary_says_when_a_model_is_of_no_use(slope, flags, said, tmp_path):
    x, noise = np.random.default_rng(0).normal(size=(2, 30_000))
    pd.DataFrame({"x": x, "y": slope * x + noise}).to_csv(tmp_path / "feed.csv", index=False)
    text = " ".join(hms("replay", tmp_path / "feed.csv", "--target", "y", *flags).out.split())
    assert [w for w in ("explains next to nothing", "stalled") if w in text] == [said] * bool(said)


def test_the_turbines_january_outage_is_one_episode_with_its_cost(shared_data, tmp_path):
    path, out = shared_data / "plant/wind_turbine.csv.gz", tmp_path / "out.csv"
    flags = "--target", "ActivePower", "--ignore", "TheoreticalPower", "--predictions-out", out
    hms("replay", path, *flags, "--episodes-out", tmp_path / "episodes.csv")
    wind, episodes = pd.read_csv(path, encoding="latin-1"), pd.read_csv(tmp_path / "episodes.csv")
    assert (
        pd.read_csv(out).alarm[(wind.ActivePower <= 0) & (wind.TheoreticalPower > 500)].mean()
        > 0.75
    )
    during = (episodes.start_time < "2018-01-26T00") & (episodes.end_time > "2018-01-24T12")
    assert episodes.total[during].tolist() == pytest.approx([-111_000], rel=0.25)


def test_a_pumps_closed_valve_is_found(shared_data):
    alarms, labels = [], []
    for path in sorted(shared_data.glob("plant/skab/*")):
        run = pd.read_csv(path, sep=";")
        alarms += [HMSOperator(seed=0).update_many(run.iloc[:, 1:8], run.iloc[:, 8]).alarm[400:]]
        labels += [run.anomaly[400:] > 0]
    alarms, labels = np.concatenate(alarms), np.concatenate(labels)
    assert f1_score(labels, alarms) > 0.82
    assert alarms[~labels].mean() < 0.08


def test_the_forecast_of_machines_that_rest_is_near_lightgbms(shared_data, monkeypatch):
    monkeypatch.syspath_prepend(shared_data.parent)
    peers, ratios = json.loads((shared_data.parent / "plant_peers.json").read_text()), []
    for case in islice(import_module("plant").plants(), 2):  # the turbine and the inverter
        forecasts = HMSOperator(seed=0).update_many(case.X, case.y, t=case.t).prediction
        ratios.append(case.error("forecast", forecasts) / peers[case.name]["forecast"]["error"])
    assert np.prod(ratios) < 1.18


@pytest.mark.parametrize("seed", range(4))
def test_an_inverter_that_fails_in_its_first_days_has_its_later_outages_found(shared_data, seed):
    flags = "--target", "AC_POWER_2", "--seed", seed, "--json"
    [model] = hms("replay", shared_data / "plant/solar.csv.gz", *flags).json["models"]
    days = {episode["start_time"][5:10] for episode in model["episodes"]}
    assert days >= {"05-20", "05-22", "05-24", "05-26", "05-27", "06-07"}


@pytest.mark.parametrize(
    ("machines", "flags", "is_likely"),
    [
        (["north", "south"] * 200, [], True),
        ([1, 2] * 200, [], True),
        (["north", "south"] * 200, ["--key", "unit"], False),
        (["idle", "idle", "run", "idle", "run"] * 80, [], False),  # a mode, on a coarse clock
    ],
)
def test_a_forgotten_key_is_named(machines, flags, is_likely, tmp_path):
    x, noise = np.random.default_rng(0).normal(size=(2, 400))
    time = pd.date_range("2025-03-01", periods=200, freq="10min").repeat(2)
    feed = pd.DataFrame({"time": time, "unit": machines, "x": x, "y": 2 * x + noise})
    feed.to_csv(tmp_path / "feed.csv", index=False)
    text = " ".join(hms("replay", tmp_path / "feed.csv", "--target", "y", *flags).out.split())
    assert ("each value of unit. If that names the machine" in text) == is_likely


def test_a_summary_says_when_it_leaves_episodes_out_or_counts_a_code_in_them(tmp_path):
    x, noise = np.random.default_rng(0).normal(size=(2, 33_000))
    y = np.where(np.arange(len(x)) % 300 > 285, -200, 2 * x + noise)
    pd.DataFrame({"x": x, "y": y}).to_csv(tmp_path / "feed.csv", index=False)
    text = " ".join(hms("replay", tmp_path / "feed.csv", "--target", "y").out.split())
    assert "earlier ones are left out, and may be worse" in text
    assert "totals may be wrong: add --na-values=-200" in text
