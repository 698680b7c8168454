import shutil

import pytest

from tests.kafka.brokers import Noida
from tests.kafka.topics import Topic
from tests.saved.write import OPTIONS, SAVED_ROWS, TOPIC, records, versions


@pytest.mark.parametrize("saved", versions(), ids=lambda folder: folder.name)
def test_a_partition_saved_in_any_format_resumes_at_its_offset(saved, tmp_path, compiled):
    rows = records(saved)
    with Noida(tmp_path).running() as broker, Topic(broker, tmp_path) as topic:
        shutil.copytree(saved / "kafka", topic.state)
        topic.name = topic.create(TOPIC)
        topic.send(rows, partition=0)
        summary = topic.run(output_topic=topic.create("answers"), **OPTIONS)
        offsets = [answer["offset"] for answer in topic.read_json("answers")]
    assert summary["records"] == len(rows)
    assert offsets == list(range(SAVED_ROWS, len(rows)))
