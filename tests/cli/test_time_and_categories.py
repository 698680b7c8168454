"""The commands find the time and the categories themselves."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from tests.cli.feeds import refused, rows_of, table, write
from tests.cli.running import hms

START, ROWS = datetime(2025, 3, 1), 400
MOMENTS = [START + timedelta(minutes=10 * row) for row in range(ROWS)]
SINCE_1970 = (START - datetime(1970, 1, 1)).total_seconds()
pytestmark = pytest.mark.usefixtures("here")

REPLAY = ["replay", "feed.csv", "--target", "y"]


def feed(cells, header="time", added=0.0):
    a, noise = np.random.default_rng(0).normal(size=(2, len(cells)))
    y = 2 * a + noise / 10 + added
    lines = [f"{cell},{a[row]:.3f},{y[row]:.3f}\n" for row, cell in enumerate(cells)]
    return write("feed.csv", lines, f"{header},a,y\n")


def written(form):
    return [moment.strftime(form) for moment in MOMENTS]


def times_of(*flags):
    ended = hms(*REPLAY, "--predictions-out", "-", *flags)
    return [row["time"] for row in rows_of(ended.out)], ended.err


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("time", written("%Y-%m-%d %H:%M:%S")),
        ("when", written("%d-%b-%y %H:%M:%S")),
        ("when", written('"%b %d, %Y %I:%M %p"')),
        ("when", written("%Y-%m-%d %H:%M:%S UTC")),
        ("when", written("%Y/%m/%dT%H:%M:%Sz")),
        ("when", written("%Y-%m-%dT%H:%M:%S.000+05:30")),
        ("when", written("%d/%m/%Y %H:%M")),
        ("when", written("%m/%d/%y %H:%M")),
        ("when", written("%d %m %Y %H:%M")),
        ("when", written("%Y%m%dT%H%M%SZ")),
        ("TIMESTAMP_START", written("%Y%m%d%H%M")),
        ("Date", [f"{45717 + row / 144:.8f}" for row in range(ROWS)]),
        ("ts", [int(SINCE_1970) + 600 * row for row in range(ROWS)]),
        ("ts", [1000 * (int(SINCE_1970) + 600 * row) for row in range(ROWS)]),
        ("Date,Time", written("%d.%m.%Y,%H.%M.00")),
        ("clock,day", written("%H:%M,%Y-%m-%d")),
    ],
    ids=lambda value: str(value if isinstance(value, str) else value[1]),
)
def test_what_loggers_write_is_found_and_read(header, cells):
    feed(cells, header)
    found, said = times_of()
    assert found == [moment.isoformat() for moment in MOMENTS]
    assert "warning" not in said
    assert sorted(hms(*REPLAY, "--json").json["time"].split(",")) == sorted(header.split(","))


@pytest.mark.parametrize("form", ["%Y%m%d%H%M", "%s"])
def test_numbers_under_any_name_show_themselves_as_times(form):
    feed(written(form), "stamp")
    summary = hms(*REPLAY, "--json").json
    assert (summary["time"], summary["features"], summary["without_time"]) == ("stamp", ["a"], 0)


def test_a_date_that_never_moves_gives_way_to_one_that_does():
    feed(written("2020-01-01 08:00,%Y-%m-%d %H:%M"), "install_time,at")
    assert "Time            at" in hms(*REPLAY).out


def test_dates_in_doubt_are_not_guessed_and_the_flag_settles_them():
    feed(written("%d/%m/%Y %H:%M")[:100])
    found, said = times_of()
    assert (set(found), "--date-order" in said) == ({""}, True)
    assert times_of("--date-order", "mdy")[0][1] == "2025-01-03T00:10:00"


def test_flags_overrule():
    feed([f"{m.isoformat()}Z,{m + timedelta(days=9)}" for m in MOMENTS], "time,other")
    assert times_of("--time", "other")[0][0] == "2025-03-10T00:00:00"
    assert times_of("--timezone", "America/New_York")[0][0] == "2025-02-28T19:00:00"
    assert set(times_of("--no-time")[0]) == {""}


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--time", "tme"], "Did you mean 'time'"),
        (["--time", "time", "--no-time"], "not both"),
        (["--timezone", "../Mars"], "Europe/Berlin"),
        (["--date-order", "ymd"], "dmy or mdy"),
        (["--relearn-after", "soon"], "or never"),
        (["--relearn-after", "0"], "--relearn-after"),
    ],
)
def test_a_wrong_flag_is_refused(flags, words):
    feed(MOMENTS)
    assert refused(hms(*REPLAY, *flags), words)


def test_bad_times_stop_nothing_and_are_counted():
    feed(["", *MOMENTS[1:200], "", "n/a", "31/31/2025", *MOMENTS[190:]])
    summary = hms(*REPLAY, "--json").json
    assert (summary["time"], summary["without_time"], summary["skipped"]) == ("time", 4, 0)


@pytest.mark.parametrize("flags", [[], ["--features", "a,mode"]])
@pytest.mark.parametrize("effects", [{"OFF": 0, "ON": 4}, {"idle": 0, "heat": 6, "=cool": -3}])
def test_text_with_few_values_is_a_feature(effects, flags):
    modes = [*effects, *effects, *np.random.default_rng(1).choice([*effects], ROWS)]
    feed(modes, "mode", np.array([effects[mode] for mode in modes]))
    ended = hms(*REPLAY, *flags, "--json", "--strict", "--state", "model")
    named = {f"mode={mode}": effect for mode, effect in effects.items()}
    assert ended.json["models"][0]["coefficients"] == pytest.approx(named | {"a": 2}, abs=0.1)
    assert (sorted(ended.json["features"]), ended.json["text_in_features"]) == (["a", "mode"], {})
    said = rows_of(hms("predict", "model", "feed.csv").out)
    assert max(abs(float(row["prediction"]) - float(row["target"])) for row in said) < 0.5


def test_true_and_false_are_numbers_and_a_few_bad_cells_make_no_category():
    feed(
        [f"{['True', 'false'][r % 2]},{'Bad' if r % 40 == 0 else r % 7 / 2}" for r in range(ROWS)],
        "on,b",
        4.0 * (np.arange(ROWS) % 2 == 0),
    )
    found = hms(*REPLAY, "--json").json["models"][0]["coefficients"]
    assert found == pytest.approx({"a": 2, "b": 0, "on": 4}, abs=0.1)


def test_an_identifier_is_left_out_with_a_note():
    feed([f"lot {row // 4}" for row in range(ROWS)], "batch")
    assert hms(*REPLAY, "--json").json["features"] == ["a"]
    assert "more than 32 values" in hms(*REPLAY).out


@pytest.mark.parametrize("cut", [1, 5, 150, 390])
def test_a_resumed_run_gives_the_same_answers(cut):
    modes = np.random.default_rng(1).choice(["a", "b", "c"], ROWS)
    whole = feed(
        [f"{t},{m}" for t, m in zip(MOMENTS, modes, strict=True)], "time,mode", 3.0 * (modes == "b")
    )
    text = Path(whole).read_text().splitlines(keepends=True)
    hms(*REPLAY, "--predictions-out", "whole.csv")
    for lines in text[1 : cut + 1], text[1:]:
        write("feed.csv", lines, text[0])
        hms(*REPLAY, "--state", "model", "--predictions-out", "resumed.csv")
    assert table("resumed.csv") == table("whole.csv")


def test_an_impossible_date_overrules_steps_that_only_seemed_even():
    moments = [datetime(2025, 2, 1, hour) for hour in range(24)]
    moments += [START + timedelta(hours=hour) for hour in range(900)]
    feed([moment.strftime("%d/%m/%Y %H:%M") for moment in moments])
    assert times_of()[0] == [moment.isoformat() for moment in moments]


def test_predict_reads_a_file_in_its_own_order_and_tells_of_unknown_values():
    modes = np.random.default_rng(1).choice(["off", "on"], ROWS)
    feed(np.char.add(written("%d/%m/%Y %H:%M,"), modes), "time,mode", 5.0 * (modes == "on"))
    hms(*REPLAY, "--state", "model")
    feed(np.char.add(written("%m/%d/%Y %H:%M,"), np.char.upper(modes)), "time,mode", 50.0)
    ended = hms("predict", "model", "feed.csv")
    assert [(row["time"], row["alarm"]) for row in rows_of(ended.out)] == [
        (m.isoformat(), "") for m in MOMENTS
    ]
    assert "'mode' has a value that the model has not learned in 400" in ended.err
