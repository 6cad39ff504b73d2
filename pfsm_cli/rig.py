"""How a bench is wired. The defaults are the paper's bench; rigs/pcie1810.yaml explains each field."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pfsm_cli import units
from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.inputs import KINDS
from pfsm_cli.inputs.intensity import Intensity
from pfsm_cli.inputs.kind import Channels, Wires
from pfsm_cli.inputs.reference import Reference, scale_of

LATENCY_MARGIN = 0.2  # samples; 0.1 ms at 2 kHz, which `compile` designs for
RESONANCE_MARGIN = 0.05  # share by which it allows each resonance to move
MOST_MISSED = 0.01  # share of missed deadlines up to which a rate counts as held
RATE_ROOM = 1.5  # a period, over the time that a slow tick takes
RAIL_CODES = 1.5  # a reading within so many of an end of its range counts as clipped

_UNWIRED = Wires((), (0.0, 0.0), [], 0.0)

Volts = TypeVar("Volts", float, Array)


@dataclass(frozen=True)
class Command:
    """The card's outputs, in card volts. Piezo volts are `offset` plus these times `gain`."""

    channels: tuple[int, ...] = (0, 1)
    range: tuple[float, float] = (0.0, 10.0)
    gain: float = 10.0
    neutral: float = 5.0
    park: float = 5.0
    start: float | tuple[float, ...] | None = None  # what the card is putting out, on all outputs or on each
    bits: int = 12
    offset: float = 0.0  # piezo V


@dataclass(frozen=True)
class Sensor:
    """The card's inputs: `range` volts stand for `angles`, one pair per sensor.

    A camera gives no volts: there, 0 to `pixels` stand for `angles`.
    If the sensors differ in unit, `units` has one for each, and `unit` is unknown.
    """

    channels: tuple[int, ...] = (0, 1)
    range: tuple[float, float] = (0.0, 10.0)
    angles: tuple[tuple[float, ...], ...] = ((-1.0, 1.0), (-1.0, 1.0))
    unit: str = units.ANGLE
    wiring: str = "single-ended"
    bits: int = 12
    units: tuple[str, ...] | None = None
    intensity: Intensity | None = None
    pixels: tuple[float, ...] | None = None  # the frame's size along each sensor


@dataclass(frozen=True)
class Limits:
    """Where the controller holds back, and where the guards stop a run."""

    angle: float = 0.97  # share of the sensor's range that the controller may use
    slew: float | None = None  # piezo V/s
    resonance: float | None = None  # Hz that no resonance is above; with None, `compile` and `commission` assume one
    ramp: float = 0.25  # s, to neutral and to park
    current: float = 0.215  # A, amplifier average; assumed
    capacitance: float = 5.1e-6  # F per axis, large signal; assumed. With 0, the current is not limited
    railed: float = 0.05  # s
    frozen: float = 0.05  # s
    oscillation: float = 0.15  # rms, share of the sensor's half range
    runaway: float = 0.5  # rms, share of the sensor's half range
    missed: float = 0.2  # share of the ticks in one second
    unanswered: float = 0.05  # s
    start: float = 0.1  # share of the command range by which the evidence on the present voltage may disagree
    hung: float = 1.5  # s without a tick, after which the recorder's process parks the mirror
    lost: float = 2.0  # s for which the loop waits for a lost beam, or for an answer; it may be infinite
    volts: tuple[float, float] | None = None  # piezo V that no write leaves; see model/piezo_range.py


@dataclass(frozen=True)
class Realtime:
    priority: int = 40  # SCHED_FIFO; 0 leaves the scheduler alone
    cpu: int | None = None  # the last one allowed, unless given
    spin: float = 200e-6  # s before each deadline


class Inputs(NamedTuple):
    """Where these kinds are among a tick's inputs. One that the rig lacks is empty."""

    sensors: slice
    references: slice
    intensity: slice
    monitors: slice


