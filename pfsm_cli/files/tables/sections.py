"""Tells apart the tables of a text file that has several, each under a header of its own."""

import logging
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from pfsm_cli.errors import FlagRemedy, Message
from pfsm_cli.files.tables import numbers
from pfsm_cli.files.tables.grid import LASTING_RUN
from pfsm_cli.files.tables.header import NAME_ROWS
from pfsm_cli.files.tables.row import Row
from pfsm_cli.files.tables.timebase import names_a_clock

log = logging.getLogger(__name__)

LETTER = re.compile(r"[^\W\deE]")  # one that no number has
_DIGIT = re.compile(r"\d")
_LONGEST_HEADER = 300  # rows


@dataclass
class Section:
    start: int  # the index of its first line, titles included
    header: list[Row] = field(default_factory=list)  # the rows just above its data
    rows: int = 0  # of data


def _holds_data(row: Row) -> bool:
    first_filled = next(filter(None, row.cells), None)
    return first_filled is not None and not row.is_comment and not numbers.is_text(first_filled)


def _names_columns(row: Row, data: Row) -> bool:
    """Whether `row` has a different word over nearly every number of `data`; an index column may lack one."""
    if "END_HEADER" in row.text:  # Physik Instrumente's GCS arrays
        return True
    if row.is_comment or any(map(numbers.is_number, row.cells)):
        return False
    words = {cell for cell in row.cells if numbers.is_text(cell)}
    return len(words) >= max(sum(map(numbers.is_number, data.cells)) - 1, 2)


def _time_goes_on(header: list[Row], last: Row, following: Row) -> bool | None:
    """None if the header names no column of time."""
    clocks = [i for row in header for i, name in enumerate(row.uncommented().cells) if names_a_clock(name)]
    if not clocks:
        return None
    cells = [last.cell(clocks[0]), following.cell(clocks[0])]
    if numbers.is_clock(cells[0]):
        before, after = (numbers.clock_seconds(cell, cells[0]) for cell in cells)
    else:
        before, after = numbers.to_numbers(cells, numbers.proven_mark(cells) or ".")
    return bool(after > before)


def _starts_a_table(section: Section, last: Row, between: list[Row], following: Row) -> bool | None:
    """Whether the rows `between` two rows of data head a new table. None if they repeat a header, and may not."""
    header = [row.cells for row in section.header]
    repeats = [row for row in between if row.cells in header]
    if len(repeats) == len(between):
        goes_on = _time_goes_on(section.header, last, following)
        return None if goes_on is None else not goes_on
    if repeats and all(row.is_comment for row in between):
        return not _time_goes_on(section.header, last, following)
    return bool(repeats) or any(_names_columns(row, following) for row in between[-NAME_ROWS:])


def find_sections(path: Path, lines: list[str], split: Callable[[str], list[str]]) -> list[Section]:
    """At least one. A header that is only repeated, as on each page of a printout, starts no new table."""
    sections = [Section(0)]
    between: list[Row] = []  # the rows of text since the last row of data
    last_data = 0
    joined = []
    for index, line in enumerate(lines):
        if LETTER.search(line):  # other lines need not be split, which saves most of the time
            row = Row(index + 1, split(line))
            if not _holds_data(row):
                between.append(row)
                del between[:-_LONGEST_HEADER]
                continue
        elif not _DIGIT.search(line):
            continue
        section = sections[-1]
        if between and section.rows < LASTING_RUN:  # those numbers were part of a title
            section.header = between[-NAME_ROWS:]
            section.rows = 0
        elif between:
            last = Row(last_data + 1, split(lines[last_data]))
            is_new = _starts_a_table(section, last, between, Row(index + 1, split(line)))
            if is_new:
                sections.append(Section(last_data + 1, between[-NAME_ROWS:]))
            elif is_new is None:
                joined.append(between[0].line)
        sections[-1].rows += 1
        last_data = index
        between = []
    if joined:
        cause = f"{path}: the header is repeated at line {joined[0]}, and the rows below it are read as the same record"
        log.warning(Message(cause, "if they are another, save it on its own", FlagRemedy("choose one with", "--rows")))
    return sections
