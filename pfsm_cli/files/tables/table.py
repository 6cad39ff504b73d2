"""What every lab file is read into, and how columns and rows are chosen from it."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pfsm_cli import units
from pfsm_cli.arrays import Array
from pfsm_cli.errors import FlagRemedy, InputError, Message, suggest

log = logging.getLogger(__name__)

_UNIT_SUFFIX = re.compile(r"(.*?)\s*(?:[(\[{]\s*([^()\[\]{}]*?)\s*[)\]}]|(?:[_/,]| in | )\s*([^\W\d_]+|°))$")
_BRACKETED = re.compile(r"[(\[{]\s*([^()\[\]{}]*[^\W\d][^()\[\]{}]*?)\s*[)\]}]$")
_NOT_UNITS = ("h", "min", "m")  # unless in brackets: 'x_min' is a least value
_AXIS = re.compile(r"(?:^|[\W_])([xyz])(?:$|[\W_])")
ANOTHER_TABLE = FlagRemedy("choose another with", "--sheet"), "save the one that you want on its own"
NO_READING = 1e30  # and above; oscilloscopes write 9.9e37
WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")


def split_label(label: str) -> tuple[str, str]:
    """A label's name and unit: 'Time (ms)', 'time_ms' and 't/ms' all have one."""
    match = _UNIT_SUFFIX.match(label[:200].translate(WIDE_BRACKETS))
    if match:
        name, bracketed, suffix = match.groups("")
        if units.is_known(bracketed or suffix) and suffix.lower() not in _NOT_UNITS:
            return name, units.canonical(bracketed or suffix)
    return label, units.UNKNOWN


def ends_with(name: str, choice: str) -> bool:
    """Whether `choice` is the name or the end of it, in any letter case: 'calc/H' or 'calc.H' of 'run/calc/H'."""
    return f"/{name}".casefold().replace(".", "/").endswith("/" + choice.casefold().replace(".", "/").lstrip("/"))


def refuse_sheet(path: Path, sheet: str | None) -> None:
    """For a file that has no tables to choose from."""
    if sheet is not None:
        raise InputError(f"{path}: there is no table '{sheet}', as the file holds only one; leave out --sheet.")


def choose_table(path: Path, sizes: Mapping[str, int], sheet: str | None) -> str:
    """Of several tables, given with their sizes, the one called `sheet`; or else the first of the largest."""
    if sheet is None:
        largest = max(sizes, key=sizes.__getitem__)
        if len(sizes) == 1:
            return largest
        names = ", ".join(list(sizes)[:10]) + (" and more" if len(sizes) > 10 else "")
        log.warning(Message(f"{path}: it holds several tables ({names}), and only '{largest}' is read", *ANOTHER_TABLE))
        return largest
    if str(sheet) not in sizes:
        raise InputError(f"{path}: there is no table '{sheet}'; {suggest(sheet, list(sizes)[:100])}")
    return str(sheet)


@dataclass
class Column:
    number: int  # from 1, as counted in the file
    name: str  # empty if the file gives none
    values: Array  # NaN where a cell is empty or not a number
    unit: str = units.UNKNOWN
    alias: str = ""  # another name that it answers to

    def __post_init__(self) -> None:
        self.name = " ".join(self.name.split())
        self.unit = units.canonical(self.unit)
        if self.unit == units.UNKNOWN:
            self.unit = split_label(self.name)[1]

    @property
    def label(self) -> str:
        return self.name or f"column {self.number}"

    @property
    def bare_name(self) -> str:
        """Lower case, without its unit."""
        return split_label(self.name)[0].casefold()

    @property
    def stated_unit(self) -> str:
        """The unit, or else what stands in brackets and may be one that pfsm does not know."""
        match = _BRACKETED.search(self.name[-200:]) if self.unit == units.UNKNOWN else None
        return match[1] if match else self.unit


def in_axis_order(columns: list[Column]) -> list[Column]:
    """As x, y, z if each is named after a different axis; else as they are."""
    axes = [match[1] if (match := _AXIS.search(column.bare_name)) else "" for column in columns]
    if "" in axes or len(set(axes)) < len(axes):
        return columns
    return [columns[axes.index(axis)] for axis in sorted(axes)]


