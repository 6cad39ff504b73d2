"""Finds the table in a grid of text cells: titles, names and units above it, notes below it."""

import itertools
import logging
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.arrays import Array
from pfsm_cli.errors import InputError
from pfsm_cli.files.tables import numbers
from pfsm_cli.files.tables.header import NAME_ROWS, Header, read_header
from pfsm_cli.files.tables.row import Row
from pfsm_cli.files.tables.table import Column, Table
from pfsm_cli.files.tables.timebase import assemble, rate_from_setting

log = logging.getLogger(__name__)

LASTING_RUN = 3  # rows of numbers that make a table; a title block can hold a few too
_LOOK_AHEAD = 2000  # rows in which the header and the notation are decided
_CHUNK = 20_000  # rows that are held as text at one time
_MOST_FOOTER_ROWS = 20
_LEAST_FILLED = 0.2  # of the rows, in a column of numbers


class _Notation(NamedTuple):
    """How one column is written."""

    position: int  # in a row, from 0
    decimal_mark: str
    first_cell: str

    @property
    def is_clock(self) -> bool:
        return numbers.is_clock(self.first_cell)

    def values(self, rows: list[Row]) -> Array:
        cells = [row.cell(self.position) for row in rows]
        if self.is_clock:
            return np.array([numbers.clock_seconds(cell, self.first_cell) for cell in cells])
        return numbers.to_numbers(cells, self.decimal_mark)


def _numeric_columns(rows: list[Row]) -> list[int]:
    """The columns that hold numbers in the body, which is taken to be where most numbers are."""
    found = [[i for i, cell in enumerate(row.cells) if numbers.is_number(cell)] for row in rows if not row.is_comment]
    found = [indices for indices in found if indices]
    body = found[len(found) // 2 :]
    counts = np.bincount(np.array([i for indices in body for i in indices], dtype=int))
    return [int(i) for i in np.flatnonzero(counts > _LEAST_FILLED * len(body))]


def _is_data(row: Row, numeric: list[int]) -> bool:
    cells = [row.cell(i) for i in numeric]
    filled = sum(map(numbers.is_number, cells))
    return not row.is_comment and not numbers.is_text(cells[0]) and 2 * filled >= len(cells)


def _is_spoilt_data(row: Row, numeric: list[int], sound: Row) -> bool:
    """A time of day above a column of plain numbers, as in the `sound` row, is a setting."""
    cells = [row.cell(i) for i in numeric if numbers.is_clock(row.cell(i)) <= numbers.is_clock(sound.cell(i))] or [""]
    has_values = any(map(numbers.is_number, cells)) or all(map(numbers.is_failed_value, cells))
    return has_values and not row.is_comment and not rate_from_setting(row.text)


def _numbers_the_columns(rows: list[Row], numeric: list[int]) -> bool:
    """Whether the first row is a header such as 0,1,2, which pandas writes."""
    cells = [cell for cell in rows[0].cells if cell]
    counts = any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))
    whole_numbers_follow = any(row.cell(numeric[-1]).lstrip("-").isdecimal() for row in rows[1:6])
    return len(rows) > 1 and len(cells) > 1 and counts and not whole_numbers_follow


def _first_data_row(rows: list[Row], numeric: list[int]) -> int | None:
    """The start of the first lasting run of data."""
    is_data = [_is_data(row, numeric) for row in rows]
    if not any(is_data):
        return None
    lasting = (i for i in range(len(rows)) if all(is_data[i : i + LASTING_RUN]))
    start = next(lasting, is_data.index(True))
    if start == 0:
        return 1 if _numbers_the_columns(rows, numeric) else 0
    # A spoilt first row is data with a fault in it, and must not pass for a title.
    name_rows = [i for i in range(start) if all(numbers.is_text(rows[i].cell(j)) for j in numeric)]
    if name_rows:
        below_names = range(name_rows[-1] + 1, start)
        return next((i for i in below_names if _is_spoilt_data(rows[i], numeric, rows[start])), start)
    while start and not rows[start - 1].is_comment and any(map(numbers.is_failed_value, rows[start - 1].cells)):
        start -= 1
    return start


def _data_columns(header: Header, body: list[Row], numeric: list[int]) -> list[int]:
    """With any named column that has no text at first; it may be empty there, or hold numbers only there."""
    named = [i for i, name in enumerate(header.names.cells) if name]
    without_text = [i for i in named if not any(numbers.is_text(row.cell(i)) for row in body[:50])]
    return sorted({*numeric, *without_text})


def _notations(path: Path, body: list[Row], indices: list[int], usual_mark: str | None) -> list[_Notation]:
    """A column's decimal mark is what it proves, else what the others do, else the usual one for such a file."""
    columns = [[row.cell(i) for row in body] for i in indices]
    proven = [numbers.proven_mark(cells) for cells in columns]
    shared = next(filter(None, proven), None)
    notations = []
    for index, cells, own in zip(indices, columns, proven, strict=True):
        mark = own or shared
        with_comma = next((k for k, cell in enumerate(cells) if "," in cell and numbers.is_number(cell)), None)
        if mark is None and with_comma is not None:
            if usual_mark is None:
                raise InputError(
                    f"{path}: '{cells[with_comma]}' in line {body[with_comma].line}, column {index + 1}, could have "
                    "a decimal comma or a thousands separator; save the file with decimal points."
                )
            mark = usual_mark
        notations.append(_Notation(index, mark or ".", cells[0]))
    return notations


