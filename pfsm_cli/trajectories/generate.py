"""Builds a trajectory from settings, whether they came as flags, keywords or YAML."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pfsm_cli import maxima, units
from pfsm_cli.files.fields import Fields
from pfsm_cli.model.mirror import same_rate
from pfsm_cli.rig import Rig
from pfsm_cli.trajectories import excitation, random_shapes, waveforms
from pfsm_cli.trajectories.trajectory import Trajectory
from pfsm_cli.trajectories.waveforms import Canvas, Drawn

log = logging.getLogger(__name__)


class Shape(NamedTuple):
    draw: Callable[[Fields, Canvas], Drawn]
    keys: list[str]  # the settings that it takes beyond those common to all
    usual_share: float = 0.8  # of the sensor's half range: the paper's 0.8 mrad
    usual_duration: float = 0.3  # s, as in the paper's experiments
    least_periods: int = 3  # unless a duration is given


SHAPES = {
    "hold": Shape(waveforms.hold, []),
    "step": Shape(waveforms.step, ["at"]),
    "sine": Shape(waveforms.sine, ["freq", "phase"]),
    "triangle": Shape(waveforms.triangle, ["freq", "phase"]),
    "composite": Shape(waveforms.composite, ["freq", "phase", "ramp"]),
    "circle": Shape(waveforms.circle, ["freq", "phase"]),
    "lissajous": Shape(waveforms.lissajous, ["freq", "phase"]),
    "raster": Shape(waveforms.raster, ["freq", "phase", "lines"]),
    "spiral": Shape(waveforms.spiral, ["freq", "phase", "turns"]),
    "chirp": Shape(waveforms.chirp, ["freq", "phase", "to"]),
    "multisine": Shape(random_shapes.multisine, ["freq", "to", "seed"], usual_share=0.2, usual_duration=4),
    "jitter": Shape(
        random_shapes.jitter,
        ["freq", "corner", "line_share", "seed"],
        usual_share=0.06,
        usual_duration=10,
        least_periods=1,
    ),
    "excite": Shape(excitation.excite, ["seed"]),
}
_COMMON = ["shape", "name", "amp", "offset", "duration", "rate", "axes", "unit", "voltage"]
_USUAL_VOLTAGE_SHARE = 0.2  # of the way from neutral to the nearer limit
_FAR_OUTSIDE = 2  # half ranges from the centre; nearer than that, `run` still says that it will be limited


def sample_rate_of(fields: Fields, rig: Rig) -> float:
    rate = fields.number("rate", rig.rate, above=0)
    maxima.RATE.check(rate, fields.source)
    return float(rate)


def sample_count(fields: Fields, rate: float, default: float) -> int:
    count = fields.number("duration", default, least=1 / rate) * rate
    maxima.SAMPLES.check(count, f"{fields.source}: 'duration'")
    return max(round(count), 1)


def unit_of(fields: Fields, rig: Rig, is_voltage: bool) -> str:
    unit = units.canonical(fields.text("unit", "V" if is_voltage else rig.sensor.unit))
    if is_voltage and unit != "V":
        fields.reject("unit", "a voltage trajectory is in V: leave it out")
    return unit


def far_outside(trajectory: Trajectory, rig: Rig, times: float) -> str | None:
    """What to say if it goes past so many times the rig's range: a wrong unit is likelier than a wish."""
    unit = "V" if trajectory.is_voltage else rig.sensor.unit
    factor = units.factor(trajectory.unit, unit)
    if factor is None:  # meant for another rig
        return None
    ends = np.array(rig.voltage_range)[:, None] if trajectory.is_voltage else rig.angle_range
    low, high = (np.resize(end, trajectory.axes) for end in ends)
    extremes = factor * np.array([trajectory.table.min(axis=0), trajectory.table.max(axis=0)])
    half_ranges = np.abs(2 * extremes - low - high) / (high - low)
    side, axis = np.unravel_index(half_ranges.argmax(), half_ranges.shape)
    if half_ranges[side, axis] <= times:
        return None
    return (
        f"the trajectory '{trajectory.name}' reaches {extremes[side, axis]:.4g} {unit}, far outside the rig's "
        f"{low[axis]:.4g} to {high[axis]:.4g}; check its unit, or the rig."
    )


