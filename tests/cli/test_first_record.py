"""A model's first forecast is 0, and counts in neither of the summary's errors."""

import numpy as np
import pytest

from tests.cli.feeds import table, write
from tests.cli.running import hms

pytestmark = pytest.mark.usefixtures("here")


def steady(count, level=1000, site="s0"):
    """Each target is 0.25 from the one before."""
    return [f"{i % 7 / 3},0,{site},{level + i % 2 / 4}\n" for i in range(count)]


def replay(rows, *flags, name="feed.csv"):
    outputs = ["--predictions-out", f"out-{name}", "--json"]
    return hms("replay", write(name, rows), "--target", "y", *outputs, *flags).json


def errors(name="feed.csv", key=None):
    rows = [row for row in table(f"out-{name}") if row["target"] and row.get("key") == key]
    return [abs(float(row["target"]) - float(row["prediction"])) for row in rows]


@pytest.mark.parametrize("before", [[], ["1,0,s0,\n"] * 3, ["1,0,s0,broken\n"]])
def test_the_first_target_is_left_out(before):
    summary = replay([*before, *steady(50)])
    first, *others = errors()
    assert (first, len(others)) == (1000, 49)
    for found in summary, summary["models"][0]:
        assert (found["mae"], found["last_value_mae"]) == (pytest.approx(np.mean(others)), 0.25)


def test_so_is_that_of_each_key():
    rows = [*steady(20), *steady(1, 9, "lone"), *steady(30, -500, "late"), *steady(10)]
    summary = replay(rows, "--key", "site")
    first, lone, late = summary["models"]
    ours = [errors(key=key)[1:] for key in ("s0", "late")]
    assert [first["mae"], late["mae"]] == pytest.approx(list(map(np.mean, ours)))
    assert (lone["mae"], lone["last_value_mae"]) == (None, None)
    assert summary["mae"] == pytest.approx(np.concatenate(ours).mean())
    assert summary["last_value_mae"] == 0.25


def test_one_record_has_no_error_and_the_next_run_scores_the_second():
    summary = replay(steady(1), "--state", "state")
    assert (summary["mae"], summary["last_value_mae"]) == (None, None)
    assert "Forecast error" not in hms("inspect", "state").out
    summary = replay(steady(2), "--state", "state")
    assert (summary["mae"], summary["last_value_mae"]) == (errors()[1], 0.25)


def test_each_part_of_a_merge_had_a_first_record():
    for name, count in ("a", 21), ("b", 6):
        replay(steady(count), "--state", name, name=f"{name}.csv")
    ours = errors("a.csv")[1:] + errors("b.csv")[1:]
    merged = hms("merge", "a", "b", "--state", "both", "--json").json
    assert (merged["mae"], merged["last_value_mae"]) == (pytest.approx(np.mean(ours)), 0.25)
    later = replay(steady(5, 1001), "--state", "both")
    ours += errors()[1:]
    assert (later["mae"], later["last_value_mae"]) == (pytest.approx(np.mean(ours)), 0.25)
