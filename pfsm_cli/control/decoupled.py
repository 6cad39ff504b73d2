"""What LMS and sliding mode share: axes decoupled by the static gain, and a saturated voltage."""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.actuator import Actuator, drive, make_actuator
from pfsm_cli.jit import kernel_part, multiply
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig
from pfsm_cli.runs.outcomes import FREE, LIMITED


class Decoupler(NamedTuple):
    gain: Array  # these two are transposed
    inverse_gain: Array  # V per output unit; with spare actuators, the least voltage that does it
    demand: Array  # per sensor, in output units; the law fills it in
    excess: Array  # per sensor, how much of the demand the voltage limits took away
    wanted: Array  # per actuator, V from neutral
    cut: Array  # per actuator, V that the limits took away
    actuator: Actuator


def make_decoupler(model: Model, rig: Rig) -> Decoupler:
    gain = model.static_gain()
    return Decoupler(
        gain=gain.T.copy(),
        inverse_gain=np.linalg.pinv(gain).T.copy(),
        demand=np.zeros(rig.sensors),
        excess=np.zeros(rig.sensors),
        wanted=np.zeros(rig.actuators),
        cut=np.zeros(rig.actuators),
        actuator=make_actuator(model, rig, "none"),
    )


@kernel_part
def apply_demand(decoupler: Decoupler, voltage: Array) -> int:
    """Turn `demand` into piezo volts, and note the `excess`."""
    wanted, cut = decoupler.wanted, decoupler.cut
    multiply(decoupler.inverse_gain, decoupler.demand, wanted)
    drive(decoupler.actuator, wanted, voltage, cut)
    outcome = FREE
    for index in range(len(voltage)):
        cut[index] = wanted[index] + decoupler.actuator.limits[index].neutral - voltage[index]
        if cut[index] != 0:
            outcome = LIMITED
    multiply(decoupler.gain, cut, decoupler.excess)
    return outcome
