"""Finds the table in a grid of text cells: titles, names and units above it, notes below it."""

import itertools
import logging
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pfsm_cli import limits, units
from pfsm_cli.arrays import Array
from pfsm_cli.errors import InputError
from pfsm_cli.files.tables import numbers
from pfsm_cli.files.tables.table import Column, Table, split_label
from pfsm_cli.files.tables.timebase import assemble, rate_from_setting

log = logging.getLogger(__name__)

_LOOK_AHEAD = 2000  # rows in which the header and the notation are decided
_CHUNK = 20_000
_MOST_FOOTER_ROWS = 20


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith(("#", "%", "//")) and numbers.is_text(self.cells[0])


def _numeric_columns(rows: list[Row]) -> list[int]:
    """The columns that hold numbers in the body, which is taken to be where most numbers are."""
    found = [[i for i, cell in enumerate(row.cells) if numbers.is_number(cell)] for row in rows if not row.is_comment]
    found = [indices for indices in found if indices]
    body = found[len(found) // 2 :]
    counts = np.bincount(np.array([i for indices in body for i in indices], dtype=int))
    return [int(i) for i in np.flatnonzero(counts > 0.2 * len(body))]


def _is_data(row: Row, numeric: list[int]) -> bool:
    cells = [row.cell(i) for i in numeric]
    filled = sum(map(numbers.is_number, cells))
    return not row.is_comment and not numbers.is_text(cells[0]) and 2 * filled >= len(cells)


def _first_data_row(rows: list[Row], numeric: list[int]) -> int | None:
    """The start of the first lasting run of data; a title block can hold numbers too."""
    flags = [_is_data(row, numeric) for row in rows]
    start = next((i for i in range(len(rows)) if all(flags[i : i + 3])), flags.index(True) if any(flags) else None)
    if start is None:
        return None
    names = [i for i in range(start) if all(numbers.is_text(rows[i].cell(j)) for j in numeric)]
    if names:  # a spoilt first row is data with a fault in it, and must not pass for a title
        spoilt = (i for i in range(names[-1] + 1, start) if any(numbers.is_number(rows[i].cell(j)) for j in numeric))
        start = next(
            (i for i in spoilt if not rows[i].is_comment and not rate_from_setting(" ".join(rows[i].cells))), start
        )
    counted = [cell for cell in rows[start].cells if cell]
    numbered = len(counted) > 1 and counted in ([str(i + first) for i in range(len(counted))] for first in (0, 1))
    fractions = all(not row.cell(numeric[-1]).lstrip("-").isdecimal() for row in rows[start + 1 : start + 6])
    return start + 1 if numbered and fractions and start == 0 and len(rows) > 1 else start


def _is_unit_row(row: Row, numeric: list[int]) -> bool:
    cells = [row.cell(i) for i in numeric if row.cell(i) not in ("", "-")]
    marked = [cell[0] in "([" or units.is_known(cell) or cell == "Sequence" for cell in cells]
    return bool(cells) and 2 * sum(marked) >= len(cells)


def _labels(above: list[Row], numeric: list[int]) -> tuple[Row, Row]:
    """The rows of names and of units; either may be blank."""
    blank = Row(0, [])
    above = [row for row in above if any(any(c.isalnum() for c in cell) for cell in row.cells)]
    wide = [
        row
        for row in above
        if 2 * sum(bool(row.cell(i)) for i in numeric) > len(numeric) and not rate_from_setting(" ".join(row.cells))
    ]
    if len(wide) > 1 and _is_unit_row(wide[-1], numeric):
        return wide[-2], wide[-1]
    stated = [row for row in above if row.cells[0].lower() == "vertical units"]  # Tektronix
    if stated and wide:
        return wide[-1], Row(0, ["", *stated[0].cells[1:]])
    return (wide[-1] if wide and wide[-1] in above[-3:] else blank), blank


def _scope_settings(rows: list[Row], names: Row, unit_row: Row, numeric: list[int]) -> tuple[Row, Row, float | None]:
    """Labels and rate, with those that oscilloscopes keep beside the data."""
    pairs = [" ".join(row.cells[:count]) for row in rows[:100] for count in (None, 3, 2)]  # a unit, before none
    pairs += [f"{name} {unit_row.cell(i)}" for i, name in enumerate(names.cells)]  # Rigol: an Increment column
    rate = next(filter(None, map(rate_from_setting, pairs)), None)
    if unit_row.cell(0) == "Sequence":
        names, unit_row = Row(0, ["Sequence", *names.cells[1:]]), Row(0, ["", *unit_row.cells[1:]])
    for row in rows[:100]:
        if row.cell(0) == "Channel Data":  # Rigol DS1000E: the row above the data gives only the units
            marked = [split_label(cell)[1] for cell in names.cells]
            names, unit_row = Row(0, [names.cell(0), *row.cells[1:]]), Row(0, marked)
    settings = {row.cell(0): row.cell(1) for row in rows[:20]}
    if "Record Length" in settings and numeric == [3, 4]:  # Tektronix TDS: settings left, data right
        names = Row(0, ["", "", "", "Time", settings.get("Source", "")])
        unit_row = Row(0, ["", "", "", "s", settings.get("Vertical Units", "")])
    return names, unit_row, rate


def _decimal_marks(path: Path, body: list[Row], numeric: list[int], usual: str | None) -> list[str]:
    """One per column: its own proof, else that of the other columns, else the `usual` one for such a file."""
    cells = [[row.cell(i) for row in body] for i in numeric]
    proven = [numbers.proven_mark(column) for column in cells]
    shared = next(filter(None, proven), None)
    marks = []
    for index, column, own in zip(numeric, cells, proven, strict=True):
        doubtful = next((k for k, cell in enumerate(column) if "," in cell and numbers.is_number(cell)), None)
        if doubtful is not None and not (own or shared or usual):
            raise InputError(
                f"{path}: '{column[doubtful]}' in line {body[doubtful].line}, column {index + 1}, could have a "
                "decimal comma or a thousands separator; save the file with decimal points."
            )
        marks.append(own or shared or (usual if doubtful is not None else None) or ".")
    return marks


def _without_footer(path: Path, rows: Iterator[Row], numeric: list[int]) -> Iterator[list[Row]]:
    """Chunks of rows, less the notes and totals that end the file."""
    chunk: list[Row] = []
    while more := list(itertools.islice(rows, _CHUNK)):
        chunk += more
        if len(chunk) > _CHUNK:
            yield chunk[:-_MOST_FOOTER_ROWS]
            chunk = chunk[-_MOST_FOOTER_ROWS:]
    end = len(chunk)
    while end > max(len(chunk) - _MOST_FOOTER_ROWS, 1) and not numbers.is_number(chunk[end - 1].cell(numeric[0])):
        if not numbers.is_text(next(filter(None, chunk[end - 1].cells))):
            break
        end -= 1
    if end < len(chunk):
        log.warning("%s: the text from line %d on is not read as data.", path, chunk[end].line)
    yield chunk[:end]


def _convert(chunk: list[Row], index: int, mark: str, origin: str) -> Array:
    cells = [row.cell(index) for row in chunk]
    if numbers.is_clock(origin):
        return np.array([numbers.clock_seconds(cell, origin) for cell in cells])
    return numbers.to_numbers(cells, mark)


def _check_width(path: Path, chunk: list[Row], width: int) -> None:
    """A stray separator would shift numbers into the wrong column."""
    for row in chunk:
        if len(row.cells) > width and any(map(numbers.is_number, row.cells[width:])):
            raise InputError(
                f"{path}: line {row.line} has {len(row.cells)} cells where {width} are expected; look for a stray "
                "separator, or for decimal commas in a comma-separated file."
            )


def read_grid(path: Path, grid: Iterable[Row], usual_mark: str | None = None) -> Table:
    rows = (row for row in grid if any(row.cells))
    head = list(itertools.islice(rows, _LOOK_AHEAD))
    limits.CHANNELS.check(max((sum(map(bool, row.cells)) for row in head), default=0), path)
    numeric = _numeric_columns(head)
    start = _first_data_row(head, numeric) if numeric else None
    if start is None:
        raise InputError(f"{path}: found no rows of numbers; give a table with one channel per column.")
    above = [Row(row.line, [row.cells[0].lstrip("#%/ "), *row.cells[1:]]) for row in head[:start]]
    names, unit_row, rate = _scope_settings(above or head, *_labels(above, numeric), numeric)
    # A named column may be empty at first, or hold numbers only at first.
    labelled = [
        i
        for i, name in enumerate(names.cells)
        if name and not any(numbers.is_text(r.cell(i)) for r in head[start:][:50])
    ]
    indices = sorted({*numeric, *labelled})
    marks = _decimal_marks(path, head[start:], indices, usual_mark)
    width = max(len(names.cells), numeric[-1] + 1 if len(names.cells) < 2 else 0)

    repeated = [row.cells for row in head[max(start - 3, 0) : start]]
    body = (row for row in itertools.chain(head[start:], rows) if not row.is_comment and row.cells not in repeated)
    lines, blocks, count = [], [], 0
    for chunk in _without_footer(path, body, numeric):
        count += len(chunk)
        limits.DATA_VALUES.check(count * len(indices), path)
        _check_width(path, chunk, width)
        lines.append(np.array([row.line for row in chunk], dtype=int))
        blocks.append([_convert(chunk, i, mark, head[start].cell(i)) for i, mark in zip(indices, marks, strict=True)])
    columns = []
    for index, parts in zip(indices, zip(*blocks, strict=True), strict=True):
        unit = "s" if numbers.is_clock(head[start].cell(index)) else unit_row.cell(index).strip("()[]-")
        column = Column(index + 1, names.cell(index), np.concatenate(parts), unit)
        if not np.isnan(column.values).all():
            columns.append(column)
    table = assemble(path, columns, rate)
    table.lines, found = np.concatenate(lines), {column.number for column in columns}
    table.ignored = [f"'{name}' without numbers" for i, name in enumerate(names.cells, 1) if name and i not in found]
    return table
