"""How a bench is wired. The defaults are the paper's bench; rigs/pcie1810.yaml explains each field."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pfsm_cli import maxima, units
from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.files.artifact import Node, to_json
from pfsm_cli.files.fields import Fields
from pfsm_cli.files.paths import PathLike, find_input

LATENCY_MARGIN = 0.2  # samples; 0.1 ms at 2 kHz, which `compile` designs for
RESONANCE_MARGIN = 0.05  # share by which it allows each resonance to move
_MOST_FARADS = 1e-3
_MOST_CHANNEL = 1023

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
class Intensity:
    """An input that tells whether light reaches the sensor. It has the sensor's range and wiring."""

    channel: int
    least: float  # card V; below this, the beam is blocked


@dataclass(frozen=True)
class Sensor:
    """The card's inputs: `range` volts stand for `angles`, one pair per sensor.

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


@dataclass(frozen=True)
class Reference:
    """Inputs that carry a live reference, one per sensor and in its unit: `range` volts stand for `angles`."""

    channels: tuple[int, ...]
    range: tuple[float, float]
    angles: tuple[tuple[float, ...], ...]

    @property
    def scale(self) -> Array:
        """Shape (2, sensors): angle = row 0 + row 1 * volts."""
        return _scale(self.range, self.angles)


def _scale(volts: tuple[float, float], angles: tuple[tuple[float, ...], ...]) -> Array:
    at_low, at_high = np.array(angles).T
    slope = (at_high - at_low) / np.ptp(volts)
    return np.array([at_low - slope * volts[0], slope])


@dataclass(frozen=True)
class Limits:
    """Where the controller holds back, and where the guards stop a run."""

    angle: float = 0.97  # share of the sensor's range that the controller may use
    slew: float | None = None  # piezo V/s
    resonance: float | None = None  # Hz that no resonance is above; with None, `compile` and `commission` assume one
    ramp: float = 0.25  # s, to neutral and to park
    current: float = 0.215  # A, amplifier average; assumed
    capacitance: float = 5.1e-6  # F per axis, large signal; assumed
    railed: float = 0.05  # s
    frozen: float = 0.05  # s
    oscillation: float = 0.15  # rms, share of the sensor's half range
    runaway: float = 0.5  # rms, share of the sensor's half range
    missed: float = 0.2  # share of the ticks in one second
    unanswered: float = 0.05  # s
    start: float = 0.1  # share of the command range by which the evidence on the present voltage may disagree
    hung: float = 1.5  # s without a tick, after which the recorder's process parks the mirror
    lost: float = 2.0  # s for which the loop waits for a lost beam, or for an answer; it may be infinite


@dataclass(frozen=True)
class Realtime:
    priority: int = 40  # SCHED_FIFO; 0 leaves the scheduler alone
    cpu: int | None = None  # the last one allowed, unless given
    spin: float = 200e-6  # s before each deadline


class Inputs(NamedTuple):
    """Where each kind is among a tick's inputs. One that the rig lacks is empty."""

    sensors: slice
    references: slice
    intensity: slice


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
    unstated: frozenset[str] = field(default=frozenset(), compare=False, repr=False)  # of "rate" and "latency"

    def at_rate(self, rate: float) -> "Rig":
        return dataclasses.replace(self, rate=rate, unstated=frozenset())

    def timed_like(self, rate: float | None, other: "Rig | None") -> "Rig":
        """If its file states no rate, at this one, and then with `other`'s latency if it states none."""
        if "rate" not in self.unstated or self.rate != Rig.rate or rate in (None, self.rate):
            return self
        assert rate
        usual = other.latency if other else _usual_latency(rate)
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
    def inputs(self) -> Inputs:
        counts = [self.sensors, self.sensors if self.reference else 0, 1 if self.sensor.intensity else 0]
        return Inputs(*(slice(sum(counts[:kind]), sum(counts[: kind + 1])) for kind in range(len(counts))))

    @property
    def input_channels(self) -> dict[int, tuple[float, float]]:
        """All that a card reads, each with its range in V, in the order of `inputs`."""
        channels = dict.fromkeys(self.sensor.channels, self.sensor.range)
        if self.reference:
            channels |= dict.fromkeys(self.reference.channels, self.reference.range)
        if self.sensor.intensity:
            channels[self.sensor.intensity.channel] = self.sensor.range
        return channels

    @property
    def input_names(self) -> list[str]:
        """In the order of `input_channels`."""
        names = axis_names(self.sensors)
        if self.reference:
            names += [f"{name} reference" for name in names]
        return [*names, "intensity"] if self.sensor.intensity else names

    def piezo_volts(self, card_volts: Volts) -> Volts:
        return self.command.offset + self.command.gain * card_volts

    def card_volts(self, piezo_volts: Volts) -> Volts:
        return (piezo_volts - self.command.offset) / self.command.gain

    @property
    def voltage_range(self) -> tuple[float, float]:
        """Piezo V."""
        low, high = self.command.range
        return self.piezo_volts(low), self.piezo_volts(high)

    @property
    def neutral_voltage(self) -> float:
        """Piezo V."""
        return self.piezo_volts(self.command.neutral)

    @property
    def slew_per_tick(self) -> float:
        """Piezo V."""
        return (self.limits.slew or np.inf) / self.rate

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
        """Shape (2, sensors): angle = row 0 + row 1 * sensor volts."""
        return _scale(self.sensor.range, self.sensor.angles)

    @property
    def rails(self) -> tuple[float, float]:
        """Sensor volts at or past which a reading counts as clipped."""
        low, high = self.sensor.range
        margin = 1.5 * (high - low) / 2**self.sensor.bits
        return low + margin, high - margin

    def angles(self, sensor_volts: Array) -> Array:
        offset, slope = self.sensor_scale
        return offset + slope * sensor_volts

    def describe(self) -> dict[str, Any]:
        """The mapping that `parse_rig` turns back into this rig. It leaves out optional parts that are not used."""
        mapping = dataclasses.asdict(self)
        del mapping["unstated"]
        if self.limits.lost == math.inf:  # which JSON has no number for
            mapping["limits"]["lost"] = "inf"
        command, sensor = mapping["command"], mapping["sensor"]
        sensor["unit"] = sensor.pop("units") or self.sensor.unit
        for section, key in ((command, "offset"), (sensor, "intensity"), (mapping, "reference")):
            if not section[key]:
                del section[key]
        return mapping


