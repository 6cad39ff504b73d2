"""Bumpless transfer: after a stall or a lost beam, the targets fade from where the mirror is to the reference.

A law that was left out may come back with another voltage than the one that was held. That difference fades too.
"""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.jit import kernel_part, records

_LONGEST = 0.02  # s; slow beside a mirror's resonances, and short beside a passing shadow


class Fade:
    ticks: int
    ticks_left: int


class Transfer(NamedTuple):
    start: Array  # an entry for each column of the targets
    offsets: Array  # piezo V, added to the law's
    fade: Array  # one `Fade`
    most_ticks: int


def make_transfer(columns: int, actuators: int, rate: float) -> Transfer:
    return Transfer(np.zeros(columns), np.zeros(actuators), records(Fade), max(round(_LONGEST * rate), 1))


@kernel_part
def _share_left(fade: Fade, ahead: int) -> float:
    if ahead >= fade.ticks_left:
        return 0.0
    time_left = (fade.ticks_left - ahead) / fade.ticks
    return time_left**2 * (3 - 2 * time_left)


@kernel_part
def begin(transfer: Transfer, present: Array, ticks_away: int) -> None:
    """It takes as long as the loop was away, so that a single missed tick costs no accuracy."""
    fade: Fade = transfer.fade[0]
    share = _share_left(fade, 0)
    for actuator in range(len(transfer.offsets)):
        transfer.offsets[actuator] *= share
    fade.ticks = fade.ticks_left = min(fade.ticks_left + ticks_away, transfer.most_ticks)
    for column in range(len(present)):
        transfer.start[column] = present[column]


@kernel_part
def ease_targets(transfer: Transfer, targets: Array) -> None:
    fade: Fade = transfer.fade[0]
    for ahead in range(min(len(targets), fade.ticks_left)):
        share = _share_left(fade, ahead)
        for column in range(len(transfer.start)):
            targets[ahead, column] += share * (transfer.start[column] - targets[ahead, column])


@kernel_part
def ease_voltages(transfer: Transfer, demand: Array, wanted: Array) -> None:
    """Fill `wanted` from the law's `demand`. Call it on every tick of the law, after `ease_targets`."""
    fade: Fade = transfer.fade[0]
    share = _share_left(fade, 0)
    for actuator in range(len(wanted)):
        wanted[actuator] = demand[actuator] + share * transfer.offsets[actuator]
    fade.ticks_left = max(fade.ticks_left - 1, 0)
