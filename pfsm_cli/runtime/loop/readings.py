"""The one place where a card's volts become readings: for the tick, and from Python for the ramps and `check`."""

from typing import NamedTuple

from pfsm_cli.arrays import Array
from pfsm_cli.model.kernel_sources import kernel_source
from pfsm_cli.rig import Rig

ALL_READ, NO_LIGHT = -1, -2  # any other result is the place of an input that was lost
RAIL = 0.98  # of the half range; noise on a grounded input stays beyond this
_HUGE = 1e30  # V; an input past this is as good as infinite


class Sensing(NamedTuple):
    scale: Array  # `Rig.sensor_scale`
    centres: Array  # of the sensors' ranges, in their units
    half_ranges: Array
    used: int  # how many of the inputs; the rest are only recorded
    has_intensity: bool
    intensity: int  # its place among the inputs
    least_intensity: float  # card V
    normalises: bool
    nominal_intensity: float  # card V


def make_sensing(rig: Rig) -> Sensing:
    intensity = rig.sensor.intensity
    return Sensing(
        scale=rig.sensor_scale,
        centres=rig.angle_range.mean(axis=0),
        half_ranges=rig.half_range,
        used=rig.inputs.monitors.start,
        has_intensity=intensity is not None,
        intensity=rig.inputs.intensity.start,
        least_intensity=float(intensity.least) if intensity else 0.0,
        normalises=bool(intensity and intensity.normalise),
        nominal_intensity=float(intensity.nominal) if intensity else 0.0,
    )


@kernel_source
def take_readings(sensing: Sensing, inputs: Array, readings: Array) -> int:
    """Fill `readings`, in the sensors' units, if the result is ALL_READ."""
    if sensing.has_intensity and inputs[sensing.intensity] < sensing.least_intensity:
        return NO_LIGHT
    for place in range(sensing.used):
        if not abs(inputs[place]) < _HUGE:
            return place
    for sensor in range(len(readings)):
        readings[sensor] = sensing.scale[0, sensor] + sensing.scale[1, sensor] * inputs[sensor]
        if sensing.normalises:
            share = (readings[sensor] - sensing.centres[sensor]) / sensing.half_ranges[sensor]
            if abs(share) < RAIL:  # dividing a clipped reading would pass it off as a true one
                share = min(max(share * sensing.nominal_intensity / inputs[sensing.intensity], -1.0), 1.0)
                readings[sensor] = sensing.centres[sensor] + sensing.half_ranges[sensor] * share
    return ALL_READ
