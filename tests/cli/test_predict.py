import pytest

from tests.cli.feeds import lines, rows_of, write
from tests.cli.running import hms

pytestmark = pytest.mark.usefixtures("here")


def learn(path, state, *flags):
    return hms("replay", path, "--target", "y", "--state", state, "--json", *flags).json


def predictions(ended):
    return [float(row["prediction"]) for row in rows_of(ended.out)]


def test_missing_value_codes_stay_with_the_state_and_pass_through_a_merge():
    learn(write("1.csv", lines(700)), "one", "--na-values=-200")
    learn(write("2.csv", lines(700, seed=1)), "two", "--na-values=ERR,-9999")
    later = write("3.csv", ["-200,0,s0,5\n"] * 5 + lines(50, seed=2))
    assert not learn(later, "one")["suspected_missing_codes"]
    assert hms("merge", "one", "two", "--state", "both").code == 0
    new = write("new.csv", [",0\n", "-200,0\n", "-1,0\n", "-9999,0\n", "ERR,0\n"], "a,b\n")

    one = predictions(hms("predict", "one", new, "--na-values=-1"))
    both = predictions(hms("predict", "both", new, "--strict"))

    assert one[0] == one[1] == one[2] != one[3]
    assert both[0] == both[1] == both[3] == both[4] != both[2]


def test_a_healthy_file_gets_a_verdict_and_one_without_targets_none():
    learn(write("1.csv", lines(700)), "one")
    assert (
        "No episode in the 50 rows" in hms("predict", "one", write("2.csv", lines(50, seed=1))).err
    )
    assert "No episode" not in hms("predict", "one", write("3.csv", ["1,0\n"], "a,b\n")).err


def test_a_saved_code_can_be_taken_back():
    rows = ["0,0,s0,-200\n"] * 5 + lines(300) + ["0,0,s0,-9999\n"]
    assert learn(write("1.csv", rows), "one", "--na-values=-200,-9999")["skipped"] == 6
    new = write("new.csv", [",0\n", "-200,0\n"], "a,b\n")
    assert len(set(predictions(hms("predict", "one", new, "--forget-na-values=-200")))) == 2
    assert len(set(predictions(hms("predict", "one", new)))) == 1

    learn(write("other.csv", []), "one", "--forget-na-values=-200.0")

    grown = learn(write("1.csv", rows + rows[-1:] + rows[:1]), "one")
    assert (grown["records"], grown["skipped"]) == (308, 7)
    assert learn("1.csv", "one") == grown
    assert "-200 is not among" in hms("predict", "one", new, "--forget-na-values=-200").err
    assert hms("predict", "one", new, "--forget-na-values=-1", "--na-values=-1").code == 1


def test_rows_outside_the_fitted_range_keep_their_prediction_and_are_pointed_out():
    learn(write("feed.csv", lines(2000, sites=2)), "state", "--key", "site")
    usual = write("usual.csv", lines(500, seed=1, sites=2))
    assert "outside" not in hms("predict", "state", usual).err
    rows = ["0,0,s0\n", "500,0,s1\n", "-500,0,s0\n", "inf,,s0\n", *["text,0,s0\n"] * 50]
    far = write("far.csv", rows, "a,b,site\n")

    ended = hms("predict", "state", usual, far)

    assert predictions(ended)[501] == pytest.approx(1015, rel=0.05)
    assert (
        "'a' is outside the model's range in 2 of the rows, first in far.csv, line 3" in ended.err
    )
    assert "'b'" not in ended.err
