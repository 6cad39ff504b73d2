"""Sweeps in text that is no plain table: Zurich Instruments' sweeper, LTspice's AC analysis, and Touchstone."""

import logging
import re
from pathlib import Path

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.arrays import Array
from pfsm_cli.errors import InputError
from pfsm_cli.files.tables import numbers
from pfsm_cli.files.tables.named_arrays import Contents, Variable

log = logging.getLogger(__name__)

_SWEEPER = re.compile(r'^"?chunk"?([;,\t])[" ]*timestamp\W+size\W+fieldname.*\n', re.MULTILINE)
_SWEEPER_PARTS = [("x", "y", "ri"), ("realz", "imagz", "ri"), ("r", "phase", "rad"), ("absz", "phasez", "rad")]
_FLOAT = r"[-+]?\d+\.\d+e[-+]\d+"
_SPICE_CELL = re.compile(rf"\(?({_FLOAT})(dB)?,({_FLOAT})[^\s\d)]*(\))?")
_SPICE_STEP = "Step Information"
_TOUCHSTONE_WORD = r"[kmg]?hz|[syzhg]|db|ma|ri|r[ \t]+\+?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d{1,2})?"
_TOUCHSTONE = re.compile(rf"#(?:[ \t]*(?:{_TOUCHSTONE_WORD})(?!\S)){{0,4}}|\[version\].*", re.IGNORECASE)
_TOUCHSTONE_SUFFIX = re.compile(r"\.[syzhg]\d+p", re.IGNORECASE)
_USUAL_RESISTANCE = 50.0  # ohms
# Version 1 stores impedances over the reference resistance, and admittances times it. The rest are ratios.
_POWER_OF_OHMS = {"Z11": 1, "Z21": 1, "H11": 1, "Y11": -1, "Y21": -1, "G11": -1}
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_ONE_PORT, _TWO_PORTS, _NOISE_ROW = 3, 9, 5  # numbers in a row of Touchstone
_HEAD = 20_000  # characters in which a layout shows itself


def _complex(first: Array, second: Array, form: str) -> Array:
    """From real and imaginary parts ('ri'), size and radians ('rad'), size and degrees ('ma'), or dB and degrees."""
    if form == "ri":
        return first + 1j * second
    size = 10 ** (first / 20) if form == "db" else first
    return size * np.exp(1j * (second if form == "rad" else np.radians(second)))


def _sweeper(path: Path, lines: list[str], separator: str) -> Contents:
    """LabOne writes a row for each field of each sweep, or chunk. Points that a sweep did not reach are NaN."""
    chunks: dict[str, dict[str, list[str]]] = {}
    for line in lines:
        cells = [cell.strip(' "') for cell in line.rstrip(separator).split(separator)]
        if len(cells) > 4 and cells[0].isdecimal():
            chunks.setdefault(cells[0], {})[cells[3]] = cells[4:]
    variables = []
    for chunk, fields in chunks.items():
        swept = fields.get("frequency", fields.get("grid"))
        parts = next((each for each in _SWEEPER_PARTS if fields.keys() >= set(each[:2])), None)
        if swept and parts:
            rows = [swept, fields[parts[0]], fields[parts[1]]]
            if len(set(map(len, rows))) > 1:
                raise InputError(f"{path}: the rows of chunk {chunk} differ in length; copy the file again.")
            values = np.array([numbers.to_numbers(row, numbers.proven_mark(row) or ".") for row in rows])
            is_reached = (np.char.lower(rows) != "nan").all(axis=0)
            frequencies, first, second = values[:, is_reached]
            if len(np.unique(frequencies)) > 1:
                variables.append(Variable("frequency", frequencies, "Hz", record=chunk))
                variables.append(Variable("response", _complex(first, second, parts[2]), record=chunk))
    if not variables:
        raise InputError(f"{path}: this file of Zurich Instruments' has no sweep of frequency; save one, with x and y.")
    log.warning("%s: a lock-in's reading is a level, not a gain; divide it by the drive's level.", path)
    return Contents(variables)


