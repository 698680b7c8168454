"""A model for each key, with its running errors."""

from collections import Counter
from itertools import pairwise
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from hms_stream.core.alarms.episodes import episode_of
from hms_stream.core.engine import NO_NUMBERS
from hms_stream.core.kernel import ASKED
from hms_stream.core.method.accept import Accepted, accepted_of
from hms_stream.core.options import Options
from hms_stream.core.results import Steps
from hms_stream.named.model import NamedModel
from hms_stream.runner.block import Block
from hms_stream.runner.episodes import News
from hms_stream.runner.results import STEP_FIELDS, Late, Results

Key = str | None  # None: the one model of a stream without keys
COUNTERS = {
    "offered": attrgetter("chain.offered"),
    "accepted": attrgetter("chain.accepted"),
    "refits": attrgetter("counts.refits"),
    "regime_changes": attrgetter("regime.changes.count"),
}
EVENTS = ("accepted", "refits", "regime_changes")  # a warm-up record is accepted after its answer

# One table for all keys, so that counting costs the same for one key as for thousands.
TALLY = np.dtype(
    [
        ("records", "i8"),
        ("learned", "i8"),
        ("error", "f8"),
        ("naive_error", "f8"),
        ("last", "f8"),  # the last target
        ("scored", "i8"),  # the records in both sums of errors
    ]
)
NO_TALLY = (0, 0, 0, 0, np.nan, 0)


class Inputs(NamedTuple):
    """What the models take from a block."""

    features: list[str]
    text_features: dict[str, bool]
    times: np.ndarray


