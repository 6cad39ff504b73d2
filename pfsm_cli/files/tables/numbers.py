"""Cells of text to numbers, with a decimal point or a decimal comma."""

import datetime
import re
from collections.abc import Iterable, Sequence

import numpy as np

from pfsm_cli.arrays import Array

_TIDY = str.maketrans({"\u2212": "-", "\u00a0": "", "\u202f": "", "\u2009": "", "'": "", "\u2019": "", "\u200b": ""})
_EXPONENT = r"(?:[eEdD][-+]?[0-9]+)?"
_NOTATION = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} ][0-9]{{3}})+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}"
    )
    for mark, group in ((".", ","), (",", "."))
}
_CLOCK = re.compile(r"(?:(\d{4}-\d\d-\d\d)[T ])?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)(?:Z|[-+]\d\d:?\d\d)?")
_MISSING = {"", "nan", "-nan", "inf", "+inf", "-inf", "na", "n/a", "#n/a", "null", "none", "-"}


def marks_of(cell: str) -> set[str]:
    """The decimal marks under which `cell` is a number."""
    cell = cell.translate(_TIDY)
    if len(cell) > 64 or cell.endswith(","):
        return set()
    return {mark for mark, notation in _NOTATION.items() if notation.fullmatch(cell)}


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


def is_number(cell: str) -> bool:
    return bool(marks_of(cell)) or is_clock(cell)


def is_text(cell: str) -> bool:
    """Neither a number nor a way of saying that there is none."""
    return cell.lower() not in _MISSING and not is_number(cell)


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that these cells prove. '1,234' and '1.234' prove nothing."""
    proofs = [marks for marks in map(marks_of, cells) if len(marks) == 1]
    return max(".,", key=lambda mark: proofs.count({mark})) if proofs else None


def _number(cell: str, mark: str) -> float:
    cell = cell.translate(_TIDY)
    if not _NOTATION[mark].fullmatch(cell):
        return np.nan
    return float(cell.replace(",."[mark == ","], "").replace(" ", "").replace(",", ".").lower().replace("d", "e"))


def to_numbers(cells: Sequence[str], mark: str) -> Array:
    """NaN for each cell that is not a number."""
    joined = "\n".join(cells)
    if "_" not in joined and (mark == "." or "." not in joined):  # float() would take 1_0, and 1.234 as a fraction
        try:
            return np.array(joined.replace(mark, ".").split("\n"), dtype=float).reshape(len(cells))
        except ValueError:
            pass
    return np.array([_number(cell, mark) for cell in cells], dtype=float)


def clock_seconds(cell: str, origin: str) -> float:
    """Seconds since the midnight before the time stamp `origin`; NaN if `cell` is not a time stamp."""
    match, start = _CLOCK.fullmatch(cell), _CLOCK.fullmatch(origin)
    if not match or not start:
        return np.nan
    try:
        days = [datetime.date.fromisoformat(m[1]).toordinal() if m[1] else 0 for m in (match, start)]
    except ValueError:
        return np.nan
    return ((days[0] - days[1]) * 24 + int(match[2])) * 3600 + int(match[3]) * 60 + float(match[4].replace(",", "."))
