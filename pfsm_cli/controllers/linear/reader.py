"""A user's linear system, from a file or an object, as it is: in its own time base, and for one axis or for all."""

import numbers
from pathlib import Path
from typing import Any

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.errors import InputError, PfsmError, describe
from pfsm_cli.files.fields import Fields
from pfsm_cli.files.paths import YAML_SUFFIXES, find_input, is_yaml
from pfsm_cli.model.linear import StateSpace, equilibrate, from_paths, from_polynomials

SUFFIXES = (*YAML_SUFFIXES, ".mat", ".npz")
LOOPS_PERIOD = -1.0  # of a discrete system that states none, as MATLAB writes it
_KEYS = ["A", "B", "C", "D", "num", "den", "dt"]
_SPELLINGS = {key.lower(): key for key in _KEYS} | {"ts": "dt"}


def _transfer_function(fields: Fields, period: float | None) -> StateSpace:
    numerator, denominator = (np.trim_zeros(fields.array(key, (None,)), "f") for key in ("num", "den"))
    maxima.ORDER.check(len(denominator) - 1, fields.source)
    if len(denominator) < max(len(numerator), 1):
        fields.reject("den", "give at least the degree of 'num', as by a low-pass on the derivative")
    return from_polynomials(numerator, denominator, period)


def _state_space(fields: Fields, period: float | None) -> StateSpace:
    if not np.size(fields.values.get("A", [])):
        return StateSpace.static(fields.array("D", (None, None)), period)
    order = len(fields.array("A", (None, None)))
    maxima.ORDER.check(order, fields.source)
    b, c = fields.array("B", (None, None)), fields.array("C", (None, order))
    b = b.T if b.shape == (1, order) else fields.array("B", (order, None))  # a plain list is a column here
    shape = len(c), b.shape[1]
    d = fields.array("D", shape) if np.any(fields.values.get("D", 0)) else np.zeros(shape)
    return StateSpace(fields.array("A", (order, order)), b, c, d, period)


def _described(fields: Fields) -> StateSpace:
    fields.allow(_KEYS)
    period = fields.number("dt", 0.0, least=LOOPS_PERIOD) or None
    if ("num" in fields) == ("A" in fields or "D" in fields):
        fields.reject("num", "give either this and 'den', or 'A', 'B', 'C' and 'D', as ssdata(K) gives them in MATLAB")
    return equilibrate((_transfer_function if "num" in fields else _state_space)(fields, period))


def is_system(thing: object) -> bool:
    """Of python-control or SciPy."""
    return hasattr(thing, "dt") and any(hasattr(thing, name) for name in ("A", "num", "to_tf"))


def as_system(given: Any, owner: Fields, prefix: str = "") -> StateSpace:
    """From a gain, a mapping with a file's keys, or a system."""

    def described(mapping: object) -> StateSpace:
        values = Fields(mapping, owner.source, None, prefix).values
        spelt = {_SPELLINGS.get(str(key).lower(), key): value for key, value in values.items()}
        return _described(Fields(spelt, owner.source, None, prefix))

    if not is_system(given):
        return described({"D": given} if isinstance(given, numbers.Real) else given)
    timing = {"dt": LOOPS_PERIOD if given.dt is True else given.dt}
    if hasattr(given, "A"):
        return described(timing | {key: getattr(given, key) for key in "ABCD"})
    given = given if hasattr(given, "num") else given.to_tf()
    if np.isscalar(given.den[0]):
        return described(timing | {"num": given.num, "den": given.den})
    rows = (zip(*row, strict=True) for row in zip(given.num, given.den, strict=True))
    return from_paths([[described(timing | {"num": num, "den": den}) for num, den in row] for row in rows])


def _arrays(path: Path) -> dict[str, Any]:
    """Those that describe a system; a workspace may hold others. The feedforward's have that word in their names."""
    from pfsm_cli.files.tables.array_files import check_unpacked_size, read_npz
    from pfsm_cli.files.tables.matlab import read_mat

    try:
        is_numpy = path.suffix.lower() == ".npz" and check_unpacked_size(path)
        contents = read_npz(path) if is_numpy else read_mat(path)
    except PfsmError:
        raise
    except Exception as error:  # each library has its own ways of failing on a damaged file
        raise InputError(f"{path}: cannot be read ({describe(error)}); save it again.") from error
    found: dict[str, Any] = {}
    for variable in contents.variables:
        owner, _, name = variable.name.lower().replace("feedforward_", "feedforward/").rpartition("/")
        key, values = _SPELLINGS.get(name), variable.values
        if name == "feedforward":
            found[name] = {"D": values}
        elif key:
            system = found.setdefault("feedforward", {}) if "feedforward" in owner else found
            if key in system:
                raise InputError(f"{path}: it has more than one '{key}'; save just one controller in it.")
            system[key] = values.item() if values.size == 1 else values if key in "ABCD" else np.squeeze(values)
    return found


def read_description(name: Any) -> Fields:
    from pfsm_cli.files.yaml_file import read_yaml

    path = find_input(name)
    return Fields(read_yaml(path) if is_yaml(path) else _arrays(path), path, None)
