"""Another controller's log, from any lab file, as a run that has only a reference and readings."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pfsm_cli import maxima, units
from pfsm_cli.arrays import Array
from pfsm_cli.errors import InputError
from pfsm_cli.files.fields import Fields
from pfsm_cli.files.tables.table import NO_READING, Column, Table
from pfsm_cli.rig import Rig, Sensor
from pfsm_cli.runs.outcomes import BLOCKED, FREE
from pfsm_cli.runs.run import Run


class LogColumns(NamedTuple):
    """How to read a log: the flags of `pfsm report`. Columns are names, or numbers from 1."""

    references: Sequence[str] = ()
    outputs: Sequence[str] = ()
    unit: str | None = None
    rate: float | None = None  # Hz
    rows: tuple[int | None, int | None] | None = None
    sheet: str | None = None


def _chosen(table: Table, given: LogColumns) -> tuple[list[Column], list[Column]]:
    references, outputs = ([table.column(choice) for choice in each] for each in (given.references, given.outputs))
    if not outputs or len(references) != len(outputs):
        raise InputError(f"{table.path}: each axis needs one --reference and one --output; {table.listing()}.")
    if {column.number for column in references} & {column.number for column in outputs}:
        raise InputError(f"{table.path}: a column is both --reference and --output; {table.listing()}.")
    maxima.AXES.check(len(outputs), table.path)
    return references, outputs


def _common_unit(table: Table, columns: list[Column], given: str | None) -> str:
    """Errors are summed over the axes, so all columns must convert to one unit. One that states none is in it."""
    stated = [column.stated_unit for column in columns if column.stated_unit != units.UNKNOWN]
    unit = units.canonical(given) if given else next(iter(stated), units.UNKNOWN)
    for column in columns:
        if units.factor(column.stated_unit, unit) is None:
            raise InputError(
                f"{table.path}: '{column.label}' is in {column.stated_unit}, which cannot be compared with {unit}; "
                "give columns of one kind."
            )
    return unit


def _readings(columns: list[Column], span: slice, unit: str) -> tuple[Array, Array]:
    """As in a run, a row with no reading repeats the last one. Returns them, and which rows have their own."""
    readings = np.column_stack([column.values[span] for column in columns])
    is_read = (np.abs(readings) < NO_READING).all(axis=1)
    last_read = np.maximum.accumulate(np.where(is_read, np.arange(len(readings)), is_read.argmax()))
    scales = [units.factor(column.unit, unit) or 1.0 for column in columns]
    return readings[last_read] * scales, is_read


def load_log(path: Path, given: LogColumns) -> Run:
    from pfsm_cli.files.tables.reader import read_table
    from pfsm_cli.files.tables.timebase import sample_rate

    table = read_table(path, given.sheet, [*given.references, *given.outputs])
    references, outputs = _chosen(table, given)
    span = table.span(given.rows)
    stated_rate = Fields({"rate": given.rate}, "--rate", None).number("rate", None, above=1e-9, most=1e12)
    rate = sample_rate(table, span, stated_rate)
    if rate is None:
        raise InputError(f"{path}: it has no time column and states no rate; give --rate in Hz.")
    unit = _common_unit(table, outputs + references, given.unit)
    reference = table.values_in(unit, references, span)
    angle, is_read = _readings(outputs, span, unit)
    if not is_read.any():
        raise InputError(f"{path}: no row has a number in each --output; {table.listing()}.")

    reach = float(np.abs([reference, angle]).max()) or 1.0  # stands in for the sensor's range
    sensor = Sensor(tuple(range(len(outputs))), angles=((-reach, reach),) * len(outputs), unit=unit)
    changes = np.diff(reference, axis=0).any(axis=1).sum()
    setup = {
        "log": {"reference": [each.label for each in references], "output": [each.label for each in outputs]},
        "controller": "log",
        "trajectory": ", ".join(column.label for column in references),
        "shape": {"shape": "step"} if changes == 1 else None,
    }
    time, outcome = np.arange(len(angle)) / rate, np.where(is_read, FREE, BLOCKED)
    data = {"time": time, "reference": reference, "angle": angle, "outcome": outcome}
    return Run(str(path), Rig(rate=rate, sensor=sensor), data, setup=setup)
