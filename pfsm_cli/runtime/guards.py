"""The checks, made on every tick, that stop a run before it harms the mirror."""

import math
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.jit import kernel_part
from pfsm_cli.rig import Rig

SAFE, BAD_READING, BAD_COMMAND, RAILED, FROZEN, OSCILLATION, RUNAWAY, CURRENT, MISSED = range(9)
_MESSAGES = {
    BAD_READING: "the {axis} sensor gave NaN or infinity; check the card and its driver",
    BAD_COMMAND: "the controller gave NaN or infinity for {axis}; compile a stable plan",
    RAILED: "the {axis} sensor is at the end of its range; check its cable, zero and sign (limits.railed)",
    FROZEN: "the {axis} sensor did not change while the command did; check its cable and the amplifier (limits.frozen)",
    OSCILLATION: "{axis} oscillates; check the servo switch and the latency, or identify again (limits.oscillation)",
    RUNAWAY: "{axis} runs away from the reference; check the wiring and sign with `pfsm check` (limits.runaway)",
    CURRENT: "the amplifier current estimated for {axis} is too high; lower the amplitude or frequency "
    "(limits.current, limits.capacitance)",
    MISSED: "too many deadlines were missed; close other programs, or lower the rate (limits.missed)",
}
# Rows of `Guards.state`; those from SLOW on are pairs, for the angle and then the reference
_RAILED, _FROZEN, _READING, _LEAST, _MOST, _ASTRAY, _TRAVEL = range(7)
_SLOW, _LAST, _BEFORE, _FAST_POWER, _BEND_POWER = range(7, 17, 2)
_ALLOWED_GAIN = 1.3  # of the angle over the reference, before any of it counts as oscillation
_OPEN_LOOP_PATIENCE = 10  # without feedback, a railed sensor drives nothing


class Guards(NamedTuple):
    state: Array  # (17, axes)
    centre: Array
    half_range: Array
    totals: Array  # recent missed ticks, ticks so far, and the axis at fault
    closed_loop: bool
    rails: tuple[float, float]
    railed_ticks: float
    frozen_ticks: float
    frozen_span: float  # piezo V that must move any live sensor
    oscillation: float
    runaway: float
    travel: float  # piezo V per tick
    missed_ticks: float
    averaging: float  # weight of one tick in the running means
    tick: float  # s


def make_guards(rig: Rig, closed_loop: bool) -> Guards:
    limits, patience = rig.limits, 1 if closed_loop else _OPEN_LOOP_PATIENCE
    return Guards(
        state=np.zeros((17, rig.axes)),
        centre=rig.angle_range.mean(axis=0),
        half_range=rig.half_range,
        totals=np.zeros(3),
        closed_loop=closed_loop,
        rails=rig.rails,
        railed_ticks=max(patience * limits.railed * rig.rate, 5.0),
        frozen_ticks=max(limits.frozen * rig.rate, 20.0),
        frozen_span=0.1 * float(np.ptp(rig.voltage_range)),
        oscillation=limits.oscillation,
        runaway=limits.runaway,
        travel=2 * limits.current / (limits.capacitance * rig.rate),
        missed_ticks=limits.missed * rig.rate,
        averaging=min(1 / (0.1 * rig.rate), 0.01),
        tick=1 / rig.rate,
    )


def explain(guards: Guards, fault: int) -> str:
    return _MESSAGES[fault].format(axis=axis_names(len(guards.centre))[int(guards.totals[2])])


@kernel_part
def _check_sensor(guards: Guards, axis: int, volts: float, voltage: float) -> int:
    state = guards.state
    state[_RAILED, axis] = 0 if guards.rails[0] < volts < guards.rails[1] else state[_RAILED, axis] + 1
    if volts != state[_READING, axis] or state[_RAILED, axis] or not guards.totals[1]:
        state[_READING, axis], state[_FROZEN, axis] = volts, 0
        state[_LEAST, axis] = state[_MOST, axis] = voltage
    state[_LEAST, axis], state[_MOST, axis] = min(state[_LEAST, axis], voltage), max(state[_MOST, axis], voltage)
    state[_FROZEN, axis] += state[_MOST, axis] - state[_LEAST, axis] > guards.frozen_span
    if state[_RAILED, axis] > guards.railed_ticks:
        return RAILED
    return FROZEN if state[_FROZEN, axis] > guards.frozen_ticks else SAFE


