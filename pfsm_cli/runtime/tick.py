"""What happens between a read and a write, for the simulator and every card alike."""

import math
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.controllers import PREVIEW, Law, step
from pfsm_cli.devices import simulator
from pfsm_cli.devices.simulator import Plant, read_plant, write_plant
from pfsm_cli.jit import clamp, kernel, kernel_part
from pfsm_cli.rig import Rig
from pfsm_cli.runs import run
from pfsm_cli.runs.outcomes import FREE, LIMITED
from pfsm_cli.runtime.guards import BAD_READING, SAFE, Guards, check_command, check_readings, make_guards
from pfsm_cli.trajectories.trajectory import Trajectory

ROWS, NEXT_SLOT = range(2)


class Loop(NamedTuple):
    sensor: Array  # card volts in
    command: Array  # card volts out
    angle: Array
    voltage: Array  # piezo V, as last written
    wanted: Array
    scale: Array
    reference: Array  # the trajectory's table
    targets: Array  # the same within the rig's limits, and extended by the preview
    ring: Array  # the record: row i is at i modulo its length, a power of two
    counters: Array
    guards: Guards
    loop_start: int
    rate: float
    low: float
    high: float
    slew: float
    gain: float


def make_loop(rig: Rig, trajectory: Trajectory, ring: Array) -> Loop:
    targets = trajectory.rows(0, len(trajectory.table) + PREVIEW + 1).astype(float)
    return Loop(
        sensor=np.zeros(rig.axes),
        command=np.full(rig.axes, float(rig.command.neutral)),
        angle=np.zeros(rig.axes),
        voltage=np.full(rig.axes, float(rig.neutral_voltage)),
        wanted=np.zeros(rig.axes),
        scale=rig.sensor_scale,
        reference=np.array(trajectory.table, dtype=float, order="C"),
        targets=targets if trajectory.is_voltage else np.clip(targets, *rig.angle_limits),
        ring=ring,
        counters=np.zeros(2, dtype=np.int64),
        guards=make_guards(rig, not trajectory.is_voltage),
        loop_start=trajectory.loop_start,
        rate=float(rig.rate),
        low=float(rig.voltage_range[0]),
        high=float(rig.voltage_range[1]),
        slew=float(rig.slew_per_tick),
        gain=float(rig.command.gain),
    )


@kernel_part
def _limit(loop: Loop, outcome: int) -> tuple[int, int]:
    """Clamp what the law wants, whatever law it is. On a fault the last command stands."""
    wanted, voltage = loop.wanted, loop.voltage
    for axis in range(len(wanted)):
        within = clamp(
            wanted[axis], max(loop.low, voltage[axis] - loop.slew), min(loop.high, voltage[axis] + loop.slew)
        )
        fault = check_command(loop.guards, axis, within - voltage[axis] if math.isfinite(wanted[axis]) else math.nan)
        if fault != SAFE:
            return fault, outcome
        if within != wanted[axis] and outcome == FREE:
            outcome = LIMITED
        wanted[axis] = within
    for axis in range(len(wanted)):
        voltage[axis], loop.command[axis] = wanted[axis], wanted[axis] / loop.gain
    return SAFE, outcome


@kernel
def tick(loop: Loop, law: Law, slot: int) -> int:
    """From `loop.sensor` to `loop.command` for the `slot`-th period since the start. Returns a guard's fault."""
    axes, angle, counters = len(loop.sensor), loop.angle, loop.counters
    skipped, row, rows = slot - counters[NEXT_SLOT], slot, len(loop.reference)
    if row >= rows:
        row = loop.loop_start + (slot - rows) % (rows - loop.loop_start)
    for axis in range(axes):
        angle[axis] = loop.scale[0, axis] + loop.scale[1, axis] * loop.sensor[axis]
    fault, outcome = check_readings(loop.guards, loop.sensor, angle, loop.targets[row], loop.voltage, skipped), FREE
    if fault == BAD_READING:
        return fault
    if fault == SAFE:
        fault, outcome = _limit(loop, step(law, angle, loop.targets[row:], skipped, loop.wanted))
    record = loop.ring[counters[ROWS] & (len(loop.ring) - 1)]
    record[run.TIME], record[run.OUTCOME] = slot / loop.rate, outcome
    for axis in range(axes):
        record[run.SIGNALS + run.REFERENCE * axes + axis] = loop.reference[row, axis]
        record[run.SIGNALS + run.ANGLE * axes + axis] = angle[axis]
        record[run.SIGNALS + run.VOLTAGE * axes + axis] = loop.voltage[axis]
    counters[ROWS], counters[NEXT_SLOT] = counters[ROWS] + 1, slot + 1
    return fault


@kernel
def simulate_ticks(loop: Loop, law: Law, plant: Plant, count: int) -> int:
    """Read, `tick` and write, `count` times or until a fault, without returning to Python."""
    axes = len(loop.sensor)
    for i in range(count):
        read_plant(plant, i, loop.sensor)
        record = loop.ring[loop.counters[ROWS] & (len(loop.ring) - 1)]
        for axis in range(axes):
            record[run.SIGNALS + run.TRUE_ANGLE * axes + axis] = plant.axes[simulator.TRUE_ANGLE, axis]
        fault = tick(loop, law, loop.counters[NEXT_SLOT])
        if fault != SAFE:
            return fault
        write_plant(plant, loop.command)
    return SAFE
