"""What happens between runs of the kernel: a new pilot, a new estimate, and the next date."""

import numpy as np

from hms_stream.core import health
from hms_stream.core.forecast.lags import refit_lags
from hms_stream.core.forecast.tracker import wake_or_sleep
from hms_stream.core.forecast.uncertainty import CALIBRATION_ROWS, recalibrate
from hms_stream.core.memory import Memory
from hms_stream.core.refit.roll import roll_pilot, roll_quickly
from hms_stream.core.refit.schedule import may_be_quick, schedule
from hms_stream.core.refit.start import changed_regime, is_lost, start_chain, warm_up, was_misled
from hms_stream.core.state import ESTIMATE, TRACKER


@np.errstate(all="ignore")  # what overflows is found afterwards, and started afresh
def refit(memory: Memory) -> None:
    registers, state = memory.registers, memory.state
    if registers.awake:
        refit_lags(state.lag_model, registers)
    if may_be_quick(memory):
        roll_quickly(memory)
    else:
        residuals = renew_pilot(memory)
        memory.surprises = recalibrate(registers, memory.window(CALIBRATION_ROWS))
        if registers.track:
            wake_or_sleep(registers, state.lag_model, residuals)
    if not (registers.track and registers.piloted):
        state.vectors[TRACKER] = state.vectors[ESTIMATE]
    health.check_acceptance(memory)
    schedule(memory)


def renew_pilot(memory: Memory) -> np.ndarray:
    """Gives the residuals of the recent records."""
    rows = memory.window()
    memory.registers.quick_refits = 0
    if not memory.registers.piloted:
        return warm_up(memory, rows)
    if changed_regime(memory, rows) or was_misled(memory, rows):
        return start_chain(memory, memory.window())
    residuals = roll_pilot(memory, rows)
    return start_chain(memory, rows) if is_lost(residuals, rows) else residuals
