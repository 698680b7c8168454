import pytest

from tests.files.reading.samples import read_all


@pytest.fixture
def save(tmp_path):
    def save(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def load(save):
    """What the reader makes of a file with this content."""
    return lambda content, name="data.csv", **options: read_all(save(content, name), **options)