@kernel_part
def _track_power(guards: Guards, axis: int, which: int, value: float) -> None:
    """Two measures of fast motion: all above 1/100 of the rate, and the second difference, for near Nyquist."""
    state = guards.state
    if not guards.totals[1]:
        state[_SLOW + which, axis] = state[_LAST + which, axis] = state[_BEFORE + which, axis] = value
    fast = value - state[_SLOW + which, axis]
    bend = (value - 2 * state[_LAST + which, axis] + state[_BEFORE + which, axis]) / 4
    state[_SLOW + which, axis] += 0.06 * fast
    state[_BEFORE + which, axis], state[_LAST + which, axis] = state[_LAST + which, axis], value
    # The tiny terms keep the means from decaying into subnormal numbers, which are slow.
    state[_FAST_POWER + which, axis] += guards.averaging * (fast**2 + 1e-30 - state[_FAST_POWER + which, axis])
    state[_BEND_POWER + which, axis] += guards.averaging * (bend**2 + 1e-30 - state[_BEND_POWER + which, axis])


@kernel_part
def _check_tracking(guards: Guards, axis: int, angle: float, target: float) -> int:
    """Merely lagging, or falling short, is neither oscillation nor runaway."""
    state = guards.state
    angle = (angle - guards.centre[axis]) / guards.half_range[axis]
    target = (target - guards.centre[axis]) / guards.half_range[axis]
    _track_power(guards, axis, 0, angle)
    _track_power(guards, axis, 1, target)
    astray = max(angle - max(target, 0.0), min(target, 0.0) - angle, 1e-15)
    state[_ASTRAY, axis] += guards.averaging * (astray**2 - state[_ASTRAY, axis])
    for power in (_FAST_POWER, _BEND_POWER):
        if state[power, axis] - _ALLOWED_GAIN**2 * state[power + 1, axis] > guards.oscillation**2:
            return OSCILLATION
    return RUNAWAY if state[_ASTRAY, axis] > guards.runaway**2 else SAFE


@kernel_part
def check_readings(guards: Guards, volts: Array, angle: Array, target: Array, voltage: Array, skipped: int) -> int:
    """`voltage` is the last one written."""
    totals = guards.totals
    for axis in range(len(volts)):
        if not abs(volts[axis]) < 1e30:
            totals[2] = axis
            return BAD_READING
    for axis in range(len(volts)):
        fault = _check_sensor(guards, axis, volts[axis], voltage[axis])
        if fault == SAFE and guards.closed_loop:
            fault = _check_tracking(guards, axis, angle[axis], target[axis])
            if fault != SAFE and guards.state[_RAILED, axis]:  # a few more ticks tell a stuck sensor from a swing
                fault = RAILED if guards.state[_RAILED, axis] > 5 else SAFE
        if fault != SAFE:
            totals[2] = axis
            return fault
    totals[0] = totals[0] * max(1 - guards.tick * (1 + skipped), 0.0) + skipped + 1e-30
    totals[1] += 1
    return MISSED if totals[0] > guards.missed_ticks else SAFE


@kernel_part
def check_command(guards: Guards, axis: int, change: float) -> int:
    """Mean current is capacitance times the mean |change| per second, over two."""
    state = guards.state
    state[_TRAVEL, axis] += guards.averaging * (abs(change) + 1e-30 - state[_TRAVEL, axis])
    fault = BAD_COMMAND if not math.isfinite(change) else CURRENT if state[_TRAVEL, axis] > guards.travel else SAFE
    if fault != SAFE:
        guards.totals[2] = axis
    return fault
