"""A table of results on disk, as HDF5, CSV or JSON: a study's output, or a baseline for `report`."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator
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
from pfsm_cli.report.summary import Result

TEXTS = [
    *("name", "case", "experiment", "design", "model", "controller", "settings", "trajectory", "plant"),
    *("status", "reason", "error_unit", "disturbance"),
]
NUMBERS = {
    **dict.fromkeys(["gain", "seed", "simulated", "rmse", "max_rmse", "published_rmse"], "1"),
    **dict.fromkeys(["mae", "max_mae", "rms_error"], "see error_unit"),
    **dict.fromkeys(["mae_urad", "published_mae_urad"], "µrad"),
    "latency_s": "s",
    **dict.fromkeys(["beam_rmse", "max_beam_rmse"], "1"),
    "beam_rms_error": "see error_unit",
}
_REQUIRED = ("case", "status", "rmse", "mae")
_NOT_IN_FORMAT_1 = ("disturbance", "rms_error", "beam_rmse", "max_beam_rmse", "beam_rms_error")


def _flattened(value: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flattened(item, f"{prefix}{key}_")
    else:
        yield prefix[:-1], value


def _csv_row(result: Result) -> dict[str, Any]:
    row = {key: value for key, value in result.items() if key not in ("axes", "step")}
    for index, axis in enumerate(result.get("axes", [])):
        step = result["step"][index] if "step" in result else None
        row[axis["axis"]] = {key: value for key, value in axis.items() if key != "axis"} | (step or {})
    for key in row.keys() & {"failures", "warnings"}:
        row[key] = "; ".join(row[key])
    return dict(_flattened(row))


def results_as_csv(results: list[Result]) -> str:
    """Nested figures get joined names, as in x_rmse and timing_jitter_us_p99."""
    rows = [_csv_row(result) for result in results]
    header = list(dict.fromkeys(key for row in rows for key in row))
    return to_csv(header, ([row.get(key) for key in header] for row in rows))


def save_results(
    results: list[Result], path: PathLike, *, force: bool = False, inputs: Iterable[PathLike] = ()
) -> None:
    """The suffix chooses the format. In HDF5, NaN stands for a figure that there is none of."""
    suffix = Path(path).suffix.lower()
    if suffix in (".csv", ".json"):
        write_text(path, results_as_csv(results) if suffix == ".csv" else to_json(results, indent=1) + "\n", force)
        return
    with write_artifact(path, "study", force, inputs) as root:
        for key in TEXTS:
            texts = [printable(each[key]) for each in results]
            put_array(root, key, np.array(texts, dtype=h5py.string_dtype()), "text")
        for key, unit in NUMBERS.items():
            put_array(root, key, np.array([each[key] for each in results], dtype=float), unit)


def _read_hdf5(path: Path) -> list[dict[str, Any]]:
    with read_artifact(path, "study") as node:
        count = len(node.dataset("rmse", (None,)))
        maxima.STUDY_CASES.check(count, path)
        columns = {}
        for key in [*NUMBERS, *TEXTS]:
            if key in _NOT_IN_FORMAT_1 and not node.has(key):
                continue
            if key in NUMBERS:
                columns[key] = [None if np.isnan(v) else v for v in node.dataset(key, (count,))[()].tolist()]
            elif getattr(node.group.get(key), "shape", None) == (count,):
                columns[key] = node.group[key].asstr(errors="replace")[()].tolist()
            else:
                node.damaged(key, "is missing or has the wrong length")
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _csv_value(key: str, text: str, decimal_comma: bool) -> Any:
    if key not in NUMBERS:
        return from_csv_cell(text)
    try:
        return {"": None, "true": 1, "false": 0}[text.strip().lower()]
    except KeyError:
        try:
            return float(text.replace(",", ".") if decimal_comma else text)
        except ValueError:
            return text


def _csv_rows(text: str) -> list[dict[str, Any]]:
    """As pfsm wrote them, or as a spreadsheet saved them again."""
    separator = max(",;\t", key=text.partition("\n")[0].count)
    rows = []
    for row in csv.DictReader(io.StringIO(text), delimiter=separator, restval="", skipinitialspace=True):
        if any(row.values()):
            cells = {key.strip().lower(): cell for key, cell in row.items() if key}
            rows.append({key: _csv_value(key, cell, decimal_comma=separator != ",") for key, cell in cells.items()})
    return rows


def _is_result(row: object) -> bool:
    return isinstance(row, dict) and row.keys() >= set(_REQUIRED)


def _read_text(path: Path) -> Any:
    maxima.DATA_BYTES.check(path.stat().st_size, path)
    text = re.sub(r"^sep=.\n", "", decode(path.read_bytes()).strip())  # a hint for Excel
    try:
        if text.startswith(("[", "{")):
            return json.loads(text)
        return _csv_rows(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: not valid JSON at line {error.lineno} ({error.msg}); make it again.") from error
    except (ValueError, csv.Error, RecursionError):
        return None


def load_results(name: PathLike) -> list[Result]:
    """Read what `sweep` wrote, or what `report --format json` or `csv` printed."""
    path = find_input(name)
    rows = _read_hdf5(path) if h5py.is_hdf5(path) else _read_text(path)
    if not (rows and isinstance(rows, list) and all(map(_is_result, rows))):
        raise InputError(f"{path}: this is not a run or a table of results; `pfsm run` or `pfsm sweep` makes one.")
    maxima.STUDY_CASES.check(len(rows), path)
    results = []
    for number, row in enumerate(rows, 1):
        fields = Fields({**row, "simulated": int(bool(row.get("simulated")))}, f"{path}, case {number}", None)
        result: Result = {key: fields.text(key, "") for key in TEXTS} | {
            key: fields.number(key, None) for key in NUMBERS
        }
        results.append(result | {"simulated": bool(result["simulated"]), "seed": fields.integer("seed", None)})
    return results
