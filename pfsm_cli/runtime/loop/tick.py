"""What happens between a read and a write, for the simulator and every card alike.

Take the readings and the reference, let the guards choose the state, call the law, clamp, record. The source
and the law are called by address, so the tick is compiled once, and so is each of those.
"""

import math
from typing import Any, NamedTuple, cast

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.controllers import Law, can_coast, disregard, gain_estimate, hold, step
from pfsm_cli.jit import ON_HOST, Slot, clamp, kernel, kernel_part, records
from pfsm_cli.model.kernel_sources import compile_sources
from pfsm_cli.pinned import Bound, Handle, Pinned, call, unpin
from pfsm_cli.rig import Rig
from pfsm_cli.runs.outcomes import BLOCKED, FREE, LIMITED
from pfsm_cli.runs.rows import Columns, columns_for
from pfsm_cli.runs.states import ASKING
from pfsm_cli.runtime.guards.asking import give_voltages
from pfsm_cli.runtime.guards.checks import Guards, check_command, check_deadlines
from pfsm_cli.runtime.guards.faults import SAFE
from pfsm_cli.runtime.guards.machine import check_closed_loop, is_open, is_upset
from pfsm_cli.runtime.guards.open_loop_guard import check_open_loop
from pfsm_cli.runtime.guards.plausibility import Witness
from pfsm_cli.runtime.guards.prediction import predict
from pfsm_cli.runtime.guards.status import Status
from pfsm_cli.runtime.loop import rejoining
from pfsm_cli.runtime.loop.readings import Sensing, make_sensing, take_readings
from pfsm_cli.runtime.loop.rejoining import Rejoining, make_rejoining
from pfsm_cli.runtime.references.sources import Source, bind_source

compile_sources()


class Progress:
    """A slot is one period of the loop's clock, counted from the start. A missed slot has no row."""

    rows: int  # recorded so far
    next_slot: Slot
    is_held: bool  # by the operator
    is_open: bool  # whether the guards give the voltage, in place of the law
    is_blind: bool  # whether there is no reading
    is_upset: bool  # whether what the beam now does would teach the law wrongly
    outcome: int  # of the last tick


class Wiring:
    """What a tick needs of the rig."""

    rate: float  # Hz
    low: float  # piezo V
    high: float
    slew: float  # piezo V per tick
    gain: float  # piezo V = offset + gain * card V
    offset: float


class Loop(NamedTuple):
    inputs: Array  # card volts in, in the order of `Rig.input_channels`
    command: Array  # card volts out
    readings: Array  # this tick's, whether or not they can be true; then, what the law is given
    angle: Array  # as last seen
    reference: Array  # as now in force
    targets: Array  # what the law is to follow, from this tick on; in open loop, piezo V
    gains: Array  # the law's estimates
    voltage: Array  # piezo V, as last written
    asked: Array  # piezo V, as the law last gave them
    wanted: Array  # piezo V, before the limits
    sensing: Sensing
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
    wiring = records(
        Wiring,
        rate=rig.rate,
        low=low,
        high=high,
        slew=rig.slew_per_tick,
        gain=rig.command.gain,
        offset=rig.command.offset,
    )
    return Loop(
        inputs=rig.idle_inputs,  # the simulator's beam is never blocked
        command=np.full(rig.actuators, float(rig.command.neutral)),
        readings=np.zeros(rig.sensors),
        angle=np.zeros(rig.sensors),
        reference=np.zeros(rig.sensors if closed_loop else 0),
        targets=np.zeros((ahead + 1, columns)),
        gains=np.ones(rig.sensors),
        voltage=np.full(rig.actuators, float(rig.neutral_voltage)),
        asked=np.full(rig.actuators, float(rig.neutral_voltage)),
        wanted=np.zeros(rig.actuators),
        sensing=make_sensing(rig),
        ring=ring,
        columns=columns_for(rig),
        progress=records(Progress),
        wiring=wiring,
        source=source,
        rejoining=make_rejoining(columns, rig.actuators, rig.rate),
        guards=guards,
        closed_loop=closed_loop,
    )


@kernel_part
def _limit(loop: Loop) -> int:
    """Clamp what is wanted, whoever wants it. Returns a fault, and then leaves the voltage as it was."""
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
    status: Status = loop.guards.status[0]
    row[columns.outcome] = progress.outcome
    row[columns.state] = status.state
    row[columns.cause] = status.cause
    row[columns.culprit] = status.culprit
    for sensor in range(len(loop.reference)):
        row[columns.reference + sensor] = loop.reference[sensor]
    for sensor in range(len(loop.angle)):
        row[columns.angle + sensor] = loop.angle[sensor]
        row[columns.gain + sensor] = loop.gains[sensor]
    for actuator in range(len(loop.voltage)):
        row[columns.voltage + actuator] = loop.voltage[actuator]
    for side_input in range(len(loop.inputs) - loop.sensing.intensity):  # the intensity, then the monitors
        row[columns.intensity + side_input] = loop.inputs[loop.sensing.intensity + side_input]
    progress.rows += 1