@dataclass(frozen=True)
class Rig:
    """A bench: its card, wiring, timing and limits. `placeholder` marks one made up to suit a model."""

    device: str | None = None
    library: str | None = None
    rate: float = 2000.0
    latency: float = 0.25e-3  # s from a reading until the next command takes effect; assumed
    command: Command = Command()
    sensor: Sensor = Sensor()
    limits: Limits = Limits()
    realtime: Realtime = Realtime()
    options: dict[str, Any] = field(default_factory=dict)
    placeholder: bool = False
    reference: Reference | None = None
    lock: bool = True  # whether a run keeps others off its outputs
    monitor: Channels | None = None
    unstated: frozenset[str] = field(default=frozenset(), compare=False, repr=False)  # of rate, latency and gain
    more_inputs: dict[str, Channels] = field(default_factory=dict, repr=False)  # by kind, if it has no field above

    def at_rate(self, rate: float) -> "Rig":
        return dataclasses.replace(self, rate=rate, unstated=self.unstated - {"rate", "latency"})

    def timed_like(self, rate: float | None, other: "Rig | None") -> "Rig":
        """If its file states no rate, at this one, and then with `other`'s latency if it states none."""
        if "rate" not in self.unstated or self.rate != Rig.rate or rate in (None, self.rate):
            return self
        assert rate
        usual = other.latency if other else usual_latency(rate)
        return dataclasses.replace(self.at_rate(rate), latency=usual if "latency" in self.unstated else self.latency)

    @property
    def actuators(self) -> int:
        return len(self.command.channels)

    @property
    def sensors(self) -> int:
        return len(self.sensor.channels)

    @property
    def axes(self) -> int:
        """The public name for `sensors`. The package itself always says which of the two it means."""
        return self.sensors

    @property
    def sensor_units(self) -> tuple[str, ...]:
        return self.sensor.units or (self.sensor.unit,) * self.sensors

    @property
    def monitors(self) -> int:
        return len(self.monitor.channels) if self.monitor else 0

    @property
    def wiring(self) -> dict[str, Wires]:
        """All that a device reads, by the name of its signal and in its order. A kind that it lacks has no channels."""
        sensors = Wires(self.sensor.channels, self.sensor.range, axis_names(self.sensors), self.raw_range.mean(axis=0))
        return {"sensor": sensors} | {kind.name: kind.wires(self) or _UNWIRED for kind in KINDS}

    @property
    def inputs(self) -> Inputs:
        ends = np.cumsum([len(wires.channels) for wires in self.wiring.values()]).tolist()
        places = dict(zip(self.wiring, map(slice, [0, *ends], ends), strict=True))
        return Inputs(*(places[name] for name in ("sensor", "reference_input", "intensity", "monitor")))

    @property
    def input_channels(self) -> dict[int, tuple[float, float]]:
        """Each with its range in V. These three are in the order of `wiring`."""
        return {channel: wires.range for wires in self.wiring.values() for channel in wires.channels}

    @property
    def input_names(self) -> list[str]:
        return [label for wires in self.wiring.values() for label in wires.labels]

    @property
    def idle_inputs(self) -> Array:
        return np.concatenate([np.resize(wires.idle, len(wires.channels)) for wires in self.wiring.values()])

    def piezo_volts(self, card_volts: Volts) -> Volts:
        return self.command.offset + self.command.gain * card_volts

    def card_volts(self, piezo_volts: Volts) -> Volts:
        return (piezo_volts - self.command.offset) / self.command.gain

    @property
    def voltage_range(self) -> tuple[float, float]:
        """Piezo V that may be written: what the card can give, within `limits.volts`."""
        low, high = map(self.piezo_volts, self.command.range)
        least, most = self.limits.volts or (low, high)
        return max(low, least), min(high, most)

    @property
    def command_range(self) -> tuple[float, float]:
        """The same in card V."""
        low, high = self.command.range
        least, most = map(self.card_volts, self.limits.volts or (-math.inf, math.inf))
        return max(low, least), min(high, most)

    @property
    def neutral_voltage(self) -> float:
        """Piezo V."""
        return self.piezo_volts(self.command.neutral)

    @property
    def slew_per_tick(self) -> float:
        """Piezo V."""
        return (self.limits.slew or np.inf) / self.rate

    @property
    def most_travel(self) -> float:
        """Piezo V per tick, as a mean, that the amplifier's current allows: I = C |du/dt| / 2."""
        limits = self.limits
        return 2 * limits.current / (limits.capacitance * self.rate) if limits.capacitance else math.inf

    @property
    def raw_range(self) -> Array:
        """The ends of what the device gives for each sensor, shape (2, sensors): card V, or pixels."""
        if self.sensor.pixels:
            return np.outer([0.0, 1.0], self.sensor.pixels)
        return np.outer(self.sensor.range, np.ones(self.sensors))

    @property
    def angle_range(self) -> Array:
        """Lowest and highest reading, shape (2, sensors)."""
        return np.sort(self.sensor.angles, axis=1).T.copy()

    @property
    def half_range(self) -> Array:
        return np.ptp(self.angle_range, axis=0) / 2

    @property
    def angle_limits(self) -> Array:
        """The part of `angle_range` that a controller may use."""
        return self.angle_range.mean(axis=0) + np.outer([-1, 1], self.limits.angle * self.half_range)

    @property
    def sensor_scale(self) -> Array:
        """Shape (2, sensors): angle = row 0 + row 1 * what the device gives."""
        return scale_of(self.raw_range, self.sensor.angles)

    @property
    def resolution(self) -> Array:
        """One code of each sensor, in its unit."""
        return 2 * self.half_range / 2**self.sensor.bits

    def past_rail(self, angles: Array) -> Array:
        """By how many codes each is past the reading from which it counts as clipped."""
        from_centre = np.abs(angles - self.angle_range.mean(axis=0))
        return (from_centre - self.half_range) / self.resolution + RAIL_CODES

    @property
    def rails(self) -> tuple[float, float]:
        """Sensor volts at or past which a reading counts as clipped."""
        low, high = self.sensor.range
        margin = RAIL_CODES * (high - low) / 2**self.sensor.bits
        return low + margin, high - margin

    def angles(self, sensor_volts: Array) -> Array:
        offset, slope = self.sensor_scale
        return offset + slope * sensor_volts

    def describe(self) -> dict[str, Any]:
        """The mapping that `parse_rig` turns back into this rig. It leaves out optional parts that are not used."""
        mapping = dataclasses.asdict(self)
        del mapping["unstated"]
        mapping |= mapping.pop("more_inputs")
        if self.limits.lost == math.inf:  # which JSON has no number for
            mapping["limits"]["lost"] = "inf"
        command, sensor = mapping["command"], mapping["sensor"]
        sensor["unit"] = sensor.pop("units") or self.sensor.unit
        optional = [(command, "offset"), (sensor["intensity"] or {}, "normalise"), (sensor, "intensity")]
        optional.append((mapping["limits"], "volts"))
        for section, key in [*optional, (sensor, "pixels"), (mapping, "reference"), (mapping, "monitor")]:
            if not section.get(key):
                section.pop(key, None)
        return mapping


def usual_latency(rate: float) -> float:
    return min(Rig.latency, 0.5 / rate)
