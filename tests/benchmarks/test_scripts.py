"""The benchmarks run at tiny sizes. No time is asserted."""

import re
import subprocess
import sys
from pathlib import Path

from benchmarks.accuracy import our_delayed_error
from benchmarks.streams import recordings_in
from tests.cli import feeds

ROOT = Path(__file__).parents[2]


def printed(script, *arguments):
    return subprocess.check_output([sys.executable, script, *map(str, arguments)], text=True)


def test_accuracy_scores_simulations_and_a_users_file(tmp_path):
    feed = feeds.write(tmp_path / "feed.csv", feeds.lines(1000))
    tables = printed(ROOT / "benchmarks/accuracy.py", "--quick", "--file", feed, "y")
    assert float(re.search(r"\| 40% spikes \|.* (\S+) \|", tables)[1]) < 0.5
    assert tables.count("| feed.csv y |") == 5


def test_speed_prints_each_race_beside_its_peer():
    only = [f"--only={table}" for table in ("learners", "latency", "start_up")]
    tables = printed(ROOT / "benchmarks/speed.py", "--quick", *only)
    assert [tables.count(work) for work in ("`update_many`", "`fit_batch`", "`--help`")] == [
        4,
        2,
        1,
    ]


def test_speed_leads_with_real_streams(shared_data):
    tables = printed(
        ROOT / "benchmarks/speed.py", "--quick", "--only=plants", "--data", shared_data
    )
    assert tables.count(" × ") - tables.count("| × ") == 9
    assert "Geometric mean" in tables


def test_the_scoreboard_passes(shared_data):
    assert "real+faults mean" in printed(shared_data.parent / "scoreboard.py")


def test_spacing_the_refits_costs_little_when_labels_are_late(shared_data, monkeypatch):
    [stream] = (one for one in recordings_in(shared_data) if one.name == "Tetouan power")
    spaced = our_delayed_error(stream, True)
    monkeypatch.setattr("hms_stream.core.schedule.MOST_WORTH", 1.0)
    assert spaced < 1.2 * our_delayed_error(stream, True)
