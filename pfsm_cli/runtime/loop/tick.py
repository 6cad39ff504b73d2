"""What happens between a read and a write, for the simulator and every card alike.

Scale, reference, validate, law, limit. The reference and the law are called by address, so the tick is compiled once,
and so is each of those.
"""

import math
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.bound import Bound, call, in_turn
from pfsm_cli.control.law import Law, Ports, Trust
from pfsm_cli.jit import ON_HOST, Slot, clamp, kernel_part, records
from pfsm_cli.rig import Rig
from pfsm_cli.runs.outcomes import BLOCKED, FREE, LIMITED
from pfsm_cli.runs.signals import Signals
from pfsm_cli.runs.states import LOST
from pfsm_cli.runtime.guards.checks import Guards, check_command, check_deadlines
from pfsm_cli.runtime.guards.faults import SAFE
from pfsm_cli.runtime.guards.machine import check_readings, is_probing, is_upset
from pfsm_cli.runtime.guards.probe import give_voltages
from pfsm_cli.runtime.guards.status import Status
from pfsm_cli.runtime.guards.validation import Witness
from pfsm_cli.runtime.loop import transfer
from pfsm_cli.runtime.loop.readings import Sensing, make_sensing, take_readings
from pfsm_cli.runtime.loop.transfer import Transfer, make_transfer


class Progress:
    """A slot is one period of the loop's clock, counted from the start. A missed slot has no row."""

    next_slot: Slot
    is_open: bool  # whether the guards give the voltage, in place of the law
    outcome: int  # of the last tick


class Wiring(NamedTuple):
    """What a tick needs of the rig."""

    rate: float  # Hz
    low: float  # piezo V
    high: float
    slew: float  # piezo V per tick
    gain: float  # piezo V = offset + gain * card V
    offset: float


class Shown(NamedTuple):
    """The signals that a tick gives beside its ports."""

    time: Array
    outcome: Array
    state: Array
    cause: Array
    culprit: Array
    angle: Array
    command: Array


class Loop(NamedTuple):
    sensing: Sensing
    source: Bound  # fills the reference and the targets for a slot, and returns whether the operator holds the loop
    step: Bound  # these two are the law's
    hold: Bound
    ports: Ports
    shown: Shown
    wanted: Array  # piezo V, before the limits
    progress: Array  # one `Progress`
    wiring: Wiring
    transfer: Transfer
    guards: Guards


def make_ports(signals: Signals, targets: Array) -> Ports:
    voltage = signals["voltage"]
    return Ports(signals["reading"], targets, records(Trust), voltage, voltage.copy(), signals["gain"])


def bind_step(law: Law, ports: Ports) -> Bound:
    step = Bound(law.step, law.state, ports)
    return in_turn(bind_step(law.before, ports), step) if law.before else step


def make_loop(rig: Rig, signals: Signals, source: Bound, targets: Array, law: Law, guards: Guards) -> Loop:
    """At rest at neutral. In open loop, the `targets` that the source fills are piezo volts."""
    signals.inputs[:] = rig.idle_inputs  # the simulator's beam is never blocked
    signals["gain"][:], signals["voltage"][:], signals["command"][:] = 1.0, rig.neutral_voltage, rig.command.neutral
    ports = make_ports(signals, targets)
    wiring = rig.rate, *rig.voltage_range, rig.slew_per_tick, rig.command.gain, rig.command.offset
    return Loop(
        sensing=make_sensing(rig, signals),
        source=source,
        step=bind_step(law, ports),
        hold=Bound(law.hold, law.state, ports) if law.hold else in_turn(),
        ports=ports,
        shown=Shown(*(signals[name] for name in Shown._fields)),
        wanted=np.zeros(rig.actuators),
        progress=records(Progress),
        wiring=Wiring(*map(float, wiring)),
        transfer=make_transfer(targets.shape[1], rig.actuators, rig.rate),
        guards=guards,
    )


@kernel_part
def _validate(loop: Loop, result: int, is_held: bool) -> int:
    """Returns a fault. The law gets the reading less any dither, or the guards' estimate where there is none."""
    guards, ports = loop.guards, loop.ports
    status: Status = guards.status[0]
    fault = check_readings(guards, result, ports.reading, ports.targets[0], ports.voltage, is_held)
    for sensor in range(len(ports.reading)):
        witness: Witness = guards.witnesses[sensor]
        if status.unseen:
            ports.reading[sensor] = witness.centre + witness.half_range * witness.angle
        else:
            loop.shown.angle[sensor] = ports.reading[sensor]
            ports.reading[sensor] -= witness.half_range * guards.dither.cycles[sensor].value
    return fault


@kernel_part
def _follow_law(loop: Loop, missed: int, was_open: bool) -> int:
    """Fill `loop.wanted`, and return the law's outcome."""
    fading, ports = loop.transfer, loop.ports
    if was_open:
        transfer.begin(fading, ports.reading, fading.most_ticks)
    elif missed:
        transfer.begin(fading, ports.reading if loop.guards.is_closed else ports.voltage, missed)
    transfer.ease_targets(fading, ports.targets)
    outcome = call(loop.step, missed)
    if was_open:
        for actuator in range(len(ports.voltage)):
            fading.offsets[actuator] = ports.voltage[actuator] - ports.demand[actuator]
    transfer.ease_voltages(fading, ports.demand, loop.wanted)
    return outcome


@kernel_part
def _limit(loop: Loop) -> int:
    """Clamp what is wanted, whoever wants it. Returns a fault, and then leaves the voltage as it was."""
    progress: Progress = loop.progress[0]
    wiring, wanted, voltage = loop.wiring, loop.wanted, loop.ports.voltage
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
            loop.shown.command[actuator] = (wanted[actuator] - wiring.offset) / wiring.gain
    return SAFE


@kernel_part
def tick(loop: Loop, slot: Slot) -> int:
    """From the inputs to the command, for the `slot`-th period since the start. Returns a guard's fault."""
    progress: Progress = loop.progress[0]
    status: Status = loop.guards.status[0]
    trust: Trust = loop.ports.trust[0]
    missed = slot - progress.next_slot if ON_HOST else 0
    progress.next_slot = slot + 1

    result = take_readings(loop.sensing, slot)
    is_held = call(loop.source, slot) != 0
    fault = _validate(loop, result, is_held)
    if ON_HOST and fault == SAFE:
        fault = check_deadlines(loop.guards, missed)

    was_open = progress.is_open
    progress.is_open = loop.guards.is_closed and status.state >= LOST
    trust.is_blind = status.unseen > 0
    trust.is_upset = was_open or is_upset(status)
    progress.outcome = FREE
    if fault == SAFE:
        if progress.is_open:
            give_voltages(loop.guards.probe, loop.guards.drives, is_probing(status), loop.wanted)
        else:
            progress.outcome = _follow_law(loop, missed, was_open)
        fault = _limit(loop)
        if progress.is_open:
            call(loop.hold, missed)
    if trust.is_blind:
        progress.outcome = BLOCKED

    if ON_HOST:
        loop.shown.time[0] = slot / loop.wiring.rate
        loop.shown.outcome[0] = progress.outcome
        loop.shown.state[0] = status.state
        loop.shown.cause[0] = status.cause
        loop.shown.culprit[0] = status.culprit
    return fault
