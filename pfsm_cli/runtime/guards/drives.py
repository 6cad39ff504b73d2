"""What the guards know of each voltage: whether it is at a limit, and where to hold it while the loop is open."""

from pfsm_cli.arrays import Array
from pfsm_cli.jit import records
from pfsm_cli.rig import Rig
from pfsm_cli.runtime.guards.motion import tick_weight

AT_LIMIT = 0.96  # a hysteresis inverse may stop just short of a limit


class Drive:
    """One actuator. Its voltages are shares of half their range, from its centre."""

    centre: float  # piezo V
    half_range: float
    size: float  # the voltage that takes a sensor to its rail, or 1 if none does
    voltage: float  # as last written
    good: float  # its recent mean while all was well
    since_low: int  # ticks since it was at its lower limit
    since_high: int
    start: float  # where it was when the glide began,
    goal: float  # and where that ends


def make_drives(rig: Rig, gain: Array) -> Array:
    """`gain` is the static one, in shares of the sensors' half ranges per piezo V."""
    low, high = rig.voltage_range
    centre, half_range = (low + high) / 2, (high - low) / 2
    neutral, long_ago = (rig.neutral_voltage - centre) / half_range, round(1 / tick_weight(rig.rate))
    return records(
        Drive,
        rig.actuators,
        centre=centre,
        half_range=half_range,
        size=1 / (half_range * abs(gain).max(axis=0)).clip(1),
        voltage=neutral,
        good=neutral,
        since_low=long_ago,
        since_high=long_ago,
    )
