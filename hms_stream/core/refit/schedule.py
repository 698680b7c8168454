"""When the next refit is due: soon while the stream is young or drifts, later as it steadies."""

from hms_stream.core.guards import regime
from hms_stream.core.memory import Memory
from hms_stream.core.registers import NEVER
from hms_stream.core.state import LEAN, LEAN_VARIANCE

DRIFTING_SPACING = 100  # records
MOST_QUICK_REFITS = 24  # in a row


def schedule(memory: Memory) -> None:
    registers = memory.registers
    age, shortest = registers.window_count, max(DRIFTING_SPACING, memory.width)
    registers.due_accepted = registers.due_run = NEVER
    if not registers.piloted:
        spacing = min(max(age // 2, 1), memory.n_pilot - age)
    elif memory.options.refit_every:
        spacing = memory.options.refit_every
    else:
        steady = memory.averages.choice > 0
        spacing = max(2 * registers.spacing * steady, shortest)
        spacing = min(spacing, max(age // 4, 1), registers.window_limit)
        registers.due_accepted = registers.n_sub  # any later, and accepted records would go unused
        running = registers.run if registers.alarm >= regime.ALARM else 0
        registers.due_run = max(regime.shortest_run(memory.width), running * 4 // 3)
        registers.may_lean = spacing > 2 * shortest
        if not registers.may_lean:
            memory.state.vectors[[LEAN, LEAN_VARIANCE]] = 0.0
    registers.spacing = registers.due_records = spacing
    registers.fresh_records = registers.fresh_accepted = registers.fresh_unusual = 0


def hasten(memory: Memory) -> None:
    """A new feature should not wait long for its slope."""
    registers = memory.registers
    registers.quick_refits = 0
    if not memory.options.refit_every:
        soon = registers.fresh_records + DRIFTING_SPACING
        registers.due_records = min(registers.due_records, soon)


def grant_quick_refits(memory: Memory) -> None:
    """While the average of all fits does best, full refits space out with the stream's age."""
    registers, averages = memory.registers, memory.averages
    if averages.choice == len(averages.lines) - 1 and not memory.options.refit_every:
        earned = registers.window_count // (4 * registers.window_limit)
        registers.quick_refits = min(earned, MOST_QUICK_REFITS)


def may_be_quick(memory: Memory) -> bool:
    """Only a refit that came in due course, with nothing amiss."""
    registers = memory.registers
    return (
        registers.quick_refits > 0
        and registers.fresh_accepted >= registers.due_accepted
        and registers.spacing > 0
        and registers.alarm < regime.ALARM
        and registers.fresh_unusual < registers.fresh_records / 20
    )
