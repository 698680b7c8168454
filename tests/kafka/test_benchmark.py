from benchmarks.consume import measure


def test_the_benchmark_times_both_sides():
    [(work, peer, ours, theirs)] = measure(10, quick=True)
    assert ("consume" in work, "json.loads" in peer) == (True, True)
    assert min(ours, theirs) > 0
