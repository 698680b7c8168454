import os
import pty
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

import hms_stream
from hms_stream import HMSOperator
from tests.cli.feeds import HEADER, lines, refused, rows_of, write
from tests.cli.running import hms, start

pytestmark = pytest.mark.usefixtures("here")


def replay(*arguments):
    return hms("replay", *arguments, "--target", "y")


def test_it_learns_what_the_operator_learns_from_the_same_numbers():
    path = write("feed.csv", lines(3000))
    data = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1, 3))
    operator = HMSOperator(seed=7, n_sub=300)
    steps = operator.update_many(data[:, :2], data[:, 2])

    summary = replay(path, "--seed", 7, "--n-sub", 300, "--json").json

    (model,) = summary["models"]
    assert list(model["coefficients"].values()) == operator.coef_.tolist()
    assert model["coefficients"] == pytest.approx({"a": 2, "b": -3}, abs=0.05)
    assert (summary["records"], summary["skipped"], model["key"]) == (3000, 0, None)
    assert summary["mae"] == pytest.approx(np.abs(steps.prediction - data[:, 2])[1:].mean())


def test_the_turbine_files_give_a_model_that_beats_the_last_value(shared_data):
    files = sorted(shared_data.glob("gas_turbine/gt_201*.csv"))
    summary = hms("replay", *files, "--target", "CO", "--ignore", "NOX", "--json").json
    assert (summary["records"], len(summary["features"])) == (36_733, 9)
    assert summary["mae"] < summary["last_value_mae"]


def test_files_are_one_stream_matched_by_column_name():
    rows = lines(1000)
    turned = [",".join(row.strip().split(",")[::-1]) + "\n" for row in rows[400:]]
    parts = write("1.csv", rows[:400]), write("2.csv", turned, " Y,site,B ,a\n")
    assert replay(*parts, "--json").json == replay(write("all.csv", rows), "--json").json


def test_the_summary_names_columns_codes_and_regime_changes():
    rows = lines(2000) + lines(2000, seed=1, slope=20)
    rows[10:1000:100] = ["-9999,0,s0,5\n"] * 10
    path = write("feed.csv", [f"{n},{row}" for n, row in enumerate(rows)], "id," + HEADER)

    text = " ".join(replay(path).out.split())

    (change,) = replay(path, "--json").json["models"][0]["last_changes"]
    assert abs(change - 2000) < 50
    assert f"Regime changes 1, at record {change + 1:,}" in text
    for fact in ("Features a, b", "id (row counter)", "site (text", "--na-values=-9999"):
        assert fact in text
    assert "--na-values" not in replay(path, "--na-values=-9999").out


def test_each_key_has_its_own_model_and_keys_past_the_limit_are_named():
    path = write("feed.csv", lines(3000, sites=3))
    models = replay(path, "--key", "site", "--json").json["models"]
    intercepts = {model["key"]: model["intercept"] for model in models}
    assert intercepts == pytest.approx({"s0": 5, "s1": 15, "s2": 25}, abs=0.1)
    assert "refused, first s2" in replay(path, "--key", "site", "--max-keys", 2).out


def test_a_stream_shorter_than_the_warm_up_is_told_so():
    path = write("feed.csv", lines(40))
    assert "warm-up" in replay(path).out
    assert "warm-up" not in replay(path, "--n-pilot", 20).out


def test_the_summary_stays_short_with_many_keys():
    ended = replay(write("feed.csv", lines(1000, sites=200)), "--key", "site")
    assert "And 180 more" in ended.out
    assert len(ended.out.splitlines()) < 40


@pytest.mark.parametrize(
    ("row", "skipped"), [("1,2,s0,high\n", 1), ("1,2,s0,3,4,5\n", 1), ("broken,2,s0,3\n", 0)]
)
def test_a_bad_row_is_reported_with_its_place_and_strict_stops_there(row, skipped):
    rows = lines(1000)
    rows[700] = row
    path = write("feed.csv", rows)

    ended = replay(path, "--json")

    assert (ended.json["records"], ended.json["skipped"]) == (1000, skipped)
    assert "feed.csv, line 702" in ended.err
    assert refused(replay(path, "--strict"), "feed.csv, line 702")


