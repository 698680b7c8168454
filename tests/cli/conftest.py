import pytest


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Work in an empty folder, as a user would, with short paths."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
