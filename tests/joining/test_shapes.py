"""Each shape of a feed gives the very model of the table behind it."""

import numpy as np
import pandas as pd
import pytest

from tests.cli import feeds
from tests.cli.running import hms
from tests.joining.plant import (
    START,
    by_tag,
    dated,
    late,
    learns,
    long,
    objects,
    one_cell_a_row,
    replay,
    table,
    write,
)

TABLE = table()
LONG = long(TABLE)
SHAPES = {
    "long": LONG,
    "long, dated": dated(LONG),
    "by tag": dated(by_tag(LONG)),
    "by tag, target first": by_tag(LONG, ["temp", "pressure", "flow"]),
    "by tag, newest first": by_tag(LONG[::-1]),
    "month first": dated(by_tag(LONG), "%m/%d/%Y %H:%M"),
    "other names": dated(LONG).set_axis(["Zeit", "Messstelle", "Messwert"], axis=1).iloc[:, ::-1],
    "an epoch without a name": LONG.set_axis(["t", "id", "v"], axis=1),
    "with other columns": LONG.assign(seq=range(len(LONG)), quality=192, host="plc", rssi=0.5),
    "a column for each type": LONG.drop(columns="value").assign(
        intvalue=LONG.value.where(LONG.tag == "flow"),
        floatvalue=LONG.value.where(LONG.tag != "flow"),
        stringvalue=None,
    ),
    "one cell a row": one_cell_a_row(LONG),
    "one cell a row, by tag": one_cell_a_row(by_tag(LONG, ["temp", "flow", "pressure"])),
    "one cell a row, named": one_cell_a_row(LONG).assign(source=LONG.tag, quality="Good"),
    "two devices": pd.concat([TABLE.drop(columns="flow"), TABLE[["time", "flow"]]]).sort_values(
        "time", kind="stable"
    ),
    "late labels": late(TABLE),
    "newest first": dated(TABLE[::-1]),
    "sent twice": LONG.loc[LONG.index.repeat(2)],
}


@pytest.mark.parametrize("name", ["feed.csv", "feed.jsonl"])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_target_alone_gives_the_tables_model(shape, name):
    ended = replay(SHAPES[shape], name=name)
    assert learns(ended, TABLE)
    assert "warning" not in ended.err


def test_a_file_for_each_tag():
    files = [write(LONG[LONG.tag == tag], f"{tag}.parquet") for tag in ("temp", "flow", "pressure")]
    assert learns(hms("replay", *files, "--target", "TEMP", "--json"), TABLE)


def test_a_lab_result_may_name_its_own_field_among_tags():
    rows = pd.concat([LONG[LONG.tag != "temp"], TABLE[["time", "temp"]]])
    assert learns(replay(rows.sort_values("time", kind="stable"), name="feed.jsonl"), TABLE)


def fleet():
    second = table(seed=1).assign(temp=lambda frame: frame.temp + 10)
    whole = pd.concat([TABLE.assign(pump="a"), second.assign(pump="b")])
    return whole.sort_values("time", kind="stable"), long(whole, keep=("time", "pump"))


def test_each_machine_is_joined_apart():
    whole, rows = fleet()
    assert learns(replay(rows, "--key", "pump"), whole, "--key", "pump")
    assert learns(
        replay(rows.sort_values(["pump", "tag"], kind="stable"), "--key", "pump"),
        whole,
        "--key",
        "pump",
    )


def test_machines_that_are_mixed_up_draw_a_warning():
    rows = fleet()[1]
    apart = rows.assign(time=rows.time + 7 * (rows.pump == "b"))
    for feed in rows, apart, rows.assign(pump=(rows.pump == "b") + 1):
        assert "Give their column as --key: pump may be it" in replay(feed).err
    assert not replay(apart.sort_values("time", kind="stable"), "--ignore", "pump").err


def test_sensors_that_are_mixed_up_draw_a_warning():
    assert "If tag names different sensors" in replay(LONG, target="value").err


def test_a_tag_that_falls_silent_draws_a_warning():
    rows = LONG[(LONG.tag != "flow") | (LONG.index < 300)]
    assert "flow: silent for far longer than usual" in replay(rows).err
    assert not replay(rows, "--max-age", "1h").err


