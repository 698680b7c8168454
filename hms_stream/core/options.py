"""The operator's options, checked once."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from hms_stream.errors import OptionError

MAX_WIDTH = 2048  # a refit costs width squared for each row
MAX_ROWS = 10_000_000  # the reservoir, the sample and the first pilot's rows stay in memory
MAX_COUNT = 2**53  # counts are stored beside the rows, as floats
ROWS_PER_FEATURE = 5  # fewer give a noisy fit
PILOT_ROWS = 100  # enough for a scale that is within a tenth
WINDOW_ROWS = 256, 20_000  # at least enough for a survey; at most what is quick to review
WINDOW_RESERVOIRS = 1.5  # the records that it takes to accept one reservoir, with some to spare
MEMORY_RESERVOIRS = 3  # the curve's memory; on real plant, more rows gain about 1%


@dataclass(frozen=True, kw_only=True)
class Options:
    n_sub: int = 1000
    n_pilot: int | None = None
    burn_in: int = 0
    tau: float | None = None
    loss_floor: float = 1.0
    refit_every: int | None = None
    track: bool = True
    curve: bool = True
    relearn_after: float | None = None
    seed: int | None = None

    def __post_init__(self) -> None:
        checked: dict[str, object] = {
            "n_sub": whole_number("n_sub", self.n_sub, 1, MAX_ROWS),
            "burn_in": whole_number("burn_in", self.burn_in, 0),
            "loss_floor": real_number("loss_floor", self.loss_floor, may_be_zero=True),
            "track": switch("track", self.track),
            "curve": switch("curve", self.curve),
        }
        if self.n_pilot is not None:
            checked["n_pilot"] = whole_number("n_pilot", self.n_pilot, 1, MAX_ROWS)
        if self.tau is not None:
            checked["tau"] = real_number("tau", self.tau)
        if self.refit_every is not None:
            checked["refit_every"] = whole_number("refit_every", self.refit_every, 1)
        if self.seed is not None:
            checked["seed"] = whole_number("seed", self.seed, 0, 2**64 - 1)
        if self.relearn_after == math.inf:
            checked["relearn_after"] = math.inf
        elif self.relearn_after is not None:
            checked["relearn_after"] = whole_number("relearn_after", self.relearn_after, 1)
        for name, value in checked.items():  # plain Python numbers, so that they can be saved
            object.__setattr__(self, name, value)

    @property
    def memory_rows(self) -> int:
        return min(max(MEMORY_RESERVOIRS * self.n_sub, WINDOW_ROWS[0]), WINDOW_ROWS[1])

    def pilot_rows(self, width: int) -> int:
        return self.n_pilot or max(PILOT_ROWS, ROWS_PER_FEATURE * width)

    def window_rows(self, width: int) -> int:
        """Room for the first pilot's rows, and for all records between two steady refits."""
        steady = min(max(int(WINDOW_RESERVOIRS * self.n_sub), WINDOW_ROWS[0]), WINDOW_ROWS[1])
        return max(self.pilot_rows(width), ROWS_PER_FEATURE * width, steady)


def switch(name: str, value: object) -> bool:
    if value not in (True, False):
        raise OptionError(name, f"must be True or False, not {value!r}")
    return bool(value)


def whole_number(name: str, value: object, least: int, most: int = MAX_COUNT) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most:
        return int(value)
    allowed = f"{least} or more" if most == MAX_COUNT else f"from {least} to {most:,}"
    raise OptionError(name, f"must be a whole number, {allowed}, not {value!r}")


def real_number(name: str, value: object, *, may_be_zero: bool = False) -> float:
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (number > 0 or (may_be_zero and number == 0)):
            return number
    allowed = "0 or more" if may_be_zero else "above 0"
    raise OptionError(name, f"must be a finite number, {allowed}, not {value!r}")
