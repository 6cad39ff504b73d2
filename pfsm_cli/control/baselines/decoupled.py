"""What PID, LMS and sliding mode share: axes decoupled by the static gain, and a saturated voltage."""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.actuator import NEUTRAL, Actuator, drive, make_actuator
from pfsm_cli.jit import kernel_part
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig
from pfsm_cli.runs.outcomes import FREE, LIMITED


class Decoupler(NamedTuple):
    inverse_gain: Array  # V per output unit
    demand: Array  # per axis, in output units; the law fills it in
    excess: Array  # per axis, how much of the demand the voltage limits took away
    gain: Array
    actuator: Actuator


def make_decoupler(model: Model, rig: Rig) -> Decoupler:
    gain = np.array(model.static_gain(), order="C")
    actuator = make_actuator(model, rig, "none")
    return Decoupler(np.linalg.inv(gain).copy(), np.zeros(rig.axes), np.zeros(rig.axes), gain, actuator)


@kernel_part
def apply_demand(decoupler: Decoupler, voltage: Array) -> int:
    inverse_gain, demand, excess, gain, actuator = decoupler
    outcome = FREE
    excess[:] = 0.0
    for axis in range(len(demand)):
        wanted = 0.0
        for other in range(len(demand)):
            wanted += inverse_gain[axis, other] * demand[other]
        drive(actuator, axis, wanted, voltage)
        cut = wanted + actuator.limits[axis, NEUTRAL] - voltage[axis]
        if cut != 0:
            outcome = LIMITED
            for other in range(len(demand)):
                excess[other] += gain[other, axis] * cut
    return outcome
