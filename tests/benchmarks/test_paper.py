import shutil
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm

from benchmarks import scale
from benchmarks.paper.__main__ import main
from benchmarks.paper.data import NOISES, REAL_SETS, mixture, real_set, true_slopes, with_ones
from benchmarks.paper.methods import METHODS, RIVALS
from benchmarks.paper.trials import compare_on_slopes

PAGE = Path(__file__).parents[2] / "benchmarks/paper/results.md"


def defined_chances(name, X, y, pilot):
    """Straight from the paper's formulas, with the hat matrix written out."""
    n = len(y)
    leverage = np.diag(X @ np.linalg.inv(X.T @ X) @ X.T) / X.shape[1]
    gradients = (y - X @ pilot)[:, None] * X
    scores = {
        "UNIF": np.ones(n),
        "LEV": leverage,
        "LEVUNW": leverage,
        **{f"SLEV{a}": a * leverage + (1 - a) / n for a in (0.1, 0.5, 0.9)},
        "GS": np.linalg.norm(gradients, axis=1),
        "IS": np.linalg.norm(gradients @ np.linalg.inv(X.T @ X / n), axis=1),
    }[name]
    return scores / scores.sum()


@pytest.mark.parametrize("name", RIVALS)
def test_each_rival_draws_and_weighs_as_it_is_defined(name):
    rng, n, n_sub = np.random.default_rng(0), 25, 200_000
    design = with_ones(rng.standard_t(3, (n, 2)) * [1, 8])
    X, y = design.matrix, rng.normal(size=n)
    estimate = RIVALS[name].fit(design, y, n_sub, np.random.default_rng(1))

    first = np.random.default_rng(1).integers(n, size=n_sub)
    chances = defined_chances(name, X, y, sm.OLS(y[first], X[first]).fit().params)
    rows = estimate.indices
    assert (
        abs(np.bincount(rows, minlength=n) - n_sub * chances) < 4 * np.sqrt(n_sub * chances)
    ).all()
    weights = 1.0 if name == "LEVUNW" else 1 / chances[rows]
    assert estimate.line == pytest.approx(sm.WLS(y[rows], X[rows], weights).fit().params)


def test_the_control_is_statsmodels_huber_fit_on_a_uniform_sample():
    rng = np.random.default_rng(0)
    design, y = with_ones(rng.normal(size=(5000, 3))), rng.standard_t(2, 5000)
    estimate = METHODS["Control"].fit(design, y, 500, rng)
    expected = sm.RLM(y[estimate.indices], design.matrix[estimate.indices]).fit().params
    assert estimate.line == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(("name", "variance"), [("M1", 58.5), ("M2", 54.5)])
def test_the_designs_have_the_papers_moments(name, variance):
    features = mixture(name, 50_000, 10, np.random.default_rng(0)).features
    assert features.mean() == pytest.approx(0, abs=0.05)
    assert features.var() == pytest.approx(variance, rel=0.02)


@pytest.mark.parametrize("noise", NOISES)
def test_the_default_beats_every_rival_and_the_control(noise):
    rng = np.random.default_rng(0)
    design, slopes = mixture("M1", 100_000, 50, rng), true_slopes(50, rng)
    runs = compare_on_slopes(METHODS, design, slopes, NOISES[noise], 1000, repeats=(20, 0))
    assert runs["Default"].error < min(runs[name].error for name in RIVALS)
    assert runs["Default"].error <= 0.85 * runs["Control"].error


def test_the_real_sets_have_the_papers_sizes(shared_data):
    sizes = [len(real_set(name, shared_data, np.random.default_rng(0))[1]) for name in REAL_SETS]
    assert sizes == [19_735, 25_010, 36_733, 45_730, 382_168]


def test_the_quick_run_renews_every_table_and_plot_of_the_page(tmp_path, capsys):
    page = Path(shutil.copy(PAGE, tmp_path))
    main(["--quick", "--page", str(page)])
    tables, text = capsys.readouterr().out.strip().split("\n\n"), page.read_text("utf-8")
    assert len(tables) >= 5  # the sixth needs the real data
    assert all(table in text and "nan" not in table for table in tables)
    assert text.count("\n") <= PAGE.read_text("utf-8").count("\n")
    plots = {path.name for path in tmp_path.glob("*.png")}
    assert plots == {path.name for path in PAGE.parent.glob("results-*.png")}
    assert all(f"]({name})" in text for name in plots)


def test_the_scale_benchmark_runs(capsys):
    scale.main(["--quick"])
    printed = capsys.readouterr().out
    assert (printed.count(" kB |"), printed.count("| 8 parts")) == (10, 3)
