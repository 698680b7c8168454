"""An operator that learned a data frame matches later ones by name."""

import pickle

import pandas as pd
import polars as pl
import pytest

from hms_stream import HMSOperator, merge
from tests.core.streams import line

STREAM = line(2000, d=3)
FRAME = pd.DataFrame(STREAM.X, columns=["a", "b", "c"])
SHUFFLED = FRAME[["c", "a", "b"]]


def taught(X):
    op = HMSOperator(seed=0)
    op.update_many(X, STREAM.y)
    return op


def reloaded(op, folder):
    op.save(folder / "op.hms")
    return HMSOperator.load(folder / "op.hms")


@pytest.mark.parametrize("later", [SHUFFLED, pl.from_pandas(SHUFFLED)], ids=["pandas", "polars"])
def test_another_order_gives_the_same_answers(later, tmp_path):
    first = taught(FRAME)
    for op in reloaded(first, tmp_path), pickle.loads(pickle.dumps(first)), merge([first]):
        assert op.predict(later) == pytest.approx(first.predict(STREAM.X))
        assert op.forecast(later) == pytest.approx(first.forecast(STREAM.X))
        op.update_many(later, STREAM.y)
        assert op.update(SHUFFLED.iloc[0], STREAM.y[0]).loss < 5
        assert op.coef_ == pytest.approx(STREAM.slopes, abs=0.1)


def test_parts_with_other_orders_merge_by_name():
    assert merge([taught(FRAME), taught(SHUFFLED)]).coef_ == pytest.approx(STREAM.slopes, abs=0.2)


def test_without_a_shared_name_columns_are_taken_by_position(tmp_path):
    named, unnamed = taught(FRAME), reloaded(taught(STREAM.X), tmp_path)
    by_position = named.predict(SHUFFLED.to_numpy())
    assert named.predict(SHUFFLED.set_axis(list("xyz"), axis=1)) == pytest.approx(by_position)
    assert unnamed.predict(SHUFFLED) == pytest.approx(by_position)


def test_a_partial_overlap_is_an_error_that_names_the_columns():
    op = taught(FRAME)
    with pytest.raises(ValueError, match="missing: 'b'; unknown: 'x'"):
        op.update_many(FRAME.rename(columns={"b": "x"}), STREAM.y)
    assert op.stats().records == len(FRAME)
