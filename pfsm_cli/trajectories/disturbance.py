"""Angular disturbances, for the simulator and for `compile --jitter`: trajectories at a rig's rate and in its unit."""

import logging
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from pfsm_cli import maxima, units
from pfsm_cli.arrays import Array
from pfsm_cli.errors import InputError
from pfsm_cli.files.artifact import artifact_kind
from pfsm_cli.files.paths import PathLike, find_input, is_yaml
from pfsm_cli.model.sampling import rate_ratio, resampled
from pfsm_cli.rig import RAIL_CODES, Rig
from pfsm_cli.runs.run import open_run
from pfsm_cli.runs.ticks import ticks_of
from pfsm_cli.trajectories.store import load_trajectory
from pfsm_cli.trajectories.trajectory import Trajectory

log = logging.getLogger(__name__)

_MOST_RAILED = 0.1  # of a record; with more of it at the end of the sensor's range, too little is known to bridge it


def _resampled(disturbance: Trajectory, rate: float) -> Trajectory:
    ratio = rate_ratio(disturbance.rate, rate)
    if ratio == 1:
        return replace(disturbance, rate=rate)

    whole_repeats = math.lcm(len(disturbance.table), ratio.denominator)  # these make a whole number of new samples
    rows = whole_repeats if disturbance.period else max(disturbance.samples, 2)
    maxima.SAMPLES.check(rows * max(float(ratio), 1), f"the disturbance '{disturbance.name}' at {rate:g} Hz")
    return replace(
        disturbance,
        table=resampled(disturbance.rows(0, rows), ratio, periodic=bool(disturbance.period)),
        samples=max(round(disturbance.samples * ratio), 1),
        rate=rate,
        period=disturbance.period and disturbance.period * float(ratio),
    )


def fitted_disturbance(disturbance: Trajectory, rig: Rig) -> Trajectory:
    """At the rig's rate and in its unit, with a column for each sensor."""
    name = f"the disturbance '{disturbance.name}'"
    if disturbance.is_voltage:
        raise InputError(f"{name} is open-loop voltage; give angles.")
    if disturbance.axes != rig.sensors:
        raise InputError(
            f"{name} has {disturbance.axes} axes, but the rig has {rig.sensors} sensors; make one that fits with "
            "`pfsm gentraj`, which can choose a file's columns."
        )
    factors = [units.factor(disturbance.unit, unit) for unit in rig.sensor_units]
    if None in factors:
        wanted = ", ".join(dict.fromkeys(rig.sensor_units))
        raise InputError(f"{name} is in {disturbance.unit}, but the mirror is in {wanted}; give one in {wanted}.")
    converted = replace(disturbance, table=disturbance.table * np.array(factors), unit=rig.sensor.unit)
    return _resampled(converted, rig.rate)


def continued(disturbance: Trajectory, start: float, duration: float) -> Trajectory:
    """The part from `start` s on, for `duration` s. A record that ends is played backwards, and so on, with no jump."""
    ticks = round(start * disturbance.rate) + np.arange(math.ceil(duration * disturbance.rate) + 1)
    table = disturbance.table if disturbance.period else np.vstack([disturbance.table, disturbance.table[::-1]])
    return replace(disturbance, table=table[ticks % len(table)], samples=len(ticks), period=None)


def warn_if_outlasted(disturbance: Trajectory, duration: float | None) -> None:
    """A record that ends is held at its last value, which would flatter any controller."""
    is_steady = len(disturbance.table) == 1 or disturbance.description.get("shape") == "step"
    outlasted = duration is None or duration > disturbance.duration + 1 / disturbance.rate
    if outlasted and not (disturbance.period or is_steady):
        log.warning(
            "the disturbance '%s' ends after %.4g s, and is then held still; shorten the run.",
            *(disturbance.name, disturbance.duration),
        )


def without_railed(record: Trajectory, rig: Rig, readings: Array | None = None) -> Trajectory:
    """With straight lines across the rows at which `readings`, or else the record, sit at an end of the sensor's range.

    Those are no measurements, and a few of them can outweigh all the rest. A record that passes the range is not
    that sensor's.
    """
    readings = record.table if readings is None else readings
    if readings.shape[1] != rig.sensors:
        return record
    past_rail = rig.past_rail(readings).max(axis=1)
    railed, seen = np.flatnonzero(past_rail >= 0), np.flatnonzero(past_rail < 0)
    if not len(railed) or past_rail.max() > 2 * RAIL_CODES:
        return record
    is_bridged = len(railed) <= _MOST_RAILED * len(readings)
    log.warning(
        "%s: %d readings in rows %d to %d sit at the end of the sensor's range%s; keep the beam on the sensor.",
        *(record.name, len(railed), railed[0] + 1, railed[-1] + 1, ", and are left out" * is_bridged),
    )
    if not is_bridged:
        return record
    rows = np.arange(len(readings))
    return replace(record, table=np.column_stack([np.interp(rows, seen, column) for column in record.table[seen].T]))


def _at_rest(path: Path) -> Trajectory:
    """The readings of a run in which the mirror stood still, less their mean."""
    with open_run(path) as run:
        maxima.SAMPLES.check(run.samples, path)
        if not run.samples or np.ptp(run.read("voltage"), axis=0).any():
            raise InputError(
                f"{path}: this run does not show a mirror at rest; record one with `pfsm gentraj hold --voltage`."
            )
        angles = ticks_of(run).interpolated(run.read("angle"))
    record = without_railed(Trajectory(path.stem, angles, len(angles), run.rig.rate, run.rig.sensor.unit), run.rig)
    return replace(record, table=record.table - record.table.mean(axis=0))


def load_disturbance(name: PathLike, *, rig: Rig | None = None) -> Trajectory:
    """A trajectory, a description by path or shipped name, a lab file, or a run at rest; fitted to `rig`."""
    rig, path = rig or Rig(), find_input(name, "trajectories")
    kind = artifact_kind(path)
    if kind == "run":
        disturbance = _at_rest(path)
    elif kind or is_yaml(path):
        disturbance = load_trajectory(path, rig=rig)
    else:
        from pfsm_cli.trajectories.tabulated import import_record

        disturbance = without_railed(import_record(path, rig), rig)
    return fitted_disturbance(disturbance, rig)
