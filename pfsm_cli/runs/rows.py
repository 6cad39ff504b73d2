"""The row of floats that the loop records on each tick, and the datasets that it is split into."""

from typing import NamedTuple

from pfsm_cli.arrays import Array
from pfsm_cli.rig import Rig

SCALARS = ("time", "timing/stamp", "timing/compute", "timing/io", "outcome", "state", "cause", "culprit")
PER_SENSOR = ("reference", "angle", "true_angle", "gain")
DATASETS = (*SCALARS, *PER_SENSOR, "voltage")


class Columns(NamedTuple):
    """Where each dataset starts in a row. The voltages come last, one per actuator."""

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


def columns_for(sensors: int) -> Columns:
    scalars = range(len(SCALARS))
    signals = (len(SCALARS) + index * sensors for index in range(len(PER_SENSOR) + 1))
    return Columns(*scalars, *signals)


def row_width(rig: Rig) -> int:
    return columns_for(rig.sensors).voltage + rig.actuators


def row_shape(name: str, rig: Rig) -> tuple[int, ...]:
    """Of one tick's entry in a dataset."""
    if name in SCALARS:
        return ()
    return (rig.sensors,) if name in PER_SENSOR else (rig.actuators,)


def split_rows(rows: Array, sensors: int) -> dict[str, Array]:
    """Views of `rows`, by dataset name."""
    starts = columns_for(sensors)
    ends = (*starts[1:], rows.shape[1])
    return {
        name: rows[:, start] if name in SCALARS else rows[:, start:end]
        for name, start, end in zip(DATASETS, starts, ends, strict=True)
    }


def dataset_names(closed_loop: bool, simulated: bool) -> list[str]:
    absent = ["cause", "culprit", "timing" if simulated else "true_angle"]  # the first two are kept in the events
    if not closed_loop:
        absent += ["reference", "gain"]
    return [name for name in DATASETS if name.split("/")[0] not in absent]
