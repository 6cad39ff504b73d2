"""How much a signal moves fast, as running mean squares, for the guards."""

from pfsm_cli.arrays import Array
from pfsm_cli.jit import TINY, kernel_part, records

_FAST = 125.0  # rad/s from which motion counts as fast
_AVERAGING_TIME = 0.1  # s


class Motion:
    high_pass: float  # per tick
    weight: float  # of one tick in the means
    started: bool
    slow: float  # the signal through a first-order low-pass
    fast: float  # what that leaves out
    fast_power: float
    last: float
    before_last: float
    bend_power: float  # of a quarter of the second difference, which sees only what is near the Nyquist frequency


def tick_weight(rate: float) -> float:
    """Of one tick in a running mean, which is over at least 100 of them."""
    return 1 / max(_AVERAGING_TIME * rate, 100)


def make_motions(count: int, rate: float) -> Array:
    return records(Motion, count, high_pass=_FAST / max(rate, 2000), weight=tick_weight(rate))


@kernel_part
def follow(motion: Motion, value: float) -> None:
    """Take in one tick's value."""
    if not motion.started:
        motion.slow = motion.last = motion.before_last = value
        motion.fast_power = motion.bend_power = 0.0
        motion.started = True
    motion.fast = value - motion.slow
    motion.slow += motion.high_pass * motion.fast + TINY
    motion.fast_power += motion.weight * (motion.fast**2 + TINY - motion.fast_power)
    bend = (value - 2 * motion.last + motion.before_last) / 4
    motion.bend_power += motion.weight * (bend**2 + TINY - motion.bend_power)
    motion.before_last = motion.last
    motion.last = value
