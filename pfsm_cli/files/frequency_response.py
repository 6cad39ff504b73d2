"""A measured frequency response, read from an analyser's table or from MATLAB, NumPy or UFF arrays."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pfsm_cli import maxima, units
from pfsm_cli.arrays import Array
from pfsm_cli.errors import FlagRemedy, InputError, Message, suggest
from pfsm_cli.files.paths import PathLike
from pfsm_cli.files.tables.reader import read_any_table
from pfsm_cli.files.tables.response_columns import Trace, find_traces, frequencies_of, frequency_columns, label_of
from pfsm_cli.files.tables.table import Column, Table

log = logging.getLogger(__name__)

_HERTZ = {"hz": 1.0, "khz": 1e3}
_MOST_RADIANS = 20.0  # an unlabelled phase beyond this is in degrees
_MOST_DECIBELS = 600.0
_PRINTED = 1e-4  # numbers that differ by less than this share may be one number, printed in two forms
_CHOOSE_ONE = FlagRemedy("choose with", "--output")
_MATRIX_ENTRY = re.compile(r"(?:^|.*\D)([1-9]) ?([1-9])|.*?\b([1-9]\d?) ([1-9]\d?)")  # H12, or H(1,2)


@dataclass(frozen=True, eq=False)
class FrequencyResponse:
    """Complex `gains` in output units per V, of shape (frequencies, outputs, inputs), at `frequencies` Hz."""

    frequencies: Array
    gains: Array
    name: str = "response"
    output_units: tuple[str, ...] = ()
    coherence: Array | None = None  # 0 to 1, shaped like `gains`


def _assume(table: Table, column: Column, unit: str, example: str) -> None:
    log.warning(
        "%s: '%s' states no unit, and is taken as %s; if not, give it in the name, as in '%s'.",
        *(table.path, column.label, unit, example),
    )


def _hertz_per_unit(table: Table, column: Column) -> float:
    label = label_of(column)
    unit = label.unit.lower()
    if not unit:
        _assume(table, column, *(("rad/s", "f_Hz") if label.is_angular else ("Hz", "w_rad_s")))
        return 1 / (2 * math.pi) if label.is_angular else 1.0
    if unit.startswith("rad") or (unit == "s" and label.is_angular):
        return 1 / (2 * math.pi)
    if unit == "mhz":
        return 1e6 if label.unit.startswith("M") else 1e-3
    if unit not in _HERTZ:
        raise InputError(f"{table.path}: '{column.label}' is in {label.unit}; save the frequencies in Hz or rad/s.")
    return _HERTZ[unit]


def _radians(table: Table, column: Column, span: slice) -> Array:
    phase = table.values([column], span)[:, 0]
    unit = label_of(column).unit.lower()
    in_degrees = not unit.startswith("rad")
    if not unit:
        in_degrees = bool(np.abs(phase).max() > _MOST_RADIANS)
        _assume(table, column, *(("degrees", "phase_rad") if in_degrees else ("radians", "phase_deg")))
    return np.radians(phase) if in_degrees else phase


def _magnitude(table: Table, column: Column, span: slice) -> Array:
    gain = table.values([column], span)[:, 0]
    unit = label_of(column).unit.lower()
    in_decibels = unit.startswith("db") or bool((gain < 0).any())
    if not unit:
        _assume(table, column, *(("dB", "gain (V/V)") if in_decibels else ("a plain ratio", "gain_dB")))
    elif in_decibels and not unit.startswith("db"):
        raise InputError(f"{table.path}: '{column.label}' has negative gains; if they are in dB, say so in its name.")
    elif unit in ("dbm", "dbv", "v"):
        log.warning("%s: '%s' is a level, not a gain; divide it by the drive's level.", table.path, column.label)
    if in_decibels and gain.max() > _MOST_DECIBELS:
        raise InputError(f"{table.path}: '{column.label}' reaches {gain.max():g} dB; check its unit.")
    return 10 ** (gain / 20) if in_decibels else gain


def _complex_gain(table: Table, trace: Trace, span: slice) -> Array:
    if trace.is_cartesian:
        real, imaginary = table.values([trace.parts["real"], trace.parts["imaginary"]], span).T
        return real + 1j * imaginary
    return _magnitude(table, trace.parts["gain"], span) * np.exp(1j * _radians(table, trace.parts["phase"], span))


def _output_unit(table: Table, trace: Trace) -> tuple[str, float]:
    """The output's unit in a label such as 'µrad/mV' or 'dB re 1 mrad/V', and the factor that makes it per volt."""
    column = trace.first
    label = re.sub(r"(?i)^db\W*(?:re\b\W*1?)?", "", label_of(column).unit)
    output, _, source = (units.canonical(part) for part in label.partition("/"))
    volts = units.factor(source, "V")
    if volts is None:
        log.warning("%s: '%s' is per %s; its numbers are taken as per V.", table.path, column.label, source)
    return output if "/" in label or units.is_known(output) else units.UNKNOWN, 1 / (volts or 1.0)


def _named(table: Table, traces: list[Trace], choice: str | int) -> list[Trace]:
    """By the trace's name or the end of it, by what holds several, or by the name or number of one of its columns."""
    words = " ".join(re.findall(r"[^\W_]+", str(choice).lower()))
    if exact := [trace for trace in traces if trace.name.replace(" ", "") == words.replace(" ", "")]:
        return exact
    if not words.isdecimal():
        ending = [trace for trace in traces if trace.name.endswith(f" {words}")]
        if len(ending) > 1:
            raise InputError(f"{table.path}: '{choice}' could be {_listed(ending)}; give --output more of the name.")
        if found := ending or [trace for trace in traces if f" {words} " in f" {trace.name} "]:
            return found
    column = table.column(choice)
    if found := [trace for trace in traces if any(column is part for part in trace.parts.values())]:
        return found
    names = (trace.name for trace in traces)
    raise InputError(f"{table.path}: '{choice}' is not a gain with a phase; {suggest(choice, names)}")


