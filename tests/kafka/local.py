"""`make broker`: Apache Kafka on 127.0.0.1 until Ctrl-C, to try the consumer on."""

import argparse
import contextlib
import signal
import socket
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.kafka.apache import VERSION, ApacheKafka, install


def main():
    parser = argparse.ArgumentParser("python -m tests.kafka.local", description=__doc__)
    parser.add_argument("--port", type=int, default=9092)
    port = parser.parse_args().port
    for ending in signal.SIGTERM, signal.SIGHUP:  # so that the broker ends with us
        signal.signal(ending, signal.default_int_handler)
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        sys.exit(f"Port {port} is not free: {error.strerror}. Is a broker running already?")
    print(f"Starting Apache Kafka {VERSION}. Maven fetches it the first time.", flush=True)
    if obstacle := install():
        sys.exit(f"It cannot run here: {obstacle}.")
    with TemporaryDirectory() as name, ApacheKafka(Path(name), port=port).running() as broker:
        print(f"Ready at {broker.address}. Ctrl-C stops it, and deletes its topics.", flush=True)
        signal.pause()


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main()
