"""The closed loop's state machine. The state is the first of these that holds:

| State        | While                                           | The voltage is                 |
|--------------|-------------------------------------------------|--------------------------------|
| HELD         | the operator says so                            | held                           |
| LOST         | there has been no reading for over `_COASTING`  | held near its last good value  |
| ASKING       | the mirror is in doubt                          | that, with a test signal       |
| COASTING     | there is no reading (plausibility.py)           | the law's, on its model        |
| OUT_OF_REACH | a voltage keeps being at its limit              | the law's                      |
| TRACKING     |                                                 | the law's                      |

*Doubt* grows while a reading is far from the model's and the loop is failing too: a voltage is at its limit, or the
error is large. An answer (asking.py) clears it. The run stops once it has waited for `limits.lost` in all.
"""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.jit import TINY, clamp, kernel_part, records
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig
from pfsm_cli.runs.causes import AT_A_LIMIT, AT_THE_RAIL, DARK, JUMP, NO_CAUSE, NOT_A_NUMBER, OPERATOR, UNEXPLAINED
from pfsm_cli.runs.states import ASKING, COASTING, HELD, LOST, OUT_OF_REACH, TRACKING
from pfsm_cli.runtime.guards import faults
from pfsm_cli.runtime.guards.asking import Asking, is_answered, listen, make_asking, open_loop
from pfsm_cli.runtime.guards.diagnosis import why_unanswered, why_unseen
from pfsm_cli.runtime.guards.drives import AT_LIMIT, Drive, make_drives
from pfsm_cli.runtime.guards.motion import tick_weight
from pfsm_cli.runtime.guards.oscillation import Oscillation, forget, make_oscillation, oscillates
from pfsm_cli.runtime.guards.plausibility import (
    RAIL,
    Witness,
    allow_for,
    believe,
    estimate,
    make_witnesses,
    objection,
    share_of,
)
from pfsm_cli.runtime.guards.prediction import static_gain, travel
from pfsm_cli.runtime.guards.status import Status
from pfsm_cli.runtime.loop.readings import NO_LIGHT

_COASTING = 0.025  # s
_WIDE_GAP = 0.5  # of the travel to one side
_PATIENCE = 0.4  # of `limits.unanswered`: so much doubt opens the loop
_STEERING = 2.5  # half ranges per s
_TRUST = 1.0  # s of doubt that an answer is good for
_AMENDS = 0.5  # ticks of waiting that a good tick makes up for; so a third of the readings may be lost


class Findings:
    """Of this tick, and of those just before it."""

    objection: int  # the cause, if there is no reading
    doubt: float  # ticks; negative after an answer
    is_suspect: bool  # whether that has just grown
    limited: int  # ticks with a voltage at its limit, since a long enough stretch with none
    is_at_limit: bool
    swings_fully: bool  # whether a voltage has lately been at both limits
    unseen_input: int  # the culprits
    doubted_sensor: int
    limited_actuator: int


class Machine(NamedTuple):
    findings: Array  # one `Findings`
    witnesses: Array  # one `Witness` per sensor
    drives: Array  # one `Drive` per actuator
    asking: Asking
    oscillation: Oscillation
    wide_gaps: Array  # (sensors,)
    steering: Array  # (actuators, sensors): the voltages' change per tick that moves one reading at `_STEERING`
    large_error: float
    weight: float  # of one tick, in what is meant by "lately"
    coasting: float  # these are in ticks
    patience: float
    trust: float
    most_waited: float


def make_machine(rig: Rig, model: Model | None) -> Machine:
    """With no model, one that is never used."""
    gain = static_gain(rig, model)
    return Machine(
        findings=records(Findings),
        witnesses=make_witnesses(rig),
        drives=make_drives(rig, gain),
        asking=make_asking(rig, model),
        oscillation=make_oscillation(rig),
        wide_gaps=_WIDE_GAP * travel(rig, model),
        steering=np.ascontiguousarray(np.linalg.pinv(gain * np.ptp(rig.voltage_range) / 2) * _STEERING / rig.rate),
        large_error=float(rig.limits.runaway),
        weight=tick_weight(rig.rate),
        coasting=max(_COASTING * rig.rate, 5.0),
        patience=max(_PATIENCE * rig.limits.unanswered * rig.rate, 4.0),
        trust=_TRUST * rig.rate,
        most_waited=float(rig.limits.lost * rig.rate),
    )


