"""Bumpless transfer: after a stall or a lost beam, the targets fade from where the mirror is to the reference."""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.jit import kernel_part, records

_LONGEST = 0.02  # s; slow beside a mirror's resonances, and short beside a passing shadow


class Fade:
    ticks: int
    ticks_left: int


class Rejoining(NamedTuple):
    start: Array  # an entry for each column of the targets
    fade: Array  # one `Fade`
    most_ticks: int


def make_rejoining(columns: int, rate: float) -> Rejoining:
    return Rejoining(np.zeros(columns), records(Fade), max(round(_LONGEST * rate), 1))


@kernel_part
def begin(rejoining: Rejoining, present: Array, ticks_away: int) -> None:
    """It takes as long as the loop was away, so that a single missed tick costs no accuracy."""
    fade: Fade = rejoining.fade[0]
    fade.ticks = fade.ticks_left = min(fade.ticks_left + ticks_away, rejoining.most_ticks)
    for column in range(len(present)):
        rejoining.start[column] = present[column]


@kernel_part
def ease(rejoining: Rejoining, targets: Array) -> None:
    """Call it on every tick."""
    fade: Fade = rejoining.fade[0]
    for ahead in range(min(len(targets), fade.ticks_left)):
        time_left = (fade.ticks_left - ahead) / fade.ticks
        smoothstep = time_left**2 * (3 - 2 * time_left)
        for column in range(len(rejoining.start)):
            targets[ahead, column] += smoothstep * (rejoining.start[column] - targets[ahead, column])
    fade.ticks_left = max(fade.ticks_left - 1, 0)
