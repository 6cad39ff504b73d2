"""One measurement as the fit needs it, from a run or from a lab file."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pfsm_cli import maxima, units
from pfsm_cli.arrays import Array
from pfsm_cli.errors import InputError
from pfsm_cli.files.artifact import artifact_kind
from pfsm_cli.files.fields import Fields
from pfsm_cli.files.paths import PathLike, find_input
from pfsm_cli.files.tables.reader import read_table
from pfsm_cli.files.tables.table import NO_READING, Column, Table, in_axis_order, refuse_sheet
from pfsm_cli.files.tables.timebase import sample_rate
from pfsm_cli.identification.feedback import is_followed
from pfsm_cli.rig import Rig
from pfsm_cli.runs.outcomes import BLOCKED
from pfsm_cli.runs.run import open_run
from pfsm_cli.runs.signals import SIDE_INPUTS, channel_names, channel_units
from pfsm_cli.runs.states import HELD

log = logging.getLogger(__name__)

_SUFFIX = r"(?:[ _\[-]*(?:[xyz\d]+|axis\d+)\]?)?"
_INPUT_NAME = re.compile(rf"(?:.*/)?(?:u|v|in|vin|input|volts?|voltage|cmd|command|drive){_SUFFIX}")
_OUTPUT_NAME = re.compile(rf"(?:.*/)?(?:y|out|output|angle|theta|tilt|pos|position|disp|displacement|sensor){_SUFFIX}")
_REFERENCE_NAME = re.compile(rf"(?:.*/)?(?:r|ref|reference|set[ _-]?point|target){_SUFFIX}")
_CLIPPED_SHARE = 0.005  # of the readings on one extreme value, from which that value is a rail


@dataclass(frozen=True, eq=False)
class Record:
    """Evenly sampled `inputs` in V and `outputs`, each of shape (samples, channels), at `rate` Hz.

    An output of NaN is a reading that was lost.
    """

    inputs: Array
    outputs: Array
    rate: float
    name: str = "record"
    output_units: tuple[str, ...] = ()
    usable: Array | None = None  # per sample; False where a reading is clipped, or was missed or blocked
    rig: Rig | None = None
    reference: Array | None = None  # (samples, channels): what the loop followed, if one was closed
    intensity: Array | None = None  # per sample, as a run's rig has read it


class _Opened(NamedTuple):
    table: Table
    rig: Rig | None = None  # this and the rest are of a run
    has_reading: Array | None = None  # per row; not at a missed tick, nor with a blocked beam
    reference: Array | None = None


def _opened_run(path: Path) -> _Opened:
    """A run on an even time base: through a missed tick the voltage was held, and there is no reading."""
    with open_run(path) as run:
        run.check_whole()
        maxima.SAMPLES.check(run.samples, path)
        if not run.samples:
            raise InputError(f"{path}: the run has no samples ({run.reason or run.status}); record it again.")
        rig, ticks = run.rig, np.round(run.read("time") * run.rig.rate)
        if (np.diff(ticks) <= 0).any():
            raise InputError(f"{path}: '/time' does not advance; the file is damaged or was edited.")
        maxima.SAMPLES.check(ticks[-1] - ticks[0], path)
        even = np.arange(ticks[0], ticks[-1] + 1)
        latest = np.searchsorted(ticks, even, side="right") - 1
        has_reading = (ticks[latest] == even) & (run.read("outcome")[latest] != BLOCKED)
        if "state" in run.data:  # the operator may have been moving the beam
            has_reading &= run.read("state")[latest] != HELD
        signals = {name: run.read(name)[latest] for name in ("voltage", "angle", *SIDE_INPUTS) if name in run.data}
        reference = run.read("reference")[latest] if "reference" in run.data else None
        if run.status != "complete":
            log.warning("%s: this run is not complete (%s); using what it has.", path, run.reason or run.status)
    columns: list[Column] = []
    for signal, values in signals.items():
        for name, unit, column in zip(channel_names(signal, rig), channel_units(signal, rig), values.T, strict=True):
            columns.append(Column(len(columns) + 1, name, column, unit))
    return _Opened(Table(path, columns, stated_rate=rig.rate), rig, has_reading, reference)


def _choose(table: Table, given: Sequence[str | int], pattern: re.Pattern[str], flag: str) -> list[Column]:
    by_name = in_axis_order([column for column in table.channels if pattern.fullmatch(column.bare_name)])
    chosen = [table.column(choice) for choice in given] or by_name
    if not chosen:
        raise InputError(f"{table.path}: cannot tell which column is the {flag}; give --{flag}: {table.listing()}.")
    maxima.AXES.check(len(chosen), table.path)
    return chosen


def _check_apart(table: Table, driven: list[Column], measured: list[Column]) -> None:
    if len({column.number for column in driven + measured}) < len(driven + measured):
        raise InputError(f"{table.path}: a column is chosen twice; give --input and --output: {table.listing()}.")


def _without_lost(table: Table, columns: list[Column], span: slice) -> tuple[list[Column], Array]:
    """With zeros for the readings that are no numbers, and which rows have such. Most must be there."""
    is_lost = np.any([~(np.abs(column.values) < NO_READING) for column in columns], axis=0)
    lost = span.start + np.flatnonzero(is_lost[span])
    if not 0 < len(lost) < (span.stop - span.start) / 2:
        return columns, is_lost[span]
    log.warning(
        "%s: %d rows have no valid reading, the first at %s; they are left out.",
        table.path,
        len(lost),
        table.place(lost[0]),
    )
    return [replace(column, values=np.where(is_lost, 0, column.values)) for column in columns], is_lost[span]


def _followed(table: Table, chosen: list[Column], inputs: Array, span: slice) -> Array | None:
    """A lab file's columns that are called a reference or a set-point, if they account for some of the inputs."""
    taken = {column.number for column in chosen}
    named = [c for c in table.channels if _REFERENCE_NAME.fullmatch(c.bare_name) and c.number not in taken]
    if not named:
        return None
    reference = np.column_stack([column.values[span] for column in named])
    if not (np.isfinite(reference).all() and is_followed(reference, inputs)):
        return None
    log.info("%s: taking it as made in closed loop, following %s.", table.path, ", ".join(c.label for c in named))
    return reference


