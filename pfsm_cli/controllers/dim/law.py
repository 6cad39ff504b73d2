"""Direct inverse model, our reconstruction: an FIR inverse of the dynamics, then the hysteresis inverse.

It is open loop, so it never looks at a reading.
"""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.actuator import Actuator, drive, make_actuator
from pfsm_cli.control.law import Law, Ports
from pfsm_cli.control.plan import Plan
from pfsm_cli.controllers.dim.settings import AHEAD, BEHIND
from pfsm_cli.jit import kernel_part, multiply
from pfsm_cli.runs.outcomes import FREE, LIMITED
from pfsm_cli.runs.signals import Signals

_CUT = 1e-6  # V; a move that was cut by more has met a limit


class DimLaw(NamedTuple):
    taps: Array  # transposed
    recent: Array  # targets from BEHIND ticks ago to AHEAD ticks on, flattened
    wanted: Array
    applied: Array
    rest: Array
    actuator: Actuator


def make_law(plan: Plan, period: float | None, signals: Signals) -> Law:
    tables, model, rig = plan.tables, plan.model, plan.rig
    taps = tables["taps"].T.copy()
    state = DimLaw(
        taps=taps,
        recent=np.zeros(len(taps)),
        wanted=np.zeros(rig.actuators),
        applied=np.zeros(rig.actuators),
        rest=model.rest.copy(),
        actuator=make_actuator(model, rig),
    )
    return Law(state, step)


@kernel_part
def step(law: DimLaw, ports: Ports, skipped: int) -> int:
    angle, targets = ports.reading, ports.targets
    sensors, recent = len(angle), law.recent
    shift = min(1 + skipped, AHEAD) * sensors
    for i in range(BEHIND * sensors):
        recent[i] = recent[i + shift]
    for ahead in range(AHEAD + 1):
        for sensor in range(sensors):
            recent[(BEHIND + ahead) * sensors + sensor] = targets[ahead, sensor] - law.rest[sensor]
    multiply(law.taps, recent, law.wanted)
    drive(law.actuator, law.wanted, ports.demand, law.applied)
    for index in range(len(ports.demand)):
        if abs(law.applied[index] - law.wanted[index]) > _CUT:
            return LIMITED
    return FREE
