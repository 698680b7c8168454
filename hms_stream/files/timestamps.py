"""The time that passes between records, by a column of dates, times or numbers."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from hms_stream.errors import HMSError
from hms_stream.files.reading import Chunk, find_column

LATE_RUN = 100  # so many late records in a row mean that the clock was set back
# No clock in seconds has reached 1e11, so larger numbers count finer units since 1970.
EPOCH_UNITS = ((1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3), (0.0, 1.0))
DAY = 86_400
DATE_AND_TIME = re.compile(
    r"(?:(?!\d\d?\.\d\d\.00$)"  # 18.00.00 alone is a time of day
    r"(\d{1,4})[-/.](\d{1,2})[-/.](\d{1,4})(?:[ T,]+|$))?"
    r"(?:(\d{1,2})[:.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))? ?(?:([AP])M)?)?",
    re.IGNORECASE,
)

# A date such as 03/04/2024 has two readings: (day first, month first). NaN where one is impossible.
Readings = tuple[float, float]
UNREADABLE = (math.nan, math.nan)


class TimeColumn:
    def __init__(self, name: str) -> None:
        self._name = name
        self._source: str | None = None
        self._latest: Readings | None = None
        self._late = 0

    def gaps(self, chunk: Chunk) -> np.ndarray:
        """Seconds from the latest time so far to each record; 0 if it is late or has no time."""
        source = chunk.records.source
        if source != self._source:
            self._name = find_column(self._name, chunk.records.numbers, "--time-column", source)
            self._source, self._latest = source, None
        if self._name not in chunk.records.numbers:
            return np.zeros(len(chunk))
        numbers = chunk.records.numbers[self._name].tolist()
        texts = chunk.cells[self._name].to_pylist()
        cells = zip(numbers, texts, strict=True)
        gaps = np.array([self._gap(readings(n, text), math.isnan(n)) for n, text in cells])
        if self._latest is None and any(texts):
            example = next(filter(None, texts))[:40]
            raise HMSError(
                f"--time-column: {self._name!r} in {source} holds {example!r}, which is not a "
                "time. Use dates such as 2024-03-31 14:00:00, or seconds."
            )
        return gaps

    def _gap(self, now: Readings, is_text: bool) -> float:
        if all(map(math.isnan, now)):
            return 0.0
        # Of two readings, the one that makes the smaller step is the likelier.
        steps = (new - old for new, old in zip(now, self._latest or now, strict=True))
        gap = min(filter(math.isfinite, steps), key=abs, default=0.0)
        if gap < -DAY / 2 and is_text and 0 <= now[0] < DAY:  # a time of day, past midnight
            gap += DAY
        self._late = self._late + 1 if gap < 0 else 0
        if gap >= 0 or self._late >= LATE_RUN:
            self._latest, self._late = now, 0
        return max(gap, 0.0)


def readings(number: float, text: str | None) -> Readings:
    """A cell's time, in seconds."""
    if math.isfinite(number):
        seconds = number * next(unit for least, unit in EPOCH_UNITS if abs(number) >= least)
        return seconds, seconds
    if not (text := (text or "").strip()):
        return UNREADABLE
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
        seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        return seconds, seconds
    if not (match := DATE_AND_TIME.fullmatch(text)):
        return UNREADABLE
    first, second, third, hour, minute, fraction, half = match.groups()
    hours = int(hour) % 12 + 12 * (half in "Pp") if half else int(hour or 0)
    clock = 3600 * hours + 60 * int(minute or 0) + float((fraction or "0").replace(",", "."))
    if first is None:
        return clock, clock
    if len(first) == 4:
        return (midnight(first, second, third) + clock,) * 2
    return midnight(third, second, first) + clock, midnight(third, first, second) + clock


def midnight(year: str, month: str, day: str) -> float:
    try:
        century = 2000 if len(year) <= 2 else 0
        return datetime(century + int(year), int(month), int(day), tzinfo=UTC).timestamp()
    except ValueError:
        return math.nan
