"""Excel workbooks (.xlsx)."""

import logging
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pfsm_cli.errors import InputError, Message, suggest
from pfsm_cli.files.tables.grid import read_grid
from pfsm_cli.files.tables.row import Row
from pfsm_cli.files.tables.table import ANOTHER_TABLE, Table

log = logging.getLogger(__name__)


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.17e}"  # a form that cannot be taken for digit grouping
    return "" if value is None else str(value).strip()


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers state a wrong size, which would cut the data short
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        yield Row(line, [_text(value) for value in values])


def read_workbook(path: Path, sheet: str | None) -> Table:
    """The named sheet, or else the one with most data. Formulas give the values that Excel last saved."""
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, not data
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets = {each.title: each for each in book.worksheets}
        if sheet is not None and sheet not in sheets:
            raise InputError(f"{path}: there is no sheet '{sheet}'; {suggest(sheet, sheets)}")
        tables, errors = {}, []
        for title in [sheet] if sheet else sheets:
            try:
                tables[title] = read_grid(path, _rows(sheets[title]))
            except InputError as error:
                errors.append(error)
    if not tables:
        raise errors[0]
    largest = max(tables, key=lambda title: tables[title].samples)
    if len(sheets) > 1 and sheet is None:
        log.warning(Message(f"{path}: reading sheet '{largest}' of {list(sheets)}", *ANOTHER_TABLE))
    return tables[largest]
