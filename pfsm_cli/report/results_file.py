"""A table of results on disk, as HDF5, CSV or JSON: a study's output, or a baseline for `report`."""

import csv
import io
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pfsm_cli import maxima
from pfsm_cli.errors import InputError
from pfsm_cli.files.artifact import put_array, read_artifact, to_json, write_artifact
from pfsm_cli.files.fields import Fields
from pfsm_cli.files.paths import PathLike, find_input, write_text
from pfsm_cli.files.safe_text import from_csv_cell, printable, to_csv
from pfsm_cli.files.text import decode
from pfsm_cli.report.figures import Result, flattened, is_figure, unit_of

TEXTS = [
    *("name", "case", "experiment", "design", "model", "controller", "settings", "trajectory", "plant"),
    *("status", "reason", "error_unit", "disturbance", "require", "warnings", "date"),
]
NUMBERS = {  # that every case has; it may have any other figure too
    **dict.fromkeys(["gain", "seed", "simulated", "plant_is_model", "rmse", "max_rmse", "published_rmse"], "1"),
    **dict.fromkeys(["mae", "max_mae", "rms_error"], "see error_unit"),
    **dict.fromkeys(["mae_urad", "published_mae_urad"], "µrad"),
    "latency_s": "s",
    **dict.fromkeys(["beam_rmse", "max_beam_rmse", "share_scored"], "1"),
    "beam_rms_error": "see error_unit",
}
_REQUIRED = ("case", "status", "rmse", "mae")
_NOT_IN_FORMAT_1 = (
    *("disturbance", "rms_error", "beam_rmse", "max_beam_rmse", "beam_rms_error"),
    *("require", "warnings", "date", "plant_is_model", "share_scored"),
)
_SEPARATORS = {"failures": "; ", "warnings": " | "}  # of a list in one cell; a warning has semicolons of its own


def _is_number(key: str) -> bool:
    return key in NUMBERS or is_figure(key)


