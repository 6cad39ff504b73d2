"""Recognises the columns of a frequency response by their names, as analysers and scripts write them."""

import itertools
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from pfsm_cli import maxima, units
from pfsm_cli.arrays import Array
from pfsm_cli.files.tables.named_arrays import Contents, Variable
from pfsm_cli.files.tables.table import WIDE_BRACKETS, Column, Table
from pfsm_cli.files.tables.timebase import names_a_clock

log = logging.getLogger(__name__)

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
# With one more word or number, as in freqs_tf or f2, a name means frequency only if its values run one way.
_QUALIFIED = re.compile(r"(?:.*/)?(?:(?:f|freqs?|frequenc(?:y|ies))(?: \w+|\d+)|\w+ (?:f|freqs?|frequenc(?:y|ies)))")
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
    def _spaced(self) -> str:
        return re.sub(r" in\b|[_,]", " ", self.stem).strip(" /")

    def is_frequency(self, values: Array) -> bool:
        if values.dtype.kind not in "fiu":
            return False
        if _FREQUENCY.fullmatch(self._spaced) or re.fullmatch(r"[km]?hz|rad/s(ec)?", self.unit.lower()):
            return True
        if self.part or not _QUALIFIED.fullmatch(self._spaced):
            return False
        return len(np.unique(np.sign(np.diff(values.ravel())))) == 1

    @property
    def is_angular(self) -> bool:
        """Whether the name suggests rad/s."""
        match = _FREQUENCY.fullmatch(self._spaced)
        return bool(match and match["angular"])

    @property
    def part(self) -> Part | None:
        own_name = self.stem.rsplit("/", 1)[-1]
        named = next((part for part, pattern in _PARTS.items() if pattern.search(own_name)), None)
        is_in_degrees = self.unit.lower().startswith(("deg", "°")) and "/" not in self.unit
        if is_in_degrees and (named is None or (named == "gain" and "gain" in own_name)):  # as in 'Gain (Degree)'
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

    @property
    def first(self) -> Column:
        return self.parts["real" if self.is_cartesian else "gain"]


def label_of(column: Column) -> Label:
    return Label.of(column.name, column.unit)


def frequency_columns(table: Table) -> list[Column]:
    """A name such as w_s passes for a time at first."""
    columns = filter(None, [*table.channels, table.time])
    return [column for column in columns if label_of(column).is_frequency(column.values)]


def _shared_start(first: Sequence[str], second: Sequence[str]) -> int:
    return len(list(itertools.takewhile(lambda pair: pair[0] == pair[1], zip(first, second, strict=False))))


def frequencies_of(trace: Trace, candidates: list[Column]) -> Column:
    """The column whose name begins or ends most like the trace's, as sweep2/f or f2; else the last one before it."""

    def kinship(column: Column) -> tuple[int, bool, int]:
        own = label_of(column).trace
        shared = _shared_start(own.split(), trace.name.split()) + _shared_start(own[::-1], trace.name[::-1])
        return shared, column.number < trace.first.number, -abs(column.number - trace.first.number)

    return max(candidates, key=kinship)


def find_traces(table: Table) -> list[Trace]:
    """In the file's order. If a part is repeated under one name, a second trace starts there."""
    traces: list[Trace] = []
    for column in table.channels:
        label = label_of(column)
        if label.part and not label.is_frequency(column.values):
            trace = next((t for t in traces if t.name == label.trace and label.part not in t.parts), None)
            if trace is None:
                traces.append(trace := Trace(label.trace, {}))
            trace.parts[label.part] = column
    complete = [trace for trace in traces if trace.is_complete]
    all_parts = [(part, column) for trace in traces for part, column in trace.parts.items()]
    if len(dict(all_parts)) == len(all_parts):  # one path, however its columns are named
        lone = Trace(complete[0].name if complete else "", dict(all_parts))
        return [lone] if lone.is_complete else []
    return complete


def is_response(table: Table, wanted: Sequence[str | int] = ()) -> bool:
    """Whether it has frequencies and a path, unless a column is called time, or one is `wanted` that is of no path."""
    traces = find_traces(table)
    if not traces or not frequency_columns(table) or (table.time and names_a_clock(table.time.name)):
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


def _as_columns(variable: Variable, points: int) -> list[Variable]:
    paths = [replace(path, alias=variable.name) for path in _paths(variable, points)]
    if variable.values.dtype.kind != "c":
        return paths
    parts = (("real", np.real), ("imag", np.imag))
    return [replace(p, name=f"{p.name} {word}", values=part(p.values)) for p in paths for word, part in parts]


def with_real_columns(path: Path, contents: Contents, wanted: Sequence[str]) -> Contents:
    """Complex and three-dimensional arrays over a vector of frequencies, as the columns that text would have.

    Beside a longer record in time they stay as they are, and so are left out, unless one is `wanted`.
    """
    vectors = [v for v in contents.variables if v.values.size > 1 and np.squeeze(v.values).ndim == 1]
    lengths = {v.values.size for v in vectors if Label.of(v.name, v.unit).is_frequency(v.values)}
    points_of = {}
    for variable in contents.variables:
        values = variable.values
        if values.ndim == 3 or (values.dtype.kind == "c" and values.ndim in (1, 2)):
            points_of[variable] = max(lengths & {values.shape[0], values.shape[-1]}, default=0)
    points_of = {variable: points for variable, points in points_of.items() if points}
    if not points_of:
        return contents
    if not any(variable.is_among(wanted) for variable in points_of):
        names = ", ".join(f"'{variable.name}'" for variable in list(points_of)[:10])
        if any(v.values.size > max(lengths) and v.values.dtype.kind in "fiu" for v in vectors):
            log.info("%s: reading its record in time; for its sweep, give `pfsm identify` --output %s.", path, names)
            return contents
        if len(set(points_of.values())) > 1:
            cause = f"{path}: it holds several sweeps ({names}), and the largest is read"
            log.warning("%s; choose with `identify --output`.", cause)
    columns = (_as_columns(v, points_of[v]) if v in points_of else [v] for v in contents.variables)
    return replace(contents, variables=[column for each in columns for column in each])
