from benchmarks.consume import measure


def test_the_benchmark_times_both_sides_and_finds_the_slopes():
    ours, peer = measure(10, quick=True, keys=2)
    assert min(ours.rate, peer.rate) > 0
    assert ours.error < 0.3