def _readings(table: Table, columns: list[Column], span: slice, unit: str | None) -> tuple[Array, tuple[str, ...]]:
    """The outputs and their units: `unit`, or else the file's."""
    if unit:
        return table.values_in(units.canonical(unit), columns, span), (units.canonical(unit),) * len(columns)
    for column in columns:
        if column.stated_unit != column.unit:
            log.warning("%s: '%s' names no unit that pfsm knows; give --output-unit.", table.path, column.label)
    return table.values(columns, span), tuple(column.unit for column in columns)


def _railed(run: Table, measured: list[Column], span: slice, rig: Rig) -> Array:
    """A run's readings at either end of the card's range."""
    sensors = run.channels[rig.actuators : rig.actuators + rig.sensors]
    chosen = {column.number for column in measured}
    is_railed = rig.past_rail(run.values(sensors, span)) >= 0
    railed = is_railed[:, [column.number in chosen for column in sensors]].any(axis=1)
    side_inputs = [column.values[span] for column in measured if column.number > sensors[-1].number]
    return np.asarray(railed | _clipped(np.transpose(side_inputs)) if side_inputs else railed)


def _clipped(outputs: Array) -> Array:
    """Readings piled on an extreme value, far more than on the values next to it, as no smooth peak would be."""
    found = np.zeros(len(outputs), dtype=bool)
    for column in outputs.T:
        values, counts = np.unique(column[np.isfinite(column)], return_counts=True)
        for end, beside in ((0, counts[1:9]), (-1, counts[-9:-1])) if len(values) > 20 else ():
            if counts[end] > max(_CLIPPED_SHARE * len(column), 5 * beside.max(), 10):
                found |= column == values[end]
    return found


def _open(name: PathLike, sheet: str | None, wanted: Sequence[str | int]) -> _Opened:
    path = find_input(name)
    if artifact_kind(path) != "run":
        return _Opened(read_table(path, sheet, wanted))
    refuse_sheet(path, sheet)
    return _opened_run(path)


def _checked_rate(rate: float | None) -> float | None:
    return Fields({"rate": rate}, "--rate", None).number("rate", None, above=1e-9, most=1e12)