def _usual_latency(rate: float) -> float:
    return min(Rig.latency, 0.5 / rate)


def _keys(section: Any) -> list[str]:
    return [item.name for item in dataclasses.fields(section) if item.compare]


def _channels(fields: Fields, default: tuple[int, ...] = ()) -> tuple[int, ...]:
    channels = np.asarray(fields.array("channels", (None,), default))
    maxima.AXES.check(len(channels), fields.source)
    on_card = all(channel % 1 == 0 and 0 <= channel <= _MOST_CHANNEL for channel in channels)
    if not (on_card and 0 < len(channels) == len(set(channels))):
        fields.reject("channels", "give one channel number per axis, each different")
    return tuple(int(channel) for channel in channels)


def _start(fields: Fields, actuators: int, low: float, high: float) -> float | tuple[float, ...] | None:
    if not isinstance(fields.values.get("start"), list | tuple):
        return fields.number("start", None, least=low, most=high)
    each = fields.per_axis("start", actuators)
    if each.min() < low or each.max() > high:
        fields.reject("start", f"give voltages from {low:g} to {high:g}")
    return tuple(each.tolist())


def _command(fields: Fields) -> Command:
    low, high = fields.interval("range", Command.range)
    neutral = fields.number("neutral", (low + high) / 2, least=low, most=high)
    channels = _channels(fields, Command.channels)
    return Command(
        channels=channels,
        range=(low, high),
        gain=fields.number("gain", Command.gain, above=0),
        neutral=neutral,
        park=fields.number("park", neutral, least=low, most=high),
        start=_start(fields, len(channels), low, high),
        bits=fields.integer("bits", Command.bits, least=8, most=32),
        offset=fields.number("offset", Command.offset),
    )


