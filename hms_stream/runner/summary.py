"""The object that --json prints: no timings, no paths, and no number that JSON cannot hold."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from hms_stream.core import health
from hms_stream.core.alarms.watch import is_armed
from hms_stream.core.state.rows import FEATURES, held
from hms_stream.runner.columns import EMPTY, IGNORED, NOT_CHOSEN, UNSEEN
from hms_stream.runner.episodes import plain
from hms_stream.runner.joining.joiner import Counts, Joiner
from hms_stream.runner.models import TALLY
from hms_stream.runner.runner import Runner
from hms_stream.runner.settings import Settings

BESIDE = "beside a tag's reading"
MODELS_LOOKED_AT, FEWEST_LOOKED_AT, OFTEN = 20, 30, 0.45


def summarize(runners: Sequence[Runner]) -> dict[str, Any]:
    """Describe one runner, or those of a topic's partitions, which share their settings."""
    skipped = sum((runner.skipped for runner in runners), Counter[str]())
    texts = sum((runner.columns.texts for runner in runners), Counter[str]())
    features = list(dict.fromkeys(name for r in runners for name in features_of(r)))
    numeric = {name for runner in runners for name in runner.numeric_features}
    layouts = [model.layout for runner in runners for model in runner.keyed.models]
    clock = next((runner.times.columns for runner in runners if runner.times.columns), [])
    judged_last = sorted(runners, key=lambda runner: bool(runner.keyed.ids))
    ignored = {name: why for r in judged_last for name, why in r.columns.ignored.items()}
    if not any(runner.keyed.ids for runner in runners):  # no record got as far as its columns
        ignored = {name: UNSEEN if why == EMPTY else why for name, why in ignored.items()}
    joiners = [runner.join.joiner for runner in runners if runner.join.joiner]
    joined = _joined(joiners, runners[0].settings) if joiners else None
    for joiner in joiners:
        ignore, reader = runners[0].settings.ignore, joiner.reader
        ignored |= dict.fromkeys(reader.beside, BESIDE)
        ignored |= {name: IGNORED if name in ignore else NOT_CHOSEN for name in reader.unwanted}
    tallies = np.concatenate([np.zeros(0, TALLY), *(runner.keyed.tallies for runner in runners)])
    return {
        "records": sum(runner.records for runner in runners),
        "skipped": skipped.total(),
        "skipped_by_reason": dict(sorted(skipped.items())),
        **_errors(tallies),
        "target": runners[0].settings.target if runners else None,
        "key": runners[0].settings.key if runners else None,
        "features": features,
        "ignored": {name: ignored[name] for name in sorted(ignored.keys() - set(features))},
        "text_in_features": {
            name: texts[name] for name in features if texts[name] and name in numeric
        },
        "suspected_missing_codes": _suspected_codes(runners),
        "refused_keys": [key for runner in runners for key in runner.refused_keys],
        "time": ",".join(clock) or None,
        "without_time": sum(runner.times.unread for runner in runners),
        "dates_in_doubt": any(r.times.doubted and not r.times.order for r in runners),
        "identifiers": sorted({str(n) for one in layouts for n in one.categories.identifiers}),
        "runs_backwards": any(runner.times.runs_backwards for runner in runners),
        "mostly_missing": _mostly_missing(runners),
        "joined": joined,
        "models": [model for runner in runners for model in _models(runner)],
    }


def _joined(joiners: Sequence[Joiner], settings: Settings) -> dict[str, Any]:
    shape, machines = joiners[0].reader.shape, [m for j in joiners for m in j.machines.values()]
    tags = {name for machine in machines for name in machine.features}
    return {
        "tag": shape.tag,
        "value": shape.value,
        "time": ",".join(shape.time) or None,
        **{name: sum(getattr(j.counts, name) for j in joiners) for name in Counts.__match_args__},
        "bad_quality": sum(joiner.reader.bad for joiner in joiners),
        "waiting": sum(len(machine.waiting) for machine in machines),
        "beside": sorted({name for joiner in joiners for name in joiner.reader.beside}),
        "unseen": [name for name in settings.features or () if machines and name not in tags],
    }


def _mostly_missing(runners: Sequence[Runner]) -> list[str]:
    """Of whole records, by the latest that the first models hold. A flag has settled it."""
    lacking, held_in_all = Counter[str](), Counter[str]()
    for runner in runners:
        if not runner.join.joiner and runner.settings.joining.join is None:
            for model in runner.keyed.models[:MODELS_LOOKED_AT]:
                rows = held(model.engine.model.window)[:, FEATURES:]
                places, features = model.layout.places, runner.columns.features
                for name in features if len(rows) >= FEWEST_LOOKED_AT else ():
                    if name in places or not runner.settings.keyed:
                        gaps = (
                            np.isnan(rows[:, places[name]]).sum() if name in places else len(rows)
                        )
                        lacking[name] += gaps * (name not in model.layout.categories.values)
                        held_in_all[name] += len(rows)
    return [name for name, count in lacking.items() if count >= OFTEN * held_in_all[name]]


def features_of(runner: Runner) -> list[str]:
    used = {*runner.columns.features, *runner.categories}
    return [name for name in runner.columns.verdicts if name in used]


def _models(runner: Runner) -> Iterator[dict[str, Any]]:
    for key_id, (key, model) in enumerate(runner.models.items()):
        stats = {name: _plain(value) for name, value in asdict(model.operator.stats()).items()}
        yield {
            "key": key,
            **runner.origin,
            **stats,
            **_errors(runner.keyed.tallies[key_id : key_id + 1]),
            "explained": health.explained(model.engine.model),
            "stalled": health.is_stalled(model.engine.model),
            "intercept": _plain(model.intercept),
            "coefficients": {name: _plain(weight) for name, weight in model.weights.items()},
            "stderr": {name: _plain(error) for name, error in model.stderr.items()},
            "curved": model.engine.model.curve.bent,
            "watching": is_armed(model.engine.model.watch),
            "alarm": model.engine.model.watch.alarm,
            "episodes": [plain(episode) for episode in model.operator.episodes()],
        }


def _errors(tallies: np.ndarray) -> dict[str, float | None]:
    scored = int(tallies["scored"].sum())
    return {
        name: _plain(sum(tallies[total].tolist()) / scored) if scored else None
        for name, total in (("mae", "error"), ("last_value_mae", "naive_error"))
    }


def _suspected_codes(runners: Sequence[Runner]) -> list[dict[str, Any]]:
    counts: Counter[tuple[str, float]] = Counter()
    for runner in runners:
        for name in runner.codes.keys() & {runner.settings.target, *runner.columns.features}:
            for value, count in runner.codes[name].suspects(runner.records).items():
                counts[name, value] += count
    return [
        {"column": name, "value": value, "count": count}
        for (name, value), count in sorted(counts.items())
    ]


def _plain(value: Any) -> Any:
    value = np.asarray(value).tolist()
    return None if isinstance(value, float) and not math.isfinite(value) else value
