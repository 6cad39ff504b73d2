"""The checks, made on every tick, that stop a run before it harms the mirror.

| Fault       | Trips when                                                                |
|-------------|---------------------------------------------------------------------------|
| RAILED      | a sensor stays at the end of its range                                    |
| FROZEN      | a reading stays exactly the same while the voltage moves                  |
| OSCILLATION | the mirror moves fast by much more than the reference does (closed loop)  |
| RUNAWAY     | the mirror stays beyond the reference, or on its wrong side (closed loop) |
| CURRENT     | the voltage travels faster than the amplifier can charge the piezo        |
| MISSED      | too many deadlines were missed in the last second or so                   |

Angles are compared as shares of half the sensor's range, from its centre. A power is a running mean square.
"""

import math
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.jit import kernel_part, records
from pfsm_cli.rig import Rig
from pfsm_cli.runtime import faults
from pfsm_cli.runtime.faults import SAFE

_AVERAGING_TIME = 0.1  # s; and at least 100 ticks
_HIGH_PASS = 0.06  # per tick: motion counts as fast from a hundredth of the loop's rate
_ALLOWED_GAIN = 1.3  # of the angle over the reference, before any of it counts as oscillation
_OPEN_LOOP_PATIENCE = 10  # without feedback, a railed sensor drives nothing
_SWING_TICKS = 5  # an oscillation leaves the end of the range within this many; a stuck sensor does not
_FROZEN_SPAN = 0.1  # of the voltage range; that must move any live sensor
_TINY = 1e-30  # keeps running means from decaying into subnormal numbers, which are slow
_HUGE = 1e30  # V; a reading past this is as good as infinite


class Watch:
    """The limits, in the units of a tick, and what is watched of the loop as a whole."""

    closed_loop: bool
    low_rail: float  # sensor V
    high_rail: float
    most_railed: float  # ticks
    most_frozen: float  # ticks
    frozen_span: float  # piezo V
    most_oscillation: float  # rms
    most_runaway: float  # rms
    most_travel: float  # piezo V per tick
    most_missed: float  # ticks
    weight: float  # of one tick in the running means
    period: float  # s
    started: bool
    missed: float  # ticks, forgotten over about a second
    culprit: int  # the input or actuator at fault


class SensorWatch:
    centre: float
    half_range: float
    railed: int  # ticks in a row at the end of the range
    reading: float  # V, as it last changed
    least_voltage: float  # piezo V, since then
    most_voltage: float
    frozen: int  # ticks since those two were `frozen_span` apart
    astray_power: float


class Motion:
    """Two measures of a signal's fast motion: a high-pass, and the second difference, for near Nyquist."""

    slow: float
    last: float
    before_last: float
    fast_power: float
    bend_power: float


class Guards(NamedTuple):
    watch: Array  # one `Watch`
    sensors: Array  # one `SensorWatch` per sensor
    angles: Array  # one `Motion` per sensor
    targets: Array  # likewise
    travel: Array  # running mean of each actuator's |change|, piezo V per tick


def make_guards(rig: Rig, closed_loop: bool) -> Guards:
    limits = rig.limits
    patience = 1 if closed_loop else _OPEN_LOOP_PATIENCE
    low, high = rig.voltage_range
    watch = records(
        Watch,
        closed_loop=closed_loop,
        low_rail=rig.rails[0],
        high_rail=rig.rails[1],
        most_railed=max(patience * limits.railed * rig.rate, _SWING_TICKS),
        most_frozen=max(limits.frozen * rig.rate, 20),
        frozen_span=_FROZEN_SPAN * (high - low),
        most_oscillation=limits.oscillation,
        most_runaway=limits.runaway,
        most_travel=2 * limits.current / (limits.capacitance * rig.rate),
        most_missed=limits.missed * rig.rate,
        weight=1 / max(_AVERAGING_TIME * rig.rate, 100),
        period=1 / rig.rate,
    )
    return Guards(
        watch=watch,
        sensors=records(SensorWatch, rig.sensors, centre=rig.angle_range.mean(axis=0), half_range=rig.half_range),
        angles=records(Motion, rig.sensors),
        targets=records(Motion, rig.sensors),
        travel=np.zeros(rig.actuators),
    )


def explain(guards: Guards, fault: int, rig: Rig) -> str:
    on_actuator = fault in (faults.BAD_COMMAND, faults.CURRENT)
    names = axis_names(rig.actuators) if on_actuator else rig.input_names
    return faults.MESSAGES[fault].format(axis=names[guards.watch["culprit"][0]])


