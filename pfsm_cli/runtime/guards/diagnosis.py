"""Names the cause of trouble that has not passed. Nothing here decides to stop. docs/bench.md has the table."""

from pfsm_cli.arrays import Array
from pfsm_cli.inputs.intensity import RAIL
from pfsm_cli.jit import kernel_part
from pfsm_cli.runs.causes import DARK, NOT_A_NUMBER
from pfsm_cli.runtime.guards import faults
from pfsm_cli.runtime.guards.asking import Asking
from pfsm_cli.runtime.guards.status import Status


@kernel_part
def why_unseen(status: Status, objection: int, is_in_doubt: bool) -> int:
    if objection == DARK:
        return faults.NO_BEAM
    if status.unseen < status.waited / 2 and not is_in_doubt:
        return faults.DROPOUTS
    return faults.BAD_READING if objection == NOT_A_NUMBER else faults.RAILED


@kernel_part
def why_unanswered(status: Status, asking: Asking, witnesses: Array) -> int:
    """It goes by the weakest answer of the last round. With no spare actuator, that is put down to a sensor."""
    answers, sensors = asking.answers, len(witnesses)
    weakest = 0
    for index in range(len(answers) if len(answers) > 2 * sensors else sensors):
        if answers[index].gain < answers[weakest].gain:
            weakest = index
    status.culprit = weakest
    if weakest >= sensors:
        status.culprit = weakest - sensors
        return faults.DEAD_ACTUATOR
    if abs(witnesses[weakest].angle) >= RAIL:
        return faults.RAILED
    if not asking.listeners[weakest].has_changed:
        return faults.FROZEN
    return faults.RUNAWAY if answers[weakest].gain < -0.5 else faults.UNANSWERED