class _Steering(NamedTuple):
    """What the law's kernel has of a `Loop`."""

    progress: Array
    readings: Array
    targets: Array
    voltage: Array
    asked: Array
    gains: Array
    can_coast: bool


@kernel
def _step_law(pinned: Pinned[Any], skipped: int) -> int:
    law, steering = unpin(pinned)
    progress: Progress = steering.progress[0]
    if progress.is_open:
        hold(law, steering.voltage, steering.asked)
        return FREE
    if progress.is_upset:
        disregard(law)
    if steering.can_coast and progress.is_blind:  # its own model is better than the guards'
        for sensor in range(len(steering.readings)):
            steering.readings[sensor] = math.nan
    outcome = step(law, steering.readings, steering.targets, skipped, steering.asked)
    if ON_HOST:
        for sensor in range(len(steering.gains)):
            steering.gains[sensor] = gain_estimate(law, sensor)
    return outcome


@kernel_part
def _check_readings(loop: Loop, is_held: bool) -> int:
    """Returns a fault. Where there is no reading, `loop.readings` gets the guards' estimate."""
    guards, readings = loop.guards, loop.readings
    status: Status = guards.status[0]
    result = take_readings(loop.sensing, loop.inputs, readings)
    predict(guards.prediction, loop.voltage)
    expected = guards.prediction.expected
    if loop.closed_loop:
        fault = check_closed_loop(
            guards.machine, status, result, readings, expected, loop.targets[0], loop.voltage, is_held
        )
    else:
        fault = check_open_loop(guards.open_loop, status, result, readings, expected, loop.voltage)
    for sensor in range(len(readings)):
        witness: Witness = guards.machine.witnesses[sensor]
        if status.unseen:
            readings[sensor] = witness.centre + witness.half_range * witness.angle
        else:
            loop.angle[sensor] = readings[sensor]
    return fault


@kernel_part
def _follow_law(loop: Loop, law: Handle, missed: int, was_open: bool) -> int:
    """Fill `loop.wanted`, and return the law's outcome."""
    fading = loop.rejoining
    if was_open:
        rejoining.begin(fading, loop.readings, fading.most_ticks)
    elif missed:
        rejoining.begin(fading, loop.readings if loop.closed_loop else loop.voltage, missed)
    rejoining.ease_targets(fading, loop.targets)
    outcome = call(law, missed)
    if was_open:
        for actuator in range(len(loop.voltage)):
            fading.offsets[actuator] = loop.voltage[actuator] - loop.asked[actuator]
    rejoining.ease_voltages(fading, loop.asked, loop.wanted)
    return outcome


@kernel
def _tick(pinned: Pinned[tuple[Loop, Handle, Handle]], slot: Slot) -> int:
    """From `loop.inputs` to `loop.command` for the `slot`-th period since the start. Returns a guard's fault."""
    loop, source, law = unpin(pinned)
    progress: Progress = loop.progress[0]
    status: Status = loop.guards.status[0]
    missed = slot - progress.next_slot if ON_HOST else 0
    progress.next_slot = slot + 1
    is_held = call(source, slot) != 0
    if ON_HOST:  # in C, the caller sets it
        progress.is_held = is_held
    fault = _check_readings(loop, progress.is_held)
    if ON_HOST and fault == SAFE:
        fault = check_deadlines(loop.guards, missed)

    was_open = progress.is_open
    progress.is_open = loop.closed_loop and is_open(status.state)
    progress.is_blind = status.unseen > 0
    progress.is_upset = was_open or is_upset(loop.guards.machine)
    progress.outcome = FREE
    if fault == SAFE:
        if progress.is_open:
            give_voltages(loop.guards.machine.asking, loop.guards.machine.drives, status.state == ASKING, loop.wanted)
        else:
            progress.outcome = _follow_law(loop, law, missed, was_open)
        fault = _limit(loop)
        if progress.is_open:
            call(law, missed)  # so that its model sees the same voltage
    if progress.is_blind:
        progress.outcome = BLOCKED
    if ON_HOST:
        _record(loop, slot)
    return fault


def bind_tick(loop: Loop, law: Law) -> Bound:
    """The one compiled tick. Every device and every simulation calls it."""
    bound_source = bind_source(loop.source, loop.inputs, loop.reference, loop.targets)
    shared = (loop.progress, loop.readings, loop.targets, loop.voltage, loop.asked, loop.gains)
    bound_law = Bound(_step_law, (law, _Steering(*shared, can_coast(law))))
    any_source = loop._replace(source=cast(Any, None))  # its kind must not show in the tick's type
    return Bound(_tick, (any_source, bound_source.handle, bound_law.handle), calls=(bound_source, bound_law))
