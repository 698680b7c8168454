"""The table of answers: a row for each record read, bad ones included."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from hms_stream.runner.records import Records
from hms_stream.runner.results import STEP_FIELDS

REPLAY_FIELDS = ("target", *STEP_FIELDS)
TYPES = {
    "row": pa.int64(),
    "key": pa.string(),
    "accepted": pa.bool_(),
    "outlier": pa.bool_(),
    "problem": pa.string(),
}


def answers_schema(fields: tuple[str, ...], keyed: bool) -> pa.Schema:
    names = ["row", *(["key"] if keyed else []), *fields, "problem"]
    return pa.schema([(name, TYPES.get(name, pa.float64())) for name in names])


def answers_table(
    schema: pa.Schema,
    rows_before: int,
    records: Records,
    answers: Mapping[str, np.ndarray],
    problems: Mapping[int, str],
) -> pa.Table:
    def column(name: str) -> object:
        if name == "row":
            return np.arange(len(records)) + rows_before + 1
        if name == "key":
            return records.keys or pa.nulls(len(records), pa.string())
        if name == "problem":
            rows = range(len(records))
            return list(map(problems.get, rows)) if problems else pa.nulls(len(rows), pa.string())
        known = np.isfinite(answers[name])  # no format but Parquet has NaN or infinity
        return pa.array(np.where(known, answers[name], False), mask=~known)

    return pa.table([column(name) for name in schema.names], schema=schema)
