"""What the operator gives back."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, slots=True)
class Step:
    """What became of one record."""

    prediction: float  # the forecast, made before learning
    margin: float  # its 90% interval is this far to either side
    loss: float  # Huber loss against the pilot, before the floor; NaN if not learned
    state_loss: float  # the same for the chain's state
    accept_probability: float  # 0 if not offered: in the warm-up, stuck, or not learned
    accepted: bool
    outlier: bool  # far from its forecast, which a rejected record need not be
    expected: float = math.nan  # what the target should be, if all is well
    alarm: bool = False  # the target has stayed away from that

    @property
    def low(self) -> float:
        return self.prediction - self.margin

    @property
    def high(self) -> float:
        return self.prediction + self.margin


@dataclass(frozen=True, slots=True, eq=False)
class Steps:
    """The fields of `Step`, each an array with an entry for each record."""

    prediction: np.ndarray
    margin: np.ndarray
    loss: np.ndarray
    state_loss: np.ndarray
    accept_probability: np.ndarray
    accepted: np.ndarray
    outlier: np.ndarray
    expected: np.ndarray
    alarm: np.ndarray

    def __len__(self) -> int:
        return len(self.prediction)

    @property
    def low(self) -> np.ndarray:
        return self.prediction - self.margin

    @property
    def high(self) -> np.ndarray:
        return self.prediction + self.margin

    @classmethod
    def join(cls, parts: list["Steps"]) -> "Steps":
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([getattr(p, name) for p in parts]) for name in cls.__slots__))


def in_order_of_fields(numbers: Any, flags: Any) -> list[Any]:
    """From the kernel's two outputs. Fields that came later are last, for callers that unpack."""
    return [*numbers[:5], *flags[:2], numbers[5], flags[2]]


@dataclass(frozen=True, slots=True, eq=False)
class Line:
    coef_: np.ndarray
    intercept_: float


@dataclass(frozen=True, slots=True, eq=False)
class Sample:
    """Accepted records in stream order. A missing or broken feature is filled in."""

    X: np.ndarray
    y: np.ndarray
    index: np.ndarray  # position in the stream, from 0
    accept_probability: np.ndarray
    feature_names: tuple = ()  # of the columns of X, where the model has names

    def __len__(self) -> int:
        return len(self.y)


@dataclass(frozen=True, slots=True)
class Stats:
    records: int
    skipped: int  # without a finite target, or with weight 0
    stuck: int  # far-off repeats of the target before, not offered to the chain
    accepted: int  # the burn-in included
    outliers: int
    refits: int
    regime_changes: int
    last_changes: tuple[int, ...]  # where the latest 100 of them began
    scale: float  # robust standard deviation of recent residuals
    tau: float
    acceptance_rate: float  # of the records offered to the chain
    spectral_gap: float  # of the chain, estimated on recent records
    episodes_dropped: int = 0  # the oldest, which `episodes()` no longer lists
