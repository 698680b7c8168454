"""A model that says what each target should be, and when it is not, and learns nothing."""

from collections.abc import Hashable, Sequence

import numpy as np

from hms_stream.core.alarms.episodes import Episode, Episodes, episode_of
from hms_stream.core.alarms.watch import is_armed
from hms_stream.core.state import snapshot
from hms_stream.named.model import NamedModel


class Judge:
    """It keeps watch on a copy, over a stream of its own that is counted from 0."""

    def __init__(self, model: NamedModel) -> None:
        self._names: Sequence[Hashable] = model.names
        self._engine = snapshot.copy_of(model.engine)
        self._ended: list[Episode] = []
        self._has_targets = False
        inner, watch = self._engine.model, self._engine.model.watch
        inner.counts.records, inner.clock.last, inner.repeats.last = 0, np.nan, np.nan
        watch.alarm, watch.episodes, watch.tally[:] = False, Episodes(), 0.0
        watch.gauge.mean = watch.gauge.baseline = watch.gauge.last = 0.0

    def judge(self, X: np.ndarray, y: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's `expected` and alarm. `X` is in the model's columns."""
        self._has_targets |= bool(np.isfinite(y).any())
        with self._engine.listening() as heard:
            answers = self._engine.judge(X, y, t)
        episodes = (episode_of(row, self._names) for _, row in heard)
        self._ended += [episode for episode in episodes if episode.ended_by]
        return answers

    @property
    def is_blind(self) -> bool:
        """Whether it has been given targets that it is too young to judge."""
        return self._has_targets and not is_armed(self._engine.model.watch)

    def episodes(self) -> list[Episode]:
        watch = self._engine.model.watch
        return [*self._ended, *([episode_of(watch.episode, self._names)] if watch.alarm else [])]
