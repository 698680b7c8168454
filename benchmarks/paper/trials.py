"""Runs methods many times over, and writes their results as Markdown."""

import time
import warnings
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper.data import Design
from benchmarks.paper.methods import Method
from hms_stream.batch.chain import Stalled
from hms_stream.errors import HMSWarning

COLOURS = {
    "UNIF": "#777777",
    "LEV": "#999933",
    "GS": "#88ccee",
    "IS": "#aa4499",
    "Control": "#000000",
    "Literal": "#d55e00",
    "Default": "#0072b2",
    "Stream": "#009e73",
}


@dataclass
class Results:
    tables: dict[str, str] = field(default_factory=dict)
    figures: dict[str, Figure] = field(default_factory=dict)


@dataclass
class Runs:
    """What one method did in one setting. A stalled run has a time, but no error."""

    errors: list[float] = field(default_factory=list)
    rows_read: list[int] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)

    @property
    def error(self) -> float:
        return float(np.mean(self.errors)) if self.errors else np.nan

    def cell(self, unit: float = 1.0, style: str = "#.3g") -> str:
        if not self.errors:
            return "stalled" if self.seconds else "not run"
        stalled = len(self.seconds) - len(self.errors)
        note = f" ({stalled}/{len(self.seconds)} stalled)" if stalled else ""
        return format(self.error / unit, style).rstrip(".") + note


def compare(
    methods: dict[str, Method],
    design: Design,
    target: Callable[[np.random.Generator], np.ndarray],
    error: Callable[[np.ndarray], float],
    n_sub: int,
    repeats: tuple[int, int],
) -> dict[str, Runs]:
    """`repeats` is for the quick methods, then the slow ones. In each, all get the same target."""
    results = {name: Runs() for name in methods}
    for repeat in range(max(repeats)):
        y = target(np.random.default_rng([n_sub, repeat]))
        for name, method in methods.items():
            if repeat >= repeats[method.slow]:
                continue
            rng = np.random.default_rng([n_sub, repeat, zlib.crc32(name.encode())])
            runs, preparation = results[name], design.seconds[method.score] if method.score else 0
            start = time.process_time()
            try:
                with warnings.catch_warnings(action="ignore", category=HMSWarning):  # tiny n_sub
                    estimate = method.fit(design, y, n_sub, rng)
            except Stalled:
                estimate = None
            runs.seconds.append(preparation + time.process_time() - start)
            if estimate:
                runs.errors.append(error(estimate.line))
                runs.rows_read.append(estimate.rows_read)
    return results


def compare_on_slopes(
    methods: dict[str, Method],
    design: Design,
    slopes: np.ndarray,
    noise: Callable[[np.random.Generator, int], np.ndarray],
    n_sub: int,
    repeats: tuple[int, int],
) -> dict[str, Runs]:
    """The paper's AME: the distance to the true slopes, with fresh noise in each repeat."""
    signal = design.features @ slopes
    return compare(
        methods,
        design,
        lambda rng: signal + noise(rng, len(signal)),
        lambda line: float(np.linalg.norm(line[-len(slopes) :] - slopes)),
        n_sub,
        repeats,
    )


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    rule = ["---", *["--:"] * (len(header) - 1)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, rule, *rows))
