import gc
import os

import pytest

from hms_stream.runner.runner import Runner
from hms_stream.runner.settings import Settings
from tests.kafka import brokers
from tests.kafka.topics import Topic
from tests.runner.streams import feed, readings


@pytest.fixture(scope="session")
def compiled():
    """Once, here, rather than in each consumer while its session runs out."""
    feed(Runner(Settings(target="y")), readings(3000))


@pytest.fixture(autouse=True)
def _clients_finalized():
    """Now: a finalizer that runs in the middle of `ast.parse` can crash Python 3.11."""
    yield
    gc.collect()


@pytest.fixture(scope="package")
def apache(tmp_path_factory):
    if address := os.environ.get("HMS_TEST_BROKER"):
        yield brokers.Own(address)
    elif obstacle := brokers.install():
        give_up = pytest.fail if os.environ.get("CI", "").lower() in ("true", "1") else pytest.skip
        give_up(f"Apache Kafka cannot run here: {obstacle}")
    else:
        with brokers.ApacheKafka(tmp_path_factory.mktemp("apache")).running() as broker:
            yield broker


@pytest.fixture(scope="package")
def current(tmp_path_factory, compiled):
    """A broker that speaks today's protocol."""
    if address := os.environ.get("HMS_TEST_BROKER"):
        yield brokers.Own(address)
    else:
        with brokers.Noida(tmp_path_factory.mktemp("noida")).running() as broker:
            yield broker


@pytest.fixture
def own_apache(apache):
    """For what cannot be done to somebody else's broker."""
    if isinstance(apache, brokers.Own):
        pytest.skip("this needs the broker that the tests start themselves")
    return apache


@pytest.fixture
def topic(current, tmp_path):
    with Topic(current, tmp_path) as topic:
        yield topic


@pytest.fixture
def apache_topic(apache, compiled, tmp_path):
    with Topic(apache, tmp_path) as topic:
        yield topic
