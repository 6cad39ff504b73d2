"""What happens between a read and a write, for the simulator and every card alike.

Scale the reading, take the reference from its source, check the guards, call the law, clamp, record. The source
and the law are called by address, so the tick is compiled once, and so is each of those.
"""

import math
from typing import Any, NamedTuple, cast

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.controllers import Law, gain_estimate, step
from pfsm_cli.jit import ON_HOST, Slot, clamp, kernel, kernel_part, records
from pfsm_cli.pinned import Bound, Handle, Pinned, call, unpin
from pfsm_cli.rig import Rig
from pfsm_cli.runs.outcomes import BLOCKED, FREE, LIMITED
from pfsm_cli.runs.rows import Columns, columns_for
from pfsm_cli.runtime.guards.checks import Guards, check_command, check_deadlines, check_finite, check_readings
from pfsm_cli.runtime.guards.faults import BAD_READING, SAFE
from pfsm_cli.runtime.loop import rejoining
from pfsm_cli.runtime.loop.rejoining import Rejoining, make_rejoining
from pfsm_cli.runtime.references.sources import Source, bind_source


class Progress:
    """A slot is one period of the loop's clock, counted from the start. A missed slot has no row."""

    rows: int  # recorded so far
    next_slot: Slot
    next_law_slot: Slot  # it falls behind while the beam is blocked
    was_blocked: bool
    outcome: int  # of the last tick


class Wiring:
    """What a tick needs of the rig."""

    rate: float  # Hz
    low: float  # piezo V
    high: float
    slew: float  # piezo V per tick
    gain: float  # piezo V = offset + gain * card V
    offset: float
    has_intensity: bool
    least_intensity: float  # card V


class Loop(NamedTuple):
    inputs: Array  # card volts in, in the order of `Rig.input_channels`
    command: Array  # card volts out
    angle: Array  # as last seen
    reference: Array  # as now in force
    targets: Array  # what the law is to follow, from this tick on; in open loop, piezo V
    gains: Array  # the law's estimates
    voltage: Array  # piezo V, as last written
    wanted: Array  # piezo V, from the law
    scale: Array  # `Rig.sensor_scale`
    ring: Array  # the record: row i is at i modulo its length, a power of two
    columns: Columns
    progress: Array  # one `Progress`
    wiring: Array  # one `Wiring`
    source: Source
    rejoining: Rejoining
    guards: Guards
    closed_loop: bool


def make_loop(rig: Rig, source: Source, guards: Guards, ring: Array, ahead: int, closed_loop: bool) -> Loop:
    """The law reads `ahead` ticks of the reference beyond the present one."""
    columns = source.targets.shape[1]
    low, high = rig.voltage_range
    intensity = rig.sensor.intensity
    wiring = records(
        Wiring,
        rate=rig.rate,
        low=low,
        high=high,
        slew=rig.slew_per_tick,
        gain=rig.command.gain,
        offset=rig.command.offset,
        has_intensity=intensity is not None,
        least_intensity=intensity.least if intensity else 0.0,
    )
    return Loop(
        inputs=np.full(len(rig.input_channels), wiring["least_intensity"][0]),  # the simulator's beam is never blocked
        command=np.full(rig.actuators, float(rig.command.neutral)),
        angle=np.zeros(rig.sensors),
        reference=np.zeros(rig.sensors if closed_loop else 0),
        targets=np.zeros((ahead + 1, columns)),
        gains=np.ones(rig.sensors),
        voltage=np.full(rig.actuators, float(rig.neutral_voltage)),
        wanted=np.zeros(rig.actuators),
        scale=rig.sensor_scale,
        ring=ring,
        columns=columns_for(rig.sensors),
        progress=records(Progress),
        wiring=wiring,
        source=source,
        rejoining=make_rejoining(columns, rig.rate),
        guards=guards,
        closed_loop=closed_loop,
    )


