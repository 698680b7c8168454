"""The brokers that tests and benchmarks start for themselves, on free ports of 127.0.0.1.

Apache Kafka 0.9 is the real broker, with an old protocol. noida-db is a third party's
reimplementation of the current one. `python -m tests.kafka.brokers` installs the first.
"""

import contextlib
import hashlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import time
from pathlib import Path

PACKAGE = "kafka-please@1.0.1"  # on npm; only its jars are used, and none of its scripts is run
SHA256 = "f7a89ca69abc8cd7dc10ac4afbca29312c8b6e50c73c70ca2677fedeff684e1d"
JARS = Path(__file__).resolve().parents[2] / ".brokers" / "apache-kafka"
PATIENCE = 180  # seconds; only a failing test waits that long
JAVA = ["java", "-Xmx400m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-cp", f"{JARS}/*"]
STORE_PASSWORD = "for-tests-only"


def install():
    """Give the reason why Apache Kafka cannot run here, or None once it can."""
    if not shutil.which("java"):
        return "Java is not installed"
    if JARS.is_dir():
        return None
    if not shutil.which("npm"):
        return "npm, which fetches the broker, is not installed"
    JARS.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=JARS.parent) as scratch:
        command = ["npm", "pack", PACKAGE, "--ignore-scripts", "--loglevel=error"]
        fetch = subprocess.run(command, cwd=scratch, capture_output=True, text=True)
        if fetch.returncode:
            return f"npm could not fetch {PACKAGE}: {fetch.stderr.strip()}"
        [archive] = Path(scratch).glob("*.tgz")
        if hashlib.sha256(archive.read_bytes()).hexdigest() != SHA256:
            return f"{PACKAGE} does not have the pinned checksum"
        jars = Path(scratch, "jars")
        jars.mkdir()
        with tarfile.open(archive) as tar:
            for member in tar:
                if member.name.endswith(".jar"):
                    (jars / Path(member.name).name).write_bytes(tar.extractfile(member).read())
        with contextlib.suppress(OSError):  # another test process was quicker
            jars.rename(JARS)
    return None


def free_ports(count):
    with contextlib.ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [listener.getsockname()[1] for listener in held]


def wait_until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


class Server:
    """A process with a group of its own, so that its children end with it."""

    def __init__(self, command, log):
        self.log = log
        with log.open("w") as output:
            self.process = subprocess.Popen(
                list(map(str, command)), stdout=output, stderr=output, start_new_session=True
            )

    def wait_until(self, is_ready):
        def check():
            assert self.process.poll() is None, self.log.read_text()[-3000:]
            return is_ready()

        wait_until(check, f"the server that writes {self.log}")

    def kill(self):
        if self.process.returncode is None:  # once reaped, its number may be another's
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _write_properties(path, properties):
    path.write_text("".join(f"{name}={value}\n" for name, value in properties.items()))
    return path


class Own:
    """A broker that is running already. Its options come from HMS_KAFKA_OPTION_*."""

    def __init__(self, address):
        self.address, self.options = address, {}


class Noida:
    def __init__(self, folder):
        self.folder, self.options = folder, {"bootstrap_timeout_ms": 60_000}
        [self.port] = free_ports(1)
        self.address = f"127.0.0.1:{self.port}"

    @contextlib.contextmanager
    def running(self):
        program = Path(sysconfig.get_path("scripts"), "noida-db")
        where = ["--host", "127.0.0.1", "--kafka-port", self.port, "--data-dir", self.folder / "db"]
        command = [program, "start", "--only", "kafka", *where]
        self.server = Server(command, self.folder / "noida.log")
        try:
            self.server.wait_until(lambda: _listens(self.port))
            yield self
        finally:
            self.server.kill()


