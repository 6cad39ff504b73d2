"""The law that plays a voltage trajectory as it is."""

from typing import NamedTuple

from pfsm_cli.arrays import Array
from pfsm_cli.jit import kernel
from pfsm_cli.runs.outcomes import FREE


class OpenLoop(NamedTuple):
    axes: int


@kernel
def step(law: OpenLoop, angle: Array, targets: Array, skipped: int, voltage: Array) -> int:
    for axis in range(law.axes):
        voltage[axis] = targets[0, axis]
    return FREE
