"""The tick and the simulator, in turn, without returning to Python."""

from typing import NamedTuple

from pfsm_cli.arrays import Array
from pfsm_cli.bound import Bound, call
from pfsm_cli.devices.simulator import Plant, read_plant, write_plant
from pfsm_cli.jit import kernel_part
from pfsm_cli.runtime.guards.faults import SAFE
from pfsm_cli.runtime.loop.record import bind_record
from pfsm_cli.runtime.loop.tick import Loop, tick
from pfsm_cli.runtime.recording.ring import Ring


class _Wired(NamedTuple):
    plant: Plant
    tick: Bound
    record: Bound
    inputs: Array
    true_angle: Array
    command: Array
    progress: Array


@kernel_part
def _simulate_ticks(wired: _Wired, count: int) -> int:
    for noise_row in range(count):
        slot = wired.progress[0].next_slot
        read_plant(wired.plant, wired.inputs, wired.true_angle, noise_row)
        fault = call(wired.tick, slot)
        call(wired.record, slot)
        if fault != SAFE:
            return fault
        write_plant(wired.plant, wired.command, noise_row)
    return SAFE


def bind_simulation(loop: Loop, ring: Ring, plant: Plant) -> Bound:
    """A call reads, ticks, records and writes so many times or until a fault, and returns that fault."""
    signals = ring.signals
    views = signals.inputs, signals["true_angle"], signals["command"]
    return Bound(_simulate_ticks, _Wired(plant, Bound(tick, loop), bind_record(ring), *views, loop.progress))
