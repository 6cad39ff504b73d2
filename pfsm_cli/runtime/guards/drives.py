"""What the guards know of each voltage: whether it is at a limit, and where to hold it while the loop is open."""

from pfsm_cli.arrays import Array
from pfsm_cli.jit import kernel_part, records
from pfsm_cli.rig import Rig
from pfsm_cli.runtime.guards.status import Status

_AT_LIMIT = 0.96  # a hysteresis inverse may stop just short of a limit
_BRISK = 0.25  # of the amplifier's current: a move that takes more counts as one at the slew limit


class Drive:
    """One actuator. Its voltages are shares of half their range, from its centre."""

    centre: float  # piezo V
    half_range: float
    slew: float  # per tick
    size: float  # the voltage that takes a sensor to its rail, or 1 if none does
    voltage: float  # as last written
    good: float  # its recent mean while all was well
    travel: float  # running mean of its |change|, piezo V per tick
    low: int  # ticks for which it still counts as lately at its lower end,
    high: int
    falling: int  # and as lately at that or its slew limit
    rising: int
    start: float  # where it was when the glide began,
    goal: float  # and where that ends


def make_drives(rig: Rig, gain: Array) -> Array:
    """`gain` is the static one, in shares of the sensors' half ranges per piezo V."""
    low, high = rig.voltage_range
    centre, half = (low + high) / 2, (high - low) / 2
    slew = min(rig.slew_per_tick, _BRISK * rig.most_travel, high - low) / half
    drives = records(Drive, rig.actuators, centre=centre, half_range=half, slew=slew)
    drives["size"] = 1 / (half * abs(gain).max(axis=0)).clip(1)
    drives["voltage"] = drives["good"] = (rig.neutral_voltage - centre) / half
    return drives


@kernel_part
def note_voltages(drives: Array, status: Status, voltage: Array, lately: int) -> float:
    """Returns the largest change of one, in the sensors' measure."""
    status.is_at_limit = status.swings_fully = status.is_pinned = False
    push, was_lately = 0.0, False
    for actuator in range(len(voltage)):
        drive: Drive = drives[actuator]
        present = (voltage[actuator] - drive.centre) / drive.half_range
        change = present - drive.voltage
        drive.voltage = present
        push = max(push, abs(change) / drive.size)
        drive.low = lately if present <= -_AT_LIMIT else max(drive.low - 1, 0)
        drive.high = lately if present >= _AT_LIMIT else max(drive.high - 1, 0)
        drive.falling = lately if min(present, change / drive.slew) <= -_AT_LIMIT else max(drive.falling - 1, 0)
        drive.rising = lately if max(present, change / drive.slew) >= _AT_LIMIT else max(drive.rising - 1, 0)
        if abs(present) >= _AT_LIMIT:
            status.is_at_limit, status.limited_actuator = True, actuator
        was_lately = was_lately or max(drive.low, drive.high) > 0
        status.swings_fully = status.swings_fully or min(drive.low, drive.high) > 0
        status.is_pinned = status.is_pinned or min(drive.falling, drive.rising) > lately // 2
    status.limited = status.limited + 1 if status.is_at_limit else status.limited if was_lately else 0
    return push
