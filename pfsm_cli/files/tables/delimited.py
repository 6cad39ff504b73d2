"""CSV, TSV and whitespace-separated text, oscilloscope exports included."""

import csv
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pfsm_cli import maxima
from pfsm_cli.errors import InputError
from pfsm_cli.files.tables import numbers
from pfsm_cli.files.tables.grid import read_grid
from pfsm_cli.files.tables.header import from_keyed_header
from pfsm_cli.files.tables.row import Row
from pfsm_cli.files.tables.sections import LETTER, find_sections
from pfsm_cli.files.tables.table import Table, choose_table

_SEPARATORS = ["\t", ";", "|", ",", " "]  # in order of preference, since a comma may be a decimal mark
_WORD = re.compile(r'"[^"]*"|[^\s(\[]\S*(?:\s+[(\[][^)\]]*[)\]])?|\S+')  # keeps 'time (s)' together
_LONGEST_LINE = 100_000
_LOOK_AHEAD = 2000  # lines from which the separator is chosen
_LONGEST_CELL = 4  # lines that a quoted cell may run over


def _split_at_spaces(line: str) -> list[str]:
    if not LETTER.search(line) and '"' not in line:
        return line.split()
    is_comment = line.lstrip().startswith(("#", "%"))
    words = _WORD.findall(line.lstrip("#% \t") if is_comment else line)
    cells = [word.strip('"') for word in words] or [""]
    return ["#" + cells[0], *cells[1:]] if is_comment else cells


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return _split_at_spaces(line)
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


class _Merit(NamedTuple):
    """Of a separator; compared field by field."""

    divides_most_lines: bool
    numeric_share: float  # of the characters, rounded so that near ties go by preference


def _merit(sample: list[str], separator: str) -> _Merit:
    rows = [split(line, separator)[: maxima.CHANNELS.most] for line in sample]
    in_numbers = sum(len(cell) for row in rows for cell in row if numbers.is_number(cell))
    in_text = sum(len(cell) for row in rows for cell in row if numbers.is_text(cell))
    divided = sum(len(row) > 1 for row in rows)
    share = in_numbers / max(in_numbers + in_text, 1)
    return _Merit(2 * divided > len(rows) and in_numbers > 0, round(share, 1))


def _separator(lines: list[str]) -> str:
    """The one that leaves most lines as pure numbers, in most columns."""
    first = next((line for line in lines if line.strip()), "")
    if re.fullmatch(r"sep=.", first.strip(" "), re.IGNORECASE):
        return first.strip(" ")[-1]
    head = [line for line in lines[:_LOOK_AHEAD] if line]
    with_digits = [line for line in head if any(map(str.isdigit, line))]
    sample = with_digits[len(with_digits) // 2 :][:40]
    best = max(_SEPARATORS, key=lambda separator: _merit(sample, separator))
    has_one_name = bool(LETTER.search(first)) and "," not in first and len(with_digits) >= len(head) - 1
    if best == "," and has_one_name and all(numbers.is_number(line.strip()) for line in sample):
        return ";"  # a single named column with decimal commas
    return best


def _lines_in_row(lines: list[str], index: int, separator: str) -> int:
    """One, unless a quoted cell runs on."""
    line = lines[index]
    if line.count('"') % 2 and (line.startswith('"') or f'{separator}"' in line):
        for count, later in enumerate(lines[index + 1 : index + _LONGEST_CELL], 2):
            if later.count('"') % 2:
                return count
    return 1


def _rows(lines: list[str], start: int, stop: int, separator: str) -> Iterator[Row]:
    index = start
    while index < stop:
        count = _lines_in_row(lines, index, separator)
        yield Row(index + 1, split(" ".join(lines[index : index + count]), separator))
        index += count


def read_delimited(path: Path, text: str, sheet: str | None = None) -> Table:
    """`sheet` is the number of a table, if the file has several."""
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError(f"{path}: this binary format is not known; save it as CSV, .mat, .npz, .tdms, .xlsx or HDF5.")
    if text.startswith("# Created by Octave") and text.count("\n# name: ") > 1:
        raise InputError(f"{path}: Octave's own text format holds one variable after another; save with '-v7'.")
    lines = text.split("\n")
    if max(map(len, lines)) > _LONGEST_LINE:
        raise InputError(f"{path}: a line has over {_LONGEST_LINE:,} characters; save one sample per line.")
    separator = _separator(lines)
    sections = find_sections(path, lines, lambda line: split(line, separator))
    sizes = {str(number): section.rows for number, section in enumerate(sections, 1)}
    index = int(choose_table(path, sizes, sheet)) - 1
    stop = sections[index + 1].start if index + 1 < len(sections) else len(lines)
    rows: Iterator[Row] = _rows(lines, sections[index].start, stop, separator)
    head = list(itertools.islice(rows, _LOOK_AHEAD))
    rows = itertools.chain(from_keyed_header(head), rows)
    return read_grid(path, rows, usual_mark="," if separator == ";" else None)
