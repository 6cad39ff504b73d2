"""The question on the voltage: does it ring when nothing asks it to?

A limit on range or slew can keep an unstable loop too small for oscillation.py. Vibration can drive the voltage to its
limits too, so the voltage is held for a moment. Vibration goes on, and is forgiven. The loop's own ringing dies.
"""

from pfsm_cli.arrays import Array
from pfsm_cli.jit import TINY, kernel_part
from pfsm_cli.runtime.guards.oscillation import NOISE_BAND

_CLEARLY = 4.0  # a ratio of powers
_MEMORY = 100.0  # times "lately"


class LimitCycle:
    weight: float  # of one tick, in what is meant by "lately"
    only_warns: bool
    power: float  # of the error's fast part, in all sensors
    lasted: float  # these three are in units of "lately"
    held: float
    remembered: float  # time left in which a second one that dies stops the run
    forgiven: float  # power
    has_rung: bool


@kernel_part
def needs_hold(cycle: LimitCycle, angles: Array, targets: Array, is_pinned: bool) -> bool:
    """A tick of the closed loop, in which a voltage `is_pinned` if it goes from limit to limit."""
    error = unasked = 0.0
    for sensor in range(len(angles)):
        error += (angles[sensor].fast - targets[sensor].fast) ** 2
        unasked += angles[sensor].step_power - _CLEARLY * targets[sensor].step_power
    cycle.power += cycle.weight * (error + TINY - cycle.power)
    cycle.remembered = max(cycle.remembered - cycle.weight, 0.0)
    if not is_pinned:
        cycle.forgiven += TINY - cycle.weight / _MEMORY * cycle.forgiven
    rings = is_pinned and unasked > 0 and cycle.power > max(NOISE_BAND**2, _CLEARLY * cycle.forgiven)
    cycle.lasted = cycle.lasted + cycle.weight if rings else 0.0
    cycle.held = 0.0
    cycle.has_rung = cycle.has_rung or cycle.lasted > 2
    return cycle.lasted > 2 and not cycle.only_warns


@kernel_part
def dies_again(cycle: LimitCycle, angles: Array) -> bool:
    """A tick of the hold, which ends by clearing `lasted`. Its first third is for the ringing to die in."""
    cycle.held += cycle.weight
    left = 0.0
    for sensor in range(len(angles)):
        angles[sensor].started = cycle.held > 0.5
        left += angles[sensor].fast_power / 0.63  # which a running mean reaches in its own time
    if cycle.held < 1.5:
        return False
    has_died, is_second = _CLEARLY * left < cycle.power, cycle.remembered > 0
    cycle.forgiven = 0.0 if has_died else cycle.power
    cycle.remembered = _MEMORY if has_died else 0.0
    cycle.lasted = 0.0
    return has_died and is_second
