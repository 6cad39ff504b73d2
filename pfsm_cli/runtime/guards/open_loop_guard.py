"""The guards of a voltage trajectory, which runs with no model and no feedback.

| Fault    | Trips when                                                                                        |
|----------|---------------------------------------------------------------------------------------------------|
| RAILED   | a sensor stays at the end of its range                                                            |
| FROZEN   | a reading stays exactly the same while the voltage should move it                                 |
| CLIPPING | a sensor has spent too much of the last few seconds at the ends of its range                      |
| RINGING  | it clips just after a wide swing, and moves much further than the voltage would take it if slow   |
| SILENT   | every sensor stays within its noise while a voltage crosses half of its range                     |

It plays on through lost readings, for up to `limits.lost`, and through darkness. A little clipping is allowed, as
identification leaves those samples out. Angles and voltages are shares of half their range, from its centre.
"""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.jit import TINY, clamp, kernel_part, records
from pfsm_cli.rig import Rig
from pfsm_cli.runs.causes import DARK, NO_CAUSE, NOT_A_NUMBER
from pfsm_cli.runs.states import LOST, TRACKING
from pfsm_cli.runtime.guards import faults
from pfsm_cli.runtime.guards.motion import Motion, follow, make_motions
from pfsm_cli.runtime.guards.status import Status
from pfsm_cli.runtime.loop.readings import ALL_READ, NO_LIGHT

_PATIENCE = 10  # times `limits.railed`: without feedback, a railed sensor drives nothing
_CLIPPING_MEMORY = 4  # times the clipping that is allowed
_RESONANT_GAIN = 2.0  # rms fast motion of the reading over that of the voltage
_SWUNG_OUT, _SWUNG_BACK = 0.75, 0.5  # a swing goes from within the second to beyond the first
_MOST_SWINGS = 1.5  # they are forgotten over `limits.railed`: two in close succession pass it
_NOISE_BAND = 0.01
_CROSSING = 1.0
_FROZEN_SPAN = 0.2  # that must show on any live sensor


class Settings:
    centre: float  # piezo V
    half_range: float
    rail: float
    railed_ticks: float
    frozen_ticks: float
    lost_ticks: float
    silent_ticks: float
    silent: int  # ticks since a voltage completed its crossing


class Stillness:
    """Of one sensor."""

    centre: float  # in its unit
    half_range: float
    railed: int  # ticks in a row at the end of the range
    reading: float  # as it last changed
    least_expected: float  # of the prediction, since then
    most_expected: float
    frozen: int  # ticks since those two were `_FROZEN_SPAN` apart


class Clips:
    ticks: float  # lately
    swings: float
    swung_back: bool


class Span:
    """Of a signal, since any sensor last left its noise band."""

    least: float
    most: float


class OpenLoopGuard(NamedTuple):
    settings: Array  # one `Settings`
    sensors: Array  # one `Stillness` per sensor
    angles: Array  # one `Motion` per sensor
    clips: Array  # one `Clips` per sensor
    drives: Array  # one `Motion` per actuator
    angle_spans: Array  # one `Span` per sensor
    drive_spans: Array  # one per actuator


def make_open_loop_guard(rig: Rig) -> OpenLoopGuard:
    has_spare = rig.actuators > rig.sensors  # some of their moves no sensor can see
    settings = records(
        Settings,
        centre=np.mean(rig.voltage_range),
        half_range=np.ptp(rig.voltage_range) / 2,
        rail=np.ptp(rig.rails) / np.ptp(rig.sensor.range),  # of the half range
        frozen_ticks=max(rig.limits.frozen * rig.rate, 20),
        lost_ticks=rig.limits.lost * rig.rate,
        railed_ticks=max(rig.limits.railed * rig.rate, 5),
        silent_ticks=np.inf if has_spare else max(rig.limits.unanswered * rig.rate, 20),
    )
    centres = rig.angle_range.mean(axis=0)
    return OpenLoopGuard(
        settings=settings,
        sensors=records(Stillness, rig.sensors, centre=centres, half_range=rig.half_range, reading=np.nan),
        angles=make_motions(rig.sensors, rig.rate),
        clips=records(Clips, rig.sensors, swung_back=True),
        drives=make_motions(rig.actuators, rig.rate),
        angle_spans=records(Span, rig.sensors, least=-np.inf, most=np.inf),
        drive_spans=records(Span, rig.actuators),
    )


@kernel_part
def _follow_drives(guard: OpenLoopGuard, voltage: Array) -> float:
    """Returns the largest power of any voltage's fast motion."""
    settings: Settings = guard.settings[0]
    power = 0.0
    for actuator in range(len(voltage)):
        drive: Motion = guard.drives[actuator]
        follow(drive, (voltage[actuator] - settings.centre) / settings.half_range)
        power = max(power, drive.fast_power)
    return power