@kernel_part
def is_open(state: int) -> bool:
    return state >= LOST


@kernel_part
def is_upset(machine: Machine) -> bool:
    """As by a knock. A reading that is merely lost, as a camera's often is, upsets nothing."""
    findings: Findings = machine.findings[0]
    return findings.is_suspect or findings.objection == JUMP or findings.objection == AT_THE_RAIL


@kernel_part
def _note_voltages(machine: Machine, voltage: Array) -> float:
    """Returns the largest change of one, in the sensors' measure."""
    findings: Findings = machine.findings[0]
    findings.is_at_limit = findings.swings_fully = False
    push, was_lately = 0.0, False
    for actuator in range(len(voltage)):
        drive: Drive = machine.drives[actuator]
        present = (voltage[actuator] - drive.centre) / drive.half_range
        push = max(push, abs(present - drive.voltage) / drive.size)
        drive.voltage = present
        drive.since_low = drive.since_low + 1 if present > -AT_LIMIT else 0
        drive.since_high = drive.since_high + 1 if present < AT_LIMIT else 0
        if abs(present) >= AT_LIMIT:
            findings.is_at_limit = True
            findings.limited_actuator = actuator
        was_lately = was_lately or min(drive.since_low, drive.since_high) * machine.weight < 1
        findings.swings_fully = findings.swings_fully or max(drive.since_low, drive.since_high) * machine.weight < 1
    if findings.is_at_limit:
        findings.limited += 1
    elif not was_lately:
        findings.limited = 0
    return push


@kernel_part
def _judge(machine: Machine, status: Status, result: int, readings: Array, expected: Array, target: Array) -> None:
    """One sensor that cannot be true makes the whole tick's reading none."""
    findings: Findings = machine.findings[0]
    findings.objection = NO_CAUSE
    if result == NO_LIGHT:
        findings.objection = DARK
    elif result >= 0:
        findings.objection = NOT_A_NUMBER
        findings.unseen_input = result
    for sensor in range(len(readings)):
        witness: Witness = machine.witnesses[sensor]
        if findings.objection == NO_CAUSE:
            reading = share_of(witness, readings[sensor])
            findings.objection = objection(witness, reading, expected[sensor], status.unseen)
            findings.unseen_input = sensor
    status.unseen = 0 if findings.objection == NO_CAUSE else status.unseen + 1
    for sensor in range(len(readings)):
        witness = machine.witnesses[sensor]
        if status.unseen:
            estimate(witness, expected[sensor])
        else:
            believe(witness, share_of(witness, readings[sensor]), expected[sensor], share_of(witness, target[sensor]))


@kernel_part
def _weigh_doubt(machine: Machine, expected: Array, target: Array) -> None:
    findings: Findings = machine.findings[0]
    for sensor in range(len(expected)):
        witness: Witness = machine.witnesses[sensor]
        is_far = abs(witness.angle - clamp(expected[sensor], -1.0, 1.0)) > machine.wide_gaps[sensor]
        error = abs(witness.angle - share_of(witness, target[sensor]))
        if is_far and (findings.is_at_limit or error > machine.large_error):
            findings.is_suspect = True
            findings.doubt += 1
            findings.doubted_sensor = sensor
            return
    findings.is_suspect = False
    findings.doubt += TINY - machine.weight * findings.doubt
    for actuator in range(len(machine.drives)):
        drive: Drive = machine.drives[actuator]
        drive.good += machine.weight * (drive.voltage + TINY - drive.good)


@kernel_part
def _steer_off_rail(machine: Machine, sensor: int) -> None:
    """A sensor cannot answer while the beam is past its end, so the next round is made further in."""
    angle = machine.witnesses[sensor].angle
    if abs(angle) >= RAIL:
        for actuator in range(len(machine.drives)):
            drive: Drive = machine.drives[actuator]
            drive.good = clamp(drive.good - angle * machine.steering[actuator, sensor], -1.0, 1.0)


