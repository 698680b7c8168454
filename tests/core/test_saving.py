import struct

import pytest

from hms_stream import HMSOperator, HMSRegressor
from hms_stream.core import storage
from tests.core.streams import eventful, saved_bytes


@pytest.fixture
def saved(tmp_path):
    op = HMSOperator(n_sub=30, seed=0)
    op.update_many(*eventful(500, d=2))
    return saved_bytes(op, tmp_path)


def refusal(data, path):
    path.write_bytes(data)
    with pytest.raises(ValueError, match=path.name) as caught:
        HMSOperator.load(path)
    assert path.read_bytes() == data
    return str(caught.value)


def test_a_cut_anywhere_is_called_truncated(saved, tmp_path):
    for size in [*range(30), *range(30, len(saved), 997), len(saved) - 1]:
        assert "truncated" in refusal(saved[:size], tmp_path / "cut.hms")


def test_a_flipped_bit_anywhere_is_noticed(saved, tmp_path):
    for place in [*range(12, 30), *range(30, len(saved), 499), len(saved) - 1]:
        damaged = bytearray(saved)
        damaged[place] ^= 4
        assert "corrupt" in refusal(bytes(damaged), tmp_path / "flipped.hms")


def test_a_newer_format_asks_for_an_upgrade(saved, tmp_path):
    newer = saved[:8] + struct.pack("<I", storage.VERSION + 1) + saved[12:]
    assert "Upgrade" in refusal(newer, tmp_path / "newer.hms")


def test_other_files_are_refused_by_kind(tmp_path):
    assert "not hms_stream state" in refusal(b"x,y\n1,2\n", tmp_path / "table.csv")
    assert "holds a saved model" in refusal(saved_bytes(HMSRegressor(), tmp_path), tmp_path / "m")


@pytest.mark.parametrize(
    ("name", "value"),
    [("window.count", 3), ("forecaster.tracking.jumps.size", 99), ("counts.records", -1)],
)
def test_counters_that_would_lead_the_kernel_astray_are_refused(saved, tmp_path, name, value):
    state = storage.unpack(saved, "saved")
    state.meta["scalars"][name] = value
    assert "corrupt" in refusal(storage.pack(state.kind, state.meta, state.arrays), tmp_path / "s")


def test_a_failed_save_leaves_the_old_file_whole(saved, tmp_path, monkeypatch):
    def disk_is_full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", disk_is_full)
    with pytest.raises(OSError, match="No space"):
        HMSOperator().save(tmp_path / "state")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [saved]


def test_a_save_keeps_the_permissions_of_the_file_that_it_replaces(tmp_path):
    (path := tmp_path / "private").touch(0o600)
    HMSOperator().save(path)
    assert path.stat().st_mode & 0o777 == 0o600
