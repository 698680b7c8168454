from benchmarks.consume import rates
from benchmarks.soak import soak


def test_the_benchmark_times_every_side(apache, compiled):
    assert min(rates(apache, count=6000, keys=3, repeats=1).values()) > 0


def test_a_fleet_that_is_killed_in_a_short_soak_ends_as_if_undisturbed(apache_topic):
    assert soak(apache_topic, seconds=20, keys=160, rate=1000, kills=1)
