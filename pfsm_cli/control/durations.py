"""Times in the laws are given in seconds, and counted in ticks."""

from pfsm_cli.rig import Rig


def ticks_in(seconds: float, rig: Rig) -> float:
    """A loop slower than the usual one needs as many ticks to settle or to average, so it counts as many."""
    return seconds * max(rig.rate, Rig.rate)