@dataclass
class Table:
    """Equally long columns. `channels` leaves out `time`; `stated_rate` is from the file's header, in Hz."""

    path: Path
    channels: list[Column]
    time: Column | None = None
    stated_rate: float | None = None
    lines: Array | None = None  # the line of the file that each row stood on
    ignored: list[str] = field(default_factory=list)  # parts of the file that are not columns of this table

    @property
    def samples(self) -> int:
        return len(self.channels[0].values)

    def place(self, row: int) -> str:
        """A row, counted from 0, as a user would look it up."""
        line = "" if self.lines is None or self.lines[row] == row + 1 else f" (line {self.lines[row]})"
        return f"row {row + 1}{line}"

    def listing(self) -> str:
        names = [f"{c.number} '{c.name}'" if c.name else str(c.number) for c in self.channels]
        left_out = f" (left out: {', '.join(self.ignored[:10])})" if self.ignored else ""
        return f"the columns are {', '.join(names)}{left_out}"

    def _named(self, name: str) -> list[Column]:
        folded = " ".join(name.split()).casefold()
        return (
            [c for c in self.channels if c.name == name]
            or [c for c in self.channels if folded in (c.name.casefold(), c.label.casefold())]
            or [c for c in self.channels if folded == c.bare_name]
            or [c for c in self.channels if ends_with(c.bare_name, folded)]
            or [c for c in self.channels if c.alias and ends_with(c.alias, folded)]
        )

    def column(self, choice: str | int) -> Column:
        """A column by number from 1, or by name in any letter case. 'name:2' means the one called 2."""
        text = str(choice).strip()
        if text.isdecimal() and len(text) < 10:
            guessed_time = [self.time] if self.time and not self.time.name else []
            found = [c for c in self.channels + guessed_time if c.number == int(text)]
            if any(c.number != int(text) for c in self._named(text)):
                log.warning(
                    "%s: %s is taken as a column number; for the column called so, write name:%s.",
                    self.path,
                    text,
                    text,
                )
        else:
            found = self._named(text.removeprefix("name:"))
        if len(found) != 1:
            problem = "matches several columns" if found else "is not a data column"
            hint = " (the output file is named with -o)" if text.lower().endswith(".h5") else ""
            raise InputError(f"{self.path}: '{text}' {problem}{hint}; {self.listing()}.")
        return found[0]

    def span(self, rows: tuple[int | None, int | None] | None) -> slice:
        """FIRST:LAST, counted from 1 and inclusive, as a slice."""
        first, last = rows or (None, None)
        first = 1 if first is None else first
        last = self.samples if last is None else last
        if not 1 <= first <= last <= self.samples:
            raise InputError(
                f"{self.path}: rows {first}:{last} are not within its rows, 1:{self.samples}; change --rows."
            )
        return slice(first - 1, last)

    def values_in(self, unit: str, columns: list[Column], span: slice) -> Array:
        """`values`, converted. Those that cannot be converted are taken as they are, with a warning."""
        for column in columns:
            if units.factor(column.stated_unit, unit) is None:
                log.warning(
                    "%s: '%s' is marked %s, which cannot be converted; its numbers are taken as %s.",
                    *(self.path, column.label, column.stated_unit, unit),
                )
        return self.values(columns, span) * [units.factor(column.unit, unit) or 1.0 for column in columns]

    def values(self, columns: list[Column], span: slice) -> Array:
        """Shape (rows, columns), all finite."""
        for column in columns:
            bad = np.flatnonzero(~(np.abs(column.values[span]) < NO_READING))
            if len(bad):
                raise InputError(
                    f"{self.path}: '{column.label}' has no valid number at {self.place(span.start + bad[0])} "
                    f"({len(bad)} such in all)",
                    "mend the file",
                    FlagRemedy("choose rows without it with", "--rows"),
                )
        return np.column_stack([column.values[span] for column in columns])
