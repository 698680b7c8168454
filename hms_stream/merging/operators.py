"""Merges operators, whose columns are matched as those of their later records would be."""

from collections.abc import Sequence

import numpy as np

from hms_stream.core.inputs import order_of
from hms_stream.core.operator import HMSOperator
from hms_stream.errors import HMSError
from hms_stream.merging.columns import Columns, refuse_differences
from hms_stream.merging.engines import merge_engines


def merge_operators(operators: Sequence[HMSOperator], labels: Sequence[str]) -> HMSOperator:
    engines = [operator._engine for operator in operators]
    names = next((operator._names for operator in operators if operator._names), ())
    widths = [(label, e.width) for label, e in zip(labels, engines, strict=True) if e.records]
    refuse_differences("features", widths, "To match features by name, merge HMSRegressors.")
    width, columns = max(engine.width for engine in engines), []
    for operator, label in zip(operators, labels, strict=True):
        try:
            order = order_of(operator._names, names) or range(width)
        except HMSError as error:
            raise HMSError(f"Cannot merge {label}. {error}") from None
        lacking = np.full(width - operator._engine.width, np.nan)
        columns.append(Columns(lacking, np.array(order, np.intp)))
    return type(operators[0])._around(merge_engines(engines, labels, columns), names)
