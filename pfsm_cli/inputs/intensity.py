"""`sensor.intensity`: an input that tells whether light reaches the sensor, and by which that may be divided."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from pfsm_cli import units
from pfsm_cli.arrays import Array
from pfsm_cli.files.fields import Fields
from pfsm_cli.inputs.kind import MOST_CHANNEL, InputKind, Wires
from pfsm_cli.kernel_sources import compiled

if TYPE_CHECKING:
    from pfsm_cli.rig import Rig

RAIL = 0.98  # of a sensor's half range; noise on a grounded input stays beyond this


@dataclass(frozen=True)
class Intensity:
    """It has the sensor's range and wiring."""

    channel: int
    least: float  # card V; below this, the beam is blocked
    normalise: float | None = None  # card V; a sensor's departure from mid-range is scaled by this over the input

    @property
    def nominal(self) -> float:
        """Card V at which there is light, and the sensors are taken as they are."""
        return self.normalise or self.least


class Light(NamedTuple):
    intensity: Array  # (1,), card V
    reading: Array
    centres: Array  # of the sensors' ranges, in their units
    half_ranges: Array
    least: float  # card V
    nominal: float
    normalises: bool


def weigh_light(light: Light, slot: int) -> int:
    if light.intensity[0] < light.least:
        return 1
    if light.normalises:
        for sensor in range(len(light.reading)):
            share = (light.reading[sensor] - light.centres[sensor]) / light.half_ranges[sensor]
            if abs(share) < RAIL:  # dividing a clipped reading would pass it off as a true one
                share = min(max(share * light.nominal / light.intensity[0], -1.0), 1.0)
                light.reading[sensor] = light.centres[sensor] + light.half_ranges[sensor] * share
    return 0


class _Kind(InputKind):
    def parsed(self, top: Fields, rig: "Rig") -> "Rig":
        sensor = top.section("sensor", None)
        if self.name not in sensor:
            return rig
        fields = sensor.section(self.name, ["channel", "least", "normalise"])
        low, high = (0, math.inf) if rig.sensor.pixels else rig.sensor.range
        channel = fields.integer("channel", most=MOST_CHANNEL)
        if channel in rig.input_channels:
            fields.reject("channel", "give one that no sensor is on, and no reference")
        least = fields.number("least", above=low, most=high)
        normalise = fields.number("normalise", None, least=least, most=high)
        if normalise is not None and least <= 0:
            fields.reject("least", "give more than 0, since 'normalise' divides by this input")
        return replace(rig, sensor=replace(rig.sensor, intensity=Intensity(channel, least, normalise)))

    def wires(self, rig: "Rig") -> Wires | None:
        own, unit = rig.sensor.intensity, units.UNKNOWN if rig.sensor.pixels else "V"
        return Wires((own.channel,), rig.sensor.range, [self.name], own.nominal, unit) if own else None

    def block(self, rig: "Rig", signals: dict[str, Array]) -> tuple[Any, ...] | None:
        own = rig.sensor.intensity
        if own is None:
            return None
        light = Light(
            intensity=signals[self.name],
            reading=signals["reading"],
            centres=rig.angle_range.mean(axis=0),
            half_ranges=rig.half_range,
            least=float(own.least),
            nominal=float(own.nominal),
            normalises=bool(own.normalise),
        )
        return compiled(weigh_light), light


KIND = _Kind("intensity", key="sensor.intensity", is_needed=True)
