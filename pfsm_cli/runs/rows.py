"""The row of floats that the loop records on each tick, and the datasets that it is split into."""

import itertools
from typing import NamedTuple

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.rig import Rig
from pfsm_cli.units import UNKNOWN

SCALARS = ("time", "timing/stamp", "timing/compute", "timing/io", "outcome", "state", "cause", "culprit")
PER_SENSOR = ("reference", "angle", "true_angle", "gain")
SIDE_INPUTS = ("intensity", "monitor")  # as the device gave them, NaN included
DATASETS = (*SCALARS, *PER_SENSOR, "voltage", *SIDE_INPUTS)


class Columns(NamedTuple):
    """Where each dataset starts in a row."""

    time: int
    stamp: int
    compute: int
    io: int
    outcome: int
    state: int
    cause: int
    culprit: int
    reference: int
    angle: int
    true_angle: int
    gain: int
    voltage: int
    intensity: int
    monitor: int


def _widths(rig: Rig) -> dict[str, int]:
    others = {"voltage": rig.actuators, "intensity": 1 if rig.sensor.intensity else 0, "monitor": rig.monitors}
    return dict.fromkeys(SCALARS, 1) | dict.fromkeys(PER_SENSOR, rig.sensors) | others


def columns_for(rig: Rig) -> Columns:
    *starts, _ = itertools.accumulate(_widths(rig).values(), initial=0)
    return Columns(*starts)


def row_width(rig: Rig) -> int:
    return sum(_widths(rig).values())


def row_shape(name: str, rig: Rig) -> tuple[int, ...]:
    """Of one tick's entry in a dataset."""
    return () if name in SCALARS else (_widths(rig)[name],)


def split_rows(rows: Array, rig: Rig) -> dict[str, Array]:
    """Views of `rows`, by dataset name."""
    return {
        name: rows[:, start] if name in SCALARS else rows[:, start : start + width]
        for (name, width), start in zip(_widths(rig).items(), columns_for(rig), strict=True)
    }


def dataset_names(rig: Rig, closed_loop: bool, simulated: bool) -> list[str]:
    absent = ["cause", "culprit"]  # these are kept in the events
    absent += ["timing", *SIDE_INPUTS] if simulated else ["true_angle"]
    if not closed_loop:
        absent += ["reference", "gain"]
    return [name for name, width in _widths(rig).items() if width and name.split("/")[0] not in absent]


def channel_names(name: str, rig: Rig) -> list[str]:
    """Of a dataset's columns, as `show` lists them and `identify` takes them."""
    if name in SIDE_INPUTS:
        return rig.input_names[rig.inputs.intensity if name == "intensity" else rig.inputs.monitors]
    return [f"{name}_{axis}" for axis in axis_names(_widths(rig)[name])]


def channel_units(name: str, rig: Rig) -> tuple[str, ...]:
    if name == "intensity" and rig.sensor.pixels:
        return (UNKNOWN,)
    return rig.sensor_units if name in PER_SENSOR else ("V",) * _widths(rig)[name]