def _listed(traces: list[Trace]) -> str:
    return ", ".join(f"'{trace.name}'" for trace in traces)


def _distinct(table: Table, traces: list[Trace], span: slice) -> list[tuple[Trace, Array]]:
    """Each with its gains. Some analysers save one response twice: once beside its gain, and once beside its phase."""
    found: list[tuple[Trace, Array]] = []
    for trace in traces:
        gains = _complex_gain(table, trace, span)
        is_repeat = any(np.allclose(gains, earlier, rtol=_PRINTED, atol=0) for _, earlier in found)
        if not is_repeat or _MATRIX_ENTRY.fullmatch(trace.name):
            found.append((trace, gains))
    return found


def _shared_frequencies(table: Table, traces: list[Trace], candidates: list[Column]) -> Column:
    first, *others = (frequencies_of(trace, candidates) for trace in traces)
    if not all(np.allclose(other.values, first.values, rtol=_PRINTED, atol=0, equal_nan=True) for other in others):
        raise InputError(f"{table.path}: {_listed(traces)} are at different frequencies", "save one", _CHOOSE_ONE)
    return first


def _places(table: Table, traces: list[Trace]) -> list[tuple[int, int]]:
    """Each trace's output and input, from 0. Traces that are not named as a matrix's entries share one input."""
    matches = [match for trace in traces if (match := _MATRIX_ENTRY.fullmatch(trace.name))]
    if len(traces) == 1 or len(matches) < len(traces):
        if len(traces) > 1:
            cause = f"{table.path}: taking {_listed(traces)} as outputs of one input"
            log.warning(Message(cause, "name a matrix's paths H11, H12 and so on", _CHOOSE_ONE))
        return [(output, 0) for output in range(len(traces))]
    entries = [(int(match[1] or match[3]), int(match[2] or match[4])) for match in matches]
    if len(set(entries)) < len(entries):
        raise InputError(f"{table.path}: it has a path twice", "save one sweep", _CHOOSE_ONE)
    outputs = sorted({output for output, _ in entries})
    inputs = sorted({source for _, source in entries})
    if len(entries) < len(outputs) * len(inputs):
        log.warning("%s: the paths that it lacks are taken as zero.", table.path)
    return [(outputs.index(output), inputs.index(source)) for output, source in entries]


def as_response(
    table: Table,
    outputs: Sequence[str | int] = (),
    rows: tuple[int | None, int | None] | None = None,
    output_unit: str | None = None,
) -> FrequencyResponse:
    candidates = frequency_columns(table)
    traces = find_traces(table)
    if not (candidates and traces):
        raise InputError(
            f"{table.path}: found no frequency response, as {table.listing()}; name them as in "
            "'f (Hz), gain (dB), phase (deg)' or 'w (rad/s), real, imag'."
        )
    traces = [trace for choice in outputs for trace in _named(table, traces, choice)] or traces
    column = _shared_frequencies(table, traces, candidates)
    span = table.span(rows)
    paths = _distinct(table, traces, span)
    frequencies = table.values([column], span)[:, 0] * _hertz_per_unit(table, column)
    places = _places(table, [trace for trace, _ in paths])
    output_count, input_count = np.max(places, axis=0) + 1
    maxima.AXES.check(max(output_count, input_count), table.path)
    gains = np.zeros((len(frequencies), output_count, input_count), dtype=complex)
    coherence = np.ones(gains.shape)
    output_units = dict.fromkeys(range(output_count), units.canonical(output_unit or ""))
    for (trace, measured), (output, source) in zip(paths, places, strict=True):
        unit, per_volt = _output_unit(table, trace)
        if output_units[output] == units.UNKNOWN:
            output_units[output] = unit
        factor = units.factor(unit, output_units[output])
        if factor is None:
            log.warning(
                "%s: %s cannot be converted; its numbers are taken as %s.", table.path, unit, output_units[output]
            )
        gains[:, output, source] = measured * per_volt * (factor or 1.0)
        if "coherence" in trace.parts:
            coherence[:, output, source] = np.nan_to_num(trace.parts["coherence"].values[span]).clip(0, 1)
    rising = np.argsort(frequencies, kind="stable")
    kept = rising[frequencies[rising] > 0]  # an analyser's line at 0 Hz holds only offsets
    if not len(kept):
        raise InputError(f"{table.path}: '{column.label}' has no frequency above 0; check the columns.")
    return FrequencyResponse(
        frequencies[kept], gains[kept], str(table.path), tuple(output_units.values()), coherence[kept]
    )


def response_facts(response: FrequencyResponse) -> dict[str, object]:
    _, outputs, inputs = response.gains.shape
    sizes = np.abs(response.gains).max(axis=(1, 2))
    return {
        "band_hz": response.frequencies[[0, -1]].tolist(),
        "inputs": inputs,
        "outputs": outputs,
        "units": list(response.output_units),
        "peak_gain_per_v": float(sizes.max()),
        "peak_hz": float(response.frequencies[sizes.argmax()]),
    }


def load_response(
    name: PathLike,
    outputs: Sequence[str | int] = (),
    *,
    rows: tuple[int | None, int | None] | None = None,
    sheet: str | None = None,
    output_unit: str | None = None,
) -> FrequencyResponse:
    """Read a frequency response from a lab file. `outputs` chooses among its traces; `rows` counts from 1."""
    return as_response(read_any_table(name, sheet, outputs), outputs, rows, output_unit)
