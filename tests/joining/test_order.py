"""Files are learned in the order of their time, and no time twice."""

import json
import signal

import pytest

from tests.cli import feeds
from tests.cli.running import hms, start
from tests.joining.plant import by_tag, dated, learns, long, models, replay, table, write

TABLE = table(300)
EXPORTS = {
    "newest first": lambda frame: dated(frame[::-1]),
    "by tag": lambda frame: by_tag(long(frame)),
    "long": long,
}


def test_the_line_is_that_of_the_latest_level():
    risen = TABLE.assign(temp=TABLE.temp + 5 * (TABLE.index >= 100))
    assert replay(risen[::-1]).json["models"][0]["intercept"] == pytest.approx(10, abs=0.3)


def test_a_row_keeps_its_number_and_its_cells():
    rows = dated(TABLE[::-1]).assign(batch="007", note="ok")
    replay(rows, "--predictions-out", "p.jsonl", "--sample-out", "s.jsonl", "--ignore", "batch")
    assert [row["row"] for row in feeds.table("p.jsonl")] == list(range(300, 0, -1))
    sample = feeds.table("s.jsonl")
    assert len(sample) > 100
    assert all(rows.iloc[row["row"] - 1].to_dict().items() <= row.items() for row in sample)


def test_rows_of_one_time_are_turned_round_too():
    coarse = TABLE.assign(time=TABLE.time // 1800 * 1800)
    assert learns(replay(coarse[::-1]), coarse)


@pytest.mark.parametrize("second", ["feed.csv", "later.csv"])
@pytest.mark.parametrize("export", EXPORTS)
def test_a_later_export_that_overlaps_is_not_learned_twice(export, second):
    replay(EXPORTS[export](TABLE[:250]), "--state", "s")
    for _ in range(2):
        ended = replay(EXPORTS[export](TABLE[20:]), "--state", "s", name=second)
        assert learns(ended, TABLE)
    assert "rows are of times that were learned before" in ended.err


@pytest.mark.parametrize("export", EXPORTS)
def test_nor_is_one_that_is_given_in_the_same_run(export):
    files = (
        write(EXPORTS[export](TABLE[100:]), "b.csv"),
        write(EXPORTS[export](TABLE[:200]), "a.csv"),
    )
    assert learns(hms("replay", *files, "--target", "temp", "--json"), TABLE)


def test_an_earlier_period_and_a_late_lab_result_are_still_learned():
    rows = by_tag(long(TABLE[100:]))
    replay(rows[:-20], "--state", "s")
    assert learns(replay(rows, "--state", "s"), TABLE[100:])
    wide = [replay(part[::-1], "--state", "w").json["records"] for part in (TABLE[100:], TABLE)]
    assert wide == [200, 300]


def test_a_wild_date_does_not_cover_later_exports():
    first = TABLE[:200].copy()
    first.loc[100, "time"] = 4_000_000_000
    replay(first[::-1], "--state", "s")
    assert replay(TABLE[200:][::-1], "--state", "s").json["records"] == 300


def test_a_file_that_was_begun_in_its_own_order_is_finished_so():
    rows = TABLE[::-1]
    replay(rows[:150], "--state", "s", "--no-sort")
    ended = replay(rows, "--state", "s")
    assert learns(ended, rows, "--no-sort")
    assert "The time runs backwards" in ended.err


@pytest.mark.parametrize("export", ["newest first", "by tag"])
def test_an_interrupted_sort_resumes_with_the_same_outputs(export):
    def flags(name):
        return ["--target", "temp", "--json", "--state", name, "--sample-out", f"{name}.csv"]

    write(EXPORTS[export](TABLE))
    whole = hms("replay", "feed.csv", *flags("whole"), "--predictions-out", "whole.jsonl").json
    with start(
        "replay",
        "feed.csv",
        *flags("cut")[:2],
        *flags("cut")[3:],
        "--rate",
        100,
        "--predictions-out",
        "-",
    ) as run:
        [run.stdout.readline() for _ in range(40)]
        run.send_signal(signal.SIGINT)
        assert run.wait() == 130
    assert 0 < hms("inspect", "cut", "--json").json["records"] < 300
    assert hms("replay", "feed.csv", *flags("cut")).json == whole
    assert feeds.table("cut.csv") == feeds.table("whole.csv")


def piped(frame, *flags):
    with start("replay", "-", "--target", "temp", *flags) as run:
        return run.communicate(frame.to_csv(index=False))


def test_a_pipe_is_joined_and_told_when_its_time_runs_backwards():
    out, _ = piped(long(TABLE), "--json", "--sample-out", "sample.csv", "--report", "r.html")
    assert models(json.loads(out)) == models(replay(TABLE).json)
    assert {*feeds.table("sample.csv")[0]} == {"row", *TABLE, "accept_probability"}
    assert "The time runs backwards" in piped(TABLE[::-1])[0]
    assert "came after the target" in piped(by_tag(long(TABLE), ["temp", "flow"]))[0]


def test_targets_that_a_later_export_has_filled_in_are_learned():
    whole = table()
    early = whole.assign(temp=whole.temp.where(whole.index < 120))[:150]
    replay(early[::-1], "--state", "s", name="monday.csv")
    summary = replay(whole[100:][::-1], "--state", "s", name="tuesday.csv").json
    assert summary["records"] - summary["skipped"] == len(whole)


def test_tables_that_overlap_in_file_order_draw_a_warning():
    whole = table()
    files = write(whole[:150], "1.csv"), write(whole[100:], "2.csv"), write(whole[150:], "3.csv")
    for flags in [], ["--state", "s"]:
        ended = hms("replay", *files[:2], "--target", "temp", *flags)
        assert "2.csv begins at 2025-03-01T16:40" in ended.err
    assert not hms("replay", *files[::2], "--target", "temp").err
    assert learns(hms("replay", *files, "--target", "temp", "--sort", "--json"), whole)
