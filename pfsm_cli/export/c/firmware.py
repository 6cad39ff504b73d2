"""The tick as a microcontroller calls it: with no clock, no record, and a reference that its caller gives.

These kernels are only ever translated.
"""

import math
from typing import Any, NamedTuple

from pfsm_cli.arrays import Array
from pfsm_cli.control.following.extrapolation import Extrapolator, extrapolate
from pfsm_cli.jit import Slot, clamp
from pfsm_cli.pinned import Handle, call
from pfsm_cli.runtime.guards.faults import BAD_REFERENCE
from pfsm_cli.runtime.guards.status import Status
from pfsm_cli.runtime.loop.tick import Loop, Progress


class Firmware(NamedTuple):
    loop: Loop
    tick: Handle
    target_range: Array  # the lowest and the highest target of each sensor
    extrapolator: Extrapolator
    follows: bool  # whether the caller gives the present reference alone


def publish(culprit: int, outcome: int, mode: int, cause: int) -> None:
    """Set those fields of the C's state."""


def leave_targets(source: Any, slot: Slot) -> int:
    """Stands for the loop's source, since the targets are in place before the tick."""
    return 0


def step(firmware: Firmware, sensor_volts: Array, reference: Array, held: Array) -> int:
    """Returns a fault. The state's voltage is then still the last tick's."""
    loop, limits = firmware.loop, firmware.target_range
    progress: Progress = loop.progress[0]
    status: Status = loop.guards.status[0]
    progress.is_held = held[0] != 0
    for ahead in range(len(reference)):
        for sensor in range(reference.shape[1]):
            if not math.isfinite(reference[ahead, sensor]):
                publish(sensor, progress.outcome, status.state, status.cause)
                return BAD_REFERENCE
            loop.targets[ahead, sensor] = clamp(reference[ahead, sensor], limits[0, sensor], limits[1, sensor])
    if firmware.follows:
        extrapolate(firmware.extrapolator, reference[0], 0, loop.targets)
    for index in range(len(loop.inputs)):
        loop.inputs[index] = sensor_volts[index]
    fault = call(firmware.tick, progress.next_slot)
    publish(status.culprit, progress.outcome, status.state, status.cause)
    return fault
