"""Builds a trajectory from settings, whether they came as flags, keywords or YAML."""

from typing import Any

import numpy as np

from pfsm_cli import limits, units
from pfsm_cli.arrays import Array
from pfsm_cli.files.fields import Fields
from pfsm_cli.rig import Rig
from pfsm_cli.trajectories import excitation
from pfsm_cli.trajectories.trajectory import Trajectory
from pfsm_cli.trajectories.waveforms import WAVEFORMS, Canvas

SHAPES = {**WAVEFORMS, "excite": (excitation.excite, ["seed"])}
_COMMON = ["shape", "name", "amp", "offset", "duration", "rate", "axes", "unit", "voltage"]
_USUAL_DURATION = 0.3  # s, as in the paper's experiments
_USUAL_SHARE = 0.8  # of the sensor's half range: the paper's 0.8 mrad


def sample_rate_of(fields: Fields, rig: Rig) -> float:
    rate = fields.number("rate", rig.rate, above=0)
    limits.RATE.check(rate, fields.source)
    return float(rate)


def sample_count(fields: Fields, rate: float, default: float) -> int:
    count = fields.number("duration", default, least=1 / rate) * rate
    limits.SAMPLES.check(count, f"{fields.source}: 'duration'")
    return max(round(count), 1)


def unit_of(fields: Fields, rig: Rig, is_voltage: bool) -> str:
    unit = units.canonical(fields.text("unit", "V" if is_voltage else rig.sensor.unit))
    if is_voltage and unit != "V":
        fields.reject("unit", "a voltage trajectory is in V: leave it out")
    return unit


def from_fields(fields: Fields, rig: Rig) -> Trajectory:
    """`rig` gives the defaults: rate, axes, unit, centre and amplitude."""
    shape = fields.text("shape", choices=list(SHAPES))
    draw, own_keys = SHAPES[shape]
    fields.allow([*_COMMON, *own_keys])
    rate, axes = sample_rate_of(fields, rig), fields.integer("axes", rig.axes, least=1, most=limits.AXES.most)
    is_voltage = shape == "excite" or fields.flag("voltage", False)
    centre: Array | float
    if is_voltage:
        centre, room = rig.neutral_voltage, np.abs(np.subtract(rig.voltage_range, rig.neutral_voltage)).min()
        usual = room * (excitation.USUAL_SHARE if shape == "excite" else 0.2)
    else:
        centre, usual = np.resize(rig.angle_range.mean(axis=0), axes), _USUAL_SHARE * rig.half_range.min()
    duration = excitation.USUAL_SAMPLES / rate if shape == "excite" else _USUAL_DURATION
    samples = sample_count(fields, rate, duration)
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
        unit=unit_of(fields, rig, is_voltage),
        is_voltage=is_voltage,
        period=drawn.period,
        description=fields.values,
    )


def make_trajectory(shape: str, *, rig: Rig | None = None, **settings: Any) -> Trajectory:
    """A trajectory from the settings of `pfsm gentraj`, as in `make_trajectory("sine", freq=50, amp=0.8)`."""
    return from_fields(Fields({"shape": shape, **settings}, shape, None), rig or Rig())