@pytest.mark.parametrize("max_age", [None, 100])
@pytest.mark.parametrize("shape", [lambda rows: rows, one_cell_a_row, by_tag])
def test_tags_on_their_own_clocks_join_as_pandas_joins_them(shape, max_age):
    rng, clocks = np.random.default_rng(0), {"flow": 70, "pressure": 190, "temp": 130}
    tags = {}
    for tag, step in clocks.items():
        times = START + np.arange(0, 30_000, step) + 500 * (tag == "temp")
        tags[tag] = pd.DataFrame({"time": times, tag: rng.normal(size=len(times)).round(3)})
    whole = tags["temp"]
    for tag in "flow", "pressure":
        whole = pd.merge_asof(whole, tags[tag], "time", tolerance=max_age)
    rows = long(pd.concat(tags.values())).dropna()
    assert learns(
        replay(shape(rows), *(["--max-age", max_age] if max_age else [])), whole, "--no-join"
    )


def test_a_table_whose_columns_have_their_own_clocks_is_joined():
    slow = TABLE.assign(pressure=TABLE.pressure.where(TABLE.index % 5 == 0))
    assert learns(replay(slow), slow.ffill())
    rng = np.random.default_rng(0)
    changes = table(600).set_index("time").mask(rng.random((600, 3)) < 0.6).dropna(how="all")
    whole = changes.ffill()[changes.temp.notna()]
    assert learns(replay(changes.reset_index()), whole.reset_index())


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("share", [0.05, 0.3])
def test_a_table_with_scattered_gaps_is_not_joined(seed, share):
    gaps = np.random.default_rng(seed).random((len(TABLE), 3)) < share
    holed = TABLE.set_index("time").mask(gaps).reset_index()
    ended = replay(holed)
    assert ended.json["joined"] is None
    assert learns(ended, holed, "--no-join")


def test_where_gaps_may_be_either_the_flag_is_named():
    holed = TABLE.assign(flow=TABLE.flow.mask(np.random.default_rng(0).random(len(TABLE)) < 0.7))
    assert "flow: no value in many of the latest records" in replay(holed).err
    assert learns(replay(holed, "--join"), holed.ffill())


def test_a_target_that_is_later_still_is_counted():
    ended = replay(late(TABLE, 7200), "--max-delay", "90min", "--state", "s")
    assert ended.json["skipped_by_reason"] == {"the target came too late": 190}
    assert "raise --max-delay" in ended.err


def test_a_soft_sensor_answers_before_its_labels_come():
    replay(late(TABLE), "--predictions-out", "out.jsonl")
    rows = feeds.table("out.jsonl")
    forecasts = [row for row in rows if row["target"] is None]
    errors = np.array([row["prediction"] for row in forecasts]) - TABLE.temp
    assert np.abs(errors[50:]).mean() < 0.15
    assert [row["row"] for row in rows] == list(range(1, 2 * len(TABLE) + 1))


@pytest.mark.parametrize(
    ("column", "good", "bad"),
    [
        ("quality", 192, 0),
        ("quality", 192, 64),
        ("StatusCode", 0, 0x80310000),
        ("status", 0, 1),
        ("q", True, False),
        ("Questionable", False, True),
        ("dataintegrity", 192, 0),
        ("Quality", "Good", "BadNoCommunication"),
        ("quality", "OK (0x0)", "Uncertain"),
        ("quality", None, "Bad"),
    ],
)
def test_a_reading_of_bad_quality_is_missing(column, good, bad):
    is_bad = (LONG.index % 17 == 16) & (LONG.tag != "temp")
    rows = LONG.assign(
        value=LONG.value.mask(is_bad, 0), **{column: [[good, bad][b] for b in is_bad.tolist()]}
    )
    whole = LONG.assign(value=LONG.value.mask(is_bad)).pivot(
        index="time", columns="tag", values="value"
    )
    ended = replay(rows, name="feed.jsonl")
    assert ended.json["joined"]["bad_quality"] == is_bad.sum()
    assert learns(ended, whole.reset_index())


def test_unavailable_ends_a_reading_and_a_state_is_a_category():
    is_off = np.random.default_rng(0).random(len(TABLE)) < 0.5
    whole = TABLE.assign(heater=np.where(is_off, "off", "on"), temp=TABLE.temp + 4 * ~is_off)
    whole.loc[50:59, "flow"] = np.nan
    rows = long(whole).fillna("unavailable")
    rows = rows[(rows.value != "unavailable") | (rows.time == whole.time[50])]
    assert learns(replay(rows), whole)


def test_a_tag_whose_unit_changes_is_refused():
    rows = LONG.assign(unit=LONG.tag.map({"flow": "l/s", "pressure": "bar", "temp": "C"}))
    rows.loc[(rows.tag == "pressure") & (rows.index >= 570), "unit"] = "kPa"
    ended = replay(rows)
    assert ended.json["skipped_by_reason"] == {"the unit has changed": 10}
    assert "'pressure' was in 'bar', and this is in 'kPa'" in ended.err


