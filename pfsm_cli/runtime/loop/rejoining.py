"""Bumpless transfer: after a blocked beam, the targets start where the mirror is and ease back to the reference."""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.controllers import PREVIEW
from pfsm_cli.jit import clamp, kernel_part, records
from pfsm_cli.rig import Rig

_DURATION = 0.02  # s; slow beside a mirror's resonances, and short beside a passing shadow


class Gap:
    """Between one sensor's reading and its target, when the light came back."""

    size: float
    closed_at: int  # slot
    low: float  # the rig's limits on a target
    high: float


class Rejoining(NamedTuple):
    targets: Array  # (PREVIEW + 1, sensors)
    gaps: Array  # one `Gap` per sensor
    ticks: int


def make_rejoining(rig: Rig) -> Rejoining:
    low, high = rig.angle_limits
    return Rejoining(
        targets=np.zeros((PREVIEW + 1, rig.sensors)),
        gaps=records(Gap, rig.sensors, low=low, high=high),
        ticks=max(round(_DURATION * rig.rate), 1),
    )


@kernel_part
def begin(rejoining: Rejoining, slot: int, angle: Array, targets: Array) -> None:
    for sensor in range(len(angle)):
        gap: Gap = rejoining.gaps[sensor]
        gap.size = angle[sensor] - targets[0, sensor]
        gap.closed_at = slot + rejoining.ticks


@kernel_part
def ease(rejoining: Rejoining, slot: int, targets: Array) -> bool:
    """Whether a gap is still open. If so, `rejoining.targets` is filled with `targets` plus what is left of it."""
    if slot >= rejoining.gaps[0].closed_at:
        return False
    for sensor in range(len(rejoining.gaps)):
        gap: Gap = rejoining.gaps[sensor]
        for ahead in range(len(rejoining.targets)):
            time_left = max(gap.closed_at - slot - ahead, 0) / rejoining.ticks
            smoothstep = time_left**2 * (3 - 2 * time_left)
            eased = targets[ahead, sensor] + smoothstep * gap.size
            rejoining.targets[ahead, sensor] = clamp(eased, gap.low, gap.high)
    return True
