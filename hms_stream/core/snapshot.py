"""An engine as JSON values and arrays, and back. docs/state.md describes the fields."""

from typing import Any

import numpy as np

from hms_stream.core.engine import Engine
from hms_stream.core.inputs import check_width
from hms_stream.core.options import Options
from hms_stream.core.registers import COUNTERS, REALS
from hms_stream.core.state import FEATURES


def fixed_arrays(engine: Engine) -> dict[str, np.ndarray]:
    """The arrays whose shape follows from the options and the width."""
    state = engine.state
    arrays = {"vectors": state.vectors, "lag_model": state.lag_model, "jumps": state.jumps}
    for name, averages in ("averages", engine.averages), ("trackers", engine.trackers):
        arrays |= {f"{name}.{part}": array for part, array in vars(averages).items()}
    return arrays


def store_sizes(engine: Engine) -> dict[str, int]:
    registers, n_sub = engine.registers, engine.options.n_sub
    return {
        "window": min(registers.window_count, registers.window_limit),
        "reservoir": min(registers.reservoir_count, n_sub),
        "sample": min(registers.sample_count, n_sub),
    }


def take(engine: Engine) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The arrays are views, good until the engine next learns."""
    meta = {
        "options": vars(engine.options),
        "registers": dict(zip(COUNTERS + REALS, engine.state.registers.item(), strict=True)),
        "changes": engine.changes,
    }
    stores = {
        name: getattr(engine.state, name)[:size] for name, size in store_sizes(engine).items()
    }
    return meta, fixed_arrays(engine) | stores | {"surprises": engine.surprises}


def restore(meta: dict[str, Any], arrays: dict[str, np.ndarray]) -> Engine:
    """The kernel checks no bounds, so every shape and index is checked here."""
    engine = Engine(Options(**meta["options"]))
    width = arrays["vectors"].shape[1] - 1
    check_width(width)
    engine.widen(np.full(width, np.nan))
    registers = engine.registers
    derived = registers.n_sub, registers.track, registers.window_limit
    for name in COUNTERS + REALS:
        setattr(registers, name, meta["registers"][name])
    counts = [getattr(registers, name) for name in COUNTERS if not name.endswith("_key")]
    kinds, sizes = engine.state.jumps.shape
    if (
        min(counts) < 0
        or derived != (registers.n_sub, registers.track, registers.window_limit)
        or registers.awake > registers.track
        or registers.jump_kind >= kinds
        or registers.jump_size >= sizes
    ):
        raise ValueError("a counter is out of range")

    def checked(name: str, shape: tuple[int, ...]) -> np.ndarray:
        if arrays[name].shape != shape:
            raise ValueError(f"{name} has the shape {arrays[name].shape}, not {shape}")
        return np.array(arrays[name], np.float64, order="C")

    for name, array in fixed_arrays(engine).items():
        array[...] = checked(name, array.shape)
    for averages in engine.averages, engine.trackers:
        if not -1 <= averages.choice < len(averages.lines):
            raise ValueError("a horizon is out of range")
    stores = {
        name: checked(name, (size, FEATURES + width)) for name, size in store_sizes(engine).items()
    }
    engine.state = engine.state._replace(**stores)
    engine.surprises = checked("surprises", (len(arrays["surprises"]),))
    engine.changes = [int(index) for index in meta["changes"]]
    engine.make_room()
    return engine
