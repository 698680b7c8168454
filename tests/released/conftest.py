"""What the first release made public. A later one may add to it, and may round differently.

These tests use the public surface only. Never take a name out of them.
"""

import pytest


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
