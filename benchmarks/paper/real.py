"""Five of the paper's six real data sets."""

from pathlib import Path

import numpy as np

from benchmarks.paper.data import REAL_SETS, Design, real_set
from benchmarks.paper.methods import METHODS
from benchmarks.paper.trials import Results, Runs, compare, markdown

# By sampling ratio, the errors that the paper's tables give for its method and for UNIF.
PUBLISHED = {
    "Appliances": {0.002: (21.906, 37.375), 0.005: (14.267, 17.544), 0.01: (13.549, 14.091)},
    "Poker": {0.001: (18.594, 20.628), 0.005: (16.217, 16.494), 0.01: (16.022, 16.145)},
    "Turbine": {0.001: (1.365, 1.515), 0.005: (1.197, 1.212), 0.01: (1.178, 1.187)},
    "Protein": {0.001: (19.472, 22.946), 0.005: (18.299, 19.074), 0.01: (18.089, 18.647)},
    "Beijing": {0.001: (27.185, 27.930), 0.005: (27.085, 27.207), 0.01: (27.089, 27.125)},
}


def run(quick: bool, folder: Path) -> Results:
    names, rows = [name for name in METHODS if name != "UNIF"], []
    for label in ["Turbine"] if quick else REAL_SETS:
        design, y = real_set(label, folder, np.random.default_rng(0))
        for ratio, (theirs, uniform) in PUBLISHED[label].items():
            runs = compare_on_targets(design, y, ratio, (2, 1) if quick else (100, 10))
            cells = [runs[name].cell(runs["UNIF"].error, ".3f") for name in names]
            rows.append([f"{label}, {ratio:.1%}", *cells, f"{theirs / uniform:.3f}"])
    return Results({"real": markdown(["Data, ratio", *names, "Published"], rows)})


def compare_on_targets(
    design: Design, y: np.ndarray, ratio: float, repeats: tuple[int, int]
) -> dict[str, Runs]:
    """The paper's APE: the norm of the errors over all rows."""

    def error(line: np.ndarray) -> float:
        return float(np.linalg.norm(design.matrix @ line - y))

    return compare(METHODS, design, lambda _: y, error, round(ratio * len(y)), repeats)
