"""The guards of a voltage trajectory, which runs with no model and no feedback.

| Fault    | Trips when                                                                                        |
|----------|---------------------------------------------------------------------------------------------------|
| CLIPPING | a sensor has spent too much of the last few seconds at the ends of its range                      |
| RINGING  | it clips just after a wide swing, and moves much further than the voltage would take it if slow   |
| SILENT   | every sensor stays within its noise while a voltage crosses half of its range                     |

A little clipping is allowed, as identification leaves those samples out. Angles and voltages are shares of half their
range, from its centre.
"""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.jit import TINY, kernel_part, records
from pfsm_cli.rig import Rig
from pfsm_cli.runtime.guards import faults
from pfsm_cli.runtime.guards.motion import Motion, follow

PATIENCE = 10  # times `limits.railed`: without feedback, a railed sensor drives nothing
_CLIPPING_MEMORY = 4  # times the clipping that is allowed
_RESONANT_GAIN = 2.0  # rms fast motion of the reading over that of the voltage
_SWUNG_OUT, _SWUNG_BACK = 0.75, 0.5  # a swing goes from within the second to beyond the first
_MOST_SWINGS = 1.5  # they are forgotten over `limits.railed`: two in close succession pass it
_NOISE_BAND = 0.01
_CROSSING = 1.0


class Settings:
    centre: float  # piezo V
    half_range: float
    railed_ticks: float
    silent_ticks: float
    silent: int  # ticks since a voltage completed its crossing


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
        railed_ticks=max(rig.limits.railed * rig.rate, 5),
        silent_ticks=np.inf if has_spare else max(rig.limits.unanswered * rig.rate, 20),
    )
    return OpenLoopGuard(
        settings=settings,
        clips=records(Clips, rig.sensors, swung_back=True),
        drives=records(Motion, rig.actuators),
        angle_spans=records(Span, rig.sensors, least=-np.inf, most=np.inf),
        drive_spans=records(Span, rig.actuators),
    )


@kernel_part
def follow_drives(guard: OpenLoopGuard, voltage: Array, weight: float) -> float:
    """Returns the largest power of any voltage's fast motion."""
    settings: Settings = guard.settings[0]
    power = 0.0
    for actuator in range(len(voltage)):
        drive: Motion = guard.drives[actuator]
        follow(drive, (voltage[actuator] - settings.centre) / settings.half_range, weight)
        power = max(power, drive.fast_power)
    return power


@kernel_part
def check_clipping(guard: OpenLoopGuard, sensor: int, seen: Motion, clipped: bool, drive_power: float) -> int:
    settings: Settings = guard.settings[0]
    clips: Clips = guard.clips[sensor]
    most_ticks = PATIENCE * settings.railed_ticks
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
def is_silent(guard: OpenLoopGuard, angles: Array, any_railed: bool) -> bool:
    """`angles` has one `Motion` per sensor."""
    settings: Settings = guard.settings[0]
    if _widen(guard.angle_spans, angles) > _NOISE_BAND or any_railed:
        _restart(guard.angle_spans, angles)
        _restart(guard.drive_spans, guard.drives)
        settings.silent = 0
    elif _widen(guard.drive_spans, guard.drives) > _CROSSING:
        settings.silent += 1
    return settings.silent > settings.silent_ticks
