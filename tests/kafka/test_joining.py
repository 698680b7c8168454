"""A topic of tags gives the model, and the outputs, of the table behind it."""

import json

import pytest

from tests.joining.plant import by_tag, late, long, models, objects, replay, table, write
from tests.kafka.brokers import wait_until

TABLE = table(300)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_batches_of_tags_give_numbered_parts_and_a_sample_of_joined_records(topic):
    readings, outputs = objects(long(TABLE)), topic.outputs()
    readings[100:100] = [{"time": "soon", "tag": "flow", "value": 1}]
    topic.send([readings[i : i + 20] for i in range(0, 440, 20)], partition=0)
    topic.run(target="temp", **outputs)  # stops in the middle of a record
    topic.send([readings[i : i + 20] for i in range(440, len(readings), 20)], partition=0)
    assert models(topic.run(target="temp", **outputs)) == models(replay(TABLE).json)

    answers = topic.read_json(outputs["output_topic"])
    assert len({(one["offset"], one["part"]) for one in answers}) == len(answers)
    assert [one["target"] for one in answers if one["target"]] == list(TABLE.temp)
    sample = topic.read_json(outputs["sample_topic"])
    assert len(sample) > 100
    assert all(one in objects(TABLE) for one in sample)
    [dead] = topic.read_json(outputs["dead_letter_topic"])
    assert (dead["offset"], json.loads(dead["preview"])) == (5, readings[100])


def test_a_soft_sensor_answers_before_the_next_message(topic):
    messages, output = objects(late(TABLE))[:400], topic.outputs()["output_topic"]
    assert "temp" not in messages[-2]
    topic.send(messages[:-1], partition=0)
    with topic.running(target="temp", output_topic=output):
        last = wait_until(lambda: [a for a in topic.read_json(output) if a["offset"] == 398], "it")
    truth = 5 + 0.3 * messages[-2]["flow"] + 2 * messages[-2]["pressure"]
    assert [one["prediction"] for one in last] == [pytest.approx(truth, abs=0.1)]


@pytest.mark.parametrize(
    ("rows", "flag", "whole"),
    [
        (TABLE, "--long", TABLE),
        (TABLE.drop(columns="time"), "--long", TABLE.drop(columns="time")),
        (by_tag(long(TABLE)), "--sort", TABLE),
    ],
)
def test_produce_sends_the_long_form(topic, rows, flag, whole):
    assert "Sent 900 messages" in topic.produce(write(rows), flag).out
    assert {"time", "tag", "value"} == {*topic.read_json()[0]}
    [found], [expected] = topic.run(target="temp")["models"], replay(whole).json["models"]
    assert found["coefficients"] == expected["coefficients"]


def test_a_mistyped_tag_and_tags_out_of_order_are_told(topic):
    topic.send(objects(by_tag(long(TABLE), ["temp", "flow"])), partition=0)
    assert "or 'temp'?" in topic.consume(target="tmep").err
    assert "came after the target" in topic.consume(target="temp", json=True).err


def test_a_flag_that_settles_the_shape_has_the_topic_read_again(topic):
    rows = long(TABLE)
    topic.send(objects(rows.assign(tag=rows.tag.str.len() + (rows.tag == "temp"))), partition=0)
    assert topic.run(target="5")["skipped"] == 900
    assert topic.run(target="5", tag="tag")["models"][0]["records"] == 300