class KeyedModels:
    """Keys are numbered in the order of their first records."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.ids: dict[Key, int] = {}
        self.models: list[NamedModel] = []
        self.changed: set[int] = set()  # since the last checkpoint
        # What a source keeps of records that may yet be accepted, by model and index.
        self.unsent: dict[int, dict[int, bytes]] = {}
        self._tallies = np.zeros(1, TALLY)

    @property
    def tallies(self) -> np.ndarray:
        return self._tallies[: len(self.models)]

    def add(self, key: Key, model: NamedModel | None = None, tally: Any = NO_TALLY) -> None:
        key_id = self.ids[key] = len(self.models)
        if key_id == len(self._tallies):
            self._tallies = np.resize(self._tallies, 2 * key_id)
        self._tallies[key_id] = tuple(tally)
        self.models.append(NamedModel(self.options) if model is None else model)
        self.changed.add(key_id)

    def update(self, block: Block, inputs: Inputs, results: Results, rows: np.ndarray) -> None:
        """Predict and learn the block, and write the answers into those `rows` of `results`."""
        order, steps, news = self._learn(block, inputs, results.events)
        if len(inputs.times):
            results.time[rows] = inputs.times
        rows, key_ids, target = rows[order], block.key_ids[order], block.target[order]
        for name in *STEP_FIELDS, "expected", "alarm":
            getattr(results, name)[rows] = np.concatenate([getattr(s, name) for s in steps])
        results.target[rows], results.model[rows] = target, key_ids
        taught = slice(None) if block.asked is None else ~block.asked[order]
        results.index[rows[taught]] = self._count(key_ids[taught])
        in_rows = (one._replace(row=int(rows[one.row])) for one in news)
        results.news.extend(sorted(in_rows, key=attrgetter("row")))
        for key_id in key_ids[_starts(key_ids)].tolist():
            if (engine := self.models[key_id].engine).warm_up:
                (at, accepted), engine.warm_up = engine.warm_up, None
                ending = rows[(key_ids == key_id) & (results.index[rows] == at)]
                results.late.extend(Late(row, key_id, accepted) for row in ending.tolist())
        known = ~np.isnan(target)
        self._score(key_ids[known], target[known], results.prediction[rows][known])

    def start_over(self) -> None:
        """The keys keep their numbers."""
        self.models[:] = [NamedModel(self.options) for _ in self.models]
        self._tallies[:] = NO_TALLY
        self.unsent.clear()
        self.changed.update(range(len(self.models)))

    def relearn(self, block: Block, inputs: Inputs) -> dict[int, Accepted]:
        """Start over from all the records so far. Answers already given stay in the errors."""
        present, accepted = np.unique(block.key_ids).tolist(), {}
        for key_id in present:
            self.models[key_id] = NamedModel(self.options)
        for key_id, steps in zip(present, self._learn(block, inputs, Counter())[1], strict=True):
            engine = self.models[key_id].engine
            (_, first), engine.warm_up = engine.warm_up or (0, {}), None
            chances = steps.accept_probability * steps.accepted
            accepted[key_id] = first | accepted_of(np.arange(len(steps)), chances)
        return accepted

    def _learn(
        self, block: Block, inputs: Inputs, events: Counter[str]
    ) -> tuple[np.ndarray | slice, list[Steps], list[News]]:
        """One call for each key. Gives the order in which records were taken, and the results."""
        order = np.argsort(block.key_ids, kind="stable") if len(self.models) > 1 else slice(None)
        names = [name for name in inputs.features if name in block.numbers]
        X, y, key_ids = block.matrix(names)[order], block.target[order], block.key_ids[order]
        t = inputs.times[order] if len(inputs.times) else inputs.times
        w = NO_NUMBERS if block.asked is None else np.where(block.asked[order], ASKED, 1.0)
        starts = _starts(key_ids)
        present = key_ids[starts].tolist()
        self.changed.update(present)
        models = [self.models[key_id] for key_id in present]
        texts = {
            name: block.values(name, with_numbers)[order]
            for name, with_numbers in inputs.text_features.items()
            if name in block.numbers
            and not all(name in model.layout.categories.identifiers for model in models)
        }
        events.subtract(count_events(models))
        steps, news = [], []
        for key_id, (start, stop) in zip(present, pairwise([*starts, len(y)]), strict=True):
            model, own = self.models[key_id], slice(start, stop)
            first, own_texts = model.engine.records, {n: values[own] for n, values in texts.items()}
            with model.engine.listening() as heard:
                steps.append(model.update_columns(names, X[own], y[own], w[own], t[own], own_texts))
            for at, episode in heard:
                row = np.flatnonzero(w[own] != ASKED)[at - first] if len(w) else at - first
                news.append(News(start + row, key_id, episode_of(episode, model.names)))
        events.update(count_events(models))
        return order, steps, news

    def _count(self, key_ids: np.ndarray) -> np.ndarray:
        """Count records, sorted by key. Gives each one's position in its model's stream."""
        if not len(key_ids):
            return key_ids
        starts = _starts(key_ids)
        sizes = np.diff(starts, append=len(key_ids))
        before = self._tallies["records"][key_ids[starts]]
        self._tallies["records"][key_ids[starts]] += sizes
        return np.arange(len(key_ids)) + np.repeat(before - starts, sizes)

    def _score(self, key_ids: np.ndarray, target: np.ndarray, prediction: np.ndarray) -> None:
        """Add up our errors and those of repeating the last value, for records sorted by key.

        A key's first target is left out: there is no last value, and no forecast but 0.
        """
        if not len(target):
            return
        tallies, starts = self._tallies, _starts(key_ids)
        present, stops = key_ids[starts], np.append(starts[1:], len(target))
        last = np.roll(target, 1)
        last[starts] = tallies["last"][present]
        firsts = np.isnan(last[starts])
        tallies["last"][present] = target[stops - 1]
        tallies["learned"][present] += stops - starts
        tallies["scored"][present] += stops - starts - firsts
        # `at` adds one by one, so the sums do not depend on how the stream was cut.
        with np.errstate(over="ignore", invalid="ignore"):
            for total, guess in ("error", prediction), ("naive_error", last):
                errors = np.abs(target - guess)
                errors[starts[firsts]] = 0.0
                np.add.at(tallies[total], key_ids, errors)


def count_events(models: list[NamedModel], names: tuple[str, ...] = EVENTS) -> dict[str, int]:
    """Sums of the operators' counters, without the cost of their whole `stats()`."""
    inner = [model.engine.model for model in models]
    return {name: sum(map(COUNTERS[name], inner)) for name in names}


def _starts(sorted_ids: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.concatenate([[True], sorted_ids[1:] != sorted_ids[:-1]]))
