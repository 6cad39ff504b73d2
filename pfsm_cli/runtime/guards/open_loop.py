"""With a voltage trajectory there is no model yet, and all that can be asked is that a sensor moves, within its range.

A little clipping is allowed, as identification leaves those samples out.
"""

from typing import NamedTuple

from pfsm_cli.arrays import Array
from pfsm_cli.inputs.intensity import RAIL
from pfsm_cli.jit import TINY, clamp, kernel_part, records
from pfsm_cli.rig import Rig
from pfsm_cli.runtime.guards import faults
from pfsm_cli.runtime.guards.oscillation import LEAST_SWINGS, NOISE_BAND, Motion, count_swings, follow, make_motions
from pfsm_cli.runtime.guards.probe import FIRM
from pfsm_cli.runtime.guards.status import Status

_PATIENCE = 10  # times `limits.railed`: without feedback, a railed sensor drives nothing
_RESONANT_GAIN = 2.0  # rms fast motion of the reading over that of the voltage


class Stillness:
    """Of one sensor, since its reading last left a band."""

    reading: float
    least_due: float
    most_due: float
    overdue: int  # ticks since those two were far enough apart


class Clips:
    lately: float  # ticks
    in_a_row: int


class OpenLoop(NamedTuple):
    voltages: Array  # one `Motion` per actuator
    clips: Array  # these have one per sensor
    exact: Array  # `Stillness` to the last bit,
    rough: Array  # and within the noise
    railed_ticks: float
    frozen_ticks: float
    silent_ticks: float


def make_open_loop(rig: Rig) -> OpenLoop:
    limits, rate = rig.limits, rig.rate
    watched = [records(Clips, rig.sensors), *(records(Stillness, rig.sensors, reading=9) for _ in range(2))]
    ticks = max(limits.railed * rate, 5.0), max(limits.frozen * rate, 20.0), max(limits.unanswered * rate, 20.0)
    return OpenLoop(make_motions(rig.actuators, rate), watched[0], watched[1], watched[2], *map(float, ticks))


@kernel_part
def _overdue(still: Stillness, has_moved: bool, reading: float, due: float, span: float) -> int:
    if has_moved:
        still.reading, still.overdue = reading, 0
        still.least_due = still.most_due = due
    still.least_due = min(still.least_due, due)
    still.most_due = max(still.most_due, due)
    if still.most_due - still.least_due > span:
        still.overdue += 1
    return still.overdue


@kernel_part
def _check_rail(guard: OpenLoop, clips: Clips, seen: Motion, voltage_power: float) -> int:
    is_clipped, most = abs(seen.last) >= RAIL, _PATIENCE * guard.railed_ticks
    clips.in_a_row = clips.in_a_row + 1 if is_clipped else 0
    clips.lately += is_clipped + TINY - clips.lately / (4 * most)  # so it passes `most` from a quarter of the time
    is_resonant = seen.fast_power > _RESONANT_GAIN**2 * voltage_power and seen.since_swing < guard.railed_ticks
    if count_swings(seen, is_resonant, FIRM) >= LEAST_SWINGS and is_clipped:
        return faults.RINGING
    return faults.RAILED if clips.in_a_row > most else faults.CLIPPING if clips.lately > most else faults.SAFE


@kernel_part
def check_open_loop(guard: OpenLoop, status: Status, angles: Array, expected: Array, drives: Array) -> int:
    """Frozen is one sensor while its voltage moves firmly; silent is all of them, while one crosses half its range."""
    voltage_power, any_moved = 0.0, False
    for actuator in range(len(drives)):
        follow(guard.voltages[actuator], drives[actuator].voltage)
        voltage_power = max(voltage_power, guard.voltages[actuator].fast_power)
    for sensor in range(len(angles)):
        reading = angles[sensor].last
        any_moved = any_moved or abs(reading - guard.rough[sensor].reading) > NOISE_BAND or abs(reading) >= RAIL
    for sensor in range(len(angles)):
        reading, due = angles[sensor].last, clamp(expected[sensor], -1.0, 1.0)
        has_changed = reading != guard.exact[sensor].reading or abs(reading) >= RAIL
        fault = _check_rail(guard, guard.clips[sensor], angles[sensor], voltage_power)
        if _overdue(guard.exact[sensor], has_changed, reading, due, FIRM) > guard.frozen_ticks:
            fault = faults.FROZEN
        elif _overdue(guard.rough[sensor], any_moved, reading, due, 1.0) > guard.silent_ticks:
            fault = faults.SILENT
        if fault != faults.SAFE:
            status.culprit = sensor
            return fault
    return faults.SAFE