def test_a_flood_of_bad_rows_is_counted_but_not_all_shown():
    ended = replay(write("feed.csv", lines(1000) + ["1,2,s0,high\n"] * 500), "--json")
    assert ended.json["skipped"] == 500
    assert "480 more" in ended.err
    assert len(ended.err.splitlines()) < 50


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("feed.csv --target sight", ["--target", "Did you mean 'site'"]),
        ("feed.csv --target y --features a,c", ["--features", "'c'"]),
        ("feed.csv --target y --ignore q", ["--ignore", "'q'"]),
        ("feed.csv --target y --key sit", ["--key", "'site'"]),
        ("feed.csv --target y --features y", ["cannot be a feature"]),
        ("feed.csv --target site", ["Every record was skipped", "--target"]),
        ("feed.csv --target y --n-sub 0", ["--n-sub must", "0"]),
        ("feed.csv --target y --loss-floor -1", ["--loss-floor must"]),
        ("feed.csv --target y --max-keys 0", ["--max-keys must"]),
        ("feed.csv --target site --strict", ["line 2", "'site' holds text"]),
        ("feed.csv --target y --rate 0", ["--rate"]),
        ("feed.csv --target y --speed 2", ["--time-column"]),
        ("feed.csv --target y --time-column site", ["not a time"]),
        ("feed.csv --target y --state feed.csv/state", ["--state", "is a file"]),
        ("feed.csv --target y --json --predictions-out -", ["--json"]),
        ("feed.csv missing.csv --target y", ["missing.csv"]),
        ("feed.csv other.csv --target y", ["other.csv", "no column 'y'"]),
        ("header.csv --target y", ["no data rows"]),
        (". --target y", ["."]),
    ],
)
def test_a_mistake_gets_one_line_that_names_it(arguments, words):
    write("feed.csv", lines(50))
    write("other.csv", ["1,2\n"], "a,b\n")
    write("header.csv", [])
    ended = hms("replay", *arguments.split())
    assert refused(ended, *words), ended.err
    assert not ended.out


def test_names_cannot_steer_the_terminal():
    rows = [row.replace("s0", "\x1b[2J") for row in lines(100, sites=2)]
    ended = replay(write("feed.csv", rows, "a\x1b[31m,b,site,y\n"), "--key", "site")
    assert ended.code == 0
    assert "\x1b" not in ended.out + ended.err


def test_a_live_pipe_gets_each_answer_before_the_next_record():
    with start("replay", "-", "--target", "y", "--predictions-out", "-") as process:
        process.stdin.write(HEADER)
        answers = ""
        for count, row in enumerate(lines(5)):
            process.stdin.write(row)
            process.stdin.flush()
            answers += "".join(process.stdout.readline() for _ in range(1 if count else 2))
        _, summary = process.communicate()
    assert [row["row"] for row in rows_of(answers)] == list("12345")
    assert "5 read" in summary


def test_a_closed_pipe_ends_the_run_quietly():
    path = write("feed.csv", lines(20_000))
    with start("replay", path, "--target", "y", "--predictions-out", "-") as process:
        process.stdout.readline()
        process.stdout.close()
        error = process.stderr.read()
    assert "Traceback" not in error
    assert "BrokenPipe" not in error


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    arguments = "replay", write("feed.csv", lines(2000)), "--target", "y"
    with start(*arguments, stderr=theirs, env=os.environ | {"TERM": "xterm"}):
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while more := os.read(ours, 4096):
                shown += more
    os.close(ours)
    assert b"2,000 records" in shown


def test_help_lists_the_commands_and_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "hms_stream", "--help"]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"river", "kafka", "numba", "matplotlib", "numpy", "pyarrow"}
    assert {"demo", "replay", "inspect", "predict", "merge"} <= set(ended.stdout.split())


def test_the_demo_beats_river_on_faulty_sensors_and_finds_the_outage(here):
    ended = hms("demo")
    rows = [line.split() for line in ended.out.splitlines() if line.startswith(("hms-", "River"))]
    ours, *rivals = (float(row[-2].replace(",", "")) for row in rows)
    assert ours < min(rivals)
    found, true = (float(line.split()[-2].replace(",", "")) for line in ended.out.splitlines()[-2:])
    assert found == pytest.approx(true, rel=0.05)
    assert [path.name for path in here.iterdir()] == ["hms-stream-demo.html"]


@pytest.mark.parametrize("start", [["OFF"] * 300, [""] * 600 + ["Calibrating"]])
def test_a_column_that_turns_from_text_to_numbers_is_pointed_out(start):
    rows = lines(2000)
    rows[: len(start)] = [f"{cell},0,s0,5\n" for cell in start]
    for length in (550, 2000):
        text = " ".join(replay(write("feed.csv", rows[:length]), "--state", "state").out.split())
        assert ("a began as text" in text and "--features" in text) == (length == 2000)
    assert "site (text or dates)" in text
    assert "a" in replay("feed.csv", "--features", "a,b", "--json").json["features"]


def test_the_version_is_the_packages():
    assert hms("--version").out == f"hms-stream {hms_stream.__version__}\n"
