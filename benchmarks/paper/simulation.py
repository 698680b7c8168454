"""The designs M1 and M2 with log-normal and t(2) noise. The same runs give the timing table."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper.data import MIXTURES, NOISES, mixture, true_slopes
from benchmarks.paper.methods import METHODS, Method, literal, uniform_huber
from benchmarks.paper.trials import COLOURS, Results, Runs, compare_on_slopes, markdown

MODELS = [f"{design}({noise})" for design in MIXTURES for noise in NOISES]
TIMED = "M1(t)"
# For the main table alone: a control that reads as many rows as our default, and a grid of tau,
# from which the paper would pick the one whose result is nearest to the truth.
VARIANTS = {"Control, 2.25 × the rows": Method(partial(uniform_huber, times=2.25))} | {
    f"Literal, τ = {tau:g}": Method(partial(literal, tau=tau), slow=True) for tau in (0.01, 0.1, 10)
}

Grid = dict[tuple[str, float], dict[str, Runs]]  # by model and sampling ratio


@dataclass(frozen=True)
class Size:
    n: int
    d: int
    ratios: tuple[float, ...]
    repeats: tuple[int, int]
    stream_once: bool = False  # at 500 features a pass takes a minute

    def __str__(self) -> str:
        return f"n = {self.n:,}, d = {self.d}"


FULL = (
    Size(100_000, 50, (0.001, 0.002, 0.005, 0.01), (100, 10)),
    Size(500_000, 250, (0.001, 0.01), (3, 1)),
    Size(1_000_000, 500, (0.001, 0.01), (3, 1), stream_once=True),
)
QUICK = tuple(Size(500 * d, d, (0.02, 0.05), (2, 1), stream_once=d == 4) for d in (2, 3, 4))


def simulate(size: Size, models: list[str], variants: dict[str, Method]) -> Grid:
    grid = {}
    for name in dict.fromkeys(model[:2] for model in models):
        rng = np.random.default_rng(list(MIXTURES).index(name))
        design, slopes = mixture(name, size.n, size.d, rng), true_slopes(size.d, rng)
        for noise in NOISES:
            for ratio in size.ratios if (model := f"{name}({noise})") in models else ():
                methods = METHODS | (variants if ratio == size.ratios[-1] else {})
                if size.stream_once and (model, ratio) != (TIMED, size.ratios[-1]):
                    del methods["Stream"]
                grid[model, ratio] = {"Stream": Runs()} | compare_on_slopes(
                    methods, design, slopes, NOISES[noise], round(ratio * size.n), size.repeats
                )
        del design  # before the next is made
    return grid


def run(quick: bool) -> Results:
    small, middle, large = QUICK if quick else FULL
    grids = {
        small: simulate(small, MODELS, VARIANTS),
        middle: simulate(middle, [TIMED], {}),
        large: simulate(large, MODELS, {}),
    }
    tables = {
        "small": main_table(grids[small], small.ratios[-1]),
        "large": ratio_table(grids[large]),
        "timing": timing_table(grids),
    }
    return Results(tables, {"errors": picture(grids[small], small)})


def main_table(grid: Grid, ratio: float) -> str:
    columns = [grid[model, ratio] for model in MODELS]
    rows = []
    for name in METHODS | VARIANTS:
        read = np.mean([count for runs in columns for count in runs[name].rows_read])
        rows.append([name, *(runs[name].cell() for runs in columns), f"{read:,.0f}"])
    shares = [f"**{runs['Default'].error / runs['Control'].error:.2f}**" for runs in columns]
    return markdown(["Method", *MODELS, "Rows read"], [*rows, ["Default ÷ Control", *shares, ""]])


def ratio_table(grid: Grid) -> str:
    header = ["Method", *(f"{model}, {ratio:.1%}" for model, ratio in grid)]
    return markdown(header, [[name, *(r[name].cell() for r in grid.values())] for name in METHODS])


def timing_table(grids: dict[Size, Grid]) -> str:
    columns = {
        f"{size.n:,} × {size.d}, {ratio:.1%}": grid[TIMED, ratio]
        for size, grid in grids.items()
        for ratio in (size.ratios[0], size.ratios[-1])
    }

    def cell(runs: Runs) -> str:
        if not runs.seconds:
            return runs.cell()
        milliseconds = 1000 * np.median(runs.seconds)
        return f"{milliseconds:,.{int(milliseconds < 10)}f}" + " (stalled)" * (not runs.errors)

    rows = [[name, *(cell(runs[name]) for runs in columns.values())] for name in METHODS]
    return markdown(["Milliseconds", *columns], rows)


def picture(grid: Grid, size: Size) -> Figure:
    figure = Figure((11, 4), layout="constrained")
    panels = figure.subplots(1, len(MODELS), sharey=True)
    sizes = [round(ratio * size.n) for ratio in size.ratios]
    for axes, model in zip(panels, MODELS, strict=True):
        for name, colour in COLOURS.items():
            errors = [grid[model, ratio][name].error for ratio in size.ratios]
            axes.loglog(sizes, errors, "o-", markersize=3, color=colour, label=name)
        axes.set(title=model, xlabel="n_sub")
        axes.set_xticks(sizes, map(str, sizes))
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.3)
    panels[0].set_ylabel(f"mean error in the slopes\n{size}")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=8)
    return figure
