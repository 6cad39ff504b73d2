"""The checks that a tick makes: machine.py's or open_loop_guard.py's on the readings, and two for every run.

| Fault   | Trips when                                                         |
|---------|--------------------------------------------------------------------|
| CURRENT | the voltage travels faster than the amplifier can charge the piezo |
| MISSED  | too many deadlines were missed in the last second or so            |
"""

import math
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.control.plan import Plan
from pfsm_cli.jit import TINY, kernel_part, records
from pfsm_cli.rig import Rig
from pfsm_cli.runtime.guards import faults
from pfsm_cli.runtime.guards.faults import SAFE
from pfsm_cli.runtime.guards.machine import Machine, make_machine
from pfsm_cli.runtime.guards.motion import tick_weight
from pfsm_cli.runtime.guards.open_loop_guard import OpenLoopGuard, make_open_loop_guard
from pfsm_cli.runtime.guards.prediction import Prediction, make_prediction
from pfsm_cli.runtime.guards.status import Status


class Guards(NamedTuple):
    status: Array  # one `Status`
    prediction: Prediction
    machine: Machine
    open_loop: OpenLoopGuard
    travel: Array  # running mean of each voltage's |change|, piezo V per tick
    most_travel: float
    weight: float  # of one tick in that mean
    missed: Array  # one count of ticks, forgotten over about a second
    most_missed: float
    period: float  # s


def make_guards(rig: Rig, plan: Plan | None) -> Guards:
    """With no plan, the run is open loop."""
    limits, model = rig.limits, plan.model if plan else None
    return Guards(
        status=records(Status),
        prediction=make_prediction(rig, model),
        machine=make_machine(rig, model),
        open_loop=make_open_loop_guard(rig),
        travel=np.zeros(rig.actuators),
        most_travel=min(rig.most_travel, 2 * float(np.ptp(rig.voltage_range))),  # finite, for the C
        weight=tick_weight(rig.rate),
        missed=np.zeros(1),
        most_missed=float(limits.missed * rig.rate),
        period=1 / rig.rate,
    )


def explain(guards: Guards, fault: int, rig: Rig) -> str:
    status = guards.status[0]
    on_actuator = fault in (faults.BAD_COMMAND, faults.CURRENT, faults.DEAD_ACTUATOR)
    names = axis_names(rig.actuators) if on_actuator else rig.input_names
    limit = "lost" if fault == status["verdict"] else "frozen" if fault == faults.FROZEN else "railed"
    return faults.MESSAGES[fault].format(axis=names[min(status["culprit"], len(names) - 1)], limit=f"limits.{limit}")


def fault_at_end(guards: Guards, rig: Rig) -> int:
    """A run too short for `limits.lost` is not complete if it ends in lasting trouble. A shutter may end one."""
    status = guards.status[0]
    is_lasting = status["waited"] > rig.limits.railed * rig.rate and status["verdict"] != faults.NO_BEAM
    return int(status["verdict"]) if is_lasting else SAFE


@kernel_part
def check_deadlines(guards: Guards, skipped: int) -> int:
    remembered = max(1 - guards.period * (1 + skipped), 0.0)
    guards.missed[0] = remembered * guards.missed[0] + skipped + TINY
    return faults.MISSED if guards.missed[0] > guards.most_missed else SAFE


@kernel_part
def check_command(guards: Guards, actuator: int, change: float) -> int:
    """`change` is in piezo V. Mean current is capacitance times the mean |change| per second, over two."""
    guards.travel[actuator] += guards.weight * (abs(change) + TINY - guards.travel[actuator])
    if math.isfinite(change) and guards.travel[actuator] <= guards.most_travel:
        return SAFE
    guards.status[0].culprit = actuator
    return faults.CURRENT if math.isfinite(change) else faults.BAD_COMMAND
