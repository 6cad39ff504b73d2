"""The tick and the simulator, in turn, without returning to Python."""

from typing import NamedTuple

from pfsm_cli.arrays import Array
from pfsm_cli.control.controllers import Law
from pfsm_cli.devices.simulator import Plant, read_plant, true_angle, write_plant
from pfsm_cli.jit import kernel
from pfsm_cli.pinned import Bound, Handle, Pinned, call, unpin
from pfsm_cli.runs.rows import Columns
from pfsm_cli.runtime.guards.faults import SAFE
from pfsm_cli.runtime.loop.tick import Loop, Progress, bind_tick


class _Wired(NamedTuple):
    """A plant, and the parts of a `Loop` that a card would see. None depends on the law."""

    plant: Plant
    tick: Handle
    inputs: Array
    command: Array
    ring: Array
    columns: Columns
    progress: Array


@kernel
def _simulate_ticks(pinned: Pinned[_Wired], count: int) -> int:
    wired = unpin(pinned)
    plant, ring = wired.plant, wired.ring
    progress: Progress = wired.progress[0]
    for noise_row in range(count):
        read_plant(plant, noise_row, wired.inputs)
        row = ring[progress.rows & (len(ring) - 1)]
        for sensor in range(len(plant.sensors)):
            row[wired.columns.true_angle + sensor] = true_angle(plant, sensor)
        fault = call(wired.tick, progress.next_slot)
        if fault != SAFE:
            return fault
        write_plant(plant, wired.command)
    return SAFE


class SimulatedLoop:
    """`advance(count)` reads, ticks and writes `count` times or until a fault, and returns that fault."""

    def __init__(self, loop: Loop, law: Law, plant: Plant) -> None:
        self._tick = bind_tick(loop, law)
        wired = _Wired(plant, self._tick.handle, loop.inputs, loop.command, loop.ring, loop.columns, loop.progress)
        self._ticks = Bound(_simulate_ticks, wired)

    def advance(self, count: int) -> int:
        return self._ticks.call(count)
