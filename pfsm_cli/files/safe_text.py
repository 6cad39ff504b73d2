"""Users' names and labels stay text, wherever they are written."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_FORMULA = re.compile(r"\s*[=+\-@']|[\t\r]")


def printable(text: object) -> str:
    """Without what would steer a terminal or break XML."""
    return _UNPRINTABLE.sub("\ufffd", str(text))


def csv_cell(value: object) -> object:
    """A spreadsheet would run text that looks like a formula; an apostrophe before it says that it is text."""
    if not isinstance(value, str):
        return value
    return f"'{printable(value)}" if _FORMULA.match(value) else printable(value)


def from_csv_cell(text: str) -> str:
    return text.removeprefix("'")


def to_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(csv_cell, header))
    writer.writerows(map(csv_cell, row) for row in rows)
    return text.getvalue()
