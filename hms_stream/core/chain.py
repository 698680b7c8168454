"""The Metropolis-Hastings rule of the paper, and its source of chance."""

import numpy as np

from hms_stream.core.jit import inlined


@inlined
def accept_probability(state_loss: float, loss: float, floor: float) -> float:
    """min(1, state's loss / record's loss), with a floor under both; 0/0 counts as 1."""
    held = max(state_loss, floor)
    larger = max(loss, held)
    return held / larger if larger > 0 else 1.0


@inlined
def uniform(key: int, counter: int) -> float:
    """Draw number `counter` of the SplitMix64 sequence `key`, in [0, 1).

    A draw depends on nothing else, so it cannot matter how a stream is cut up.
    """
    bits = np.uint64(key) + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53
