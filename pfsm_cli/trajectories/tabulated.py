"""Builds a trajectory from a user's table of points."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from pfsm_cli import maxima, units
from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.errors import FlagRemedy, InputError
from pfsm_cli.files.fields import Fields
from pfsm_cli.files.paths import PathLike
from pfsm_cli.files.tables.reader import read_table
from pfsm_cli.files.tables.table import Column, Table, in_axis_order
from pfsm_cli.files.tables.timebase import sample_rate, seconds, warn_if_seconds_are_doubtful
from pfsm_cli.rig import Rig
from pfsm_cli.trajectories.generate import sample_count, sample_rate_of, unit_of, warn_if_far_outside
from pfsm_cli.trajectories.trajectory import Trajectory

log = logging.getLogger(__name__)

_MOST_LOST = 0.2  # of the table's rms motion, before resampling is said to change it


def _axes(table: Table, given: Sequence[str | int], unit: str) -> list[Column]:
    """The columns that are `given`, or else all."""
    columns = [table.column(choice) for choice in given] or in_axis_order(table.channels)
    maxima.AXES.check(len(columns), table.path)
    for column in columns:
        if units.factor(column.unit, unit) is None:
            flag = "--voltage" if units.factor(column.unit, "V") else f"--unit {column.unit}"
            raise InputError(
                f"{table.path}: '{column.label}' is in {column.unit}, not {unit}",
                f"give `pfsm gentraj` {flag}",
                FlagRemedy("choose another with", "--column"),
            )
    if not given:
        pairs = zip(columns, axis_names(len(columns)), strict=True)
        taken = ", ".join(f"'{column.label}' as {axis}" for column, axis in pairs)
        if table.ignored:
            log.warning("%s: taking %s, and leaving out %s.", table.path, taken, ", ".join(table.ignored[:10]))
        else:
            log.info("%s: taking %s.", table.path, taken)
    return columns


def _times(table: Table) -> Array | None:
    """In s; None if each row is a tick."""
    if not table.time:
        return np.arange(table.samples) / table.stated_rate if table.stated_rate else None
    times = seconds(table, table.span(None))
    if (np.diff(times) <= 0).any():
        row = int(np.argmax(np.diff(times) <= 0)) + 1
        raise InputError(f"{table.path}: time does not advance at {table.place(row)}; put the rows in order.")
    if len(times) > 1:
        warn_if_seconds_are_doubtful(table, (len(times) - 1) / (times[-1] - times[0]))
    return times


def _interpolated(at: Array, times: Array, points: Array) -> Array:
    return np.column_stack([np.interp(at, times, column) for column in points.T])


def _resampled(table: Table, times: Array, points: Array, rate: float) -> Array:
    count = (times[-1] - times[0]) * rate + 1
    maxima.SAMPLES.check(count, table.path)
    ticks = times[0] + np.arange(int(count + 1e-3)) / rate
    resampled = _interpolated(ticks, times, points)
    if np.std(_interpolated(times, ticks, resampled) - points) > _MOST_LOST * np.std(points - points.mean(axis=0)):
        log.warning("%s: it moves too fast for %g Hz, so the trajectory differs from it; smooth it.", table.path, rate)
    return resampled


def import_trajectory(
    name: PathLike,
    *,
    rig: Rig | None = None,
    columns: Sequence[str | int] = (),
    sheet: str | None = None,
    **settings: Any,
) -> Trajectory:
    """A user's table: one of `columns` per axis, or else all. It is interpolated, unless it says nothing of time."""
    return _from_table(read_table(name, sheet, columns), rig or Rig(), columns, settings)


def import_record(name: PathLike, rig: Rig) -> Trajectory:
    """A measured table at its own rate, so that nothing is lost to interpolation unless its steps are uneven."""
    table = read_table(name)
    try:
        rate = sample_rate(table, table.span(None))
    except InputError:
        times = _times(table)
        if times is None or len(times) < 2:
            raise
        return _from_table(table, rig, (), {"rate": min(1 / np.median(np.diff(times)), maxima.RATE.most)})
    if rate is None:
        log.warning(
            "%s: it has no time base, so each row is taken as a tick at %g Hz; if that is wrong, "
            "`pfsm gentraj FILE --rate HZ --unit UNIT` makes a trajectory of it.",
            *(table.path, rig.rate),
        )
    unit = rig.sensor.unit
    points = table.values_in(unit, _axes(table, (), unit), table.span(None))
    record = Trajectory(table.path.stem, points, len(points), rate or rig.rate, unit)
    warn_if_far_outside(record, rig)
    return record


def _from_table(table: Table, rig: Rig, columns: Sequence[str | int], settings: dict[str, Any]) -> Trajectory:
    fields = Fields(settings, table.path, ["name", "offset", "duration", "rate", "unit", "voltage"])
    rate = sample_rate_of(fields, rig)
    is_voltage = fields.flag("voltage", False)
    unit = unit_of(fields, rig, is_voltage)
    points = table.values_in(unit, _axes(table, columns, unit), table.span(None))
    times = _times(table)
    if times is not None:
        points = _resampled(table, times, points, rate)
    samples = sample_count(fields, rate, len(points) / rate)
    trajectory = Trajectory(
        name=fields.text("name", table.path.stem),
        table=points[:samples] + fields.per_axis("offset", points.shape[1], 0.0),
        samples=samples,
        rate=rate,
        unit=unit,
        is_voltage=is_voltage,
        description={"file": table.path.name, **fields.values},
    )
    warn_if_far_outside(trajectory, rig)
    return trajectory
