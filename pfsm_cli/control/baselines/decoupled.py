"""What PID, LMS and sliding mode share: axes decoupled by the static gain, and a saturated voltage."""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.actuator import Actuator, drive, make_actuator, neutral_voltage
from pfsm_cli.jit import kernel_part, multiply
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig
from pfsm_cli.runs.outcomes import FREE, LIMITED


class Decoupler(NamedTuple):
    gain: Array  # these two are transposed
    inverse_gain: Array  # V per output unit
    demand: Array  # per axis, in output units; the law fills it in
    excess: Array  # per axis, how much of the demand the voltage limits took away
    wanted: Array  # V from neutral
    cut: Array  # the same
    actuator: Actuator


def make_decoupler(model: Model, rig: Rig) -> Decoupler:
    gain, (demand, excess, wanted, cut) = model.static_gain().T.copy(), np.zeros((4, rig.axes))
    return Decoupler(gain, np.linalg.inv(gain).copy(), demand, excess, wanted, cut, make_actuator(model, rig, "none"))


@kernel_part
def apply_demand(decoupler: Decoupler, voltage: Array) -> int:
    gain, inverse_gain, demand, excess, wanted, cut, actuator = decoupler
    multiply(inverse_gain, demand, wanted)
    drive(actuator, wanted, voltage, cut)
    outcome = FREE
    for axis in range(len(demand)):
        cut[axis] = wanted[axis] + neutral_voltage(actuator, axis) - voltage[axis]
        outcome = LIMITED if cut[axis] else outcome
    multiply(gain, cut, excess)
    return outcome
