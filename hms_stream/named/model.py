"""An operator whose features have names, and may come and go."""

from collections.abc import Hashable, Sequence
from copy import copy, deepcopy
from dataclasses import replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from hms_stream.core import storage
from hms_stream.core.engine import NO_NUMBERS, Engine
from hms_stream.core.inputs import check_width
from hms_stream.core.operator import HMSOperator
from hms_stream.core.options import Options
from hms_stream.core.results import Sample, Steps
from hms_stream.core.state import snapshot
from hms_stream.named.layout import Layout

KIND = "model"


class NamedModel:
    """Takes checked float64 arrays, with a name for each column of `X`. NaN is missing."""

    def __init__(self, options: Options, *, sparse: bool = False) -> None:
        self.operator = HMSOperator._around(Engine(options))
        self.layout = Layout(sparse)

    @classmethod
    def around(cls, engine: Engine, layout: Layout) -> Self:
        if not engine.width == len(layout.places) == len(layout.absent):
            raise ValueError("the names do not match the columns")
        model = cls.__new__(cls)
        model.__setstate__({"operator": HMSOperator._around(engine), "layout": layout})
        return model

    def __getstate__(self) -> dict[str, Any]:
        with self.engine.lock:
            return {"operator": copy(self.operator), "layout": deepcopy(self.layout)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.operator, self.layout = state["operator"], state["layout"]
        self._name_columns()

    def _name_columns(self) -> None:
        self.operator._names = tuple(map(str, self.layout.places))

    @property
    def engine(self) -> Engine:
        return self.operator._engine

    @property
    def options(self) -> Options:
        return self.engine.options

    @property
    def names(self) -> tuple[Any, ...]:
        with self.engine.lock:
            return tuple(self.layout.places)

    @property
    def weights(self) -> dict[Any, float]:
        with self.engine.lock:
            return dict(zip(self.layout.places, self.operator.coef_.tolist(), strict=True))

    @property
    def intercept(self) -> float:
        return self.operator.intercept_

    def update_columns(
        self, names: Sequence[Hashable], X: np.ndarray, y: np.ndarray, w: np.ndarray = NO_NUMBERS
    ) -> Steps:
        """Forecast and learn each row in turn. Past the limit on width, nothing changes."""
        engine, layout, parts = self.engine, self.layout, []
        with engine.lock:
            arrivals = layout.arrivals(names, X)
            check_width(engine.width + sum(map(len, arrivals.values())))
            for start, stop in pairwise([*sorted({0, *arrivals}), len(X)]):
                if new := arrivals.get(start):
                    self._widen([names[j] for j in new], X[start : start + 1, new])
                rows = layout.arrange(names, X[start:stop])
                layout.observe(rows)
                parts.append(engine.learn(rows, np.ascontiguousarray(y[start:stop]), w[start:stop]))
            engine.warn_of_trouble()
        return Steps.join(parts)

    def _widen(self, names: list[Hashable], first_row: np.ndarray) -> None:
        absent = self.layout.absent_value(first_row)
        self.layout.add(names, absent)
        self.engine.widen(absent if self.engine.records else np.full(len(names), np.nan))
        self._name_columns()

    def predict_columns(self, names: Sequence[Hashable], X: np.ndarray) -> np.ndarray:
        """The plain line."""
        with self.engine.lock:
            return self.operator.predict(self.layout.arrange(names, X))

    def forecast_columns(self, names: Sequence[Hashable], X: np.ndarray) -> np.ndarray:
        with self.engine.lock:
            return self.operator.forecast(self.layout.arrange(names, X))

    def reservoir(self) -> Sample:
        with self.engine.lock:
            return replace(self.operator.reservoir(), feature_names=self.names)

    def sample(self) -> Sample:
        with self.engine.lock:
            return replace(self.operator.sample(), feature_names=self.names)

    def to_bytes(self) -> bytes:
        with self.engine.lock:
            (meta, arrays), layout = snapshot.take(self.engine), self.layout.to_json()
        return storage.pack(KIND, meta | {"layout": layout}, arrays)

    @classmethod
    def from_bytes(cls, data: bytes, source: str) -> Self:
        """`source` names the bytes in errors."""
        saved = storage.unpack(data, source, KIND)
        with storage.reading(source):
            engine = snapshot.restore(saved.meta, saved.arrays)
            return cls.around(engine, Layout.from_json(saved.meta["layout"]))
