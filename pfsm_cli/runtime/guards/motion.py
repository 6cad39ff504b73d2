"""How much a signal moves fast, as running mean squares, for the guards."""

from pfsm_cli.jit import TINY, kernel_part

_HIGH_PASS = 0.06  # per tick: motion counts as fast from a hundredth of the loop's rate


class Motion:
    started: bool
    slow: float  # the signal through a first-order low-pass
    fast: float  # what that leaves out
    fast_power: float
    last: float
    before_last: float
    bend_power: float  # of a quarter of the second difference, which sees only what is near the Nyquist frequency


@kernel_part
def follow(motion: Motion, value: float, weight: float) -> None:
    """Take in one tick's value. `weight` is that of one tick in the means."""
    if not motion.started:
        motion.slow = motion.last = motion.before_last = value
        motion.started = True
    motion.fast = value - motion.slow
    motion.slow += _HIGH_PASS * motion.fast + TINY
    motion.fast_power += weight * (motion.fast**2 + TINY - motion.fast_power)
    bend = (value - 2 * motion.last + motion.before_last) / 4
    motion.bend_power += weight * (bend**2 + TINY - motion.bend_power)
    motion.before_last = motion.last
    motion.last = value
