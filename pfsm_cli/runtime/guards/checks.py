"""The checks, made on every tick, that stop a run before it harms the mirror.

| Fault       | Trips when                                                                           |
|-------------|--------------------------------------------------------------------------------------|
| RAILED      | a sensor stays at the end of its range                                               |
| FROZEN      | a reading stays exactly the same while the voltage should move it                    |
| OSCILLATION | the mirror swings fast by much more than the reference does (closed loop)            |
| RUNAWAY     | the mirror stays beyond the reference, or on its wrong side (closed loop)            |
| UNANSWERED  | the mirror does not move as the model predicts (closed loop; see response_guard.py)  |
| CURRENT     | the voltage travels faster than the amplifier can charge the piezo                   |
| MISSED      | too many deadlines were missed in the last second or so                              |

open_loop_guard.py has three more. Angles are compared as shares of half the sensor's range, from its centre. A power
is a running mean square, over about 0.1 s.
"""

import math
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.jit import TINY, kernel_part, records, shared_part
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig
from pfsm_cli.runtime.guards import faults, open_loop_guard
from pfsm_cli.runtime.guards.faults import SAFE
from pfsm_cli.runtime.guards.motion import Motion, follow
from pfsm_cli.runtime.guards.open_loop_guard import OpenLoopGuard, make_open_loop_guard
from pfsm_cli.runtime.guards.response_guard import Response, is_unanswered, make_response, predict

_AVERAGING_TIME = 0.1  # s; and at least 100 ticks
_ALLOWED_GAIN = 1.5  # of the angle over the reference, before any of it counts as oscillation
_SPILL = 0.5  # of the largest fast reference, which a limit may pass on to another axis
_JITTER_ALLOWANCE = 2.0  # times the oscillation limit, while no voltage swings between its limits, as in an instability
_LEAST_SWINGS = 3  # a sensor's single jump is no oscillation
_NEAR_END = 0.98  # of the half range; noise on a grounded input stays beyond this
_AT_THE_EDGE = 0.25  # a target this near a railed reading leaves the loop little error to recover by
_SWING_TICKS = 5  # an oscillation leaves the end of the range within this many; a stuck sensor does not
_NEAR_LIMIT = 0.02  # of the voltage range; a hysteresis inverse may stop just short of a limit
_FROZEN_SPAN = 0.2  # of the travel to one side; that must show on any live sensor
_HUGE = 1e30  # V; a reading past this is as good as infinite


class Watch:
    """The limits, in the units of a tick, and what is watched of the loop as a whole."""

    closed_loop: bool
    low_rail: float  # sensor V
    high_rail: float
    low_limit: float  # piezo V
    high_limit: float
    most_railed: float  # ticks
    most_frozen: float  # ticks
    most_oscillation: float  # rms
    most_runaway: float  # rms
    most_travel: float  # piezo V per tick
    most_missed: float  # ticks
    weight: float  # of one tick in the running means
    period: float  # s
    since_limit: float  # ticks since any voltage was at its limit
    since_full_swing: float  # ticks since one had been at both limits
    spilt_power: float  # of fast motion, that the references may cause on any axis
    missed: float  # ticks, forgotten over about a second
    culprit: int  # the input or actuator at fault


class SensorWatch:
    centre: float
    half_range: float
    railed: float  # ticks in a row at the end of the range; harmless ones count for less
    near_end: int  # likewise, allowing for noise
    reading: float  # V, as it last changed
    least_expected: float  # of the prediction, since then
    most_expected: float
    frozen: int  # ticks since those two were `_FROZEN_SPAN` apart
    swings: int  # changes of direction since the fast motion passed its limit
    direction: float
    astray_power: float


class DriveWatch:
    travel: float  # running mean of the voltage's |change|, piezo V per tick
    since_low: float  # ticks since it was at its lower limit
    since_high: float


class Guards(NamedTuple):
    watch: Array  # one `Watch`
    sensors: Array  # one `SensorWatch` per sensor
    angles: Array  # one `Motion` per sensor
    targets: Array  # likewise
    drives: Array  # one `DriveWatch` per actuator
    response: Response
    open_loop: OpenLoopGuard


