"""Data frames of any library that River takes, as arrays."""

from typing import Any

import numpy as np
from river.utils import dataframe

from hms_stream.errors import HMSError
from hms_stream.named.records import feature_value, target_value


def columns_of(X: Any) -> tuple[list[Any], np.ndarray]:
    try:
        frame = dataframe.into_frame(X)
    except (TypeError, ValueError) as error:
        raise HMSError(
            f"X must be a data frame with distinct column names; HMSOperator takes arrays. {error}"
        ) from None
    if all(dtype.is_numeric() or dtype.is_boolean() for dtype in frame.schema.values()):
        return frame.columns, dataframe.to_numpy(frame).reshape(frame.shape)
    cells = [
        [feature_value(column.name, value) for value in column.to_list()]
        for column in frame.iter_columns()
    ]
    return frame.columns, np.array(cells).T


def targets_of(y: Any) -> np.ndarray:
    values = np.asarray(y)
    if values.dtype.kind in "biuf" or values.ndim != 1:
        return values
    return np.array([target_value(value) for value in values.tolist()])


def series_like(X: Any, values: np.ndarray) -> Any:
    return dataframe.to_native_series(values, name=None, like=dataframe.into_frame(X))
