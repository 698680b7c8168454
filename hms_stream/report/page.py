"""The report: one page that needs no other file, and runs no script."""

from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np

from hms_stream.named.model import NamedModel
from hms_stream.report import charts, notes, text
from hms_stream.report.notes import Summary
from hms_stream.report.recorder import EPISODE, SOURCES, Recorder
from hms_stream.report.trace import Trace
from hms_stream.runner.runner import Runner
from hms_stream.runner.summary import summarize

MOST_MODELS = 25
MOST_COEFFICIENTS = 30
MOST_PATHS, MOST_PATHS_AMONG_MANY = 12, 4  # coefficients drawn over time


def page(runner: Runner, recorder: Recorder) -> str:
    summary, traces = summarize([runner]), recorder.traces()
    models = summary["models"]
    most_paths = MOST_PATHS if len(traces) <= 3 else MOST_PATHS_AMONG_MANY
    with charts.house_style(), np.errstate(all="ignore"):
        details = {
            number: detail(models[number], runner.keyed.models[number], trace, most_paths)
            for number, trace in traces.items()
        }
    worst_first = sorted(range(len(models)), key=lambda number: -(models[number]["mae"] or 0))
    return template().render(
        summary=summary,
        models=models,
        details=details,
        listed=worst_first[:MOST_MODELS],
        sources=", ".join(map(text.shortened, recorder.sources[:SOURCES])),
        more_sources=len(recorder.sources) > SOURCES,
        recorder=recorder,
        episode=EPISODE,
    )


def detail(about: Summary, model: NamedModel, trace: Trace, most_paths: int) -> dict[str, Any]:
    length, changes = about["records"], [index + 1 for index in about["last_changes"]]
    effects = effects_of(model)
    records, _, _, *history = trace.snapshots.T
    paths = dict(zip(trace.names, history, strict=True))
    strongest = {name: paths[name] for name in list(effects)[:most_paths]}
    return {
        "timeline": charts.timeline(trace, length, changes),
        "close_up": charts.close_up(trace),
        "health": charts.health(trace, length, changes),
        "paths": strongest and charts.coefficients(records, strongest, length, changes),
        "path_count": len(strongest),
        "effects": dict(list(effects.items())[:MOST_COEFFICIENTS]),
        "span": trace.span,
    }


def effects_of(model: NamedModel) -> Mapping[str, float]:
    """What one standard deviation of each feature adds to the target, the strongest first."""
    X = model.reservoir().X
    effects = np.nan_to_num(model.operator.coef_ * (X.std(axis=0) if len(X) else 0))
    order = np.argsort(-np.abs(effects), kind="stable")
    return {model.names[column]: float(effects[column]) for column in order}


def template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": text.number, "name": text.shortened, "n": "{:,}".format}
    environment.globals |= {"notes": notes, "text": text}
    return environment.from_string((files(__package__) / "page.html").read_text("utf-8"))