def make_guards(rig: Rig, model: Model | None) -> Guards:
    """`model` is the plan's. With none, the run is open loop."""
    limits = rig.limits
    low, high = rig.voltage_range
    watch = records(
        Watch,
        closed_loop=model is not None,
        low_rail=rig.rails[0],
        high_rail=rig.rails[1],
        low_limit=low + _NEAR_LIMIT * (high - low),
        high_limit=high - _NEAR_LIMIT * (high - low),
        most_railed=max(limits.railed * rig.rate, _SWING_TICKS),
        most_frozen=max(limits.frozen * rig.rate, 20),
        most_oscillation=limits.oscillation,
        most_runaway=limits.runaway,
        most_travel=2 * limits.current / (limits.capacitance * rig.rate),
        most_missed=limits.missed * rig.rate,
        weight=1 / max(_AVERAGING_TIME * rig.rate, 100),
        period=1 / rig.rate,
    )
    centre = rig.angle_range.mean(axis=0)
    return Guards(
        watch=watch,
        sensors=records(SensorWatch, rig.sensors, centre=centre, half_range=rig.half_range, reading=np.nan),
        angles=records(Motion, rig.sensors),
        targets=records(Motion, rig.sensors),
        drives=records(DriveWatch, rig.actuators, since_low=np.inf, since_high=np.inf),
        response=make_response(rig, model),
        open_loop=make_open_loop_guard(rig),
    )


def explain(guards: Guards, fault: int, rig: Rig) -> str:
    on_actuator = fault in (faults.BAD_COMMAND, faults.CURRENT)
    names = axis_names(rig.actuators) if on_actuator else rig.input_names
    return faults.MESSAGES[fault].format(axis=names[guards.watch["culprit"][0]])


@kernel_part
def _check_sensor(watch: Watch, sensor: SensorWatch, volts: float, expected: float, harmless: bool) -> int:
    """A railed reading is `harmless` if it gives no large error to feed back."""
    if watch.low_rail < volts < watch.high_rail:
        sensor.railed = 0
    else:
        sensor.railed += 1 / open_loop_guard.PATIENCE if harmless else 1
    if sensor.railed > watch.most_railed:
        return faults.RAILED
    if volts != sensor.reading or sensor.railed:
        sensor.reading = volts
        sensor.least_expected = sensor.most_expected = expected
        sensor.frozen = 0
    sensor.least_expected = min(sensor.least_expected, expected)
    sensor.most_expected = max(sensor.most_expected, expected)
    if sensor.most_expected - sensor.least_expected > _FROZEN_SPAN:
        sensor.frozen += 1
    return faults.FROZEN if sensor.frozen > watch.most_frozen else SAFE


@kernel_part
def _oscillates(watch: Watch, sensor: SensorWatch, seen: Motion, asked: Motion) -> bool:
    fast_excess = seen.fast_power - _ALLOWED_GAIN**2 * asked.fast_power
    bend_excess = seen.bend_power - _ALLOWED_GAIN**2 * asked.bend_power
    excess = max(fast_excess, bend_excess) - watch.spilt_power
    if excess <= watch.most_oscillation**2:
        sensor.swings = 0
    elif abs(seen.fast) > watch.most_oscillation and seen.fast * sensor.direction <= 0:
        sensor.direction = seen.fast
        sensor.swings += 1
    allowance = 1.0 if watch.since_full_swing * watch.weight < 1 else _JITTER_ALLOWANCE
    return sensor.swings >= _LEAST_SWINGS and excess > (allowance * watch.most_oscillation) ** 2


@kernel_part
def _runs_away(watch: Watch, sensor: SensorWatch, angle: float, asked: Motion) -> bool:
    """Between the centre and the target, the mirror merely lags or falls short."""
    beyond = max(angle - max(asked.last, 0.0), min(asked.last, 0.0) - angle)
    astray = max(beyond - math.sqrt(asked.bend_power), 0.0)  # a few ticks to a cycle, a little lag changes the side
    sensor.astray_power += watch.weight * (astray**2 + TINY - sensor.astray_power)
    return sensor.astray_power > watch.most_runaway**2


