"""Recognises the columns of a frequency response by their names, as analysers and scripts write them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from pfsm_cli import maxima, units
from pfsm_cli.files.tables.named_arrays import Contents, Variable
from pfsm_cli.files.tables.table import WIDE_BRACKETS, Column, Table
from pfsm_cli.files.tables.timebase import names_a_clock

Part: TypeAlias = Literal["real", "imaginary", "phase", "coherence", "gain"]

# A name's first match decides, so 'Gain: Phase' is a phase. A word ends at anything but a letter.
_PART_WORDS: dict[Part, str] = {
    "real": "re|real|realteil",
    "imaginary": "im|imag|imaginary|imaginärteil",
    "phase": "phase|phi|ph|pha|arg|angle|theta",
    "coherence": "coherence|coh",
    "gain": "gain|magnitude|mag|amplitude|ampl|amp|abs|modulus|betrag|db",
}
_UNIT_WORDS = r"[km]?hz|rad(?:ian)?s?(?:[/_ ](?:per[_ ])?s(?:ec)?)?|deg(?:ree)?s?|grad|db[mv]?|°"
_FREQUENCY = re.compile(r"(?:.*/)?(?:f|freq|freqs|frequency|frequencies|frequenz|(?P<angular>w|w s|wout|omega|ω))")
_CAMEL_CASE = re.compile(r"(?<=[a-z]{2})(?=[A-Z][a-z]|dB)")  # freqHz and magdB, but not kHz
_LOOSE_PREFIX = re.compile(r"(?i)(?:(?<![a-z])|(?<=\bf)|(?<=freq)|(?<=frequency))([km])[ _]?(?=hz)")  # f_k_hz, fkHz
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*[^()\[\]{}\d, ][^()\[\]{}]*)[)\]}]\s*$")  # unlike (1,2)
_UNIT_IN_BRACKETS = re.compile(r"\*|.*/.*|db.*|lin.*|abs|-|v|" + _UNIT_WORDS)


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W\d_])(?:{pattern})(?![^\W\d_])")


_PARTS = {part: _words(words) for part, words in _PART_WORDS.items()}
_UNIT = _words(_UNIT_WORDS)
_FILLER = _words("|".join([*_PART_WORDS.values(), "part", "in", r"trace *\d+"]))


@dataclass(frozen=True)
class Label:
    """A column's name taken apart: 'CH2 Phase (deg)' is the phase, in deg, of the trace 'ch2'."""

    stem: str  # lower case, without the unit
    unit: str  # as written; empty if there is none

    @classmethod
    def of(cls, name: str, unit: str = "") -> "Label":
        name = _CAMEL_CASE.sub(" ", name[:200].translate(WIDE_BRACKETS))
        name = _LOOSE_PREFIX.sub(r" \1", name)
        unit = "" if unit == units.UNKNOWN else unit
        bracketed = _BRACKETS.search(name)
        if bracketed and (_UNIT_IN_BRACKETS.fullmatch(bracketed[1].strip().lower()) or units.is_known(bracketed[1])):
            return cls(name[: bracketed.start()].lower().strip(), bracketed[1].strip())
        if worded := _UNIT.search(name.lower()):
            stem = name[: worded.start()] + name[worded.end() :]
            return cls(stem.lower(), name[worded.start() : worded.end()])
        return cls(name.lower(), unit)

    @property
    def _frequency(self) -> re.Match[str] | None:
        return _FREQUENCY.fullmatch(re.sub(r" in\b|[_,]", " ", self.stem).strip(" /"))

    @property
    def is_frequency(self) -> bool:
        return bool(self._frequency) or bool(re.fullmatch(r"[km]?hz|rad/s(ec)?", self.unit.lower()))

    @property
    def is_angular(self) -> bool:
        """Whether the name suggests rad/s."""
        return bool(self._frequency and self._frequency["angular"])

    @property
    def part(self) -> Part | None:
        own_name = self.stem.rsplit("/", 1)[-1]
        named = next((part for part, pattern in _PARTS.items() if pattern.search(own_name)), None)
        if named is None and self.unit.lower().startswith(("deg", "°")):
            return "phase"
        return named or ("gain" if self.unit.lower().startswith("db") else None)

    @property
    def trace(self) -> str:
        return " ".join(re.findall(r"[^\W_]+", _FILLER.sub(" ", self.stem)))


