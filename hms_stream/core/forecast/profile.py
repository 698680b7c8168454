"""What happened at this time on the last few days like today, which a long memory blurs."""

from typing import Final

import numpy as np

from hms_stream.core.clock import DAY, WORKDAYS
from hms_stream.core.jit import inlined
from hms_stream.core.noise import NO_HOUR, Point
from hms_stream.core.state.parts import ROWS, array, part

SLOTS = 144  # in a day
GAIN = 0.3  # a day


@part
class Profile:
    """For workdays and then weekends: the mean step of the target, and of its departure."""

    limit: Final[int] = 2 * SLOTS
    count: int = 0  # none until there is a time, which spares a fleet the room
    table: np.ndarray = array(ROWS, 2)


def open_profile(profile: Profile) -> None:
    if profile.count < profile.limit:
        profile.count, profile.table = profile.limit, np.zeros((profile.limit, 2))


@inlined
def slot_of(profile: Profile, point: Point) -> int:
    """-1 if there is none."""
    if point.hour_cell == NO_HOUR or profile.count < profile.limit:
        return -1
    return min(int(point.hour * SLOTS / 24), SLOTS - 1) + SLOTS * (point.day >= WORKDAYS)


@inlined
def learn_slot(profile: Profile, slot: int, step: float, unexpected: float, seconds: float) -> None:
    """`seconds` is the usual time between two records."""
    means, gain = profile.table[slot], GAIN * min(seconds * SLOTS / DAY, 1.0)
    means[0] += gain * (step - means[0])
    means[1] += gain * (unexpected - means[1])
