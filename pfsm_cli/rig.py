"""How a bench is wired. The defaults are the paper's bench; rigs/pcie1810.yaml explains each field."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pfsm_cli import limits, units
from pfsm_cli.arrays import Array
from pfsm_cli.files.artifact import Node, to_json
from pfsm_cli.files.fields import Fields
from pfsm_cli.files.paths import PathLike, find_input
from pfsm_cli.files.yaml_file import read_yaml

LATENCY_MARGIN = 0.2  # samples; 0.1 ms at 2 kHz, which `compile` designs for
_MOST_FARADS = 1e-3


@dataclass(frozen=True)
class Command:
    """The card's outputs, in card volts. Piezo volts are these times `gain`."""

    channels: tuple[int, ...] = (0, 1)
    range: tuple[float, float] = (0.0, 10.0)
    gain: float = 10.0
    neutral: float = 5.0
    park: float = 5.0
    start: float | None = None
    bits: int = 12


@dataclass(frozen=True)
class Sensor:
    """The card's inputs: `range` volts stand for `angles`, one pair per axis."""

    channels: tuple[int, ...] = (0, 1)
    range: tuple[float, float] = (0.0, 10.0)
    angles: tuple[tuple[float, ...], ...] = ((-1.0, 1.0), (-1.0, 1.0))
    unit: str = units.ANGLE
    wiring: str = "single-ended"
    bits: int = 12


@dataclass(frozen=True)
class Limits:
    """Where the controller holds back, and where the guards stop a run."""

    angle: float = 0.97  # share of the sensor's range that the controller may use
    slew: float | None = None  # piezo V/s
    ramp: float = 0.25  # s, to neutral and to park
    current: float = 0.215  # A, amplifier average; assumed
    capacitance: float = 5.1e-6  # F per axis, large signal; assumed
    railed: float = 0.05  # s
    frozen: float = 0.05  # s
    oscillation: float = 0.15  # rms, share of the sensor's half range
    runaway: float = 0.5  # rms, share of the sensor's half range
    missed: float = 0.2  # share of the ticks in one second


@dataclass(frozen=True)
class Realtime:
    priority: int = 40  # SCHED_FIFO; 0 leaves the scheduler alone
    cpu: int | None = None  # the last one allowed, unless given
    spin: float = 200e-6  # s before each deadline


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
    def voltage_range(self) -> tuple[float, float]:
        """Piezo V."""
        return self.command.range[0] * self.command.gain, self.command.range[1] * self.command.gain

    @property
    def neutral_voltage(self) -> float:
        """Piezo V."""
        return self.command.neutral * self.command.gain

    @property
    def slew_per_tick(self) -> float:
        """Piezo V."""
        return (self.limits.slew or np.inf) / self.rate

    @property
    def angle_range(self) -> Array:
        """Lowest and highest reading, shape (2, axes)."""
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
        """Shape (2, axes): angle = row 0 + row 1 * sensor volts."""
        at_low, at_high = np.array(self.sensor.angles).T
        slope = (at_high - at_low) / np.ptp(self.sensor.range)
        return np.array([at_low - slope * self.sensor.range[0], slope])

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
        """The mapping that `parse_rig` turns back into this rig."""
        return dataclasses.asdict(self)


def _keys(section: Any) -> list[str]:
    return [item.name for item in dataclasses.fields(section)]


def _channels(fields: Fields, default: tuple[int, ...]) -> tuple[int, ...]:
    channels = np.asarray(fields.array("channels", (None,), default))
    limits.AXES.check(len(channels), fields.source)
    if not 0 < len(channels) == len(set(channels)) or not np.isin(channels, np.arange(1024)).all():
        fields.reject("channels", "give one channel number per axis, each different")
    return tuple(int(channel) for channel in channels)


def _command(fields: Fields) -> Command:
    low, high = fields.interval("range", Command.range)
    neutral = fields.number("neutral", (low + high) / 2, least=low, most=high)
    return Command(
        channels=_channels(fields, Command.channels),
        range=(low, high),
        gain=fields.number("gain", Command.gain, above=0),
        neutral=neutral,
        park=fields.number("park", neutral, least=low, most=high),
        start=fields.number("start", None, least=low, most=high),
        bits=fields.integer("bits", Command.bits, least=8, most=32),
    )


def _sensor(fields: Fields, axes: int) -> Sensor:
    channels = _channels(fields, tuple(range(axes)))
    if len(channels) != axes:
        fields.reject("channels", f"give {axes}, as many as 'command.channels'")
    angles = np.asarray(fields.array("angles", (None, 2), Sensor.angles[:1]))
    if len(angles) not in (1, axes) or (angles[:, 0] == angles[:, 1]).any():
        fields.reject("angles", "give the two different angles at the ends of 'range', once or per axis")
    return Sensor(
        channels=channels,
        range=fields.interval("range", Sensor.range),
        angles=tuple(map(tuple, np.resize(angles, (axes, 2)).tolist())),
        unit=units.canonical(fields.text("unit", Sensor.unit)),
        wiring=fields.text("wiring", Sensor.wiring, choices=["single-ended", "differential", "pseudo-differential"]),
        bits=fields.integer("bits", Sensor.bits, least=8, most=32),
    )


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
    bounds, realtime = top.section("limits", _keys(Limits)), top.section("realtime", _keys(Realtime))
    if bounds.number("capacitance", 0.0) > _MOST_FARADS:
        bounds.reject("capacitance", "give it in farads: 3 µF is 3e-6")
    most = {"angle": 1.0, "missed": 1.0, "ramp": 60.0}
    rate = top.number("rate", Rig.rate, least=1)
    limits.RATE.check(rate, source)
    latency = top.number("latency", min(Rig.latency, 0.5 / rate), least=0)
    limits.DELAY.check(latency * rate, f"{source}: 'latency'")
    return Rig(
        device=top.text("device", None),
        library=top.text("library", None),
        rate=rate,
        latency=latency,
        command=command,
        sensor=_sensor(top.section("sensor", _keys(Sensor)), len(command.channels)),
        limits=Limits(
            **{k: bounds.number(k, getattr(Limits, k), above=0, most=most.get(k, np.inf)) for k in _keys(Limits)}
        ),
        realtime=Realtime(
            priority=realtime.integer("priority", Realtime.priority, most=99),
            cpu=realtime.integer("cpu", None),
            spin=realtime.number("spin", Realtime.spin, least=0),
        ),
        options=_options(top),
        placeholder=top.flag("placeholder", False),
    )


def stored_rig(node: Node) -> Rig:
    """The rig in an artifact. Its `library` is not taken over: an artifact must never choose code to run."""
    return dataclasses.replace(parse_rig(node.json("rig"), node.source), library=None)


def load_rig(name: PathLike) -> Rig:
    """Read a rig file, or the shipped one of that name."""
    path = find_input(name, "rigs")
    return parse_rig(read_yaml(path), path)
