"""CSV, TSV and whitespace-separated text, oscilloscope exports included."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

from pfsm_cli import limits
from pfsm_cli.errors import InputError
from pfsm_cli.files.tables import numbers
from pfsm_cli.files.tables.grid import Row, read_grid
from pfsm_cli.files.tables.table import Table

_SEPARATORS = ["\t", ";", "|", ",", " "]  # in order of preference, since a comma may be a decimal mark
_WORD = re.compile(r'"[^"]*"|[^\s(\[]\S*(?:\s+[(\[][^)\]]*[)\]])?|\S+')  # keeps 'time (s)' together
_LONGEST_LINE = 100_000
_LETTER = re.compile(r"[^\W\deE]")


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        if not _LETTER.search(line) and '"' not in line:
            return line.split()
        mark, text = ("#", line.lstrip("#% \t")) if line.lstrip().startswith(("#", "%")) else ("", line)
        cells = [word.strip('"') for word in _WORD.findall(text)] or [""]
        return [mark + cells[0], *cells[1:]]
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def _separator(lines: list[str]) -> str:
    """The one that leaves most lines as pure numbers, in most columns."""
    filled = [line for line in lines[:2000] if any(c.isdigit() for c in line)]
    sample = filled[len(filled) // 2 :][:40]
    first = next((line for line in lines if line.strip()), "")
    if re.fullmatch(r"sep=.", first.strip(" "), re.IGNORECASE):
        return first.strip(" ")[-1]

    def score(separator: str) -> tuple[bool, float]:
        rows = [split(line, separator)[: limits.CHANNELS.most] for line in sample]
        found = sum(len(cell) for row in rows for cell in row if numbers.is_number(cell))
        missed = sum(len(cell) for row in rows for cell in row if numbers.is_text(cell))
        divides = 2 * sum(len(row) > 1 for row in rows) > len(rows)
        return divides and found > 0, round(found / max(found + missed, 1), 1)

    best = max(_SEPARATORS, key=score)
    lone_name = bool(_LETTER.search(first)) and len(filled) >= sum(map(bool, lines[:2000])) - 1 and "," not in first
    if best == "," and lone_name and all(numbers.is_number(line.strip()) for line in sample):
        return ";"  # a single named column with decimal commas
    return best


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    """Rows with their line numbers. A quoted cell may run over a few lines."""
    index = 0
    while index < len(lines):
        line, taken = lines[index], 1
        if line.count('"') % 2:
            closing = next((n for n, more in enumerate(lines[index + 1 : index + 4]) if more.count('"') % 2), None)
            if closing is not None and (line.startswith('"') or f'{separator}"' in line):
                taken = closing + 2
                line = " ".join(lines[index : index + taken])
        yield Row(index + 1, split(line, separator))
        index += taken


def read_delimited(path: Path, text: str) -> Table:
    lines = text.rstrip("\0").split("\n")
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path}: this binary format is not known; save it as CSV, .mat, .npz, .tdms, .xlsx or HDF5.")
    if max(map(len, lines)) > _LONGEST_LINE:
        raise InputError(f"{path}: a line has over {_LONGEST_LINE:,} characters; save one sample per line.")
    separator = _separator(lines)
    return read_grid(path, _rows(lines, separator), usual_mark="," if separator == ";" else None)
