"""The one place where a card's volts become readings: for the tick, and from Python for the ramps and `check`."""

from typing import NamedTuple

from pfsm_cli.arrays import Array
from pfsm_cli.model.kernel_sources import kernel_source
from pfsm_cli.rig import Rig

ALL_READ, NO_LIGHT = -1, -2  # any other result is the place of an input that was lost
_HUGE = 1e30  # V; an input past this is as good as infinite


class Sensing(NamedTuple):
    scale: Array  # `Rig.sensor_scale`
    has_intensity: bool
    intensity: int  # its place among the inputs
    least_intensity: float  # card V


def make_sensing(rig: Rig) -> Sensing:
    intensity = rig.sensor.intensity
    least = float(intensity.least) if intensity else 0.0
    return Sensing(rig.sensor_scale, intensity is not None, rig.inputs.intensity.start, least)


@kernel_source
def take_readings(sensing: Sensing, inputs: Array, readings: Array) -> int:
    """Fill `readings`, in the sensors' units, if the result is ALL_READ."""
    if sensing.has_intensity and inputs[sensing.intensity] < sensing.least_intensity:
        return NO_LIGHT
    for place in range(len(inputs)):
        if not abs(inputs[place]) < _HUGE:
            return place
    for sensor in range(len(readings)):
        readings[sensor] = sensing.scale[0, sensor] + sensing.scale[1, sensor] * inputs[sensor]
    return ALL_READ