def test_bad_rows_are_named_by_their_lines():
    rows = dated(by_tag(LONG)).astype(object).reset_index(drop=True)
    rows.loc[10, "time"], rows.loc[20, "tag"], rows.loc[450, "value"] = "soon", "", "broken"
    ended = replay(rows)
    for line, why in (12, "no time"), (22, "no tag"), (452, "the target is not a finite number"):
        assert f"feed.csv, line {line}: {why}" in ended.err
    assert ended.json["records"] - ended.json["skipped"] == len(TABLE) - 1


@pytest.mark.parametrize("wild", [4_000_000_000, 700_000_000])
@pytest.mark.parametrize("tag", ["flow", "temp"])
def test_one_wild_time_costs_a_record_or_two(wild, tag):
    rows = late(TABLE).reset_index(drop=True)
    rows.loc[rows[tag].dropna().index[80], "time"] = wild
    summary = replay(rows, "--no-sort").json
    assert summary["records"] - summary["skipped"] >= len(TABLE) - 2
    assert summary["models"][0]["coefficients"] == pytest.approx(
        {"flow": 0.3, "pressure": 2}, rel=0.03
    )


def test_flags_choose_among_tags_and_settle_columns():
    rows = pd.concat([LONG, LONG[LONG.tag == "flow"].assign(tag="noise")]).sort_values(
        "time", kind="stable"
    )
    assert learns(replay(rows, "--ignore", "Noise"), TABLE)
    assert learns(replay(rows, "--features", "flow,pressure"), TABLE)
    assert "no reading of speed" in replay(rows, "--features", "flow,speed").err
    two = LONG.rename(columns={"value": "mean"}).assign(peak=LONG.value + 1)
    assert feeds.refused(replay(two), "--value", "'mean', 'peak'")
    assert learns(replay(two, "--value", "mean"), TABLE)
    numbered = LONG.assign(tag=LONG.tag.map({"flow": 11, "pressure": 12, "temp": 13}))
    assert feeds.refused(replay(numbered, target="13"), "--tag")
    assert replay(numbered, "--tag", "tag", target="13").json["features"] in (
        ["11", "12"],
        ["12", "11"],
    )
    assert feeds.refused(
        replay(LONG, target="tmep"), "no column or tag 'tmep'", "Did you mean 'temp'"
    )
    assert feeds.refused(replay(LONG, "--max-age", "soon"), "--max-age", "15min")


def test_without_a_time_the_order_joins_and_that_is_said():
    ended = replay(
        TABLE.melt("time", var_name="tag").sort_values("time", kind="stable").drop(columns="time")
    )
    assert "No time was found" in ended.err
    assert learns(ended, TABLE.drop(columns="time"))


def test_the_sample_holds_joined_records():
    replay(by_tag(LONG), "--sample-out", "sample.jsonl")
    sample, whole = feeds.table("sample.jsonl"), {row["time"]: row for row in objects(TABLE)}
    assert len(sample) > 50
    assert all(whole[row["time"]].items() <= row.items() for row in sample)
    assert all(by_tag(LONG).value.iloc[row["row"] - 1] == row["temp"] for row in sample)


@pytest.mark.parametrize("shape", [lambda rows: rows, one_cell_a_row, by_tag])
@pytest.mark.parametrize("tags", [["flow", "pressure"], ["flow", "pressure", "temp"]])
def test_predict_joins_as_replay_does(shape, tags):
    replay(shape(LONG), "--state", "s")
    new = table(30, seed=3, start=START + 10**6)
    rows = long(new[["time", *tags]])
    found = feeds.rows_of(hms("predict", "s", write(shape(rows), "new.csv")).out)
    assert [float(row["prediction"]) for row in found] == pytest.approx(list(new.temp), abs=0.4)


@pytest.mark.parametrize("shape", [lambda rows: rows, one_cell_a_row, by_tag])
def test_the_tags_of_one_scan_may_be_stamped_moments_apart(shape):
    rows = LONG.assign(time=LONG.time + np.random.default_rng(0).random(len(LONG)) * 0.9)
    summary = replay(shape(pd.concat([rows, rows[-30:]]))).json
    (model,), (whole,) = summary["models"], replay(TABLE).json["models"]
    assert (model["records"], model["coefficients"]) == (len(TABLE), whole["coefficients"])


def test_fast_tags_on_their_own_clocks_are_no_scan():
    offsets = {"flow": 0, "pressure": 0.03, "temp": 0.06}
    rows = LONG.assign(time=START + (LONG.time - START) / 6000 + LONG.tag.map(offsets))
    (model,), (whole,) = replay(rows).json["models"], replay(TABLE).json["models"]
    assert model["coefficients"] == whole["coefficients"]
