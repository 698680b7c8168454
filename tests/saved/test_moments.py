"""A model saved at an awkward moment, in any format version, opens whole and goes on."""

import json
import pickle

import pytest

from tests.saved.moments import LATER, MOMENTS
from tests.saved.write import described, holds, operator_of, versions

ESTIMATED_STATS = 4  # the last ones, from the scale on, which a new format may work out anew


@pytest.fixture(params=versions(), ids=lambda folder: folder.name)
def folder(request):
    return request.param / "moments"


def opened(folder, name):
    if MOMENTS[name].pickled:  # our own fixtures: the product never unpickles
        return pickle.loads((folder / f"{name}.pickle").read_bytes())
    return MOMENTS[name].kind.load(folder / f"{name}.hms")


@pytest.mark.parametrize("name", MOMENTS)
def test_it_opens_with_its_lines_samples_and_counts(folder, name):
    model, expected = opened(folder, name), json.loads((folder / "expected.json").read_text())[name]
    found = described(operator_of(model))
    assert type(model) is MOMENTS[name].kind
    for part in "line", "pilot", "sample", "reservoir":
        assert holds(found[part], expected[part]), part
    assert holds(found["stats"][:-ESTIMATED_STATS], expected["stats"][:-ESTIMATED_STATS])


@pytest.mark.parametrize("name", MOMENTS)
def test_it_goes_on_to_the_true_slopes(folder, name):
    model, moment = opened(folder, name), MOMENTS[name]
    moment.teach(model, slice(moment.saved_at, None))
    slopes = getattr(model, "weights", None)
    slopes = model.coef_ if slopes is None else [slopes[name] for name in sorted(slopes)]
    assert slopes == pytest.approx(moment.slopes, abs=0.15)
    assert (model.stats().records, len(model.sample())) == (moment.saved_at + LATER, 30)


@pytest.mark.parametrize("name", ["untracked", "burn_in"])
def test_it_keeps_its_options(folder, name):
    shown = repr(opened(folder, name))
    assert all(f"{option}={value}" in shown for option, value in MOMENTS[name].options.items())


def test_an_indicator_that_is_left_out_is_still_zero(folder):
    model = opened(folder, "late_and_sparse")
    assert model.feature_names == ["a", "mode_on", "b"]
    assert model.predict_one({"a": 1, "b": 1}) == pytest.approx(4, abs=0.3)
    assert model.predict_one({"a": 1, "b": 1, "mode_on": 1}) == pytest.approx(8, abs=0.3)


def test_persistent_errors_are_still_forecast(folder):
    moment, operator = MOMENTS["random_walk"], opened(folder, "random_walk")
    X, y = (values[moment.saved_at :][:200] for values in moment.stream())
    assert abs(operator.update_many(X, y).prediction - y).mean() < 0.08  # the steps give 0.04


def test_the_detector_still_scores(folder):
    detector, x = opened(folder, "detector"), {"a": 1, "b": 1}
    assert detector.score_one(x, 4) < 4 < detector.score_one(x, 6)
