"""An engine as JSON values and arrays, and back. What is saved follows from the parts' fields."""

from typing import Any

import numpy as np

from hms_stream.core.curve.trees import is_sound
from hms_stream.core.engine import Engine
from hms_stream.core.inputs import check_width
from hms_stream.core.options import Options
from hms_stream.core.state import format1
from hms_stream.core.state.parts import ROWS, walk
from hms_stream.core.state.rows import held

Snapshot = tuple[dict[str, Any], dict[str, np.ndarray]]


def take(engine: Engine) -> Snapshot:
    """Fields are named by their path, such as `chain.loss`."""
    scalars, arrays = {}, {}
    with engine.lock:
        for path, part in walk(engine.model):
            for name in part.scalars:
                scalars[path + name] = getattr(part, name)
            for name, declared in part.arrays.items():
                if declared.saved:
                    whole = held(part) if ROWS in declared.axes else getattr(part, name)
                    arrays[path + name] = whole.copy()
    return {"options": vars(engine.options), "scalars": scalars}, arrays


def restore(meta: dict[str, Any], arrays: dict[str, np.ndarray]) -> Engine:
    """The kernel checks no bounds, so every shape and index is checked here."""
    engine = Engine(Options(**meta["options"]))
    is_format1 = "registers" in meta
    check_width(width := format1.width(arrays) if is_format1 else len(arrays["ranges.centre"]))
    engine.widen(np.full(width, np.nan))
    scalars = meta.get("scalars", {})
    if is_format1:
        blank_meta, blank_arrays = take(engine)
        scalars, arrays = format1.migrate(meta, arrays)
        scalars, arrays = blank_meta["scalars"] | scalars, blank_arrays | arrays
    for path, part in walk(engine.model):
        for name, allowed in part.scalars.items():
            value = scalars[path + name]
            if allowed and not (type(value) is int and value in allowed):
                raise ValueError(f"{path}{name} is out of range")
            setattr(part, name, value)
        for name, declared in part.arrays.items():
            if declared.saved:
                given, shape = arrays[path + name], getattr(part, name).shape
                if ROWS in declared.axes:
                    shape = (min(part.count, part.limit), *shape[1:])
                if given.shape != shape:
                    raise ValueError(f"{path}{name} has the shape {given.shape}, not {shape}")
                setattr(part, name, np.array(given, declared.dtype, order="C"))
    if engine.model.pilot.stands and not engine.model.window.count:
        raise ValueError("the pilot has no records behind it")
    if not is_sound(engine.model.curve.shape.trees, len(engine.model.curve.shape.inputs)):
        raise ValueError("a tree reads a column that is not there")
    if is_format1:
        engine.begin_curve()
    return engine


def copy_of(engine: Engine) -> Engine:
    return restore(*take(engine))
