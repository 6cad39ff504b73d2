"""The loop's state machine, and the naming of a cause. docs/guards.md draws the one, and has a table of the other."""

from pfsm_cli.arrays import Array
from pfsm_cli.inputs.intensity import RAIL
from pfsm_cli.jit import TINY, clamp, kernel_part
from pfsm_cli.runs import causes
from pfsm_cli.runs.states import ASKING, COASTING, HELD, LOST, OUT_OF_REACH, TRACKING
from pfsm_cli.runtime.guards import faults
from pfsm_cli.runtime.guards.checks import Guards
from pfsm_cli.runtime.guards.dither import is_unanswered
from pfsm_cli.runtime.guards.drives import Drive, note_voltages
from pfsm_cli.runtime.guards.limit_cycle import dies_again, needs_hold
from pfsm_cli.runtime.guards.open_loop import check_open_loop
from pfsm_cli.runtime.guards.oscillation import follow, oscillates
from pfsm_cli.runtime.guards.prediction import predict
from pfsm_cli.runtime.guards.probe import FIRM, GENTLE, begin_round, is_answered
from pfsm_cli.runtime.guards.response import Listener
from pfsm_cli.runtime.guards.status import Status
from pfsm_cli.runtime.guards.validation import Witness, share_of, validate

_AMENDS = 0.5  # ticks of waiting that a good tick makes up for; so a third of the readings may be lost


@kernel_part
def is_probing(status: Status) -> bool:
    return status.state == ASKING and status.cause == causes.UNEXPLAINED


@kernel_part
def is_upset(status: Status) -> bool:
    """As by a knock. A reading that is merely lost, as a camera's often is, upsets nothing."""
    return status.is_suspect or status.objection == causes.JUMP or status.objection == causes.AT_THE_RAIL


@kernel_part
def _suspect(guards: Guards, status: Status, target: Array) -> None:
    """A large residual is suspect only while the loop is failing too. Dither that gets no answer is at once."""
    status.is_suspect = is_unproven = False
    for sensor in range(len(target)):
        witness: Witness = guards.witnesses[sensor]
        aim, expected = share_of(witness, target[sensor]), clamp(guards.prediction.expected[sensor], -1.0, 1.0)
        is_failing = status.is_at_limit or abs(witness.angle - aim) > guards.large_error
        if is_failing and abs(witness.angle - expected) > guards.large_residuals[sensor] and not status.is_suspect:
            status.is_suspect, status.suspect = True, sensor
        if guards.dither.size > 0 and is_unanswered(guards.dither, sensor, witness.angle, aim, status):
            status.is_suspect = True
            status.suspect = sensor
            status.suspicion = guards.patience
            guards.dither.response.listeners[sensor].evidence = 0.0
        if guards.dither.cycles[sensor].was_heard and guards.dither.response.listeners[sensor].evidence > 0:
            is_unproven = True
    if status.is_suspect:
        status.suspicion += 1
        return
    status.suspicion += TINY - guards.weight * status.suspicion
    if is_unproven:  # a dead sensor may be winding the voltage up, so that is no good one to come back to
        return
    for actuator in range(len(guards.drives)):
        drive: Drive = guards.drives[actuator]
        drive.good += guards.weight * (drive.voltage + TINY - drive.good)


@kernel_part
def _why_unanswered(guards: Guards, status: Status) -> int:
    """It goes by the weakest answer of the last round: a sensor's, unless all of those were there."""
    listeners, sensors = guards.probe.response.listeners, len(guards.witnesses)
    weakest = 0
    for index in range(len(listeners)):
        if index == sensors and listeners[weakest].evidence > 0 and len(guards.drives) == sensors:
            break
        if listeners[index].gain < listeners[weakest].gain:
            weakest = index
    status.culprit = weakest if weakest < sensors else weakest - sensors
    if weakest >= sensors:
        return faults.DEAD_ACTUATOR
    if abs(guards.witnesses[weakest].angle) >= RAIL:
        return faults.RAILED
    if listeners[weakest].white == 0:
        return faults.FROZEN
    return faults.RUNAWAY if listeners[weakest].gain < -0.5 else faults.UNANSWERED


@kernel_part
def _probe(guards: Guards, status: Status) -> None:
    """A sensor cannot answer while the beam is past its end, so the next round is then made further in."""
    for sensor in range(len(guards.witnesses)):
        angle = guards.witnesses[sensor].angle
        for actuator in range(len(guards.drives) if abs(angle) >= RAIL else 0):
            drive: Drive = guards.drives[actuator]
            drive.good = clamp(drive.good - angle * guards.steering[actuator, sensor], -1.0, 1.0)
    if is_answered(guards.probe, guards.drives, guards.witnesses, guards.prediction.expected, not status.unseen):
        status.suspicion = -guards.second  # which is what an answer is good for
    elif guards.probe.present[0].tick == 0:
        status.verdict = _why_unanswered(guards, status)


