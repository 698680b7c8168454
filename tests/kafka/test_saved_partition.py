import json
import shutil

import pytest

from tests.saved.write import OPTIONS, SAVED_ROWS, TOPIC, holds, records, versions


@pytest.mark.parametrize("saved", versions(), ids=lambda folder: folder.name)
def test_partitions_saved_in_any_format_resume_at_their_offsets(saved, topic):
    """Without --from-beginning, a partition whose offset was lost would start at its end."""
    rows, options = records(saved), OPTIONS | {"from_beginning": False}
    shutil.copytree(saved / "kafka", topic.state)
    topic.name = topic.create(TOPIC)
    topic.callback(topic.delete)  # the saved state binds its name
    topic.send(rows[:SAVED_ROWS], partition=0)
    taken_over = topic.run(**options)  # which saves it again, in today's format
    assert holds(taken_over, json.loads((saved / "expected.json").read_text())["kafka"])

    shutil.rmtree(topic.state)
    shutil.copytree(saved / "kafka", topic.state)
    topic.send(rows[SAVED_ROWS:], partition=0)
    topic.send(rows[:3], partition=2)  # it was saved empty, at offset 0
    output = topic.create(f"{topic.group}-answers")
    summary = topic.run(output_topic=output, **options)
    answers = topic.read_json(output)
    assert topic.committed() == [len(rows), 0, 3, 0]
    assert topic.saved() == {0: len(rows), 1: 0, 2: 3, 3: 0}

    assert summary["records"] == len(rows) + 3
    assert [(answer["partition"], answer["offset"]) for answer in answers] == [
        *((0, offset) for offset in range(SAVED_ROWS, len(rows))),
        *((2, offset) for offset in range(3)),
    ]
    assert all(abs(answer["target"] - answer["prediction"]) < 1 for answer in answers[:2])
    for model in summary["models"][:2]:
        assert model["coefficients"] == pytest.approx({"a": 2, "b": -3}, abs=0.1)
