"""The phase transition: error against the tail weight of t(df) noise."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper.data import Design, true_slopes, with_ones
from benchmarks.paper.methods import METHODS, Estimate, Method, literal, seed_from
from benchmarks.paper.trials import COLOURS, Results, compare_on_slopes, markdown
from hms_stream import fit_batch

DEGREES = 1.1, 1.25, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0


def uniform_with_papers_tau(
    design: Design, y: np.ndarray, n_sub: int, rng: np.random.Generator
) -> Estimate:
    """Under so high a floor the chain accepts every row."""
    options = {"tau": "paper", "loss_floor": 1e100, "pilot": "ols", "fit_intercept": False}
    fit = fit_batch(design.matrix, y, n_sub=n_sub, seed=seed_from(rng), **options)
    return Estimate(fit.coef_, fit.indices, fit.rows_read)


COMPARED = {
    "UNIF": METHODS["UNIF"],
    "Uniform, paper's τ": Method(uniform_with_papers_tau),
    "Literal": Method(partial(literal, tau="paper"), slow=True),
} | {name: METHODS[name] for name in ("Control", "Default", "Stream")}


def run(quick: bool) -> Results:
    n, d, n_sub, repeats = (600, 3, 60, 2) if quick else (10_000, 50, 1000, 50)
    rng = np.random.default_rng(0)
    design, slopes = with_ones(rng.normal(size=(n, d))), true_slopes(d, rng)
    results = [
        compare_on_slopes(
            COMPARED,
            design,
            slopes,
            lambda rng, n, df=df: rng.standard_t(df, n),
            n_sub,
            (repeats, repeats),
        )
        for df in DEGREES
    ]
    rows = [[name, *(runs[name].cell() for runs in results)] for name in COMPARED]
    table = markdown(["df", *(f"{df:g}" for df in DEGREES)], rows)

    figure = Figure((6.5, 3.6), layout="constrained")
    axes = figure.subplots()
    for name in COMPARED:
        errors = [runs[name].error for runs in results]
        axes.semilogy(
            DEGREES, errors, "o-", markersize=3, color=COLOURS.get(name, "#e69f00"), label=name
        )
    axes.set(xlabel="degrees of freedom of the noise", ylabel="mean error in the slopes")
    axes.grid(alpha=0.3)
    axes.legend()
    return Results({"phase": table}, {"phase": figure})
