"""All that a tick takes and gives, as one array with named parts. It is also the row that a run records."""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.inputs import KINDS
from pfsm_cli.rig import Rig

TIMING = ("timing/stamp", "timing/compute", "timing/io")
SCALARS = ("time", *TIMING, "outcome", "state", "cause", "culprit")
PER_SENSOR = ("reference", "angle", "true_angle", "gain")
SIDE_INPUTS = tuple(kind.name for kind in KINDS if kind.is_recorded)  # as the device gave them, NaN included
DATASETS = (*SCALARS, *PER_SENSOR, "voltage", *SIDE_INPUTS)


class Signal(NamedTuple):
    place: slice  # in the row
    labels: list[str]  # of its columns, as `show` lists them and `identify` takes them
    units: tuple[str, ...]


def layout(rig: Rig) -> dict[str, Signal]:
    """The device's inputs come last, in its order. A kind that the rig lacks has no columns.

    `reading` is this tick's, whether or not it can be true, and `angle` the last that could be.
    """
    units: dict[str, tuple[str, ...]] = dict.fromkeys(SCALARS, ("s",))
    units |= dict.fromkeys((*PER_SENSOR, "reading"), rig.sensor_units)
    units |= dict.fromkeys(("voltage", "command"), ("V",) * rig.actuators)  # the piezo's, and the card's
    columns = {name: ([f"{name}_{axis}" for axis in axis_names(len(each))], each) for name, each in units.items()}
    columns |= {name: (wires.labels, (wires.unit,) * len(wires.labels)) for name, wires in rig.wiring.items()}
    signals, start = {}, 0
    for name, (labels, each) in columns.items():
        signals[name] = Signal(slice(start, start + len(each)), labels, each)
        start += len(each)
    return signals


def row_width(rig: Rig) -> int:
    return sum(len(signal.units) for signal in layout(rig).values())


class Signals(dict[str, Array]):
    """Views of one `row`, by name. `inputs` is all that a device reads."""

    def __init__(self, rig: Rig, row: Array | None = None) -> None:
        self.row = np.zeros(row_width(rig)) if row is None else row
        self.inputs = self.row[-len(rig.input_channels) :]
        super().__init__({name: self.row[signal.place] for name, signal in layout(rig).items()})


def split_rows(rows: Array, rig: Rig) -> dict[str, Array]:
    """Views of many rows, by name."""
    return {name: rows[:, place.start if name in SCALARS else place] for name, (place, *_) in layout(rig).items()}


def row_shape(name: str, rig: Rig) -> tuple[int, ...]:
    """Of one tick's entry in a dataset."""
    return () if name in SCALARS else (len(channel_units(name, rig)),)


def dataset_names(rig: Rig, closed_loop: bool, simulated: bool) -> list[str]:
    absent = ["cause", "culprit"]  # these are kept in the events
    absent += [*TIMING, *SIDE_INPUTS] if simulated else ["true_angle"]
    if not closed_loop:
        absent += ["reference", "gain"]
    return [name for name, signal in layout(rig).items() if signal.units and name in DATASETS and name not in absent]


def channel_names(name: str, rig: Rig) -> list[str]:
    return layout(rig)[name].labels


def channel_units(name: str, rig: Rig) -> tuple[str, ...]:
    return layout(rig)[name].units
