"""What the rows above a table say of it: names, units and the sample rate, as people and instruments write them."""

import re
from dataclasses import dataclass, replace

from pfsm_cli import units
from pfsm_cli.files.tables import numbers
from pfsm_cli.files.tables.row import Row
from pfsm_cli.files.tables.table import split_label
from pfsm_cli.files.tables.timebase import rate_from_setting

NAME_ROWS = 3  # how far above the data the names may stand
_SETTING_ROWS = 100
_BLANK = Row(0, [])
_GCS_NAME = re.compile(r"NAME(\d{1,3})\s*=\s*(.*)")


@dataclass(frozen=True)
class Header:
    names: Row = _BLANK
    units: Row = _BLANK
    rate: float | None = None  # Hz


def _row(*cells: str) -> Row:
    return Row(0, list(cells))


def _setting(rows: list[Row], name: str) -> Row | None:
    return next((row for row in rows if row.cell(0).casefold() == name.casefold()), None)


def _is_unit_row(row: Row, numeric: list[int]) -> bool:
    cells = [row.cell(i) for i in numeric if row.cell(i) not in ("", "-")]
    marked = [cell[0] in "([" or units.is_known(cell) or cell in ("Sequence", "Hz", "rad/s", "dB") for cell in cells]
    return bool(cells) and 2 * sum(marked) >= len(cells)


def _spans_table(row: Row, numeric: list[int]) -> bool:
    filled = sum(bool(row.cell(i)) for i in numeric)
    return 2 * filled > len(numeric) and not rate_from_setting(row.text)


def _labels(above: list[Row], numeric: list[int]) -> Header:
    """The last row that spans the table has its names, or its units below its names."""
    worded = [row for row in above if any(letter.isalnum() for letter in row.text)]
    wide = [row for row in worded if _spans_table(row, numeric)]
    if not wide:
        return Header()
    if len(wide) > 1 and _is_unit_row(wide[-1], numeric):
        return Header(names=wide[-2], units=wide[-1])
    if stated := _setting(worded, "Vertical Units"):  # Tektronix
        return Header(names=wide[-1], units=_row("", *stated.cells[1:]))
    return Header(names=wide[-1]) if wide[-1] in worded[-NAME_ROWS:] else Header()


def _stated_rate(rows: list[Row], header: Header) -> float | None:
    # A setting is tried with its unit before it is tried without.
    settings = [" ".join(row.cells[:count]) for row in rows for count in (None, 3, 2)]
    # Rigol has a column called Increment, with the value in the row of units.
    settings += [f"{name} {header.units.cell(i)}" for i, name in enumerate(header.names.cells)]
    return next(filter(None, map(rate_from_setting, settings)), None)


def _rigol(header: Header, rows: list[Row]) -> Header:
    if header.units.cell(0) == "Sequence":
        names = _row("Sequence", *header.names.cells[1:])
        return replace(header, names=names, units=_row("", *header.units.cells[1:]))
    if channels := _setting(rows, "Channel Data"):  # DS1000E: the row above the data gives only the units
        marked = [split_label(cell)[1] for cell in header.names.cells]
        return replace(header, names=_row(header.names.cell(0), *channels.cells[1:]), units=_row(*marked))
    return header


def _tektronix_tds(header: Header, rows: list[Row], numeric: list[int]) -> Header:
    """Settings in the first three columns, beside the data."""
    settings = {row.cell(0): row.cell(1) for row in rows[:20]}
    if "Record Length" not in settings or numeric != [3, 4]:
        return header
    names = _row("", "", "", "Time", settings.get("Source", ""))
    return replace(header, names=names, units=_row("", "", "", "s", settings.get("Vertical Units", "")))


def _siglent(header: Header, rows: list[Row]) -> Header:
    """'Source,CH1,CH2' above 'Second,Value,Value', and the units as 'CH1:V'."""
    source = _setting(rows, "Source")
    labels = _setting(rows, "Second")
    if not (source and labels and labels.cell(1).casefold() == "value"):
        return header
    stated = _setting(rows, "Vertical Units") or _BLANK
    unit_of = dict(re.findall(r"(\w+):(\S+)", stated.text))
    channels = source.cells[1:]
    channel_units = [unit_of.get(name, "") for name in channels]
    return replace(header, names=_row("Time", *channels), units=_row("s", *channel_units))


def _gcs_array(header: Header, rows: list[Row]) -> Header:
    """Physik Instrumente's data recorder: a line such as 'NAME0 = Position' for each column."""
    matches = (_GCS_NAME.search(row.text) for row in rows)
    names = {int(match[1]): match[2] for match in matches if match}
    if not names:
        return header
    return replace(header, names=_row(*(names.get(i, "") for i in range(max(names) + 1))), units=_BLANK)


def from_keyed_header(rows: list[Row]) -> list[Row]:
    """Yokogawa's header has a setting in each row, with a value for each channel, so it could pass for data.

    It is replaced by a plain one. The first column is the time, or is empty. Other tables come back as they are.
    """
    names = _setting(rows[:_SETTING_ROWS], "TraceName")
    if names is None:
        return rows
    below = rows[rows.index(names) :]
    start = next((i for i, row in enumerate(below) if any(row.cells) and not numbers.is_text(row.cell(0))), len(below))
    settings, body = below[:start], below[start:]
    step, time_unit, stated = (_setting(settings, key) or _BLANK for key in ("HResolution", "HUnit", "VUnit"))
    is_in_time = units.seconds_per(units.canonical(time_unit.cell(1) or "s"))
    axis = f"{'Time' if is_in_time else 'X'} ({time_unit.cell(1) or 's'})" if body and body[0].cell(0) else ""
    marked = [f"[{unit}]" if unit else "" for unit in stated.cells[1:]]
    return [_row("dt", step.cell(1), time_unit.cell(1)), _row(axis, *names.cells[1:]), _row("", *marked), *body]


def read_header(above: list[Row], body: list[Row], numeric: list[int]) -> Header:
    """`numeric` are the indices of the columns that hold numbers in `body`."""
    above = [row.uncommented() for row in above]
    settings = (above or body)[:_SETTING_ROWS]
    header = _labels(above, numeric)
    header = replace(header, rate=_stated_rate(settings, header))
    header = _rigol(header, settings)
    header = _tektronix_tds(header, settings, numeric)
    header = _siglent(header, settings)
    return _gcs_array(header, above)