@dataclass(frozen=True)
class Trace:
    """One path's columns: real and imaginary parts, or else gain and phase; perhaps its coherence."""

    name: str
    parts: dict[Part, Column]

    @property
    def is_cartesian(self) -> bool:
        return "real" in self.parts and "imaginary" in self.parts

    @property
    def is_complete(self) -> bool:
        return self.is_cartesian or ("gain" in self.parts and "phase" in self.parts)

    def repeats(self, other: "Trace") -> bool:
        """Some analysers save a path's parts once with its gain, and again with its phase."""
        shared = self.parts.keys() & other.parts.keys()
        alike = all(np.array_equal(self.parts[part].values, other.parts[part].values) for part in shared)
        return self.name == other.name and alike


def label_of(column: Column) -> Label:
    return Label.of(column.name, column.unit)


def frequency_column(table: Table) -> Column | None:
    """A name such as w_s passes for a time at first."""
    columns = filter(None, [*table.channels, table.time])
    return next((column for column in columns if label_of(column).is_frequency), None)


def find_traces(table: Table) -> list[Trace]:
    """In the file's order. If a part is repeated under one name, a second trace starts there."""
    traces: list[Trace] = []
    for column in table.channels:
        label = label_of(column)
        if label.part and not label.is_frequency:
            trace = next((t for t in traces if t.name == label.trace and label.part not in t.parts), None)
            if trace is None:
                traces.append(trace := Trace(label.trace, {}))
            trace.parts[label.part] = column
    complete: list[Trace] = []
    for trace in traces:
        if trace.is_complete and not any(map(trace.repeats, complete)):
            complete.append(trace)
    all_parts = [(part, column) for trace in traces for part, column in trace.parts.items()]
    if len(dict(all_parts)) == len(all_parts):  # one path, however its columns are named
        lone = Trace(complete[0].name if complete else "", dict(all_parts))
        return [lone] if lone.is_complete else []
    return complete


def is_response(table: Table, wanted: Sequence[str | int] = ()) -> bool:
    """Whether it has frequencies and a path, unless a column is called time, or one is `wanted` that is of no path."""
    traces = find_traces(table)
    if not traces or frequency_column(table) is None or (table.time and names_a_clock(table.time.name)):
        return False
    of_paths = {column.number for trace in traces for column in trace.parts.values()}
    others = [column for column in table.channels if column.number not in of_paths]
    other_names = {name for column in others for name in (str(column.number), column.name.casefold(), column.bare_name)}
    return other_names.isdisjoint(str(choice).casefold() for choice in wanted)


def _paths(variable: Variable, points: int) -> list[Variable]:
    """One variable for each path of an array over frequency: (outputs, inputs, points), or with the points first."""
    values = variable.values
    if values.ndim == 3 and values.shape[2] != points:
        values = np.moveaxis(values, 0, 2)
    if values.size == points:
        return [replace(variable, values=values.ravel())]
    maxima.CHANNELS.check(values.size // points, variable.name)
    if values.ndim == 2:
        series = values.T if len(values) == points else values
        return [replace(variable, name=f"{variable.name}[{i + 1}]", values=one) for i, one in enumerate(series)]
    indices = np.ndindex(values.shape[:2])
    return [replace(variable, name=f"{variable.name}({i + 1},{j + 1})", values=values[i, j]) for i, j in indices]


def with_real_columns(contents: Contents) -> Contents:
    """Complex and three-dimensional arrays over a vector of frequencies, as the columns that text would have."""
    vectors = [v for v in contents.variables if v.values.size > 1 and np.squeeze(v.values).ndim == 1]
    frequency = next((v for v in vectors if Label.of(v.name, v.unit).is_frequency), None)
    if frequency is None:
        return contents
    points = frequency.values.size
    if any(v.values.size > points and v.values.dtype.kind in "fiu" for v in vectors):
        return contents  # beside a longer record in time, which is what is read
    variables = []
    for variable in contents.variables:
        values = variable.values
        is_complex = values.dtype.kind == "c"
        over_frequency = values.ndim in (1, 2, 3) and points in (values.shape[0], values.shape[-1])
        if not (over_frequency and (is_complex or values.ndim == 3)):
            variables.append(variable)
            continue
        for path in _paths(variable, points):
            if is_complex:
                variables.append(replace(path, name=f"{path.name} real", values=path.values.real))
                variables.append(replace(path, name=f"{path.name} imag", values=path.values.imag))
            else:
                variables.append(path)
    return replace(contents, variables=variables)
