"""An unstable loop: the mirror swings fast by much more than the reference does. That is stopped at once."""

import math

from pfsm_cli.arrays import Array
from pfsm_cli.jit import TINY, kernel_part, records

LEAST_SWINGS = 3  # a knock is no oscillation
NOISE_BAND = 0.01  # of a sensor's half range
_FAST = 125.0  # rad/s from which motion counts as fast
_LATELY = 0.1  # s
_ALLOWED_GAIN = 1.5  # of the angle over the reference, before any of it counts
_SPILL = 0.5  # of the largest fast reference, which a limit may pass on to another axis


class Motion:
    """How much a signal moves, as running mean squares."""

    high_pass: float  # per tick
    weight: float  # of one tick in the means
    started: bool
    slow: float  # the signal through a first-order low-pass
    fast: float  # what that leaves out
    fast_power: float
    last: float
    step: float  # the last change
    step_power: float
    bend_power: float  # of a quarter of the second difference, which sees only what is near the Nyquist frequency
    swings: int  # changes of direction, while the motion is too much
    direction: float
    since_swing: int  # ticks


def tick_weight(rate: float) -> float:
    """Of one tick in a running mean, which is over at least 100 of them."""
    return 1 / max(_LATELY * rate, 100)


def make_motions(count: int, rate: float) -> Array:
    return records(Motion, count, high_pass=_FAST / max(rate, 2000), weight=tick_weight(rate))


@kernel_part
def follow(motion: Motion, value: float) -> None:
    """Take in one tick's value."""
    if not motion.started:
        motion.slow = motion.last = value
        motion.fast_power = motion.step = motion.step_power = motion.bend_power = 0.0
        motion.started = True
    step = value - motion.last
    motion.fast = value - motion.slow
    motion.slow += motion.high_pass * motion.fast + TINY
    motion.fast_power += motion.weight * (motion.fast**2 + TINY - motion.fast_power)
    motion.step_power += motion.weight * (step**2 + TINY - motion.step_power)
    motion.bend_power += motion.weight * (((step - motion.step) / 4) ** 2 + TINY - motion.bend_power)
    motion.last, motion.step = value, step


@kernel_part
def count_swings(motion: Motion, is_too_much: bool, size: float) -> int:
    motion.since_swing += 1
    if not is_too_much:
        motion.swings = motion.since_swing = 0
    elif abs(motion.fast) > size and motion.fast * motion.direction <= 0:
        motion.direction = motion.fast
        motion.since_swing = 0
        motion.swings += 1
    return motion.swings


@kernel_part
def oscillates(seen: Motion, asked: Motion, all_asked: Array, most: float, swings_fully: bool) -> bool:
    """`most` is rms. Jitter is allowed twice that, since it swings no voltage between its limits."""
    spilt_power = 0.0
    for other in range(len(all_asked)):
        spilt_power = max(spilt_power, _SPILL**2 * all_asked[other].fast_power)
    # A clipped reading has little more power than a full sine's, a half, however far the mirror swings.
    allowed_power = min(_ALLOWED_GAIN**2 * asked.fast_power, max(asked.fast_power, 0.5))
    fast_excess = seen.fast_power - allowed_power
    bend_excess = seen.bend_power - _ALLOWED_GAIN**2 * asked.bend_power
    excess = math.sqrt(max(max(fast_excess, bend_excess) - spilt_power, 0.0))
    return count_swings(seen, excess > most, most) >= LEAST_SWINGS and (swings_fully or excess > 2 * most)