@kernel_part
def _check_tracking(guards: Guards, index: int, angle: float, target: float) -> int:
    watch: Watch = guards.watch[0]
    sensor: SensorWatch = guards.sensors[index]
    seen: Motion = guards.angles[index]
    asked: Motion = guards.targets[index]
    if not asked.started:  # a reference that starts away from the mirror is a step
        follow(asked, seen.last, watch.weight)
    follow(asked, (target - sensor.centre) / sensor.half_range, watch.weight)
    sensor.near_end = sensor.near_end + 1 if abs(seen.last) > _NEAR_END else 0
    oscillates = _oscillates(watch, sensor, seen, asked)
    runs_away = _runs_away(watch, sensor, seen.last, asked)
    unanswered = is_unanswered(guards.response, index, angle, target, watch.since_limit)
    if oscillates:
        return faults.OSCILLATION
    if not (runs_away or unanswered):
        return SAFE
    if sensor.near_end:  # a few more ticks tell a stuck sensor from a swing
        return faults.RAILED if sensor.near_end > _SWING_TICKS else SAFE
    if sensor.frozen >= watch.most_frozen / 2:  # the more telling cause, though its own count is not yet full
        return faults.FROZEN
    return faults.RUNAWAY if runs_away else faults.UNANSWERED


@kernel_part
def check_finite(guards: Guards, inputs: Array) -> int:
    for index in range(len(inputs)):
        if not abs(inputs[index]) < _HUGE:
            guards.watch[0].culprit = index
            return faults.BAD_READING
    return SAFE


@kernel_part
def _note_limits(watch: Watch, drives: Array, voltage: Array) -> None:
    watch.since_limit = watch.since_full_swing = math.inf
    for actuator in range(len(voltage)):
        drive: DriveWatch = drives[actuator]
        drive.since_low = drive.since_low + 1 if voltage[actuator] > watch.low_limit else 0.0
        drive.since_high = drive.since_high + 1 if voltage[actuator] < watch.high_limit else 0.0
        watch.since_limit = min(watch.since_limit, drive.since_low, drive.since_high)
        watch.since_full_swing = min(watch.since_full_swing, max(drive.since_low, drive.since_high))


@shared_part
def check_readings(guards: Guards, volts: Array, angle: Array, target: Array, voltage: Array) -> int:
    """`volts` and `angle` are this tick's reading, and `voltage` is the last one written."""
    watch: Watch = guards.watch[0]
    predict(guards.response, voltage)
    _note_limits(watch, guards.drives, voltage)
    drive_power = 0.0 if watch.closed_loop else open_loop_guard.follow_drives(guards.open_loop, voltage, watch.weight)
    watch.spilt_power = 0.0
    for index in range(len(angle)):
        watch.spilt_power = max(watch.spilt_power, _SPILL**2 * guards.targets[index].fast_power)
    railed_sensors = 0
    for index in range(len(angle)):
        sensor: SensorWatch = guards.sensors[index]
        seen: Motion = guards.angles[index]
        follow(seen, (angle[index] - sensor.centre) / sensor.half_range, watch.weight)
        harmless = not watch.closed_loop or abs(angle[index] - target[index]) < _AT_THE_EDGE * sensor.half_range
        fault = _check_sensor(watch, sensor, volts[index], guards.response.answers[index].expected, harmless)
        railed_sensors += sensor.railed > 0
        if fault == SAFE and watch.closed_loop:
            fault = _check_tracking(guards, index, angle[index], target[index])
        elif fault == SAFE and not watch.closed_loop:
            fault = open_loop_guard.check_clipping(guards.open_loop, index, seen, sensor.railed > 0, drive_power)
        if fault != SAFE:
            watch.culprit = index
            return fault
    if not watch.closed_loop and open_loop_guard.is_silent(guards.open_loop, guards.angles, railed_sensors > 0):
        return faults.SILENT
    return SAFE


@kernel_part
def check_deadlines(guards: Guards, skipped: int) -> int:
    watch: Watch = guards.watch[0]
    remembered = max(1 - watch.period * (1 + skipped), 0.0)
    watch.missed = remembered * watch.missed + skipped + TINY
    return faults.MISSED if watch.missed > watch.most_missed else SAFE


@kernel_part
def check_command(guards: Guards, actuator: int, change: float) -> int:
    """`change` is in piezo V. Mean current is capacitance times the mean |change| per second, over two."""
    watch: Watch = guards.watch[0]
    drive: DriveWatch = guards.drives[actuator]
    drive.travel += watch.weight * (abs(change) + TINY - drive.travel)
    if math.isfinite(change) and drive.travel <= watch.most_travel:
        return SAFE
    watch.culprit = actuator
    return faults.CURRENT if math.isfinite(change) else faults.BAD_COMMAND
