"""Alarms and episodes in the commands' outputs."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.cli.feeds import rows_of, table
from tests.cli.running import hms
from tests.core.streams import power_curve, times
from tests.report.pages import Page

pytestmark = pytest.mark.usefixtures("here")

REPLAY = ["replay", "feed.csv", "--target", "kw"]


def machine(n=4000, seed=0, fault=slice(3000, 3120), size=-20, name="m"):
    stream = power_curve(n, seed)
    stream.y[fault] += size
    return pd.DataFrame({"time": times(n), "unit": name, "wind": stream.X[:, 0], "kw": stream.y})


def worst(rows):
    return max(rows, key=lambda row: abs(float(row["total"])))


def test_an_episode_is_in_the_table_the_summary_and_the_json():
    machine().to_csv("feed.csv", index=False)
    text = hms(*REPLAY, "--episodes-out", "episodes.jsonl", "--predictions-out", "out.parquet").out
    episode, answers = worst(table("episodes.jsonl")), pd.read_parquet("out.parquet")
    assert (episode["kind"], episode["total"]) == ("too low", pytest.approx(-400, rel=0.05))
    assert episode["start_time"].startswith("2025-03-23T")
    assert table("episodes.jsonl") == hms(*REPLAY, "--json").json["models"][0]["episodes"]
    assert re.search(r"too low +from 2025-03-23 \d\d:\d\d +2\d hours +-[34]\d\d", text)
    assert list(answers.columns[-4:]) == ["problem", "time", "expected", "alarm"]
    assert answers.alarm[3010:3120].all()
    assert (answers.target - answers.expected)[3000:3120].mean() == pytest.approx(-20, abs=0.5)


def test_the_table_holds_episodes_that_the_model_no_longer_lists_across_runs():
    index = np.arange(62_000)
    frame = machine(62_000, fault=(index % 500 < 20) & (index >= 2000))
    for rows in 30_000, 62_000:
        frame[:rows].to_csv("feed.csv", index=False)
        hms(*REPLAY, "--state", "model", "--episodes-out", "episodes.csv")
    starts = [round(int(row["start"]) / 500) for row in table("episodes.csv")]
    assert [start for start in starts if start >= 4] == list(range(4, 124))


def test_predict_judges_another_year_and_learns_nothing():
    machine(size=0).to_csv("feed.csv", index=False)
    hms(*REPLAY, "--state", "model")
    before = hms("inspect", "model", "--json").json
    machine(8000, seed=1, fault=slice(500, 6500)).to_csv("later.csv", index=False)
    ended = hms("predict", "model", "later.csv", "--episodes-out", "episodes.jsonl")
    [episode], rows = table("episodes.jsonl"), rows_of(ended.out)
    assert (episode["start"], episode["end"]) == pytest.approx((500, 6499), abs=10)
    assert episode["total"] == pytest.approx(-20_000, rel=0.03)
    assert (float(rows[6000]["departure"]), rows[6000]["alarm"]) == (
        pytest.approx(-20, abs=4),
        "true",
    )
    assert "too low" in ended.err
    assert hms("inspect", "model", "--json").json == before


def test_predict_without_a_target_gives_expected_and_no_alarm():
    machine().to_csv("feed.csv", index=False)
    hms(*REPLAY, "--state", "model")
    Path("new.csv").write_text("wind\n9\n")
    [row] = rows_of(hms("predict", "model", "new.csv").out)
    assert (float(row["expected"]), row["departure"], row["alarm"]) == (
        pytest.approx(50, abs=2),
        "",
        "",
    )


def test_never_holds_the_baseline():
    machine(6000, fault=slice(2000, None)).to_csv("feed.csv", index=False)
    assert (
        "Under alarm: too low" in hms(*REPLAY, "--relearn-after", "never", "--state", "model").out
    )
    assert "then became the new normal" in hms(*REPLAY).out


def test_the_report_answers_an_owners_questions_in_order_and_inspect_writes_it_too():
    machine().to_csv("feed.csv", index=False)
    hms(*REPLAY, "--state", "model", "--report", "page.html")
    hms("inspect", "model", "--report", "again.html")
    page = Page(Path("page.html").read_text())
    questions = ["No alarm", "What went wrong", "2025-03-23", "What drives it", "How good"]
    places = [page.text.index(words) for words in questions]
    assert places == sorted(places)
    assert all(words in page.charts[0] for words in ("expected", "episode", "Departure", "Mar"))
    assert Path("again.html").read_text() == Path("page.html").read_text()


def test_a_fleet_is_ranked_by_trouble_and_its_worst_key_gets_charts():
    units = [
        machine(1500, seed, slice(1400, None), -30 * (seed == 14), f"unit {seed}")
        for seed in range(15)
    ]
    pd.concat(units).sort_values("time", kind="stable").to_csv("feed.csv", index=False)
    hms(*REPLAY, "--key", "unit", "--report", "page.html")
    html = Path("page.html").read_text()
    assert re.findall(r"<summary><b>(.*?)</b>", html)[0] == "unit 14"
    assert "Under alarm: 1 of 15 models (unit 14)" in html


def test_predict_says_when_a_model_is_too_young_to_judge():
    machine(120).to_csv("feed.csv", index=False)
    hms(*REPLAY, "--state", "model")
    assert "too few records to raise an alarm" in hms("predict", "model", "feed.csv").err
