"""Reads a rig from its YAML file, or from the copy in an artifact."""

import dataclasses
import logging
import math
from typing import Any

import numpy as np

from pfsm_cli import maxima, units
from pfsm_cli.files.artifact import Node
from pfsm_cli.files.fields import Fields
from pfsm_cli.files.paths import PathLike, find_input
from pfsm_cli.inputs import KINDS
from pfsm_cli.inputs.kind import read_channels
from pfsm_cli.inputs.reference import read_angles
from pfsm_cli.rig import Command, Limits, Realtime, Rig, Sensor, usual_latency

log = logging.getLogger(__name__)

_MOST_FARADS = 1e-3
_LOW_VOLTAGE = 20.0  # V from end to end; a load that takes no more is a driver's input, not a piezo stack
_CENTROID_BITS = 16  # a centroid is known to a small part of a pixel
_SHARE = 2.0, "give a share: 15 % is 0.15"
_MOST_MEANT = {  # past this, a limit was typed in another unit
    "current": (20.0, "give it in amperes: 215 mA is 0.215"),
    **dict.fromkeys(("oscillation", "runaway", "start"), _SHARE),
}
_OFF = 1e4  # no slip of a unit gives so large a limit, so it is meant to switch its guard off
_LONG = 100  # times its default, from which a time may have been typed in ms


def _keys(section: Any) -> list[str]:
    return [item.name for item in dataclasses.fields(section) if item.repr]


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
    channels = read_channels(fields, Command.channels)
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


def _units(fields: Fields, sensors: int, default: str) -> tuple[str, ...]:
    """One for all sensors, or one for each."""
    given = fields.items("unit", default)
    if len(given) not in (1, sensors):
        fields.reject("unit", f"give one unit, or one for each of the {sensors} sensors")
    each = (Fields({"unit": unit}, fields.source, None, fields.prefix).text("unit") for unit in given)
    return tuple(units.canonical(unit) for unit in each)


def _pixels(fields: Fields, sensors: int) -> tuple[float, ...] | None:
    if "pixels" not in fields:
        return None
    sizes = fields.per_axis("pixels", sensors)
    if sizes.min() <= 0:
        fields.reject("pixels", "give the frame's size along each sensor, such as [640, 480]")
    return tuple(sizes.tolist())


def _sensor(fields: Fields, actuators: int) -> Sensor:
    channels = read_channels(fields, tuple(range(actuators)))
    if len(channels) > actuators:
        fields.reject("channels", f"give at most {actuators}, one per actuator; list the rest under 'monitor'")
    volts = fields.interval("range", Sensor.range)
    pixels = _pixels(fields, len(channels))
    about_centre = tuple((-size / 2, size / 2) for size in pixels or ())
    each_unit = _units(fields, len(channels), "px" if pixels else Sensor.unit)
    if pixels and "angles" not in fields and set(each_unit) != {"px"}:
        fields.reject("unit", "give 'angles' too, for the edges of the frame; without them the unit is px")
    if pixels and "angles" in fields and "unit" not in fields:
        fields.reject("angles", "give their 'unit' too")
    mixed = len(set(each_unit)) > 1
    return Sensor(
        channels=channels,
        range=volts,
        angles=read_angles(fields, len(channels), about_centre or Sensor.angles[:1]),
        unit=units.UNKNOWN if mixed else each_unit[0],
        wiring=fields.text("wiring", Sensor.wiring, choices=["single-ended", "differential", "pseudo-differential"]),
        bits=fields.integer("bits", _CENTROID_BITS if pixels else Sensor.bits, least=8, most=32),
        units=each_unit if mixed else None,
        pixels=pixels,
    )


def _capacitance(bounds: Fields, command: Command) -> float:
    is_piezo = "current" in bounds or command.gain * np.ptp(command.range) > _LOW_VOLTAGE
    farads = bounds.number("capacitance", Limits.capacitance if is_piezo else 0.0, least=0)
    if farads > _MOST_FARADS:
        bounds.reject("capacitance", "give it in farads: 3 µF is 3e-6")
    return farads


def _limit(bounds: Fields, key: str) -> float:
    if key == "lost" and str(bounds.values.get(key)).lower() in ("inf", ".inf"):
        return math.inf
    most = {"angle": 1.0, "missed": 1.0, "ramp": 60.0}
    return bounds.number(key, getattr(Limits, key), above=0, most=most.get(key, math.inf))


def parse_rig(mapping: object, source: object) -> Rig:
    top = Fields(mapping, source, dict.fromkeys([*_keys(Rig), *(kind.name for kind in KINDS if not kind.key)]))
    command = _command(top.section("command", _keys(Command)))
    sensor_keys = [key for key in _keys(Sensor) if key != "units"]  # in a file, `unit` may be a list
    sensor = _sensor(top.section("sensor", sensor_keys), len(command.channels))
    bounds = top.section("limits", _keys(Limits))
    realtime = top.section("realtime", _keys(Realtime))
    limits: dict[str, Any] = {key: _limit(bounds, key) for key in _keys(Limits) if key not in ("capacitance", "volts")}
    rate = top.number("rate", Rig.rate, least=1)
    maxima.RATE.check(rate, source)
    latency = top.number("latency", usual_latency(rate), least=0)
    maxima.DELAY.check(latency * rate, f"{source}: 'latency'")
    stated = {*top.values, *top.section("command", None).values}
    rig = Rig(
        device=top.text("device", None),
        library=top.text("library", None),
        rate=rate,
        latency=latency,
        command=command,
        sensor=sensor,
        limits=Limits(**limits, capacitance=_capacitance(bounds, command), volts=bounds.interval("volts", None)),
        realtime=Realtime(
            priority=realtime.integer("priority", Realtime.priority, most=99),
            cpu=realtime.integer("cpu", None),
            spin=realtime.number("spin", Realtime.spin, least=0),
        ),
        options=top.plain_data("options"),
        placeholder=top.flag("placeholder", False),
        lock=top.flag("lock", Rig.lock),
        unstated=frozenset({"rate", "latency", "gain"} - stated),
    )
    for kind in KINDS:
        rig = kind.parsed(top, rig)
    return rig


def stored_rig(node: Node) -> Rig:
    """The rig in an artifact. Its `library` is not taken over: an artifact must never choose code to run."""
    return dataclasses.replace(parse_rig(node.json("rig"), node.source), library=None)


def _check_units(bounds: Fields, limits: Limits) -> None:
    """A limit in mA, per cent or ms would switch its guard off. Not for a stored rig, which must always open."""
    for key, (most, remedy) in _MOST_MEANT.items():
        if most < getattr(limits, key) < _OFF:
            bounds.reject(key, f"{remedy}, or {_OFF:g} to switch this guard off")
    for key in ("railed", "frozen", "unanswered", "hung"):
        if _LONG * getattr(Limits, key) <= (seconds := getattr(limits, key)) < _OFF:
            log.warning(
                "%s: 'limits.%s' is %g s, so that guard is as good as off; give it in s.", bounds.source, key, seconds
            )


def load_rig(name: PathLike) -> Rig:
    """Read a rig file, or the shipped one of that name."""
    from pfsm_cli.files.yaml_file import read_yaml

    path = find_input(name, "rigs")
    mapping = read_yaml(path)
    rig = parse_rig(mapping, path)
    _check_units(Fields(mapping, path, None).section("limits", None), rig.limits)
    return rig
