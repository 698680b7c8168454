"""Files as loggers, InfluxDB and Grafana export them give the model of the clean table."""

import csv
import io
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.cli.running import hms

pytestmark = pytest.mark.usefixtures("here")

EARLIER = Path(__file__).parent / "literal_state"
POWER = np.random.default_rng(0).integers(500, 2000, 120).tolist()
ROWS = [
    (f"2025-03-01T{n // 60:02}:{n % 60:02}:00Z", power, round(5 + power / 100 + n % 3 / 10, 2))
    for n, power in enumerate(POWER)
]


def save(name, rows=ROWS, power=str, temp=str, header="time,power,temp"):
    lines = [header, *(f"{t},{power(p)},{temp(y)}" for t, p, y in rows)]
    Path(name).write_text("\n".join(lines) + "\n", "utf-8")
    return name


def watts(power):
    return f"{power} W"


def kilowatts(power):
    return f"{power / 1000} kW"


def replay(*arguments):
    return hms("replay", *arguments, "--target", "temp", "--json")


def line(*arguments):
    (model,) = replay(*arguments).json["models"]
    return pytest.approx(model["coefficients"] | {"": model["intercept"]})


def clean():
    return line(save("clean.csv")).expected


def test_short_rows_and_units_give_the_clean_model():
    name = save("a.csv", ROWS, watts, "{} °C".format, "time,power,temp,comment")
    assert line(name) == clean()


def test_a_pivoted_export_of_two_tables_gives_the_clean_model():
    span = "2025-01-01T00:00:00Z,2025-04-01T00:00:00Z"
    lines = ["#default,_result,,,,,,", ",result,table,_start,_stop,_time,power,temp"]
    lines += [f",,0,{span},{t},{p},{y}" for t, p, y in ROWS[:50]]
    lines += ["", ",result,table,temp,_time,power"]
    lines += [f",_result,1,{y},{t},{p}" for t, p, y in ROWS[50:]]
    Path("a.csv").write_text("\n".join(lines) + "\n")
    assert line("a.csv") == clean()


def test_the_first_unit_holds_for_later_files_runs_and_predictions():
    first, second = save("a.csv", ROWS[:60], watts), save("b.csv", ROWS[60:], kilowatts)
    assert line(first, second) == clean()
    replay(first, "--state", "state")
    assert line(second, "--state", "state") == clean()
    assert replay(second, first, "--state", "state").json["records"] == len(ROWS)
    answers = csv.DictReader(io.StringIO(hms("predict", "state", second).out))
    predictions = [float(row["prediction"]) for row in answers]
    assert predictions == pytest.approx([y for *_, y in ROWS[60:]], abs=0.3)


def test_a_unit_that_cannot_be_converted_stops_the_run_unless_its_column_is_unused():
    replay(save("a.csv", ROWS[:60], watts), "--state", "state")
    second = save("b.csv", ROWS[60:], "{} hp".format)
    for ended in replay("a.csv", second), hms("predict", "state", second):
        assert ended.code != 0
        assert "b.csv, line 2: 'power' changes its unit" in ended.err
    assert replay("a.csv", second, "--ignore", "Power").json["records"] == len(ROWS)


def test_bare_numbers_may_be_followed_by_a_unit_without_a_prefix():
    files = save("a.csv", ROWS[:60]), save("b.csv", ROWS[60:], watts)
    assert line(*files) == clean()
    assert "'power' is in W" in replay(*files).err
    assert "changes its unit" in replay("a.csv", save("c.csv", ROWS[60:], kilowatts)).err


def test_states_in_different_units_are_not_merged():
    replay(save("a.csv", ROWS[:60], watts), "--state", "a")
    replay(save("b.csv", ROWS[60:], kilowatts), "--state", "b")
    assert "'power' in W and another in kW" in hms("merge", "a", "b", "--state", "both").err


def test_a_state_that_read_cells_as_they_stand_goes_on_with_its_files():
    """It has learned 30 rows of each, with `5 kg` as text, a bad short row, and `table`."""
    shutil.copytree(EARLIER, ".", dirs_exist_ok=True)
    for _ in range(2):
        ended = replay("loads.csv", "influx.csv", "--state", "state")
        assert ended.json["records"] == 80
    assert "changed" not in ended.err