def warn_if_far_outside(trajectory: Trajectory, rig: Rig) -> None:
    if problem := far_outside(trajectory, rig, _FAR_OUTSIDE):
        log.warning("%s", problem)


def _usual_amplitude(shape: str, rig: Rig, is_voltage: bool) -> float:
    if not is_voltage:
        return float(SHAPES[shape].usual_share * rig.half_range.min())
    low, high = rig.voltage_range
    room = min(rig.neutral_voltage - low, high - rig.neutral_voltage)
    if shape == "excite":
        return room * excitation.USUAL_SHARE
    return room * min(_USUAL_VOLTAGE_SHARE, SHAPES[shape].usual_share)


def _usual_name(shape: str, fields: Fields) -> str:
    name = shape
    if frequencies := ",".join(f"{value:g}" for value in fields.array("freq", (None,), [])):
        name += f" {frequencies} Hz"
    if shape == "composite":
        name += f" ramp {fields.text('ramp', 'x')}"
    return name


def _drawn(fields: Fields, rig: Rig) -> Trajectory:
    name = fields.text("shape", choices=list(SHAPES))
    shape = SHAPES[name]
    fields.allow([*_COMMON, *shape.keys])
    rate = sample_rate_of(fields, rig)
    is_voltage = name == "excite" or fields.flag("voltage", False)
    unit = unit_of(fields, rig, is_voltage)
    axes = fields.integer("axes", rig.actuators if is_voltage else rig.sensors, least=1, most=maxima.AXES.most)
    samples = sample_count(fields, rate, excitation.usual_duration(rate) if name == "excite" else shape.usual_duration)
    maxima.DATA_VALUES.check(samples * axes, fields.source)

    centre = rig.neutral_voltage if is_voltage else np.resize(rig.angle_range.mean(axis=0), axes)
    offset = fields.per_axis("offset", axes, centre)
    amplitude = fields.per_axis("amp", axes, _usual_amplitude(name, rig, is_voltage))
    if (amplitude < 0).any() and name != "step":
        fields.reject("amp", "give no negative amplitude; a phase of 180 turns a wave over")
    drawn = shape.draw(fields, Canvas(axes, samples, rate))
    if "duration" not in fields and drawn.period:
        samples = max(samples, round(shape.least_periods * drawn.period))
    filled_in = {"axes": axes, "unit": unit, "offset": offset.tolist(), "duration": samples / rate}
    if name != "hold":
        filled_in["amp"] = amplitude.tolist()
    return Trajectory(
        name=fields.text("name", _usual_name(name, fields)),
        table=offset + amplitude * drawn.table,
        samples=samples,
        rate=rate,
        unit=unit,
        is_voltage=is_voltage,
        period=drawn.period,
        description=fields.values,
        recipe=None if "rate" in fields else filled_in | fields.values,
    )


def from_fields(fields: Fields, rig: Rig) -> Trajectory:
    """`rig` gives the defaults: rate, unit, centre, amplitude, and a column for each actuator or for each sensor."""
    trajectory = _drawn(fields, rig)
    warn_if_far_outside(trajectory, rig)
    return trajectory


def made_again(trajectory: Trajectory, rate: float) -> Trajectory:
    """At `rate`, if it is a shape with no stated rate, whose samples nobody has edited. Any other is left as it is."""
    recipe = trajectory.recipe
    if recipe is None or same_rate(trajectory.rate, rate):
        return trajectory

    def at(rate: float) -> Trajectory:
        return _drawn(Fields(recipe | {"rate": rate}, f"the trajectory '{trajectory.name}'", None), Rig())

    before = at(trajectory.rate)
    if before.table.shape != trajectory.table.shape or not np.allclose(before.table, trajectory.table):
        return trajectory
    samples = max(round(trajectory.duration * rate), 1)
    return replace(at(rate), name=trajectory.name, samples=samples, description=trajectory.description, recipe=recipe)


def make_trajectory(shape: str, *, rig: Rig | None = None, **settings: Any) -> Trajectory:
    """A trajectory from the settings of `pfsm gentraj`, as in `make_trajectory("sine", freq=50, amp=0.8)`."""
    return from_fields(Fields({"shape": shape, **settings}, shape, None), rig or Rig())
