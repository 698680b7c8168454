"""The code in the README, the docs and the examples runs, and their links lead somewhere."""

import re
import runpy
import shlex
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

from benchmarks.picture import draw
from tests.cli.running import hms

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=attrgetter("name"))


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))


def commands(page):
    """The arguments of each `hms-stream` command on a page."""
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("hms-stream")]


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def write_readings(path):
    """The file that the README supposes."""
    load, air, noise = np.random.default_rng(0).normal(size=(3, 1000))
    table = np.column_stack([np.arange(1000) % 2, load, air, 2 * load - air + noise / 10])
    np.savetxt(path, table, "%g", ",", header="pump,load,air,temp", comments="")


def example(name, capsys):
    runpy.run_path(str(ROOT / "examples" / name))
    printed = capsys.readouterr().out
    return {name: float(value) for name, value in re.findall(r"(?m)^(\S+): ([\d.]+)", printed)}


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=attrgetter("name")
)
def test_python_blocks_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), names)
    assert capsys.readouterr().out


def test_the_readme_replay_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_readings("readings.csv")
    local = [words for words in commands(PAGES[0]) if "--topic" not in words]
    assert [hms(*words).code for words in local] == [0] * len(local)
    assert Path("report.html").is_file()


@each_page
def test_commands_use_flags_that_exist(page):
    for name, *words in commands(page):
        known = re.findall(r"--[\w-]+", hms(name, "--help").out)
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= set(known)


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_picture_shows_the_outage():
    [verdict] = draw().axes[1].texts
    assert "stuck for 30 hours" in verdict.get_text()


def test_the_pipeline_example_nears_its_noise(capsys):
    assert example("river_pipeline.py", capsys)["MAE"] < 1.2


def test_the_shield_example_cuts_the_error(capsys):
    errors = example("shield_a_river_model.py", capsys)
    assert errors["shielded"] < errors["bare"] / 5


def test_the_sample_trains_a_better_forest_than_a_uniform_one(capsys):
    errors = example("scikit_learn_on_the_sample.py", capsys)
    assert errors["sample()"] < errors["uniform"] / 10