def _angles(fields: Fields, sensors: int, default: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    angles = np.asarray(fields.array("angles", (None, 2), default))
    if len(angles) not in (1, sensors) or (angles[:, 0] == angles[:, 1]).any():
        fields.reject("angles", "give the two different angles at the ends of 'range', once or per axis")
    return tuple(map(tuple, np.resize(angles, (sensors, 2)).tolist()))


def _units(fields: Fields, sensors: int) -> tuple[str, ...]:
    """One for all sensors, or one for each."""
    given = fields.items("unit", Sensor.unit)
    if len(given) not in (1, sensors):
        fields.reject("unit", f"give one unit, or one for each of the {sensors} sensors")
    each = (Fields({"unit": unit}, fields.source, None, fields.prefix).text("unit") for unit in given)
    return tuple(units.canonical(unit) for unit in each)


def _intensity(fields: Fields, taken: tuple[int, ...], volts: tuple[float, float]) -> Intensity:
    channel = fields.integer("channel", most=_MOST_CHANNEL)
    if channel in taken:
        fields.reject("channel", "give one that no sensor is on")
    return Intensity(channel, fields.number("least", above=volts[0], most=volts[1]))


def _sensor(fields: Fields, actuators: int) -> Sensor:
    channels = _channels(fields, tuple(range(actuators)))
    if len(channels) > actuators:
        fields.reject("channels", f"give at most {actuators}, as many as 'command.channels'")
    volts = fields.interval("range", Sensor.range)
    each_unit = _units(fields, len(channels))
    mixed = len(set(each_unit)) > 1
    intensity = fields.section("intensity", _keys(Intensity))
    return Sensor(
        channels=channels,
        range=volts,
        angles=_angles(fields, len(channels), Sensor.angles[:1]),
        unit=units.UNKNOWN if mixed else each_unit[0],
        wiring=fields.text("wiring", Sensor.wiring, choices=["single-ended", "differential", "pseudo-differential"]),
        bits=fields.integer("bits", Sensor.bits, least=8, most=32),
        units=each_unit if mixed else None,
        intensity=_intensity(intensity, channels, volts) if "intensity" in fields else None,
    )


def _reference(fields: Fields, sensor: Sensor) -> Reference:
    """Its range and angles are the sensor's, unless given."""
    channels = _channels(fields)
    taken = {*sensor.channels, sensor.intensity.channel} if sensor.intensity else set(sensor.channels)
    if len(channels) != len(sensor.channels) or taken.intersection(channels):
        fields.reject("channels", f"give {len(sensor.channels)}, one per sensor, that nothing else is on")
    return Reference(channels, fields.interval("range", sensor.range), _angles(fields, len(channels), sensor.angles))


def _limit(bounds: Fields, key: str) -> float:
    if key == "lost" and str(bounds.values.get(key)).lower() in ("inf", ".inf"):
        return math.inf
    most = {"angle": 1.0, "missed": 1.0, "ramp": 60.0}
    return bounds.number(key, getattr(Limits, key), above=0, most=most.get(key, math.inf))


def _options(top: Fields) -> dict[str, Any]:
    options = dict(top.values["options"]) if top.section("options", None).values else {}
    try:
        to_json(options)
    except (TypeError, ValueError, AttributeError):
        top.reject("options", "use only text, finite numbers, true, false, lists and mappings")
    return options


def parse_rig(mapping: object, source: object) -> Rig:
    top = Fields(mapping, source, _keys(Rig))
    command = _command(top.section("command", _keys(Command)))
    sensor_keys = [key for key in _keys(Sensor) if key != "units"]  # in a file, `unit` may be a list
    sensor = _sensor(top.section("sensor", sensor_keys), len(command.channels))
    bounds = top.section("limits", _keys(Limits))
    realtime = top.section("realtime", _keys(Realtime))
    if bounds.number("capacitance", 0.0) > _MOST_FARADS:
        bounds.reject("capacitance", "give it in farads: 3 µF is 3e-6")
    rate = top.number("rate", Rig.rate, least=1)
    maxima.RATE.check(rate, source)
    latency = top.number("latency", _usual_latency(rate), least=0)
    maxima.DELAY.check(latency * rate, f"{source}: 'latency'")
    return Rig(
        device=top.text("device", None),
        library=top.text("library", None),
        rate=rate,
        latency=latency,
        command=command,
        sensor=sensor,
        limits=Limits(**{key: _limit(bounds, key) for key in _keys(Limits)}),
        realtime=Realtime(
            priority=realtime.integer("priority", Realtime.priority, most=99),
            cpu=realtime.integer("cpu", None),
            spin=realtime.number("spin", Realtime.spin, least=0),
        ),
        options=_options(top),
        placeholder=top.flag("placeholder", False),
        reference=_reference(top.section("reference", _keys(Reference)), sensor) if "reference" in top else None,
        lock=top.flag("lock", Rig.lock),
        unstated=frozenset(key for key in ("rate", "latency") if key not in top),
    )


def stored_rig(node: Node) -> Rig:
    """The rig in an artifact. Its `library` is not taken over: an artifact must never choose code to run."""
    return dataclasses.replace(parse_rig(node.json("rig"), node.source), library=None)


def load_rig(name: PathLike) -> Rig:
    """Read a rig file, or the shipped one of that name."""
    from pfsm_cli.files.yaml_file import read_yaml

    path = find_input(name, "rigs")
    return parse_rig(read_yaml(path), path)
