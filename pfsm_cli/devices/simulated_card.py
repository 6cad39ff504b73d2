"""The simulator as a card that keeps to the clock, for a reference that arrives while it runs."""

import time

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.devices.simulator import Simulator
from pfsm_cli.rig import Reference, Rig
from pfsm_cli.trajectories.trajectory import Trajectory


class SimulatedCard:
    """It sleeps until each tick is due and makes up for a stall, so that none is missed on a busy PC.

    `generator` is the signal on the rig's reference inputs, if it has any.
    """

    self_paced = True

    def __init__(self, simulator: Simulator, rig: Rig, generator: Trajectory) -> None:
        self._simulator, self._rig, self._generator = simulator, rig, generator
        self._volts = rig.idle_inputs
        self._sensors = rig.inputs.sensors
        self._ticks = 0
        self._started = 0.0

    def _read_generator(self, reference: Reference) -> None:
        rig = self._rig
        angle_at_zero_volts, angle_per_volt = reference.scale
        low, high = reference.range
        step = (high - low) / 2**rig.sensor.bits
        volts = (self._generator.rows(self._ticks, 1)[0] - angle_at_zero_volts) / angle_per_volt
        quantised = low + step * np.rint((volts - low) / step)
        self._volts[rig.inputs.references] = np.minimum(np.maximum(quantised, low), high - step)

    def read(self) -> Array:
        if self._ticks <= 1:  # the first tick may have had to compile
            self._started = time.perf_counter() - self._ticks / self._rig.rate
        early = self._started + self._ticks / self._rig.rate - time.perf_counter()
        if early > 0:
            time.sleep(early)
        self._volts[self._sensors] = self._simulator.read()
        if self._rig.reference:
            self._read_generator(self._rig.reference)
        self._ticks += 1
        return self._volts

    def write(self, volts: Array) -> None:
        self._simulator.write(volts)

    def close(self) -> None:
        """There is nothing to release."""
