"""Builds a trajectory from settings, whether they came as flags, keywords or YAML."""

from pathlib import Path
from typing import Any

import numpy as np

from pfsm_cli import limits, units
from pfsm_cli.arrays import Array
from pfsm_cli.errors import InputError
from pfsm_cli.files.fields import Fields
from pfsm_cli.files.paths import PathLike
from pfsm_cli.files.tables.reader import read_table
from pfsm_cli.files.tables.timebase import seconds
from pfsm_cli.rig import Rig
from pfsm_cli.trajectories import excitation
from pfsm_cli.trajectories.trajectory import Trajectory
from pfsm_cli.trajectories.waveforms import WAVEFORMS, Canvas

SHAPES = {**WAVEFORMS, "excite": (excitation.excite, ["seed"])}
_COMMON = ["shape", "name", "amp", "offset", "duration", "rate", "axes", "unit", "voltage"]
_USUAL_DURATION = 0.3  # s, as in the paper's experiments
_USUAL_SHARE = 0.8  # of the sensor's half range: the paper's 0.8 mrad


def _rate(fields: Fields, rig: Rig) -> float:
    rate = fields.number("rate", rig.rate, above=0)
    limits.RATE.check(rate, fields.source)
    return float(rate)


def _sample_count(fields: Fields, rate: float, default: float) -> int:
    count = fields.number("duration", default, least=1 / rate) * rate
    limits.SAMPLES.check(count, f"{fields.source}: 'duration'")
    return max(round(count), 1)


def _unit(fields: Fields, rig: Rig, is_voltage: bool) -> str:
    unit = units.canonical(fields.text("unit", "V" if is_voltage else rig.sensor.unit))
    if is_voltage and unit != "V":
        fields.reject("unit", "a voltage trajectory is in V: leave it out")
    return unit


def from_fields(fields: Fields, rig: Rig) -> Trajectory:
    """`rig` gives the defaults: rate, axes, unit, centre and amplitude."""
    shape = fields.text("shape", choices=list(SHAPES))
    draw, own_keys = SHAPES[shape]
    fields.allow([*_COMMON, *own_keys])
    rate, axes = _rate(fields, rig), fields.integer("axes", rig.axes, least=1, most=limits.AXES.most)
    is_voltage = shape == "excite" or fields.flag("voltage", False)
    centre: Array | float
    if is_voltage:
        centre, room = rig.neutral_voltage, np.abs(np.subtract(rig.voltage_range, rig.neutral_voltage)).min()
        usual = room * (excitation.USUAL_SHARE if shape == "excite" else 0.2)
    else:
        centre, usual = np.resize(rig.angle_range.mean(axis=0), axes), _USUAL_SHARE * rig.half_range.min()
    duration = excitation.USUAL_SAMPLES / rate if shape == "excite" else _USUAL_DURATION
    samples = _sample_count(fields, rate, duration)
    limits.DATA_VALUES.check(samples * axes, fields.source)
    amplitude = fields.per_axis("amp", axes, usual)
    if (amplitude < 0).any() and shape != "step":
        fields.reject("amp", "give no negative amplitude; a phase of 180 turns a wave over")
    drawn = draw(fields, Canvas(axes, samples, rate))
    if "duration" not in fields and drawn.period:
        samples = max(samples, round(3 * drawn.period))
    frequency = ",".join(f"{value:g}" for value in fields.array("freq", (None,), []))
    ramp = f" ramp {fields.text('ramp', 'x')}" if shape == "composite" else ""
    return Trajectory(
        name=fields.text("name", (f"{shape} {frequency} Hz" if frequency else shape) + ramp),
        table=fields.per_axis("offset", axes, centre) + amplitude * drawn.table,
        samples=samples,
        rate=rate,
        unit=_unit(fields, rig, is_voltage),
        is_voltage=is_voltage,
        period=drawn.period,
        description=fields.values,
    )


def make_trajectory(shape: str, *, rig: Rig | None = None, **settings: Any) -> Trajectory:
    """A trajectory from the settings of `pfsm gentraj`, as in `make_trajectory("sine", freq=50, amp=0.8)`."""
    return from_fields(Fields({"shape": shape, **settings}, shape, None), rig or Rig())


def _resampled(path: Path, times: Array, points: Array, rate: float) -> Array:
    count = (times[-1] - times[0]) * rate + 1
    limits.SAMPLES.check(count, path)
    ticks = times[0] + np.arange(int(count + 1e-3)) / rate
    return np.column_stack([np.interp(ticks, times, column) for column in points.T])


def import_trajectory(name: PathLike, *, rig: Rig | None = None, **settings: Any) -> Trajectory:
    """A user's table: one column per axis. With a time column it is interpolated; without, each row is a tick."""
    rig, table = rig or Rig(), read_table(name)
    fields = Fields(settings, table.path, ["name", "offset", "duration", "rate", "unit", "voltage"])
    limits.AXES.check(len(table.channels), table.path)
    rate, is_voltage = _rate(fields, rig), fields.flag("voltage", False)
    unit, everything = _unit(fields, rig, is_voltage), slice(0, table.samples)
    points = table.values(table.channels, everything)
    for axis, column in enumerate(table.channels):
        have, want = units.microradians_per(column.unit), units.microradians_per(unit)
        if have and want:
            points[:, axis] *= have / want
        elif not units.agree(column.unit, unit):
            remedy = "add --voltage" if column.unit == "V" else f"give --unit {column.unit}"
            raise InputError(f"{table.path}: '{column.label}' is in {column.unit}, not {unit}; {remedy}.")
    if table.time:
        times = seconds(table, everything)
        if (np.diff(times) <= 0).any():
            row = int(np.argmax(np.diff(times) <= 0)) + 1
            raise InputError(f"{table.path}: time does not advance at {table.place(row)}; put the rows in order.")
        points = _resampled(table.path, times, points, rate)
    elif table.stated_rate:
        points = _resampled(table.path, np.arange(len(points)) / table.stated_rate, points, rate)
    samples = _sample_count(fields, rate, len(points) / rate)
    return Trajectory(
        name=fields.text("name", table.path.stem),
        table=points[:samples] + fields.per_axis("offset", points.shape[1], 0.0),
        samples=samples,
        rate=rate,
        unit=unit,
        is_voltage=is_voltage,
        description={"file": table.path.name, **fields.values},
    )
