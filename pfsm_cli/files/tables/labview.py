"""LabVIEW's measurement files in text (.lvm)."""

from pathlib import Path

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.errors import InputError
from pfsm_cli.files.tables import numbers
from pfsm_cli.files.tables.row import Row
from pfsm_cli.files.tables.table import Column, Table
from pfsm_cli.files.tables.timebase import assemble, rate_from_setting

SIGNATURE = "LabVIEW Measurement"
_NAMES = "X_Value"  # starts the row of names, which ends a segment's header, and names each column of time


def _header_and_rows(path: Path, text: str) -> tuple[dict[str, Row], list[Row]]:
    """The first segment's header by keyword, and the data of all segments."""
    separator = "," if "Separator,Comma" in text[:1000] else "\t"
    header: dict[str, Row] = {}
    rows = []
    in_data = False
    for number, line in enumerate(text.split("\n"), 1):
        row = Row(number, [cell.strip() for cell in line.split(separator)])
        keyword = row.cell(0)
        if in_data and keyword not in ("Channels", _NAMES):
            if any(row.cells):
                rows.append(row)
            continue
        in_data = keyword == _NAMES
        changed = header.setdefault(keyword, row).cells != row.cells
        if changed and keyword in (_NAMES, "Delta_X"):
            what = "channels change" if keyword == _NAMES else "sample rate changes"
            raise InputError(f"{path}: the {what} at line {number}; save each segment on its own.")
    if not rows:
        raise InputError(f"{path}: the LabVIEW header is followed by no data; copy or save the file again.")
    return header, rows


def read_lvm(path: Path, text: str) -> Table:
    """Segments are joined end to end; where they have time stamps, a gap between them shows there."""
    header, rows = _header_and_rows(path, text)

    def setting(keyword: str, index: int) -> str:
        return header[keyword].cell(index) if keyword in header else ""

    def is_against_time(index: int) -> bool:
        return setting("X_Dimension", index) in ("", "Time")

    names = header[_NAMES].cells
    maxima.CHANNELS.check(len(names), path)
    maxima.DATA_VALUES.check(len(names) * len(rows), path)
    mark = "," if setting("Decimal_Separator", 1) == "," else "."
    columns = []
    rates = set()
    for index, name in enumerate(names):
        values = numbers.to_numbers([row.cell(index) for row in rows], mark)
        if name == "Comment" or np.isnan(values).all():
            continue
        unit = setting("Y_Unit_Label", index)
        if name == _NAMES and is_against_time(index + 1):
            unit = "s"
        elif name == _NAMES:
            name = setting("X_Dimension", index + 1)
        elif is_against_time(index) and (rate := rate_from_setting(f"dt {setting('Delta_X', index)}")):
            rates.add(rate)
        columns.append(Column(index + 1, name, values, unit))
    if len(rates) > 1:
        raise InputError(f"{path}: its channels have different sample rates; save channels that share one clock.")
    table = assemble(path, columns, rates.pop() if rates else None)
    table.lines = np.array([row.line for row in rows])
    return table