@kernel_part
def _limit(loop: Loop) -> int:
    """Clamp what the law wants, whatever law it is. Returns a fault, and then leaves the voltage as it was."""
    progress: Progress = loop.progress[0]
    wiring: Wiring = loop.wiring[0]
    wanted, voltage = loop.wanted, loop.voltage
    for actuator in range(len(wanted)):
        low = max(wiring.low, voltage[actuator] - wiring.slew)
        high = min(wiring.high, voltage[actuator] + wiring.slew)
        within = clamp(wanted[actuator], low, high)
        change = within - voltage[actuator] if math.isfinite(wanted[actuator]) else math.nan
        fault = check_command(loop.guards, actuator, change)
        if fault != SAFE:
            return fault
        if within != wanted[actuator] and progress.outcome == FREE:
            progress.outcome = LIMITED
        wanted[actuator] = within
    for actuator in range(len(wanted)):
        voltage[actuator] = wanted[actuator]
        if ON_HOST:
            loop.command[actuator] = (wanted[actuator] - wiring.offset) / wiring.gain
    return SAFE


@kernel_part
def _record(loop: Loop, slot: Slot) -> None:
    progress: Progress = loop.progress[0]
    row = loop.ring[progress.rows & (len(loop.ring) - 1)]
    columns = loop.columns
    row[columns.time] = slot / loop.wiring[0].rate
    row[columns.outcome] = progress.outcome
    for sensor in range(len(loop.reference)):
        row[columns.reference + sensor] = loop.reference[sensor]
    for sensor in range(len(loop.angle)):
        row[columns.angle + sensor] = loop.angle[sensor]
        row[columns.gain + sensor] = loop.gains[sensor]
    for actuator in range(len(loop.voltage)):
        row[columns.voltage + actuator] = loop.voltage[actuator]
    progress.rows += 1


@kernel
def _step_law(pinned: Pinned[Any], skipped: int) -> int:
    law, angle, targets, wanted, gains = unpin(pinned)
    outcome = step(law, angle, targets, skipped, wanted)
    if ON_HOST:
        for sensor in range(len(gains)):
            gains[sensor] = gain_estimate(law, sensor)
    return outcome


@kernel
def _tick(pinned: Pinned[tuple[Loop, Handle, Handle]], slot: Slot) -> int:
    """From `loop.inputs` to `loop.command` for the `slot`-th period since the start. Returns a guard's fault.

    While the beam is blocked the readings mean nothing: a closed loop holds its voltage, and an open one plays on.
    """
    loop, source, law = unpin(pinned)
    progress: Progress = loop.progress[0]
    wiring: Wiring = loop.wiring[0]
    angle = loop.angle
    blocked = wiring.has_intensity and loop.inputs[-1] < wiring.least_intensity
    if not blocked:
        if check_finite(loop.guards, loop.inputs) != SAFE:
            return BAD_READING
        for sensor in range(len(angle)):
            angle[sensor] = loop.scale[0, sensor] + loop.scale[1, sensor] * loop.inputs[sensor]

    targets = loop.targets
    missed = slot - progress.next_slot if ON_HOST else 0
    call(source, slot)
    if loop.closed_loop and progress.was_blocked and not blocked:
        rejoining.begin(loop.rejoining, angle, loop.rejoining.most_ticks)
    elif missed:
        rejoining.begin(loop.rejoining, angle if loop.closed_loop else loop.voltage, missed)
    rejoining.ease(loop.rejoining, targets)
    progress.was_blocked = blocked

    fault = SAFE if blocked else check_readings(loop.guards, loop.inputs, angle, targets[0], loop.voltage)
    if ON_HOST and fault == SAFE:
        fault = check_deadlines(loop.guards, missed)
    progress.next_slot = slot + 1

    progress.outcome = FREE
    if fault == SAFE and not (blocked and loop.closed_loop):
        progress.outcome = call(law, slot - progress.next_law_slot)
        fault = _limit(loop)
        progress.next_law_slot = slot + 1
    if blocked:
        progress.outcome = BLOCKED
    if ON_HOST:
        _record(loop, slot)
    return fault


def bind_tick(loop: Loop, law: Law) -> Bound:
    """The one compiled tick. Every device and every simulation calls it."""
    bound_source = bind_source(loop.source, loop.inputs, loop.reference, loop.targets)
    bound_law = Bound(_step_law, (law, loop.angle, loop.targets, loop.wanted, loop.gains))
    any_source = loop._replace(source=cast(Any, None))  # its kind must not show in the tick's type
    return Bound(_tick, (any_source, bound_source.handle, bound_law.handle), calls=(bound_source, bound_law))
