from benchmarks import replay


def test_the_benchmark_times_both_sides():
    ((work, _, ours, theirs),) = replay.measure(3, quick=True)
    assert "20,000-row" in work
    assert min(ours, theirs) > 0
