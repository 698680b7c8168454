import os
from pathlib import Path

import pytest

from tests.kafka.apache import install, is_required
from tests.kafka.brokers import Noida, Own
from tests.kafka.security import Secured

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data sets beside the checkout, which is not part of the project."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the public data sets are not beside this checkout")
    return SHARED / "data"


@pytest.fixture(scope="session")
def jars():
    if obstacle := install():
        (pytest.fail if is_required() else pytest.skip)(f"this needs Apache Kafka: {obstacle}")


@pytest.fixture(scope="session")
def apache(jars, tmp_path_factory):
    """One node for all tests. Beside its plain listener it has two that ask who is there."""
    if os.environ.get("HMS_TEST_BROKER"):
        pytest.skip("this needs the broker that the tests start themselves")
    with Secured(tmp_path_factory.mktemp("apache")).running() as broker:
        yield broker


@pytest.fixture(scope="session")
def broker(request, tmp_path_factory):
    """The user's own, or Apache Kafka, or else noida-db."""
    if address := os.environ.get("HMS_TEST_BROKER"):
        yield Own(address)
    elif is_required() or not install():
        yield request.getfixturevalue("apache")
    else:
        with Noida(tmp_path_factory.mktemp("noida")).running() as stand_in:
            yield stand_in
