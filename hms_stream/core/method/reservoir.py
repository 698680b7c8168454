"""The reservoir: the last `n_sub` accepted records. Beside it, an even sample of them all."""

import numpy as np

from hms_stream.core.jit import inlined
from hms_stream.core.method.accept import uniform
from hms_stream.core.state.parts import Unsigned, part
from hms_stream.core.state.rows import Record, Rows, next_place, put


@part
class Reservoir:
    """A missing or broken feature is stored as NaN."""

    key: Unsigned  # of the sample's random draws
    latest: Rows  # of the present regime
    sample: Rows  # of the whole stream, in no order


@inlined
def keep(reservoir: Reservoir, record: Record, probability: float) -> None:
    put(reservoir.latest, next_place(reservoir.latest), record, probability)


@inlined
def draw(reservoir: Reservoir, record: Record, probability: float) -> None:
    """Each record that has come here is equally likely to be in the sample."""
    sample = reservoir.sample
    place = sample.count
    sample.count += 1
    if place >= sample.limit:
        place = int(uniform(reservoir.key, record.position) * sample.count)
    if place < sample.limit:
        put(sample, np.uint64(place), record, probability)
