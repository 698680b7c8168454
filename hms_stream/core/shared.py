"""The kernel on the rows of many engines, where a whole call for each would outweigh the work."""

from collections.abc import Callable
from functools import cache

import numpy as np

from hms_stream.core.jit import entry_point, frozen
from hms_stream.core.kernel import FLAGS, NUMBERS, learn_rows
from hms_stream.core.model import Model, blank_model
from hms_stream.core.options import Options
from hms_stream.core.results import Steps, in_order_of_fields


class SharedRows:
    """Each engine takes a stretch of the rows, and fills in that stretch of the `steps`."""

    def __init__(self, X: np.ndarray, y: np.ndarray, w: np.ndarray, t: np.ndarray) -> None:
        self._X, self._y, self._w, self._t = (
            frozen(np.ascontiguousarray(array, np.float64)) for array in (X, y, w, t)
        )
        self._out, self._flags = np.empty((NUMBERS, len(y))), np.zeros((FLAGS, len(y)), bool)
        self.steps = Steps(*in_order_of_fields(self._out, self._flags))

    def run(self, model: Model, start: int, stop: int) -> int:
        """As `learn_rows`. Nothing checks that the model is as wide as the rows."""
        X = self._X[:stop]
        return _kernel()(model, X, self._y, self._w, self._t, start, self._out, self._flags)


@cache
def _kernel() -> Callable[..., int]:
    X, column = frozen(np.empty((0, 0))), frozen(np.empty(0))
    outputs = np.empty((0, 0)), np.empty((0, 0), bool)
    model = blank_model(Options(seed=0))
    return entry_point(learn_rows, model, X, column, column, column, 0, *outputs).func
