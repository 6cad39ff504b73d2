"""The Universal File Format's data set 58, in text or binary, through pyuff: time records and frequency responses."""

import re
import tempfile
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from pfsm_cli import maxima, units
from pfsm_cli.errors import InputError
from pfsm_cli.files.tables.named_arrays import Contents, Variable
from pfsm_cli.files.tables.timebase import roundest_rate
from pfsm_cli.files.text import decode

DataSet: TypeAlias = dict[str, Any]

SIGNATURE = re.compile(r"\s*^ {4}-1 *\n *\d{1,4}(b.*| *)\n", re.MULTILINE)
_DELIMITER = re.compile(rb" {4}-1(?:\r|\n|\Z| {74})")  # as pyuff finds them, before and after each data set
_BINARY_SET = re.compile(rb"[\r\n] {4}58[bB]")
_FUNCTION_SET = 58
_GENERAL, _TIME_RESPONSE, _FREQUENCY_RESPONSE = 0, 1, 4  # function types
_FREQUENCY_AXIS = 18
_STEP_ROUNDING = 5e-6  # the step is stored to six digits
_DIRECTIONS = ["", "X", "Y", "Z", "RX", "RY", "RZ"]


def _label(data_set: DataSet, key: str) -> str:
    text = str(data_set.get(key, "")).strip()
    return "" if text.upper() == "NONE" else text


def _unit(data_set: DataSet, axis: str) -> str:
    """Mends µ, which pyuff loses in a binary file in a Western code page."""
    label = _label(data_set, f"{axis}_axis_units_lab")
    mended = label.replace("\ufffd", "µ")
    return mended if units.is_known(mended) else label


def _place(data_set: DataSet, end: str) -> str:
    """Where the response ('rsp') or the reference ('ref') was measured: its name, node and direction."""
    direction = data_set.get(f"{end}_dir", 0)
    axis = _DIRECTIONS[abs(direction)] if abs(direction) < len(_DIRECTIONS) else ""
    sign = "-" if direction < 0 else "+"
    return f"{_label(data_set, f'{end}_ent_name')} {data_set.get(f'{end}_node', 0)}{sign}{axis}".strip()


def _time_records(data_sets: list[DataSet]) -> list[Variable]:
    titles = [_label(data_set, "id1") for data_set in data_sets]
    variables = []
    for title, data_set in zip(titles, data_sets, strict=True):
        seconds = units.seconds_per(units.canonical(_unit(data_set, "abscissa"))) or 1.0
        times = seconds * data_set["x"]
        if data_set["abscissa_spacing"] and data_set["abscissa_inc"] > 0:
            rate = roundest_rate(seconds * data_set["abscissa_inc"], _STEP_ROUNDING)
            times = times[0] + np.arange(len(times)) / rate
        name = title if title and titles.count(title) == 1 else _place(data_set, "rsp")
        variables.append(Variable(name, data_set["data"], _unit(data_set, "ordinate"), times=times))
    return variables


def _responses(path: Path, data_sets: list[DataSet]) -> list[Variable]:
    """One H(output,input) for each; outputs and inputs are numbered as they first appear."""
    frequencies = data_sets[0]["x"]
    outputs = list(dict.fromkeys(_place(data_set, "rsp") for data_set in data_sets))
    inputs = list(dict.fromkeys(_place(data_set, "ref") for data_set in data_sets))
    variables = [Variable("frequency", frequencies, _unit(data_sets[0], "abscissa") or "Hz")]
    for data_set in data_sets:
        if not np.array_equal(data_set["x"], frequencies):
            raise InputError(f"{path}: its responses are at different frequencies; save those of one sweep.")
        output = outputs.index(_place(data_set, "rsp")) + 1
        source = inputs.index(_place(data_set, "ref")) + 1
        unit = "/".join(filter(None, [_unit(data_set, "ordinate"), _unit(data_set, "orddenom")]))
        variables.append(Variable(f"H({output},{source})", data_set["data"], unit))
    return variables


def _tidied(data: bytes) -> bytes:
    """Text as pyuff needs it: in UTF-8, and without spaces after a delimiter or a row of numbers."""
    if _BINARY_SET.search(data):
        return data
    return re.sub(r"(?<=\d)[ \t]+$", "", decode(data), flags=re.MULTILINE).encode()


def _data_sets(path: Path, scratch: Path) -> list[DataSet]:
    import pyuff

    data = _tidied(path.read_bytes())
    delimiters = sum(1 for _ in _DELIMITER.finditer(data))
    maxima.DATA_SETS.check(delimiters // 2, path)
    if delimiters % 2:
        raise InputError(f"{path}: this Universal File ends in the middle of a data set; copy it again.")
    scratch.write_bytes(data)
    file = pyuff.UFF(str(scratch))
    data_sets = []
    total = 0
    for index in np.flatnonzero(file.get_set_types() == _FUNCTION_SET).tolist():
        stated = file.read_sets(index, header_only=True)["num_pts"]
        total += stated
        maxima.DATA_VALUES.check(total, path)
        data_set = file.read_sets(index)
        found = len(data_set["data"])
        if found < stated or data_set["data"][stated:].any():  # some writers fill the last line with zeros
            raise InputError(
                f"{path}: data set {index + 1} of this Universal File has {found} points, but states {stated}; "
                "export it again."
            )
        data_sets.append(data_set | {"x": data_set["x"][:stated], "data": data_set["data"][:stated]})
    return [data_set for data_set in data_sets if len(data_set["data"])]


def read_uff(path: Path) -> Contents:
    """Its time records; if it has none, its frequency responses."""
    with tempfile.TemporaryDirectory() as folder:
        data_sets = _data_sets(path, Path(folder) / "tidied.uff")
    records, responses, others = [], [], []
    for data_set in data_sets:
        function = data_set.get("func_type", _GENERAL)
        is_complex = np.iscomplexobj(data_set["data"])
        over_frequency = data_set.get("abscissa_spec_data_type") == _FREQUENCY_AXIS
        if is_complex and (function == _FREQUENCY_RESPONSE or (function == _GENERAL and over_frequency)):
            responses.append(data_set)
        elif function == _TIME_RESPONSE or (function == _GENERAL and not over_frequency):
            records.append(data_set)
        else:
            others.append(data_set)
    if records:
        variables = _time_records(records)
        others += responses
    else:
        variables = _responses(path, responses) if responses else []
    unread = [f"'{_label(data_set, 'id1')}' of function type {data_set.get('func_type')}" for data_set in others]
    remedy = "export time records or complex frequency responses to this Universal File, as data set 58"
    return Contents(variables, unread=unread, remedy=remedy)