class Stimulus(NamedTuple):
    """What `predict` reads."""

    inputs: Array  # V
    rate: float | None
    outputs: Array | None  # as measured, in the model's units, if the file has them
    usable: Array


def _measured(table: Table, columns: list[Column], output_units: tuple[str, ...]) -> Array:
    if len(columns) != len(output_units):
        raise InputError(
            f"{table.path}: the model has {len(output_units)} outputs, not {len(columns)}; give --output for each."
        )
    span = table.span(None)
    return np.hstack(
        [table.values_in(unit, [column], span) for column, unit in zip(columns, output_units, strict=True)]
    )


def load_stimulus(
    name: PathLike,
    output_units: tuple[str, ...],
    inputs: Sequence[str | int] = (),
    outputs: Sequence[str | int] = (),
    *,
    rate: float | None = None,
    sheet: str | None = None,
) -> Stimulus:
    """The inputs, and any outputs that suit a model with `output_units`. Only outputs that are asked for must."""
    table, rig, present, _ = _open(name, sheet, [*inputs, *outputs])
    span = table.span(None)
    is_lone = len(table.channels) == 1 and not inputs
    driven = table.channels if is_lone else _choose(table, inputs, _INPUT_NAME, "input")
    voltages = table.values_in("V", driven, span)
    stimulus = Stimulus(voltages, sample_rate(table, span, _checked_rate(rate)), None, np.ones(len(voltages), bool))
    try:
        measured = _choose(table, outputs, _OUTPUT_NAME, "output")
        _check_apart(table, driven, measured)
        measured, is_lost = _without_lost(table, measured, span)
        readings = _measured(table, measured, output_units)
    except InputError:
        if outputs:
            raise
        return stimulus
    readings[is_lost] = np.nan
    usable = ~is_lost & ~(_railed(table, measured, span, rig) if rig else _clipped(readings))
    return stimulus._replace(outputs=readings, usable=usable if present is None else usable & present)


def load_record(
    name: PathLike,
    inputs: Sequence[str | int] = (),
    outputs: Sequence[str | int] = (),
    *,
    rate: float | None = None,
    rows: tuple[int | None, int | None] | None = None,
    sheet: str | None = None,
    output_unit: str | None = None,
) -> Record:
    """Read a run or a lab file. Columns are names, or numbers from 1; `rows` counts from 1 and includes both ends."""
    table, rig, present, reference = _open(name, sheet, [*inputs, *outputs])
    span = table.span(rows)
    maxima.FIT_SAMPLES.check(span.stop - span.start, table.path)
    driven, measured = _choose(table, inputs, _INPUT_NAME, "input"), _choose(table, outputs, _OUTPUT_NAME, "output")
    _check_apart(table, driven, measured)
    if rig is None and not (inputs and outputs):
        names = [", ".join(column.label for column in columns) for columns in (driven, measured)]
        log.info("%s: taking %s as input and %s as output.", table.path, *names)
    found = sample_rate(table, span, _checked_rate(rate))
    if found is None:
        raise InputError(f"{table.path}: it has no time column and states no rate; give --rate in Hz.")

    measured, is_lost = _without_lost(table, measured, span)
    readings, output_units = _readings(table, measured, span, output_unit)
    readings[is_lost] = np.nan
    clipped = _railed(table, measured, span, rig) if rig else _clipped(readings)
    if clipped.any():
        log.warning("%s: %d clipped readings are left out; a smaller amplitude avoids them.", table.path, clipped.sum())
    usable = ~is_lost & ~clipped
    voltages = table.values_in("V", driven, span)
    chosen = [column.number for column in driven + measured]
    is_rigs_loop = rig and len(driven) == rig.actuators and chosen == list(range(1, rig.actuators + rig.sensors + 1))
    is_lit = is_rigs_loop and "intensity" in [column.label for column in table.channels]
    return Record(
        inputs=voltages,
        outputs=readings,
        rate=found,
        name=str(table.path),
        output_units=output_units,
        usable=usable if present is None else usable & present[span],
        rig=rig if rig and is_rigs_loop and output_units == rig.sensor_units else None,
        reference=_followed(table, driven + measured, voltages, span) if reference is None else reference[span],
        intensity=table.column("intensity").values[span] if is_lit else None,
    )