@kernel_part
def _hear_answer(machine: Machine, status: Status, expected: Array) -> None:
    for sensor in range(len(expected)):
        listen(machine.asking, sensor, machine.witnesses[sensor].angle, expected[sensor], not status.unseen)
        _steer_off_rail(machine, sensor)
    if is_answered(machine.asking, machine.drives):
        machine.findings[0].doubt = -machine.trust
    elif machine.asking.question[0].tick == 0:
        status.verdict = why_unanswered(status, machine.asking, machine.witnesses)


@kernel_part
def _enter(machine: Machine, status: Status, state: int, cause: int, culprit: int) -> None:
    findings: Findings = machine.findings[0]
    if state == status.state:
        return
    if is_open(state):
        backs_off = state != HELD and (findings.doubt >= 1 or findings.is_at_limit)
        open_loop(machine.asking, machine.drives, backs_off, is_open(status.state))
        forget(machine.oscillation)
    status.state = state
    status.cause = cause
    status.culprit = culprit
    status.verdict = faults.SAFE


@kernel_part
def _choose_state(machine: Machine, status: Status, is_held: bool) -> None:
    findings: Findings = machine.findings[0]
    if is_held:
        findings.doubt = 0.0
        _enter(machine, status, HELD, OPERATOR, 0)
    elif status.unseen > machine.coasting:
        _enter(machine, status, LOST, findings.objection, findings.unseen_input)
    elif findings.doubt > machine.patience:
        _enter(machine, status, ASKING, UNEXPLAINED, findings.doubted_sensor)
    elif status.unseen:
        _enter(machine, status, COASTING, findings.objection, findings.unseen_input)
    elif findings.limited > machine.coasting:
        _enter(machine, status, OUT_OF_REACH, AT_A_LIMIT, findings.limited_actuator)
    else:
        _enter(machine, status, TRACKING, NO_CAUSE, 0)


@kernel_part
def _wait(machine: Machine, status: Status, was_dark: bool) -> int:
    """Darkness is no fault of the hardware, so its wait starts afresh each time."""
    findings: Findings = machine.findings[0]
    if status.state == HELD or (was_dark and not status.unseen):
        status.waited = 0.0
    elif status.state >= COASTING:
        status.waited += 1
    else:
        status.waited = max(status.waited - _AMENDS, 0.0)
    if status.state == COASTING or status.state == LOST:
        status.verdict = why_unseen(status, findings.objection, findings.doubt > machine.patience)
    return status.verdict if status.waited > machine.most_waited else faults.SAFE


@kernel_part
def _check_oscillation(machine: Machine, status: Status, target: Array) -> int:
    for sensor in range(len(target)):
        witness: Witness = machine.witnesses[sensor]
        aim = share_of(witness, target[sensor])
        if oscillates(machine.oscillation, sensor, witness.angle, aim, machine.findings[0].swings_fully):
            status.culprit = sensor
            return faults.OSCILLATION
    return faults.SAFE


@kernel_part
def check_closed_loop(
    machine: Machine,
    status: Status,
    result: int,
    readings: Array,
    expected: Array,
    target: Array,
    voltage: Array,
    is_held: bool,
) -> int:
    """Choose this tick's state, and return a fault.

    `take_readings` gave the `readings` with this `result`, and `voltage` is the last one written.
    """
    push = _note_voltages(machine, voltage)
    for sensor in range(len(readings)):
        allow_for(machine.witnesses[sensor], push)
    _judge(machine, status, result, readings, expected, target)
    if status.state == ASKING:
        _hear_answer(machine, status, expected)
    elif not is_open(status.state):
        _weigh_doubt(machine, expected, target)

    was_dark = status.cause == DARK
    _choose_state(machine, status, is_held)
    fault = _wait(machine, status, was_dark)
    if fault != faults.SAFE or is_open(status.state):
        return fault
    return _check_oscillation(machine, status, target)
