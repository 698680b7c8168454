from benchmarks import replay


def test_the_benchmark_times_both_sides_and_finds_the_slopes():
    ours, peer = replay.measure(3, quick=True, keys=2)
    assert min(ours.rate, peer.rate) > 0
    assert ours.error < 0.1


def test_ten_times_the_rows_take_no_more_memory(tmp_path):
    short = replay.write_stream(tmp_path / "short.csv", 200_000, 3)
    long = replay.write_stream(tmp_path / "long.csv", 2_000_000, 3)
    replay.replay(short)  # a compilation would set the peak
    assert replay.replay(long).megabytes < 1.1 * replay.replay(short).megabytes
