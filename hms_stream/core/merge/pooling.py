"""The line that several parts hold together, and which of them it does not fit.

Each part's line counts by its precision: its information matrix over its noise variance. So a
slope is taken from the parts that could see it, and parts of any sizes combine as one pass would.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hms_stream.core.averaging import SCALE, move_origin
from hms_stream.core.engine import Engine
from hms_stream.core.forecast.uncertainty import FAR
from hms_stream.core.guards.columns import centred, to_problem
from hms_stream.core.huber import robust_deviation
from hms_stream.core.linalg import solve
from hms_stream.core.state import (
    CENTRE,
    ESTIMATE,
    FEATURES,
    HIGH,
    HUGE,
    TRUSTED_HIGH,
    TRUSTED_LOW,
    WIDTH,
)

# A part is astray if, over its own records, its line is this many noise deviations from the
# pooled one, and if that distance squared is this many times what chance gives.
PLAIN_GAP, BEYOND_CHANCE = 0.5, 8.0
YOUNG_GAP = 3.0  # the same for a part in its warm-up, whose scale is rough
MAJORITY = 2 / 3  # of the records
SCALE_RANGE = 1e6  # keeps the weights of noiseless parts finite
DESCRIPTION = np.arange(CENTRE, TRUSTED_HIGH + 1)  # of a column


@dataclass(frozen=True, eq=False)
class View:
    """A part's engine, seen in the merged order of columns."""

    engine: Engine
    order: np.ndarray

    def window(self) -> np.ndarray:
        return self._arranged(self.engine.window(), FEATURES)

    def reservoir(self) -> np.ndarray:
        return self._arranged(self.engine.reservoir(), FEATURES)

    def sample(self) -> np.ndarray:
        return self._arranged(self.engine.sample(), FEATURES)

    def vectors(self) -> np.ndarray:
        return self._arranged(self.engine.state.vectors, 1)

    def evidence(self, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The line of the longest horizon and its information, about another centre."""
        averages = self.engine.averages
        lines = self._arranged(averages.lines[-1:], 1)
        matrix = self._arranged(self._arranged(averages.information[-1], 1).T, 1)
        move_origin(lines, matrix[None], centre - self.vectors()[CENTRE])
        return lines[0], matrix

    def _arranged(self, array: np.ndarray, first: int) -> np.ndarray:
        return array.take(np.concatenate([np.arange(first), first + self.order]), axis=1)


def share_columns(merged: Engine, views: list[View]) -> None:
    """Tell each part of the features that only others have seen, and trust all their ranges."""
    vectors = merged.state.vectors
    known, known_level = np.zeros_like(vectors), np.zeros(vectors.shape[1])
    for view in sorted(views, key=lambda view: view.engine.registers.accepted):
        other = view.vectors()
        # A part's intercept has taken in a feature that it never saw, at that feature's mean.
        size, *sums = view.evidence(other[CENTRE])[1][0]
        other[CENTRE, 1:] += np.array(sums) / (size or 1.0)
        ranged = other[HIGH] < HUGE
        better = ranged | ((other[WIDTH] > 0) & (known[WIDTH] == 0))
        known[:, better], known_level[better] = other[:, better], level(other)
        for bound, wider in (TRUSTED_LOW, np.minimum), (TRUSTED_HIGH, np.maximum):
            wider(vectors[bound], other[bound], out=vectors[bound], where=ranged)
    for view in views:
        own = view.vectors()
        unseen = (own[WIDTH] == 0) | stuck_on_a_code(own, known, known_level)
        places = np.flatnonzero((unseen & (known[WIDTH] > 0))[1:])
        description = known[np.ix_(DESCRIPTION, 1 + places)]
        view.engine.state.vectors[np.ix_(DESCRIPTION, 1 + view.order[places])] = description


def level(vectors: np.ndarray) -> float:
    """The target at the centre of a part's records."""
    return centred(vectors[ESTIMATE], vectors)[0]


def stuck_on_a_code(own: np.ndarray, known: np.ndarray, known_level: np.ndarray) -> np.ndarray:
    """Features that stand still far outside the others' range, unless the target bears them out."""
    outside = (own[CENTRE] < known[TRUSTED_LOW]) | (own[CENTRE] > known[TRUSTED_HIGH])
    expected, found = known[ESTIMATE] * (own[CENTRE] - known[CENTRE]), level(own) - known_level
    return (own[WIDTH] == HUGE) & outside & (np.abs(found - expected) > np.abs(found))


def pool(merged: Engine, views: list[View]) -> tuple[np.ndarray, np.ndarray]:
    """Restart the averages of `merged` from the pooled line. Gives it, and who is astray."""
    evidence = [view.evidence(merged.state.vectors[CENTRE]) for view in views]
    lines, matrices = map(np.array, zip(*evidence, strict=True))
    sizes = matrices[:, 0, 0] + 1  # in records
    scales = np.array([view.engine.registers.scale for view in views])
    typical = np.quantile(scales, 0.5 + 1e-9, weights=sizes, method="inverted_cdf")
    variances = np.clip(scales / typical, 1 / SCALE_RANGE, SCALE_RANGE) ** 2
    lead = [view.engine for view in views].index(merged)

    noise = (variances + np.average(variances, weights=sizes)) / 2

    def distances_from(parts: np.ndarray) -> np.ndarray:
        gaps = (lines - combine(lines[parts], matrices[parts], lines[lead])) / typical
        return np.einsum("pj,pjk,pk->p", gaps, matrices, gaps) / noise

    counted = majority(distances_from, sizes)
    limits = np.maximum(PLAIN_GAP**2 * sizes, BEYOND_CHANCE * (lines.shape[1] + 3))
    astray = (distances_from(counted) > limits) | ~counted
    if astray.any():  # a dead sensor fits its own line perfectly, which must not win it the vote
        variances = np.maximum(variances, 1.0)

    matrices *= (counted * variances[lead] / variances)[:, None, None]
    line = combine(lines, matrices, lines[lead])
    restart_averages(merged, line, matrices.sum(axis=0))
    return line, astray


def majority(distances_from: Callable[[np.ndarray], np.ndarray], sizes: np.ndarray) -> np.ndarray:
    """The parts that count: all, unless most records agree once the farthest parts are out."""
    counted = np.ones(len(sizes), bool)
    while sizes[counted].sum() > MAJORITY * sizes.sum():
        gaps = np.where(counted, distances_from(counted) / sizes, 0.0)
        if not gaps.max() > FAR**2:
            return counted
        counted &= gaps < gaps.max()
    return np.ones(len(sizes), bool)


def restart_averages(engine: Engine, line: np.ndarray, information: np.ndarray) -> None:
    """Every horizon starts from `line`. Only the longest is held there by all the information."""
    for averages in engine.averages, engine.trackers:
        if len(averages.lines):
            averages.restart(line, averages.information)
            averages.information[-1], averages.marks[SCALE] = information, engine.registers.scale


def combine(lines: np.ndarray, matrices: np.ndarray, start: np.ndarray) -> np.ndarray:
    """What no part has information about stays as in `start`."""
    return start + solve(matrices.sum(axis=0), np.einsum("pjk,pk->j", matrices, lines - start))


def misses(merged: Engine, rows: np.ndarray, scale: float, part: Engine) -> bool:
    """Whether the estimate is plainly wrong for the `rows` of a `part` in its warm-up."""
    if part.registers.far == np.inf:  # too few to have a scale
        return False
    vectors = merged.state.vectors
    residuals = to_problem(rows, vectors).residuals(centred(vectors[ESTIMATE], vectors))
    return robust_deviation(residuals) > YOUNG_GAP * max(scale, part.registers.scale)
