"""Client options, and brokers that cannot be reached."""

import socket

import pytest

from hms_stream.kafka.options import ClientOptions
from tests.cli.running import hms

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
