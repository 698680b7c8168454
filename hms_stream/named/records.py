"""Records as dictionaries, one at a time."""

import math
import struct
from collections.abc import Callable, Hashable, Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from hms_stream.core.inputs import MAX_WEIGHT, as_weights
from hms_stream.errors import HMSError
from hms_stream.named.model import NamedModel

Record = Mapping[Any, Any]
ON_OR_OFF = frozenset((0.0, 1.0))


class RecordFeed:
    """A record of plain numbers under the known names takes a short way to the kernel."""

    def __init__(self, model: NamedModel) -> None:
        self.model, self._engine, self._layout = model, model.engine, model.layout
        self.lock = model.engine.lock
        self._look_up_columns()

    def __reduce__(self) -> tuple[Any, ...]:
        return RecordFeed, (self.model,)

    def _look_up_columns(self) -> None:
        self._absent = self._layout.absent  # a new array whenever the layout changes
        self._width, self._values = len(self._absent), getter(self.model.names)
        indicators = np.flatnonzero(self._absent == 0).tolist()
        self._any_indicator, self._indicators = bool(indicators), getter(indicators)

    def forecast(self, x: Record) -> tuple[float, float]:
        """The forecast, and the deviation of its error."""
        with self.lock:
            if self._absent is not self._layout.absent:
                self._look_up_columns()
            single = self._engine.single or self._engine.make_single()
            if type(x) is dict and len(x) == self._width:
                try:
                    return single.forecast(self._values(x))
                except (KeyError, struct.error):
                    pass
            return single.forecast(self.arrange(x))

    def learn(self, x: Record, y: Any, w: Any) -> None:
        if type(w) is not float or not 0 <= w <= MAX_WEIGHT:
            w = 1.0 if w is None else as_weights(w, 1).item()
        with self.lock:
            if self._absent is not self._layout.absent:
                self._look_up_columns()
            if type(x) is dict and len(x) == self._width:
                try:
                    values = self._values(x)
                    if not self._any_indicator or ON_OR_OFF.issuperset(self._indicators(values)):
                        self._engine.learn_one(values, y, w)
                        return
                except (KeyError, TypeError, struct.error):
                    pass
            self._learn_untidy(x, y, w)

    def _learn_untidy(self, x: Record, y: Any, w: float) -> None:
        values, y = self.arrange(x), target_value(y)
        known = self._layout.places.keys() >= set(x.keys())
        if known and ON_OR_OFF.issuperset(self._indicators(values)):
            self._engine.learn_one(values, y, w)
            return
        row = np.array([[feature_value(name, value) for name, value in x.items()]])
        self.model.update_columns(list(x.keys()), row, np.array([y]), np.array([w]))

    def arrange(self, x: Record) -> list[float]:
        """The record in the operator's columns. Unknown names are passed over."""
        values, places = self._layout.absent.tolist(), self._layout.places
        for name, value in x.items():
            number = value if type(value) is float else feature_value(name, value)
            if name in places:
                values[places[name]] = number
        return values


def getter(keys: Sequence[Any]) -> Callable[[Any], Sequence[Any]]:
    """As `itemgetter`, which gives no tuple for fewer than two keys."""
    if len(keys) > 1:
        return itemgetter(*keys)
    return (lambda values: (values[keys[0]],)) if keys else lambda values: ()


def feature_value(name: Hashable, value: Any) -> float:
    if (number := as_number(value)) is None:
        raise HMSError(
            f"Feature {name!r} is {value!r:.60}, not a number. Encode it first, for example with "
            "river.preprocessing.OneHotEncoder, or leave it out with river.compose.Discard."
        )
    return number


def target_value(value: Any) -> float:
    if (number := as_number(value)) is None:
        raise HMSError(f"The target is {value!r:.60}, not a number. Convert it, or pass None.")
    return number


def as_number(value: Any) -> float | None:
    """NaN for a missing value, and None for what is no number."""
    if value is None or type(value).__name__ in ("NAType", "NaTType"):  # pandas need not be there
        return math.nan
    if isinstance(value, str | bytes | complex | np.datetime64):
        return None
    try:
        return float(value)
    except OverflowError:
        return math.inf
    except (TypeError, ValueError):
        return None
