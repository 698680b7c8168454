from tests.cli.running import hms
from tests.kafka.topics import as_flags
from tests.test_manual import ROOT, commands, write_readings


def test_the_readme_commands_give_a_forecast_for_each_row(topic, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_readings("readings.csv")
    forecasts = topic.create(f"{topic.name}-forecasts")
    ours = {"127.0.0.1:9092": topic.broker.address, "pumps": topic.name, "forecasts": forecasts}
    client = as_flags({"kafka_options": topic.broker.options})
    produce, consume = (
        [ours.get(word, word) for word in words] + client
        for words in commands(ROOT / "README.md")
        if "--topic" in words
    )
    assert hms(*produce).code == hms(*consume, "--stop-at-end").code == 0
    assert len(topic.read_json(forecasts)) == 1000