def _is_footer(row: Row, numeric: list[int]) -> bool:
    first_filled = next(filter(None, row.cells))
    return numbers.is_text(first_filled) and not numbers.is_number(row.cell(numeric[0]))


def _without_footer(path: Path, rows: Iterator[Row], numeric: list[int]) -> Iterator[list[Row]]:
    """Chunks of rows, less the notes and totals that end the file."""
    chunk: list[Row] = []
    while more := list(itertools.islice(rows, _CHUNK)):
        chunk += more
        if len(chunk) > _CHUNK:
            yield chunk[:-_MOST_FOOTER_ROWS]
            chunk = chunk[-_MOST_FOOTER_ROWS:]
    end = len(chunk)
    earliest_end = max(end - _MOST_FOOTER_ROWS, 1)
    while end > earliest_end and _is_footer(chunk[end - 1], numeric):
        end -= 1
    if end < len(chunk):
        log.warning("%s: the text from line %d on is not read as data.", path, chunk[end].line)
    yield chunk[:end]


def _check_width(path: Path, chunk: list[Row], width: int) -> None:
    """A stray separator would shift numbers into the wrong column."""
    for row in chunk:
        if len(row.cells) > width and any(map(numbers.is_number, row.cells[width:])):
            raise InputError(
                f"{path}: line {row.line} has {len(row.cells)} cells where {width} are expected; look for a stray "
                "separator, or for decimal commas in a comma-separated file."
            )


def _as_table(path: Path, header: Header, notations: list[_Notation], values: Array, lines: Array) -> Table:
    """`values` has shape (columns, rows)."""
    columns = []
    for notation, series in zip(notations, values, strict=True):
        unit = "s" if notation.is_clock else header.units.cell(notation.position).strip("()[]-")
        if not np.isnan(series).all():
            columns.append(Column(notation.position + 1, header.names.cell(notation.position), series, unit))
    table = assemble(path, columns, header.rate)
    table.lines = lines
    found = {column.number for column in columns}
    named = enumerate(header.names.cells, 1)
    table.ignored = [f"'{name}' without numbers" for number, name in named if name and number not in found]
    return table


def _warn_of_lost_columns(path: Path, header: Header, row: Row, kept: list[int]) -> None:
    for index, name in enumerate(header.names.cells):
        if index not in kept and numbers.is_decorated(row.cell(index)):
            log.warning(
                "%s: '%s' is left out, as it has cells such as '%s'; save plain numbers.", path, name, row.cell(index)
            )


def _warn_of_odd_layout(table: Table) -> None:
    """Signs that the numbers do not stand as they were taken to: a channel in each column, below its name."""
    if len(table.channels) > max(table.samples, maxima.AXES.most):
        log.warning(
            "%s: it has more columns than rows, so its layout may not be understood; save one channel per column.",
            table.path,
        )
    elif stamp := next((column.name for column in table.channels if numbers.is_clock(column.name)), None):
        log.warning(
            "%s: its header is not understood, as '%s' is no name; put a row of names just above the numbers.",
            *(table.path, stamp),
        )


def read_grid(path: Path, grid: Iterable[Row], usual_mark: str | None = None) -> Table:
    """`usual_mark` is the decimal mark to assume where the numbers prove none."""
    rows = (row for row in grid if any(row.cells))
    head = list(itertools.islice(rows, _LOOK_AHEAD))
    maxima.CHANNELS.check(max((sum(map(bool, row.cells)) for row in head), default=0), path)
    numeric = _numeric_columns(head)
    start = _first_data_row(head, numeric) if numeric else None
    if start is None:
        raise InputError(f"{path}: found no rows of numbers; give a table with one channel per column.")
    above, first_rows = head[:start], head[start:]
    header = read_header(above, first_rows, numeric)
    indices = _data_columns(header, first_rows, numeric)
    _warn_of_lost_columns(path, header, first_rows[0], indices)
    notations = _notations(path, first_rows, indices, usual_mark)
    width = len(header.names.cells)
    if width < 2:  # no names, or a title
        width = max(width, numeric[-1] + 1)

    page_header = [row.cells for row in above[-NAME_ROWS:]]
    body = (row for row in itertools.chain(first_rows, rows) if not row.is_comment and row.cells not in page_header)
    lines: list[Array] = []
    blocks: list[Array] = []
    for chunk in _without_footer(path, body, numeric):
        lines.append(np.array([row.line for row in chunk], dtype=int))
        maxima.DATA_VALUES.check(sum(map(len, lines)) * len(notations), path)
        _check_width(path, chunk, width)
        blocks.append(np.array([notation.values(chunk) for notation in notations]))
    table = _as_table(path, header, notations, np.hstack(blocks), np.concatenate(lines))
    _warn_of_odd_layout(table)
    return table
