"""An unstable loop: the mirror swings fast by much more than the reference does. That is stopped at once."""

import math
from typing import NamedTuple

from pfsm_cli.arrays import Array
from pfsm_cli.jit import kernel_part, records
from pfsm_cli.rig import Rig
from pfsm_cli.runtime.guards.motion import Motion, follow, make_motions

_ALLOWED_GAIN = 1.5  # of the angle over the reference, before any of it counts
_FULL_SINE = 0.5  # the power of one that fills the sensor's range
_SPILL = 0.5  # of the largest fast reference, which a limit may pass on to another axis
_JITTER_ALLOWANCE = 2.0  # times the limit, while no voltage swings between its limits, as in an instability
_LEAST_SWINGS = 3  # a knock is no oscillation


class Swings:
    count: int  # changes of direction since the fast motion passed its limit
    direction: float


class Oscillation(NamedTuple):
    angles: Array  # one `Motion` per sensor
    targets: Array  # likewise
    swings: Array  # one `Swings` per sensor
    most: float  # rms


def make_oscillation(rig: Rig) -> Oscillation:
    angles, targets = make_motions(rig.sensors, rig.rate), make_motions(rig.sensors, rig.rate)
    return Oscillation(angles, targets, records(Swings, rig.sensors), float(rig.limits.oscillation))


@kernel_part
def forget(oscillation: Oscillation) -> None:
    """While the loop is open."""
    for sensor in range(len(oscillation.angles)):
        oscillation.angles[sensor].started = oscillation.targets[sensor].started = False


@kernel_part
def oscillates(oscillation: Oscillation, sensor: int, angle: float, target: float, swings_fully: bool) -> bool:
    seen: Motion = oscillation.angles[sensor]
    asked: Motion = oscillation.targets[sensor]
    swings: Swings = oscillation.swings[sensor]
    follow(seen, angle)
    if not asked.started:  # a reference that starts away from the mirror is a step
        follow(asked, angle)
    follow(asked, target)
    spilt_power = 0.0
    for other in range(len(oscillation.targets)):
        spilt_power = max(spilt_power, _SPILL**2 * oscillation.targets[other].fast_power)
    # A clipped reading never shows that gain over a large reference, however far the mirror swings.
    allowed_power = min(_ALLOWED_GAIN**2 * asked.fast_power, max(asked.fast_power, _FULL_SINE))
    fast_excess = seen.fast_power - allowed_power
    bend_excess = seen.bend_power - _ALLOWED_GAIN**2 * asked.bend_power
    excess = math.sqrt(max(max(fast_excess, bend_excess) - spilt_power, 0.0))
    if excess <= oscillation.most:
        swings.count = 0
    elif abs(seen.fast) > oscillation.most and seen.fast * swings.direction <= 0:
        swings.direction = seen.fast
        swings.count += 1
    allowance = 1.0 if swings_fully else _JITTER_ALLOWANCE
    return swings.count >= _LEAST_SWINGS and excess > allowance * oscillation.most