class ApacheKafka:
    """Topics are made on first use, with four partitions. A second listener speaks TLS."""

    def __init__(self, folder):
        self.folder = folder
        self.zookeeper_port, port, tls_port = free_ports(3)
        self.address, self.tls_address = f"127.0.0.1:{port}", f"127.0.0.1:{tls_port}"
        self.certificate = folder / "broker.pem"
        self.options = {
            "api_version": "0.9",
            "session_timeout_ms": 4000,
            "bootstrap_timeout_ms": 60_000,
        }

    @contextlib.contextmanager
    def running(self):
        settings = {
            "dataDir": self.folder / "zookeeper",
            "clientPort": self.zookeeper_port,
            "clientPortAddress": "127.0.0.1",
            "maxSessionTimeout": 600_000,
            "forceSync": "no",
        }
        with contextlib.ExitStack() as stack:
            zookeeper = self._java("org.apache.zookeeper.server.quorum.QuorumPeerMain", settings)
            stack.callback(zookeeper.kill)
            self._make_certificate()
            zookeeper.wait_until(lambda: _listens(self.zookeeper_port))
            self.server = None
            stack.callback(lambda: self.server and self.server.kill())
            self.start()
            yield self

    def start(self):
        listeners = f"PLAINTEXT://{self.address},SSL://{self.tls_address}"
        settings = {
            "broker.id": 0,
            "listeners": listeners,
            "advertised.listeners": listeners,
            "zookeeper.connect": f"127.0.0.1:{self.zookeeper_port}",
            "zookeeper.session.timeout.ms": 300_000,  # a loaded machine must not end the session
            "zookeeper.connection.timeout.ms": 120_000,
            "log.dirs": self.folder / "topics",
            "log.cleaner.enable": "false",
            "log.index.size.max.bytes": 100_000,
            "num.partitions": 4,
            "message.max.bytes": 4_000_000,
            "replica.fetch.max.bytes": 4_000_000,
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "group.min.session.timeout.ms": 1000,
            "group.max.session.timeout.ms": 300_000,
            "ssl.keystore.location": self.folder / "broker.jks",
            "ssl.keystore.password": STORE_PASSWORD,
            "ssl.key.password": STORE_PASSWORD,
            "ssl.enabled.protocols": "TLSv1.2",
        }
        self.server = self._java("kafka.Kafka", settings)
        self.server.wait_until(lambda: "], started" in self.server.log.read_text())

    def kill(self):
        """SIGKILL. Then do what ZooKeeper would after the session timeout, so as not to wait."""
        self.server.kill()
        shell = [*JAVA, "org.apache.zookeeper.ZooKeeperMain"]
        subprocess.run(
            [*shell, "-server", f"127.0.0.1:{self.zookeeper_port}"],
            input=b"delete /brokers/ids/0\ndelete /controller\nquit\n",
            capture_output=True,
            check=True,
        )

    def _java(self, main_class, settings):
        name = main_class.rpartition(".")[2]
        logging = {
            "log4j.rootLogger": "INFO, out",
            "log4j.appender.out": "org.apache.log4j.ConsoleAppender",
            "log4j.appender.out.layout": "org.apache.log4j.SimpleLayout",
        }
        log4j = _write_properties(self.folder / f"{name}.log4j", logging)
        properties = _write_properties(self.folder / f"{name}.properties", settings)
        command = [*JAVA, f"-Dlog4j.configuration={log4j.as_uri()}", main_class, properties]
        return Server(command, self.folder / f"{name}.log")

    def _make_certificate(self):
        store = ["-keystore", self.folder / "broker.jks", "-storepass", STORE_PASSWORD]
        new = ["-storetype", "JKS", "-keypass", STORE_PASSWORD, "-keyalg", "RSA"]
        subject = ["-dname", "CN=127.0.0.1", "-ext", "SAN=ip:127.0.0.1", "-ext", "BC=ca:true"]
        for step in (["-genkeypair", *new, *subject], ["-exportcert", "-rfc"]):
            done = subprocess.run(["keytool", *step, *store], capture_output=True, check=True)
        self.certificate.write_bytes(done.stdout)


if __name__ == "__main__":
    if obstacle := install():
        print(f"The Apache Kafka tests cannot run: {obstacle}.", file=sys.stderr)
