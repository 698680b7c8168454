"""Turns rows into the core's problems, and the core's lines back into the caller's units."""

import numpy as np

from hms_stream.batch.table import Rows
from hms_stream.core.guards.columns import REACH, open_columns, survey
from hms_stream.core.huber import Problem
from hms_stream.core.linalg import median
from hms_stream.core.state import CENTRE, FEATURES, VECTORS, WIDTH

FENCE = 0.5 + REACH  # a column's usual range ends this many widths from its centre


class Design:
    """Huber's loss does not resist a broken feature, so a `guarded` design weighs down the rows
    that lie outside a column's usual range. All other rows have the weight 1.
    """

    def __init__(self, typical: Rows, *, intercept: bool, guarded: bool) -> None:
        vectors = np.zeros((VECTORS, typical.X.shape[1] + 1))
        open_columns(vectors)
        survey(np.pad(typical.X, ((0, 0), (FEATURES, 0))), vectors)
        self.intercept = intercept
        self.centre = vectors[CENTRE, 1:]
        self.origin = self.centre * intercept
        self.fences = FENCE * vectors[WIDTH, 1:] if guarded else None

    def problem(self, rows: Rows) -> Problem:
        design = np.empty((len(self.origin) + 1, len(rows)))
        design[0], design[1:] = self.intercept, (rows.X - self.origin).T
        return Problem(design, rows.y, self.weights(rows))

    def weights(self, rows: Rows) -> np.ndarray:
        if self.fences is None:
            return np.ones(len(rows))
        return (np.abs(rows.X - self.centre) / self.fences).max(axis=1, initial=1.0) ** -2

    def lively(self, rows: Rows) -> Rows:
        """If most rows are one and the same, as from a machine at rest, only a few of them stay.

        They would else shrink the scale to nothing, and make outliers of all the others.
        """
        at_rest = (self.centre == rows.X).all(axis=1)
        moving = len(rows) - at_rest.sum()
        if not moving or 2 * (at_rest & (rows.y == median(rows.y))).sum() < len(rows):
            return rows
        return rows[~at_rest | (at_rest.cumsum() <= moving // 4 + 1)]

    def uncentred(self, line: np.ndarray) -> np.ndarray:
        intercept = line[0] - (line[1:] * self.origin).sum() if self.intercept else 0.0
        return np.concatenate([[intercept], line[1:]])
