"""Client options, TLS, SASL, and brokers that cannot be reached."""

import logging
import socket
import socketserver
import struct
import threading

import pytest
from kafka.protocol.broker_version_data import BROKER_API_VERSIONS

from hms_stream.kafka.options import ClientOptions
from tests.cli.running import hms
from tests.runner.streams import readings

SECRET = "Open=Sesame 42"


@pytest.fixture
def closed_port():
    with socket.socket() as held:  # bound, so that nobody else can listen there
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


def consume(address, state, *flags):
    names = ["--topic=t", "--group-id=g", "--target=y"]
    return hms("consume", "--bootstrap-servers", address, *names, "--state", state, *flags)


def test_flags_win_over_the_environment_and_that_over_the_file(tmp_path, monkeypatch):
    file = tmp_path / "client.properties"
    file.write_text("# ours\nclient.id = file\nlinger.ms=1\nretries=1\nssl_password=007\n")
    monkeypatch.setenv("HMS_KAFKA_OPTION_LINGER_MS", "2")
    monkeypatch.setenv("HMS_KAFKA_OPTION_RETRIES", "2")
    given = ["retries=3", "check_crcs=False", "api_version=(0, 10, 2)"]
    options = ClientOptions("127.0.0.1:1", given, file)
    expected = {"client_id": "file", "linger_ms": 2, "retries": 3, "ssl_password": "007"}
    expected |= {"check_crcs": False, "api_version": (0, 10, 2)}
    assert {name: options.get(name) for name in expected} == expected


@pytest.mark.parametrize(
    ("option", "advice"),
    [
        (f"sasl_plain_pasword={SECRET}", "Did you mean sasl_plain_password"),
        (SECRET, "must read NAME=VALUE"),
        (f"session_timeout_ms={SECRET}", "must be a whole number"),
        (f"security_protocol={SECRET}", "one of PLAINTEXT, SSL"),
        (f"ssl_cafile={SECRET}", "a file that exists"),
        ("security_protocol=SASL_SSL", "sasl_mechanism"),
        ("enable_auto_commit=true", "cannot be set"),
        ("max_poll_records=0", "max_poll_records must be a whole number from 1"),
        ("fetch_max_wait_ms=3000000000", "from 0 to 2,147,483,647"),
        ("request_timeout_ms=1", "do not fit"),
    ],
)
def test_a_wrong_option_is_refused_without_its_value(closed_port, tmp_path, option, advice):
    ended = consume(closed_port, tmp_path, "--kafka-option", option)
    assert ended.code == 1
    assert advice in ended.err
    assert "Sesame" not in ended.err


@pytest.mark.parametrize("version", [[], ["--kafka-option=api_version=0.9"]], ids=str)
def test_an_unreachable_broker_gets_one_line(closed_port, tmp_path, version):
    quick = ["--kafka-option=bootstrap_timeout_ms=1000", *version]
    (tmp_path / "data.csv").write_text("a,y\n1,2\n")
    for ended in (
        consume(closed_port, tmp_path / "state", *quick),
        hms(
            "produce",
            tmp_path / "data.csv",
            "--topic=t",
            "--bootstrap-servers",
            closed_port,
            *quick,
        ),
    ):
        [line] = ended.err.splitlines()
        assert ended.code == 1
        assert line.startswith(f"error: Cannot connect to Kafka at {closed_port}")
        assert "Check --bootstrap-servers" in line
    assert not (tmp_path / "state").exists()


def test_tls_works_with_the_certificate_and_says_so_without(own_apache, apache_topic, monkeypatch):
    topic, address = apache_topic, own_apache.tls_address
    topic.send(readings(200))
    answers = topic.create(f"{topic.name}-answers")
    monkeypatch.setenv("HMS_KAFKA_OPTION_SECURITY_PROTOCOL", "SSL")
    monkeypatch.setenv("HMS_KAFKA_OPTION_SSL_PASSWORD", SECRET)

    trusting = {"ssl_cafile": own_apache.certificate}
    ended = topic.consume(
        bootstrap_servers=address, kafka_options=trusting, output_topic=answers, json=True
    )
    assert ended.json["records"] == len(topic.read(answers)) == 200
    saved = b"".join(path.read_bytes() for path in topic.state.rglob("*.hms"))
    assert SECRET not in ended.out + ended.err + saved.decode("latin-1")

    ended = topic.consume(bootstrap_servers=address, kafka_options={"bootstrap_timeout_ms": 4000})
    assert "certificate verify failed" in ended.err
    assert "ssl_cafile" in ended.err


class Doorman(socketserver.StreamRequestHandler):
    """Speaks enough of Kafka 1.0 to hear a password, and to refuse it."""

    def handle(self):
        while size := self.rfile.read(4):
            request = self.rfile.read(int.from_bytes(size))
            kind, correlation = int.from_bytes(request[:2]), request[4:8]
            if kind == 18:  # ApiVersions
                known = BROKER_API_VERSIONS[1, 0].items()
                apis = [struct.pack(">3h", api, *span) for api, span in known if api >= 0]
                body = struct.pack(">hi", 0, len(apis)) + b"".join(apis) + bytes(4)
            elif kind == 17:  # SaslHandshake
                body = struct.pack(">hih5s", 0, 1, 5, b"PLAIN")
            else:
                self.server.heard.add(request.rpartition(b"\0")[2].decode())
                body = struct.pack(">hh6si", 58, 6, b"denied", 0)
            self.wfile.write(struct.pack(">i", 4 + len(body)) + correlation + body)


def test_a_sasl_password_reaches_the_broker_and_no_log(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG, "kafka")
    monkeypatch.setenv("HMS_KAFKA_OPTION_SASL_PLAIN_PASSWORD", SECRET)
    file = tmp_path / "client.properties"
    file.write_text(
        "security.protocol=SASL_PLAINTEXT\nsasl.mechanism=PLAIN\nsasl_plain_username=plant\n"
        "api_version=1.0\nbootstrap_timeout_ms=4000\n"
    )
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Doorman) as server:
        server.heard, server.daemon_threads = set(), True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        ended = consume("{}:{}".format(*server.server_address), tmp_path, "--kafka-config", file)
        server.shutdown()
    assert server.heard == {SECRET}
    assert "sasl_plain_password" in ended.err
    assert "SaslHandshakeRequest" in caplog.text
    assert SECRET not in ended.err + caplog.text