@kernel_part
def _enter(guards: Guards, status: Status, state: int, cause: int, culprit: int) -> None:
    if state == status.state:
        return
    if state >= LOST:
        backs_off = state != HELD and (status.suspicion >= 1 or status.is_at_limit or cause == causes.LIMIT_CYCLE)
        begin_round(guards.probe.present[0], guards.drives, FIRM if status.state >= LOST else GENTLE, backs_off)
        for index in range(len(guards.probe.directions)):
            listener: Listener = guards.probe.response.listeners[index]
            listener.evidence = listener.noise = 0.0
    if guards.is_closed and max(state, status.state) >= LOST:
        for sensor in range(len(guards.angles)):
            guards.angles[sensor].started = guards.targets[sensor].started = False
    if cause != causes.LIMIT_CYCLE and state >= LOST:
        guards.limit_cycle[0].lasted = 0.0
    status.state = state
    status.cause = cause
    status.culprit = culprit
    status.verdict = faults.SAFE


@kernel_part
def _choose_state(guards: Guards, status: Status, is_held: bool, rings: bool) -> None:
    state, cause, culprit = TRACKING, causes.NO_CAUSE, 0
    if is_held:
        state = HELD
        cause = causes.OPERATOR
        status.suspicion = 0.0
    elif status.unseen > guards.coasting:
        state, cause, culprit = LOST, status.objection, status.unseen_input
    elif status.suspicion > guards.patience:
        state, cause, culprit = ASKING, causes.UNEXPLAINED, status.suspect
    elif rings:
        state, cause = ASKING, causes.LIMIT_CYCLE
    elif status.unseen:
        state, cause, culprit = COASTING, status.objection, status.unseen_input
    elif guards.is_closed and status.limited > guards.coasting:
        state, cause, culprit = OUT_OF_REACH, causes.AT_A_LIMIT, status.limited_actuator
    _enter(guards, status, state, cause, culprit)


@kernel_part
def _wait(guards: Guards, status: Status, was_dark: bool) -> int:
    """Darkness is no fault of the hardware, so its wait starts afresh each time. An open loop plays on through it."""
    plays_on = not guards.is_closed and status.objection != causes.NOT_A_NUMBER
    if status.state == HELD or (was_dark and not status.unseen) or plays_on:
        status.waited = 0.0
    else:
        status.waited = status.waited + 1 if status.state >= COASTING else max(status.waited - _AMENDS, 0.0)
    if status.state == COASTING or status.state == LOST:
        status.verdict = faults.BAD_READING if status.objection == causes.NOT_A_NUMBER else faults.RAILED
        if status.objection == causes.DARK:
            status.verdict = faults.NO_BEAM
        elif status.unseen < status.waited / 2 and status.suspicion <= guards.patience:
            status.verdict = faults.DROPOUTS
    return status.verdict if status.waited > guards.most_waited else faults.SAFE


@kernel_part
def _check_motion(guards: Guards, status: Status, target: Array) -> int:
    angles, targets = guards.angles, guards.targets
    for sensor in range(len(angles)):
        follow(angles[sensor], guards.witnesses[sensor].angle)
        if guards.is_closed and status.state < LOST:
            if not targets[sensor].started:  # a reference that starts away from the mirror is a step
                follow(targets[sensor], angles[sensor].last)
            follow(targets[sensor], share_of(guards.witnesses[sensor], target[sensor]))
            if oscillates(angles[sensor], targets[sensor], targets, guards.most_oscillation, status.swings_fully):
                status.culprit = sensor
                return faults.OSCILLATION
    if not guards.is_closed and not status.unseen:
        return check_open_loop(guards.open_loop, status, angles, guards.prediction.expected, guards.drives)
    has_died = status.cause == causes.LIMIT_CYCLE and dies_again(guards.limit_cycle[0], angles)
    return faults.SELF_EXCITED if has_died else faults.SAFE


@kernel_part
def check_readings(guards: Guards, result: int, readings: Array, target: Array, voltage: Array, is_held: bool) -> int:
    """Choose this tick's state, and return a fault. `take_readings` gave the `result`; `voltage` was last written."""
    status: Status = guards.status[0]
    predict(guards.prediction, voltage)
    push = note_voltages(guards.drives, status, voltage, int(1 / guards.weight))
    validate(guards.witnesses, status, result, readings, guards.prediction.expected, target, push)
    rings = status.cause == causes.LIMIT_CYCLE and guards.limit_cycle[0].lasted > 0
    if is_probing(status):
        _probe(guards, status)
    elif guards.is_closed and status.state < LOST:
        _suspect(guards, status, target)
        rings = needs_hold(guards.limit_cycle[0], guards.angles, guards.targets, status.is_pinned)
    was_dark = status.cause == causes.DARK
    _choose_state(guards, status, is_held, rings)
    fault = _wait(guards, status, was_dark)
    return fault if fault != faults.SAFE else _check_motion(guards, status, target)
