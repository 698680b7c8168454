"""`fit_batch` beside leverage sampling, for benchmarks/speed.py."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.paper.data import Design, mixture, true_slopes
from benchmarks.paper.methods import by_leverage, default


def measure(width: int, quick: bool) -> list[tuple[str, str, float, float]]:
    """The work, the peer, and each one's rate: the table's rows over the median time of a fit."""
    n, rng = 20_000 if quick else 1_000_000, np.random.default_rng(0)
    design = mixture("M1", n, width, rng)
    y = design.features @ true_slopes(width, rng) + rng.standard_t(2, n)
    seconds = np.empty((2, 6))
    with threadpool_limits(1):
        for repeat, side in np.ndindex(6, 2):
            start = time.process_time()
            (default, by_leverage)[side](Design(design.matrix), y, 1000, rng)
            seconds[side, repeat] = time.process_time() - start
    ours, theirs = n / np.median(seconds[:, 1:], axis=1)  # the first repeat warms up
    return [(f"`fit_batch`, {n:,} rows", "leverage sampling", float(ours), float(theirs))]