def as_case(row: dict[str, Any], source: str) -> Result:
    """A result as a table keeps it: flat and checked, with its labels and all its figures."""
    try:
        row = _cells(row)
    except (LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{source}: its 'axes' or 'step' are not as pfsm writes them; make it again.") from error
    flags = {key: None if row.get(key) is None else bool(row[key]) for key in ("simulated", "plant_is_model")}
    fields = Fields({key: value for key, value in row.items() if value is not None and key not in flags}, source, None)
    numbers = {key: fields.number(key, None) for key in [*NUMBERS, *filter(is_figure, row)]}
    case: Result = {key: fields.text(key, "") for key in TEXTS} | numbers | flags
    warnings = case["warnings"].split(_SEPARATORS["warnings"]) if case["warnings"] else []
    return case | {"simulated": bool(flags["simulated"]), "seed": fields.integer("seed", None), "warnings": warnings}


def _cells(result: Result) -> dict[str, Any]:
    row = flattened(result)
    lists = {key: row[key] for key in _SEPARATORS if isinstance(row.get(key), list)}
    return row | {key: _SEPARATORS[key].join(map(str, texts)) for key, texts in lists.items()}


def _header(rows: list[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))


def with_same_columns(cases: list[Result]) -> list[Result]:
    """None stands for a figure that only others have. The date is last, so that a row cut short is seen to be."""
    header = sorted(_header(cases), key=lambda key: key == "date")
    return [{key: case.get(key) for key in header} for case in cases]


def results_as_csv(results: list[Result]) -> str:
    rows = list(map(_cells, results))
    header = _header(rows)
    return to_csv(header, ([row.get(key) for key in header] for row in rows))


def save_results(
    results: list[Result], path: PathLike, *, force: bool = False, inputs: Iterable[PathLike] = ()
) -> None:
    """The suffix chooses the format. In HDF5, NaN stands for a figure that there is none of."""
    suffix = Path(path).suffix.lower()
    if suffix in (".csv", ".json"):
        write_text(path, results_as_csv(results) if suffix == ".csv" else to_json(results, indent=1) + "\n", force)
        return
    rows = list(map(_cells, results))
    with write_artifact(path, "study", force, inputs) as root:
        for key in TEXTS:
            texts = [printable(row[key]) for row in rows]
            put_array(root, key, np.array(texts, dtype=h5py.string_dtype()), "text")
        for key in filter(_is_number, _header(rows)):
            put_array(root, key, np.array([row.get(key) for row in rows], float), NUMBERS.get(key) or unit_of(key))


def _read_hdf5(path: Path) -> list[dict[str, Any]]:
    with read_artifact(path, "study") as node:
        count = len(node.dataset("rmse", (None,)))
        maxima.STUDY_CASES.check(count, path)
        columns = {}
        for key in [*NUMBERS, *TEXTS, *filter(is_figure, node.group)]:
            if key in _NOT_IN_FORMAT_1 and not node.has(key):
                continue
            if _is_number(key):
                columns[key] = [None if np.isnan(v) else v for v in node.dataset(key, (count,))[()].tolist()]
            elif getattr(node.group.get(key), "shape", None) == (count,):
                columns[key] = node.group[key].asstr(errors="replace")[()].tolist()
            else:
                node.damaged(key, "is missing or has the wrong length")
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _csv_value(key: str, text: str, decimal_comma: bool) -> Any:
    if not _is_number(key):
        return from_csv_cell(text)
    try:
        return {"": None, "true": 1, "false": 0}[text.strip().lower()]
    except KeyError:
        try:
            return float(text.replace(",", ".") if decimal_comma else text)
        except ValueError:
            return text


def _csv_rows(text: str, path: Path) -> list[dict[str, Any]]:
    """As pfsm wrote them, or as a spreadsheet saved them again."""
    separator = max(",;\t", key=text.partition("\n")[0].count)
    header, *lines = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    header = [key.strip().lower() for key in header]
    if not set(header) >= set(_REQUIRED):
        return []
    lines = [cells for cells in lines if any(map(str.strip, cells))]
    for number, cells in enumerate(lines, 1):
        may_be_cut = number == len(lines) and not text.endswith(("\n", "\r")) and _is_number(header[-1])
        if any(header[len(cells) :]) or may_be_cut:
            raise InputError(
                f"{path}: case {number} seems cut short, as it lacks cells or the line's end; copy or make it again."
            )
    return [
        {key: _csv_value(key, cell, decimal_comma=separator != ",") for key, cell in zip(header, cells, strict=False)}
        for cells in lines
    ]


def _is_result(row: object) -> bool:
    return isinstance(row, dict) and row.keys() >= set(_REQUIRED)


def _read_text(path: Path) -> Any:
    maxima.DATA_BYTES.check(path.stat().st_size, path)
    text = re.sub(r"^sep=.\n", "", decode(path.read_bytes()).lstrip())  # a hint for Excel
    try:
        if text.startswith(("[", "{")):
            return json.loads(text)
        return _csv_rows(text, path)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: not valid JSON at line {error.lineno} ({error.msg}); make it again.") from error
    except (ValueError, csv.Error, RecursionError):
        return None


def load_results(name: PathLike) -> list[Result]:
    """Read what `sweep` wrote, or what `report --format json` or `csv` printed."""
    path = find_input(name)
    rows = _read_hdf5(path) if h5py.is_hdf5(path) else _read_text(path)
    if not (rows and isinstance(rows, list) and all(map(_is_result, rows))):
        raise InputError(
            f"{path}: this is not a run or a table of results; `pfsm run` or `pfsm sweep` makes one. "
            "To score a log, give --reference and --output."
        )
    maxima.STUDY_CASES.check(len(rows), path)
    return [as_case(row, f"{path}, case {number}") for number, row in enumerate(rows, 1)]