@kernel_part
def _check_sensor(watch: Watch, sensor: SensorWatch, volts: float, voltage: float) -> int:
    sensor.railed = 0 if watch.low_rail < volts < watch.high_rail else sensor.railed + 1
    if sensor.railed > watch.most_railed:
        return faults.RAILED
    if volts != sensor.reading or sensor.railed or not watch.started:
        sensor.reading = volts
        sensor.least_voltage = sensor.most_voltage = voltage
        sensor.frozen = 0
    sensor.least_voltage = min(sensor.least_voltage, voltage)
    sensor.most_voltage = max(sensor.most_voltage, voltage)
    if sensor.most_voltage - sensor.least_voltage > watch.frozen_span:
        sensor.frozen += 1
    return faults.FROZEN if sensor.frozen > watch.most_frozen else SAFE


@kernel_part
def _follow(watch: Watch, motion: Motion, value: float) -> None:
    if not watch.started:
        motion.slow = motion.last = motion.before_last = value
    fast = value - motion.slow
    bend = (value - 2 * motion.last + motion.before_last) / 4
    motion.slow += _HIGH_PASS * fast
    motion.before_last = motion.last
    motion.last = value
    motion.fast_power += watch.weight * (fast**2 + _TINY - motion.fast_power)
    motion.bend_power += watch.weight * (bend**2 + _TINY - motion.bend_power)


@kernel_part
def _check_tracking(guards: Guards, index: int, angle: float, target: float) -> int:
    """Merely lagging, or falling short, is neither oscillation nor runaway."""
    watch: Watch = guards.watch[0]
    sensor: SensorWatch = guards.sensors[index]
    seen: Motion = guards.angles[index]
    asked: Motion = guards.targets[index]
    angle = (angle - sensor.centre) / sensor.half_range
    target = (target - sensor.centre) / sensor.half_range
    _follow(watch, seen, angle)
    _follow(watch, asked, target)
    astray = max(angle - max(target, 0.0), min(target, 0.0) - angle, 0.0)
    sensor.astray_power += watch.weight * (astray**2 + _TINY - sensor.astray_power)

    fast_excess = seen.fast_power - _ALLOWED_GAIN**2 * asked.fast_power
    bend_excess = seen.bend_power - _ALLOWED_GAIN**2 * asked.bend_power
    oscillates = max(fast_excess, bend_excess) > watch.most_oscillation**2
    if not (oscillates or sensor.astray_power > watch.most_runaway**2):
        return SAFE
    if sensor.railed:
        return faults.RAILED if sensor.railed > _SWING_TICKS else SAFE
    return faults.OSCILLATION if oscillates else faults.RUNAWAY


@kernel_part
def check_finite(guards: Guards, inputs: Array) -> int:
    for index in range(len(inputs)):
        if not abs(inputs[index]) < _HUGE:
            guards.watch[0].culprit = index
            return faults.BAD_READING
    return SAFE


@kernel_part
def check_readings(guards: Guards, volts: Array, angle: Array, target: Array, voltage: Array) -> int:
    """`volts` and `angle` are this tick's reading, and `voltage` is the last one written."""
    watch: Watch = guards.watch[0]
    paired = len(voltage) == len(angle)
    for index in range(len(angle)):
        fault = _check_sensor(watch, guards.sensors[index], volts[index], voltage[index] if paired else 0.0)
        if fault == SAFE and watch.closed_loop:
            fault = _check_tracking(guards, index, angle[index], target[index])
        if fault != SAFE:
            watch.culprit = index
            return fault
    watch.started = True
    return SAFE


@kernel_part
def check_deadlines(guards: Guards, skipped: int) -> int:
    watch: Watch = guards.watch[0]
    remembered = max(1 - watch.period * (1 + skipped), 0.0)
    watch.missed = remembered * watch.missed + skipped + _TINY
    return faults.MISSED if watch.missed > watch.most_missed else SAFE


@kernel_part
def check_command(guards: Guards, actuator: int, change: float) -> int:
    """`change` is in piezo V. Mean current is capacitance times the mean |change| per second, over two."""
    watch: Watch = guards.watch[0]
    guards.travel[actuator] += watch.weight * (abs(change) + _TINY - guards.travel[actuator])
    if math.isfinite(change) and guards.travel[actuator] <= watch.most_travel:
        return SAFE
    watch.culprit = actuator
    return faults.CURRENT if math.isfinite(change) else faults.BAD_COMMAND
