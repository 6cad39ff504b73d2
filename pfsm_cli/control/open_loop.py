"""The law that plays a voltage trajectory as it is."""

from typing import NamedTuple

from pfsm_cli.arrays import Array
from pfsm_cli.jit import kernel_part
from pfsm_cli.runs.outcomes import FREE


class OpenLoop(NamedTuple):
    actuators: int


@kernel_part
def step(law: OpenLoop, angle: Array, targets: Array, skipped: int, voltage: Array) -> int:
    for index in range(law.actuators):
        voltage[index] = targets[0, index]
    return FREE