def _spice(path: Path, lines: list[str]) -> Contents:
    """A cell is '(gain dB,phase°)' or 'real,imaginary'. Each step of a parameter is a sweep of its own."""
    names = lines[0].strip().split("\t")[1:]
    steps: list[list[list[complex]]] = [[]]
    for number, line in enumerate(lines[1:], 2):
        if line.startswith(_SPICE_STEP):
            steps.append([])
        elif line.strip():
            frequency, *cells = line.split()
            pairs = [pair for cell in cells if (pair := _SPICE_CELL.fullmatch(cell))]
            if len(pairs) != len(names) or not re.fullmatch(_FLOAT, frequency):
                raise InputError(f"{path}: line {number} is not as LTspice writes it; export the plot again.")
            forms = ["db" if pair[2] else "ma" if pair[4] else "ri" for pair in pairs]
            values = np.array([[pair[1], pair[3]] for pair in pairs], dtype=float)
            gains = [_complex(first, second, form) for (first, second), form in zip(values, forms, strict=True)]
            steps[-1].append([float(frequency), *map(complex, gains)])
    variables = []
    for step, rows in enumerate(filter(None, steps), 1):
        frequencies, *traces = np.transpose(rows)
        variables.append(Variable("frequency", frequencies.real, "Hz", record=str(step)))
        variables += [Variable(name, trace, record=str(step)) for name, trace in zip(names, traces, strict=True)]
    return Contents(variables)


def _touchstone(path: Path, options: str, lines: list[str]) -> Contents:
    """Of two ports, the path from the first to the second."""
    rows = [row for line in lines if (row := line.split())]
    width = len(rows[0]) if rows else 0
    while width == _TWO_PORTS and len(rows[-1]) == _NOISE_ROW:
        rows.pop()
    if options.startswith("[") or width not in (_ONE_PORT, _TWO_PORTS) or any(len(row) != width for row in rows):
        raise InputError(
            f"{path}: of Touchstone, only whole .s1p and .s2p files of version 1 are read; save it as CSV."
        )
    words = options.lower().lstrip("#").split()
    hertz = next((_HERTZ[word] for word in words if word in _HERTZ), _HERTZ["ghz"])
    form = next((word for word in words if word in ("db", "ri")), "ma")
    kind = next((word for word in words if word in tuple("yzhg")), "s").upper()
    resistance = float(words[words.index("r") + 1]) if "r" in words else _USUAL_RESISTANCE
    if not resistance:
        raise InputError(f"{path}: its option line gives a resistance of 0; correct 'R' there.")
    columns = [numbers.to_numbers(column, ".") for column in zip(*rows, strict=True)]
    if width == _ONE_PORT:
        name, parts, unread = f"{kind}11", columns[1:3], []
    else:
        name, parts, unread = f"{kind}21", columns[3:5], [kind + ports for ports in ("11", "12", "22")]
    values = _complex(parts[0], parts[1], form) * resistance ** _POWER_OF_OHMS.get(name, 0)
    return Contents([Variable("frequency", hertz * columns[0], "Hz"), Variable(name, values)], unread=unread)


def read_sweep_text(path: Path, text: str) -> Contents | None:
    """None if the text has none of these layouts."""
    head = text[:_HEAD].lstrip()
    if header := _SWEEPER.search(text, 0, _HEAD):
        maxima.DATA_VALUES.check(text.count(header[1]), path)
        return _sweeper(path, text[header.end() :].split("\n"), header[1])
    if head.startswith("Freq.\t") and _SPICE_CELL.search(head):
        return _spice(path, text.lstrip().split("\n"))
    options = next(filter(None, (line.partition("!")[0].strip() for line in head.split("\n"))), "")
    # Any option may be left out, but '#' or '# Hz' alone may as well be a comment above a table.
    is_marked = len(options.lstrip("#").split()) > 1 or head.startswith("!") or _TOUCHSTONE_SUFFIX.match(path.suffix)
    if is_marked and _TOUCHSTONE.fullmatch(options):
        lines = [line.partition("!")[0] for line in text.split("\n")]
        return _touchstone(path, options, [line for line in lines if not line.lstrip().startswith("#")])
    return None
