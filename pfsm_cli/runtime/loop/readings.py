"""The one place where a card's volts become readings: for the tick, and for the ramps and `check`."""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.bound import Bound, call, in_turn
from pfsm_cli.inputs import KINDS
from pfsm_cli.jit import Slot, kernel_part
from pfsm_cli.rig import Rig
from pfsm_cli.runs.signals import Signals

ALL_READ, NO_LIGHT = -1, -2  # any other result is the place of an input that was lost
_HUGE = 1e30  # V; an input past this is as good as infinite


class Sensing(NamedTuple):
    inputs: Array  # as the device gave them
    reading: Array
    scale: Array  # `Rig.sensor_scale`
    blocks: Bound  # those of the other inputs
    needed: int  # how many of the inputs, from the first on


def make_sensing(rig: Rig, signals: Signals) -> Sensing:
    blocks = [Bound(*block) for kind in KINDS if (block := kind.block(rig, signals))]
    needed = rig.sensors + sum(len(signals[kind.name]) for kind in KINDS if kind.is_needed)
    return Sensing(signals.inputs, signals["reading"], rig.sensor_scale, in_turn(*blocks), needed)


@kernel_part
def take_readings(sensing: Sensing, slot: Slot) -> int:
    """The reading, in the sensors' units, is one only if the result is ALL_READ."""
    for sensor in range(len(sensing.reading)):
        sensing.reading[sensor] = sensing.scale[0, sensor] + sensing.scale[1, sensor] * sensing.inputs[sensor]
    if call(sensing.blocks, slot):
        return NO_LIGHT
    for place in range(sensing.needed):
        if not abs(sensing.inputs[place]) < _HUGE:
            return place
    return ALL_READ


class Reader:
    """For rows of inputs that no tick has taken."""

    def __init__(self, rig: Rig) -> None:
        self._sensing = make_sensing(rig, Signals(rig))
        self._take = Bound(take_readings, self._sensing)
        self._last = np.zeros(rig.sensors)

    def readings(self, inputs: Array) -> tuple[Array, Array]:
        """Each row's angles, which are the last that were read if it has none; and its result."""
        angles, results = np.zeros((len(inputs), len(self._last))), np.zeros(len(inputs), int)
        for row, volts in enumerate(inputs):
            self._sensing.inputs[:] = volts
            results[row] = self._take.call(row)
            if results[row] == ALL_READ:
                self._last[:] = self._sensing.reading
            angles[row] = self._last
        return angles, results