@kernel_part
def _check_stillness(settings: Settings, sensor: Stillness, reading: float, expected: float) -> int:
    sensor.railed = sensor.railed + 1 if abs(reading) >= settings.rail else 0
    if sensor.railed > _PATIENCE * settings.railed_ticks:
        return faults.RAILED
    if reading != sensor.reading or sensor.railed:
        sensor.reading = reading
        sensor.least_expected = sensor.most_expected = expected
        sensor.frozen = 0
    sensor.least_expected = min(sensor.least_expected, expected)
    sensor.most_expected = max(sensor.most_expected, expected)
    if sensor.most_expected - sensor.least_expected > _FROZEN_SPAN:
        sensor.frozen += 1
    return faults.FROZEN if sensor.frozen > settings.frozen_ticks else faults.SAFE


@kernel_part
def _check_clipping(guard: OpenLoopGuard, sensor: int, seen: Motion, clipped: bool, drive_power: float) -> int:
    settings: Settings = guard.settings[0]
    clips: Clips = guard.clips[sensor]
    most_ticks = _PATIENCE * settings.railed_ticks
    clips.ticks += clipped + TINY - clips.ticks / (_CLIPPING_MEMORY * most_ticks)
    clips.swings += TINY - clips.swings / settings.railed_ticks
    if abs(seen.last) > _SWUNG_OUT and clips.swung_back:
        clips.swings += 1
        clips.swung_back = False
    if abs(seen.last) < _SWUNG_BACK:
        clips.swung_back = True
    if clipped and clips.swings > _MOST_SWINGS and seen.fast_power > _RESONANT_GAIN**2 * drive_power:
        return faults.RINGING
    return faults.CLIPPING if clips.ticks > most_ticks else faults.SAFE


@kernel_part
def _widen(spans: Array, motions: Array) -> float:
    """Take in each signal's last value, and return the widest span."""
    widest = 0.0
    for index in range(len(spans)):
        span: Span = spans[index]
        span.least = min(span.least, motions[index].last)
        span.most = max(span.most, motions[index].last)
        widest = max(widest, span.most - span.least)
    return widest


@kernel_part
def _restart(spans: Array, motions: Array) -> None:
    for index in range(len(spans)):
        span: Span = spans[index]
        span.least = span.most = motions[index].last


@kernel_part
def _is_silent(guard: OpenLoopGuard, any_railed: bool) -> bool:
    settings: Settings = guard.settings[0]
    if _widen(guard.angle_spans, guard.angles) > _NOISE_BAND or any_railed:
        _restart(guard.angle_spans, guard.angles)
        _restart(guard.drive_spans, guard.drives)
        settings.silent = 0
    elif _widen(guard.drive_spans, guard.drives) > _CROSSING:
        settings.silent += 1
    return settings.silent > settings.silent_ticks


@kernel_part
def _go_unseen(settings: Settings, status: Status, result: int) -> int:
    status.state = LOST
    status.unseen += 1
    if result == NO_LIGHT:
        status.cause = DARK
        return faults.SAFE
    status.cause = NOT_A_NUMBER
    status.culprit = result
    status.verdict = faults.BAD_READING
    status.waited += 1
    return status.verdict if status.waited > settings.lost_ticks else faults.SAFE


@kernel_part
def check_open_loop(
    guard: OpenLoopGuard, status: Status, result: int, readings: Array, expected: Array, voltage: Array
) -> int:
    """`take_readings` gave the `readings` with this `result`, and `voltage` is the last one written."""
    settings: Settings = guard.settings[0]
    if result != ALL_READ:
        return _go_unseen(settings, status, result)
    status.state, status.cause, status.verdict = TRACKING, NO_CAUSE, faults.SAFE
    status.unseen, status.waited = 0, 0.0
    drive_power = _follow_drives(guard, voltage)
    any_railed = False
    for index in range(len(readings)):
        sensor: Stillness = guard.sensors[index]
        seen: Motion = guard.angles[index]
        follow(seen, (readings[index] - sensor.centre) / sensor.half_range)
        fault = _check_stillness(settings, sensor, seen.last, clamp(expected[index], -1.0, 1.0))
        any_railed |= sensor.railed > 0
        if fault == faults.SAFE:
            fault = _check_clipping(guard, index, seen, sensor.railed > 0, drive_power)
        if fault != faults.SAFE:
            status.culprit = index
            return fault
    return faults.SILENT if _is_silent(guard, any_railed) else faults.SAFE
