"""Servers that tests and benchmarks start for themselves, on free ports of 127.0.0.1.

The real broker is in apache.py. Where it cannot run, noida-db stands in: a third party's
reimplementation that needs no Java.
"""

import contextlib
import os
import signal
import socket
import subprocess
import sysconfig
import time
from pathlib import Path

PATIENCE = 180  # seconds; only a failing test waits that long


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

    def stop(self):
        self.process.terminate()
        self.process.wait(PATIENCE)

    def kill(self):
        if self.process.returncode is None:  # once reaped, its number may be another's
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Own:
    """A broker that is running already. Its options come from HMS_KAFKA_OPTION_*."""

    replicas = 1

    def __init__(self, address):
        self.address, self.options = address, {}


class Noida:
    replicas = 1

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
