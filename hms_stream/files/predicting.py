"""Score rows with saved models, by the plain line. Nothing is learned."""

import warnings
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from hms_stream.errors import HMSError, HMSWarning
from hms_stream.files.bad_rows import report_bad_rows
from hms_stream.files.extrapolation import Extrapolations
from hms_stream.files.reading import Chunk
from hms_stream.files.source import Source, check_columns
from hms_stream.files.writing.predictions import answers_schema, answers_table
from hms_stream.runner.models import Key
from hms_stream.runner.names import listed, quoted
from hms_stream.runner.records import Records
from hms_stream.runner.runner import Runner


class Predictor:
    def __init__(self, runner: Runner, key: str | None) -> None:
        """`key` is the column that holds the keys, if the models have any."""
        self._key = key
        self._models = {
            key: model
            for (key, model), learned in zip(
                runner.models.items(), runner.keyed.tallies["learned"], strict=True
            )
            if learned
        }
        self._features = runner.columns.features
        self.extrapolations = Extrapolations()
        self.schema = answers_schema(("prediction",), key is not None)
        if not self._models:
            raise HMSError("That state has learned nothing yet, so it cannot predict.")

    def answers(self, source: Source, strict: bool) -> Iterator[pa.Table]:
        """A row for each row read. One that has no prediction says why."""
        rows_before = 0
        for path in source.paths:
            for count, chunk in enumerate(source.read(path)):
                if count == 0:
                    self._check(chunk)
                records = chunk.records
                prediction, problems = self._predict(records, rows_before)
                report_bad_rows(records, problems, self._features, strict)
                answers = {"prediction": prediction}
                yield answers_table(self.schema, rows_before, records, answers, problems)
                rows_before += len(records)

    def _check(self, first: Chunk) -> None:
        records = first.records
        if self._features and not records.numbers.keys() & self._features:
            message = (
                f"{records.source} has none of the model's features, which are "
                f"{listed(self._features)}. Its columns are {listed(records.numbers)}."
            )
            if not first.records.fixed_columns and first.progress != 1:  # they may come later
                warnings.warn(message, HMSWarning, stacklevel=2)
            else:
                raise HMSError(message)
        check_columns(first, [], self._features)

    def _predict(self, records: Records, rows_before: int) -> tuple[np.ndarray, dict[int, str]]:
        names = [name for name in self._features if name in records.numbers]
        X = np.array([records.numbers[name] for name in names]).reshape(-1, len(records)).T
        prediction = np.full(len(records), np.nan)
        problems: dict[int, str] = {}
        for key, rows in self._rows_by_key(records).items():
            if key in self._models:
                model, own = self._models[key], X[rows]
                prediction[rows] = model.predict_columns(names, own)
                self.extrapolations.observe(model, names, own, records, rows, rows_before)
            else:
                why = "no key" if key is None else f"no model for the key {quoted(key)}"
                problems |= dict.fromkeys(rows.tolist(), why)
        prediction[list(records.faults)] = np.nan
        return prediction, problems | dict(records.faults)

    def _rows_by_key(self, records: Records) -> dict[Key, np.ndarray]:
        if self._key is None or records.keys is None:
            return {None: np.arange(len(records))}
        rows = defaultdict(list)
        for row, key in enumerate(records.keys):
            rows[key].append(row)
        return {key: np.array(own) for key, own in rows.items()}
