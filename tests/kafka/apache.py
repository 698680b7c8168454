"""Apache Kafka in KRaft mode, with every listener on a free port of 127.0.0.1.

`python -m tests.kafka.apache` fetches the jars that pom.xml names into .brokers/.
"""

import contextlib
import functools
import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.kafka.brokers import Server, free_ports

POM = Path(__file__).resolve().with_name("pom.xml")
VERSION = re.search(r"kafka_2.13</artifactId>\s*<version>(.*?)<", POM.read_text())[1]
JARS = POM.parents[2] / ".brokers" / f"apache-kafka-{VERSION}"
COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
JAVA = ["java", "-Xmx400m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-cp", f"{JARS}/*"]
CLUSTER_ID = "hms-stream-test-brokeQ"
PROTOCOLS = {
    "PLAINTEXT": "PLAINTEXT",
    "CONTROLLER": "PLAINTEXT",
    "SASL_SSL": "SASL_SSL",
    "SSL": "SSL",
}
SMALL_AND_PROMPT = {
    "num.partitions": 4,  # of a topic that is made on first use
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.num.partitions": 1,
    "num.network.threads": 1,
    "num.io.threads": 2,
    "background.threads": 2,
    "log.index.size.max.bytes": 100_000,
    "log.cleaner.dedupe.buffer.size": 2 << 20,
    "log.cleaner.backoff.ms": 200,
    "log.retention.check.interval.ms": 200,
    "log.initial.task.delay.ms": 0,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "broker.heartbeat.interval.ms": 250,
    "broker.session.timeout.ms": 3000,  # until a killed node's partitions get new leaders
    "initial.broker.registration.timeout.ms": 180_000,
}


def is_required():
    return os.environ.get("CI", "").lower() in ("true", "1")


@functools.cache
def install():
    """Give the reason why Apache Kafka cannot run here, or None once it can."""
    if _java_version() < 17:
        return "Java 17 or later is not installed"
    if JARS.is_dir():
        return None
    if not shutil.which("mvn"):
        return "Maven, which fetches the broker, is not installed"
    JARS.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=JARS.parent) as scratch:
        jars = Path(scratch, "jars")
        command = ["mvn", "--batch-mode", "--quiet", "--strict-checksums", "--file", POM, COPY_JARS]
        command += ["-DincludeScope=runtime", f"-DoutputDirectory={jars}"]
        fetch = subprocess.run(command, capture_output=True, text=True)
        if fetch.returncode:
            why = (fetch.stdout + fetch.stderr).strip().partition("\n")[0]
            return f"Maven could not fetch it: {why}"
        with contextlib.suppress(OSError):  # another test process was quicker
            jars.rename(JARS)
    return None


def _java_version():
    if not shutil.which("java"):
        return 0
    told = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    return int(found[1]) if (found := re.search(r'version "(\d+)', told)) else 0


class Node:
    """A broker that is also a controller."""

    def __init__(self, folder, settings):
        folder.mkdir()
        self._properties, self._log = folder / "server.properties", folder / "server.log"
        settings = settings | {"log.dirs": folder / "data"}
        self._properties.write_text("".join(f"{n}={value}\n" for n, value in settings.items()))
        self._server = None

    def format(self, arguments):
        command = [*JAVA, "kafka.tools.StorageTool", "format", "--cluster-id", CLUSTER_ID]
        command += ["--config", self._properties, *arguments]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

    def launch(self):
        self._server = Server([*JAVA, "kafka.Kafka", self._properties], self._log)

    def wait(self):
        self._server.wait_until(lambda: "Kafka Server started" in self._log.read_text())

    def start(self):
        self.launch()
        self.wait()

    def stop(self):
        """SIGTERM: it hands its partitions over first."""
        self._server.stop()

    def kill(self):
        if self._server:
            self._server.kill()


class ApacheKafka:
    """A cluster in which each node holds every partition. `nodes` is indexed by their ids.

    `port` fixes the first node's port for clients.
    """

    format_arguments = ()

    def __init__(self, folder, size=1, port=None):
        self.folder, self.replicas = folder, size
        self.options = {"session_timeout_ms": 4000, "bootstrap_timeout_ms": 60_000}
        self.options["reconnect_backoff_max_ms"] = 500
        first, *others = free_ports(len(PROTOCOLS) * size)
        addresses = [f"127.0.0.1:{number}" for number in (port or first, *others)]
        self._listeners = {name: addresses[n * size :][:size] for n, name in enumerate(PROTOCOLS)}
        self.address = ",".join(self._listeners["PLAINTEXT"])
        self.nodes = [Node(folder / f"node-{n}", self.settings(n)) for n in range(size)]

    def settings(self, node, listeners=("PLAINTEXT", "CONTROLLER")):
        voters = enumerate(self._listeners["CONTROLLER"])
        return SMALL_AND_PROMPT | {
            "node.id": node,
            "process.roles": "broker,controller",
            "listeners": ",".join(f"{name}://{self._listeners[name][node]}" for name in listeners),
            "listener.security.protocol.map": ",".join(f"{n}:{PROTOCOLS[n]}" for n in listeners),
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.voters": ",".join(f"{n}@{address}" for n, address in voters),
            "default.replication.factor": self.replicas,
            "offsets.topic.replication.factor": self.replicas,
            "transaction.state.log.replication.factor": self.replicas,
            "min.insync.replicas": self.replicas // 2 + 1,
            "transaction.state.log.min.isr": self.replicas // 2 + 1,
        }

    @contextlib.contextmanager
    def running(self):
        with ThreadPoolExecutor() as pool:
            list(pool.map(lambda node: node.format(self.format_arguments), self.nodes))
        with contextlib.ExitStack() as stack:
            for node in self.nodes:
                stack.callback(node.kill)
                node.launch()
            for node in self.nodes:
                node.wait()
            yield self


if __name__ == "__main__" and (obstacle := install()):
    if is_required():
        sys.exit(f"CI needs Apache Kafka, which cannot run here: {obstacle}.")
    print(
        f"Apache Kafka cannot run here: {obstacle}. The Kafka tests use noida-db instead, and "
        "leave out kills, replication, logins, rights, compaction and retention.",
        file=sys.stderr,
    )
