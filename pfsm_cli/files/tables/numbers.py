"""Cells of text to numbers, with a decimal point or a decimal comma."""

import datetime
import re
from collections.abc import Iterable, Sequence

import numpy as np

from pfsm_cli.arrays import Array

# Typographic minus signs, and the spaces and apostrophes that group digits.
_TIDY = str.maketrans({"\u2212": "-", "\u00a0": "", "\u202f": "", "\u2009": "", "'": "", "\u2019": "", "\u200b": ""})
_EXPONENT = r"(?:[eEdD][-+]?[0-9]+)?"
_GROUPING = {".": ",", ",": "."}  # the thousands separator that goes with each decimal mark
_NOTATION = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} ][0-9]{{3}})+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}"
    )
    for mark, group in _GROUPING.items()
}
_CLOCK = re.compile(
    r"(?:(?P<date>\d{4}-\d\d-\d\d)[T ])?"
    r"(?P<hour>\d\d?):(?P<minute>\d\d):(?P<second>\d\d(?:[.,]\d+)?)(?:Z|[-+]\d\d:?\d\d)?"
)
_NO_VALUE = {"", "na", "n/a", "null", "none", "-"}
_NOT_FINITE = {"nan", "-nan", "inf", "+inf", "-inf", "#n/a"}
# #DIV/0! or #NAME? in any language, the German #NV and the like, LibreOffice's Err:502, a narrow column's #####.
_SPREADSHEET_ERROR = re.compile(r"#[¡¿]?[^\W\d_a-z]+(?:/0)?[!?]|#N/?[ABDV]|Err:\d{3}|#{3,}")
_DECORATED = re.compile(r"\([\d.,]+\)|[\d.,]+-|[-+]?\d[\d.,]* ?[^\W\d_][^\s\d]{0,5}")
_COMPOUND = re.compile(r"\(?[-+]?\d[-+.\deE]*(?:[ij]|(?:dB)?[,;<∠] ?[-+]?\d[-+.\deE]*\D{0,3})\)?")
_LONGEST_NUMBER = 64  # characters


def marks_of(cell: str) -> set[str]:
    """The decimal marks under which `cell` is a number."""
    cell = cell.translate(_TIDY)
    if len(cell) > _LONGEST_NUMBER or cell.endswith(","):
        return set()
    return {mark for mark, notation in _NOTATION.items() if notation.fullmatch(cell)}


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


def is_number(cell: str) -> bool:
    return bool(marks_of(cell)) or is_clock(cell)


def is_failed_value(cell: str) -> bool:
    """What a program writes where it could not compute a number."""
    return cell.lower() in _NOT_FINITE or bool(_SPREADSHEET_ERROR.fullmatch(cell))


def is_decorated(cell: str) -> bool:
    """A number with its unit, or with an accountant's sign, or a complex one: 5 mV, (1.5), 1.5- or 1+2j."""
    return len(cell) <= _LONGEST_NUMBER and bool(_DECORATED.fullmatch(cell) or _COMPOUND.fullmatch(cell))


def is_text(cell: str) -> bool:
    """Neither a number nor a way of saying that there is none."""
    return not (cell.lower() in _NO_VALUE or is_number(cell) or is_failed_value(cell))


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that these cells prove. '1,234' and '1.234' prove nothing."""
    proofs = [marks for marks in map(marks_of, cells) if len(marks) == 1]
    return max(".,", key=lambda mark: proofs.count({mark})) if proofs else None


def _number(cell: str, mark: str) -> float:
    cell = cell.translate(_TIDY)
    if not _NOTATION[mark].fullmatch(cell):
        return np.nan
    ungrouped = cell.replace(_GROUPING[mark], "").replace(" ", "")
    return float(ungrouped.replace(mark, ".").lower().replace("d", "e"))  # Fortran writes 1D3


def to_numbers(cells: Sequence[str], mark: str) -> Array:
    """NaN for each cell that is not a number."""
    joined = "\n".join(cells)
    if "_" not in joined and (mark == "." or "." not in joined):  # float() would take 1_0, and 1.234 as a fraction
        try:
            return np.array(joined.replace(mark, ".").split("\n"), dtype=float).reshape(len(cells))
        except ValueError:
            pass
    return np.array([_number(cell, mark) for cell in cells], dtype=float)


def _day(stamp: re.Match[str]) -> int:
    return datetime.date.fromisoformat(stamp["date"]).toordinal() if stamp["date"] else 0


def clock_seconds(cell: str, origin: str) -> float:
    """Seconds since the midnight before the time stamp `origin`; NaN if `cell` is not a time stamp."""
    stamp, start = _CLOCK.fullmatch(cell), _CLOCK.fullmatch(origin)
    if not stamp or not start:
        return np.nan
    try:
        hours = 24 * (_day(stamp) - _day(start)) + int(stamp["hour"])
    except ValueError:
        return np.nan
    return 3600 * hours + 60 * int(stamp["minute"]) + float(stamp["second"].replace(",", "."))
