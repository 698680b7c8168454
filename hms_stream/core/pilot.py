"""A line from scratch, for the first pilot and for each new regime.

Huber's loss alone gives way to 30% of one-sided faults, and the chain would then confirm the
result. So the fit goes from least absolute deviations, through the best-fitting half of the rows,
to Tukey's biweight, which ignores far rows and is efficient on the rest.
"""

import numpy as np

from hms_stream.core.huber import MEDIAN_DEVIATION, Problem
from hms_stream.core.jit import compiled, inlined
from hms_stream.core.linalg import factor, gram, median, project, select, substitute, subtract_line

TUKEY_REACH = 4.685  # deviations; 95% efficient on Gaussian noise
TIGHT_REACH = 1.548  # deviations; withstands half of the rows being bad
ABSOLUTE_STEPS, TIGHT_STEPS, TUKEY_STEPS = 8, 10, 4


def fit_pilot(problem: Problem) -> np.ndarray:
    size = len(problem.design)
    line = np.zeros(size)
    line[0] = median(problem.y)
    if 2 * len(problem) <= size:  # too few rows to say anything of the slopes
        return line
    reweigh(
        problem.design, problem.y, problem.weights,
        line, np.empty((2, size, size)), np.empty((2, len(problem))), np.empty(size),
    )  # fmt: skip
    return line


@inlined
def tukey_weight(residual: float, reach: float) -> float:
    return max(0.0, 1.0 - (residual / reach) ** 2) ** 2


@compiled
def reweigh(
    design: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    line: np.ndarray,
    matrices: np.ndarray,
    by_row: np.ndarray,
    step: np.ndarray,
) -> None:
    information, lower, residual, pull = matrices[0], matrices[1], by_row[0], by_row[1]
    rows, size = len(y), len(line)
    # With few rows for each slope, half of them can be fitted exactly, whatever they are.
    scarce = rows < 3 * size
    spread = 0.0
    for stage in range(ABSOLUTE_STEPS + (0 if scarce else TIGHT_STEPS + TUKEY_STEPS)):
        subtract_line(design, y, line, residual)
        for i in range(rows):
            pull[i] = abs(residual[i])
        scale = select(pull, min(rows + size - 1, 3 * rows // 2) // 2) / MEDIAN_DEVIATION
        if not scale > 1e-13 * spread:
            return
        spread = spread or scale
        reach = scale * (TIGHT_REACH if stage < ABSOLUTE_STEPS + TIGHT_STEPS else TUKEY_REACH)
        for i in range(rows):
            if stage < ABSOLUTE_STEPS:
                pull[i] = weights[i] / max(abs(residual[i]) / scale, 1.0 if scarce else 0.1)
            else:
                pull[i] = weights[i] * tukey_weight(residual[i], reach)
        gram(design, pull, information)
        for i in range(rows):
            pull[i] *= residual[i]
        project(design, pull, step)
        # A prior under which the features share the target's spread: it fades with the noise.
        ridge = (
            (size - 1) / rows * min(max(scale / spread, 0.1 if rows < 2 * size else 0.0), 1) ** 2
        )
        for j in range(1, size):
            step[j] -= ridge * information[j, j] * line[j]
        factor(information, ridge, lower)
        substitute(lower, step)
        for j in range(size):
            line[j] += step[j]
