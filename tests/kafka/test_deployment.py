"""The example, the demo, and the compose file's commands, run without containers."""

import os
import re
import shlex
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
import yaml

from tests.cli.running import hms
from tests.kafka.apache import VERSION
from tests.kafka.brokers import PATIENCE, Server, free_ports
from tests.kafka.demo import show
from tests.kafka.topics import Topic

ROOT = Path(__file__).resolve().parents[2]
SERVICES = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"]


def test_the_image_is_built_from_files_that_exist_and_does_not_run_as_root():
    build = SERVICES["consumer"]["build"]
    context = ROOT / "docker" / build["context"]
    recipe = (context / build["dockerfile"]).read_text()
    copied = [
        name for line in re.findall(r"^COPY ([^-].*) \S+$", recipe, re.M) for name in line.split()
    ]
    assert "hms_stream" in copied
    assert [name for name in copied if not (context / name).exists()] == []
    assert int(re.findall(r"^USER (\d+)$", recipe, re.M)[-1]) > 0


def test_the_broker_is_the_one_that_the_tests_use():
    assert SERVICES["kafka"]["image"] == f"apache/kafka:{VERSION}"


def test_the_services_use_an_address_that_the_broker_advertises():
    advertised = SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    for service in "feed", "consumer":
        [address] = re.findall(r"--bootstrap-servers (\S+)", str(SERVICES[service]["command"]))
        assert f"://{address}," in advertised


def test_the_compose_commands_learn_a_model_for_each_turbine(broker, tmp_path, monkeypatch):
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    monkeypatch.setenv("PATH", path)
    monkeypatch.setenv("HMS_KAFKA_OPTION_BOOTSTRAP_TIMEOUT_MS", "60000")
    with Topic(broker, tmp_path) as topic:
        native = {
            "topic turbines": f"topic {topic.name}",
            "group-id power": f"group-id {topic.group}",
            "kafka:19092": broker.address,
            "0.0.0.0": "127.0.0.1",
            "9108": str(free_ports(1)[0]),
            "/state": shlex.quote(str(topic.state)),
            "/opt/feed.py": shlex.quote(str(ROOT / "docker/feed.py")),
        }

        def natively(command):
            return re.sub("|".join(map(re.escape, native)), lambda hit: native[hit[0]], command)

        feed = [*SERVICES["feed"]["entrypoint"], *map(natively, SERVICES["feed"]["command"])]
        topic.callback(Server(feed, tmp_path / "feed.log").kill)
        consumer = topic.launch(shlex.split(natively(SERVICES["consumer"]["command"])))

        def models_saved():
            return hms("inspect", topic.state, "--json").json["models"]

        consumer.wait_until(lambda: sum(topic.saved().values()) > 1000, "a checkpoint")
        consumer.wait_until(lambda: len(models_saved()) == 8, "a checkpoint of every partition")

        check = natively(SERVICES["consumer"]["healthcheck"]["test"])
        consumer.wait_until(lambda: subprocess.call(["sh", "-c", check]) == 0, "good health")
        models = models_saved()
        consumer.end(signal.SIGTERM)
        assert topic.read_json(f"{topic.name}-forecasts")[0]["key"].startswith("turbine-")
        assert topic.read_json(f"{topic.name}-sample")[0]["turbine"].startswith("turbine-")
    assert {model["key"] for model in models} == {f"turbine-{number}" for number in range(1, 9)}
    assert all(model["records"] > 0 for model in models)


def test_the_example_learns_from_the_measured_fifth(broker):
    if not broker.options:
        pytest.skip("the example takes no client options, which another broker may need")
    command = [sys.executable, ROOT / "examples/kafka_soft_sensor.py", broker.address]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert done.stdout.startswith("5000 estimates"), done.stderr
    slopes = re.search(r"reactor-1 {'pressure': (.*), 'temperature': (.*)}", done.stdout).groups()
    assert list(map(float, slopes)) == pytest.approx([6, -0.9], abs=0.25)


def test_the_demo_resumes_and_shows_an_episode(apache, compiled, tmp_path, capfd):
    show(apache.address, tmp_path, half=2400)
    shown = capfd.readouterr().out
    assert "4,800 read" in shown
    assert shown.count('"turbine-8"') >= 2  # a reading and its answer
    assert '"event": ' in shown
