"""Averages of successive fits over several horizons, and the contest that picks one.

Each fit counts by its information matrix, so a slope is averaged only over the fits that could
see it. Lines here are centred on the columns' centres, and move when those do.
"""

import math
from dataclasses import dataclass

import numpy as np

from hms_stream.core.huber import Problem
from hms_stream.core.jit import compiled
from hms_stream.core.linalg import factor, median, residuals, substitute, subtract_line

HORIZONS = (0.0, 4.0, 32.0, math.inf)  # of the estimate, in reservoirs; 0 is the latest fit alone
CONTEST_MEMORY = 4000  # records
EVIDENCE = 2.5  # standard errors by which a shorter horizon must beat the longest
TIE = 0.25  # standard errors within which the longer horizon wins
ASTRAY = 100  # noise deviations between the chosen line and the pilot
SCALE, CHOICE = 0, 1


def kept_fits(share: float) -> np.ndarray:
    """How much of each average stays, when this share of the reservoir is new."""
    return np.array([math.exp(-share / horizon) if horizon else 0.0 for horizon in HORIZONS])


@dataclass
class Averages:
    lines: np.ndarray  # one for each horizon, shortest first
    information: np.ndarray  # the matrix behind each
    contest: np.ndarray  # for each: its recent gain over the last, and the variance of that
    marks: np.ndarray  # the noise scale that the information is in, and the chosen horizon

    @classmethod
    def empty(cls, horizons: int, width: int) -> "Averages":
        size = width + 1
        return cls(
            np.zeros((horizons, size)),
            np.zeros((horizons, size, size)),
            np.zeros((2, horizons)),
            np.array([0.0, horizons - 1]),
        )

    @property
    def choice(self) -> int:
        return int(self.marks[CHOICE])

    @property
    def line(self) -> np.ndarray:
        return self.lines[self.choice]

    def restart(self, line: np.ndarray, information: np.ndarray | float = 0.0) -> None:
        self.lines[:], self.information[:], self.contest[:] = line, information, 0.0
        self.marks[:] = 0.0, len(self.lines) - 1

    def widen(self, added: int) -> None:
        self.lines = np.pad(self.lines, ((0, 0), (0, added)))
        self.information = np.pad(self.information, ((0, 0), (0, added), (0, added)))

    def forget(self, columns: np.ndarray | list) -> None:
        self.information[:, columns] = self.information[:, :, columns] = 0.0

    def take_slopes(self, columns: list, line: np.ndarray) -> None:
        """Start these columns again from the slopes of `line`."""
        self.forget(columns)
        self.lines[:, columns] = line[columns]

    def recentre(self, shift: np.ndarray) -> None:
        move_origin(self.lines, self.information, shift)

    def judge(self, unseen: Problem, scale: float) -> None:
        """Score the lines on rows that none has learned."""
        self.contest *= math.exp(-len(unseen) / CONTEST_MEMORY)
        work = np.empty((2, len(unseen)))
        compare(unseen.design, unseen.y, unseen.weights, self.lines, scale, self.contest, work)
        gain, variance = self.contest
        longest = len(gain) - 1
        if self.choice != longest or (gain > EVIDENCE * np.sqrt(variance)).any():
            leads = gain >= (gain - TIE * np.sqrt(variance)).max()
            self.marks[CHOICE] = longest - leads[::-1].argmax()

    def keep_near(self, pilot: np.ndarray, rows: Problem, scale: float) -> None:
        """Start again if a wild time has left the lines so far off that no contest ranks them."""
        gap = median(np.abs(residuals(rows.design, np.zeros(len(rows)), self.line - pilot)))
        if not (gap < ASTRAY * scale and math.isfinite(self.contest.sum() + self.lines.sum())):
            self.restart(pilot)

    def absorb(
        self,
        line: np.ndarray,
        information: np.ndarray,
        gradient: np.ndarray,
        kept: np.ndarray,
        scale: float,
        ridge: float,
    ) -> None:
        """Add rows whose loss has this `gradient` and `information` at `line`."""
        if not 0.5 * scale <= self.marks[SCALE] <= 2 * scale:
            # What was learned in much more noise, or through a bad pilot, counts for less.
            kept = kept * (scale / max(self.marks[SCALE], scale)) ** 2
            self.marks[SCALE] = scale
        work = np.empty((len(line) + 1, len(line)))
        blend(self.lines, self.information, kept, line, information, gradient, ridge, work)

    def mix(self, line: np.ndarray, information: np.ndarray, kept: np.ndarray) -> None:
        """As `absorb` at the rows' own best line, if they are spread like those before them."""
        mix_in(self.lines, self.information, kept, line, information)


@compiled
def mix_in(
    lines: np.ndarray,
    information: np.ndarray,
    kept: np.ndarray,
    line: np.ndarray,
    added: np.ndarray,
) -> None:
    for h in range(len(lines)):
        keep = kept[h]
        share = added[0, 0] / (keep * information[h, 0, 0] + added[0, 0])
        for j in range(len(line)):
            lines[h, j] += share * (line[j] - lines[h, j])
            for k in range(len(line)):
                information[h, j, k] = keep * information[h, j, k] + added[j, k]


@compiled
def move_origin(lines: np.ndarray, information: np.ndarray, shift: np.ndarray) -> None:
    for h in range(len(lines)):
        matrix = information[h]
        for j in range(1, len(shift)):
            lines[h, 0] += lines[h, j] * shift[j]
            for k in range(len(shift)):
                matrix[j, k] -= shift[j] * matrix[0, k]
        for j in range(len(shift)):
            first = matrix[j, 0]
            for k in range(1, len(shift)):
                matrix[j, k] -= shift[k] * first


@compiled
def compare(
    design: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    lines: np.ndarray,
    scale: float,
    contest: np.ndarray,
    work: np.ndarray,
) -> None:
    longest, other = work[0], work[1]
    subtract_line(design, y, lines[-1], longest)
    knee = 6 * scale * scale  # the loss r² / (r² + knee) levels off, so a spike decides nothing
    for h in range(len(lines) - 1):
        subtract_line(design, y, lines[h], other)
        total = squares = 0.0
        for i in range(len(y)):
            gain = weights[i] * (knee / (other[i] ** 2 + knee) - knee / (longest[i] ** 2 + knee))
            total += gain
            squares += gain * gain
        contest[0, h] += total
        contest[1, h] += squares


@compiled
def blend(
    lines: np.ndarray,
    information: np.ndarray,
    kept: np.ndarray,
    line: np.ndarray,
    added: np.ndarray,
    gradient: np.ndarray,
    ridge: float,
    work: np.ndarray,
) -> None:
    step, lower = work[0], work[1:]
    for h in range(len(lines)):
        for j in range(len(line)):
            total = gradient[j]
            for k in range(len(line)):
                information[h, j, k] = kept[h] * information[h, j, k] + added[j, k]
                total += added[j, k] * (line[k] - lines[h, k])
            step[j] = total
        factor(information[h], ridge * added[0, 0] / max(information[h, 0, 0], 1e-290), lower)
        substitute(lower, step)
        for j in range(len(line)):
            lines[h, j] = lines[h, j] + step[j] if kept[h] else line[j]
