"""Files that hold named arrays: NumPy, MATLAB and HDF5."""

import logging
import math
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from pfsm_cli import limits
from pfsm_cli.arrays import Array
from pfsm_cli.errors import InputError
from pfsm_cli.files.artifact import own_datasets, plain
from pfsm_cli.files.tables.table import Column, Table
from pfsm_cli.files.tables.timebase import assemble, rate_from_setting

log = logging.getLogger(__name__)


class Variable(NamedTuple):
    name: str
    values: Array
    unit: str = ""
    rate: float | None = None


def _stated_rate(settings: Mapping[str, Any]) -> float | None:
    rates = (rate_from_setting(f"{name.rsplit('/', 1)[-1]} = {plain(value)}") for name, value in settings.items())
    return next(filter(None, rates), None)


def _unpacked(variables: list[Variable]) -> Iterator[Variable]:
    """Record arrays as one variable per field, and time stamps as seconds."""
    for variable in variables:
        values = np.squeeze(variable.values)
        if values.dtype.names and values.dtype.names != ("real", "imag"):
            prefix = f"{variable.name}/" if len(variables) > 1 else ""
            yield from _unpacked([variable._replace(name=prefix + f, values=values[f]) for f in values.dtype.names])
        elif values.dtype.kind == "M" and values.ndim == 1 and values.size:
            yield variable._replace(values=(values - values[0]) / np.timedelta64(1, "s"), unit="s")
        else:
            yield variable._replace(values=values)


class Contents(NamedTuple):
    variables: list[Variable]
    settings: Mapping[str, Any] = {}


def _usual_length(usable: list[Variable], wanted: Sequence[str]) -> int:
    """That of an array that is `wanted` by name; else the one that most of the values belong to."""
    names, sizes = {name.removeprefix("name:").partition("[")[0].casefold() for name in wanted}, Counter[int]()
    asked = [v for v in usable if names & {v.name.casefold(), v.name.casefold().rsplit("/", 1)[-1]}]
    for variable in asked or usable:
        sizes[max(variable.values.shape)] += variable.values.size
    return max(sizes, key=lambda length: (sizes[length], length), default=0)


def as_table(path: Path, contents: Contents, wanted: Sequence[str]) -> Table:
    """Vectors and matrices of one length, side by side; in a matrix, time runs along the longer side."""
    variables = list(_unpacked(contents.variables))
    scalars = {v.name: v.values for v in variables if v.values.size == 1}
    usable = [v for v in variables if v.values.dtype.kind in "fiub" and v.values.ndim in (1, 2) and v.values.size > 1]
    length = _usual_length(usable, wanted)
    chosen = [v for v in usable if max(v.values.shape) == length]
    ignored = [
        f"{v.name or 'an array'} of shape {v.values.shape}"
        for v in variables
        if v.values.size > 1 and not any(v is other for other in chosen)
    ]
    if not chosen:
        found = f" (it holds {', '.join(ignored[:5])})" if ignored else ""
        raise InputError(f"{path}: no real vector or matrix{found}; save one record, with one channel per column.")
    limits.CHANNELS.check(sum(v.values.size // length for v in chosen), path)
    columns: list[Column] = []
    for variable in chosen:
        values = variable.values
        series = np.atleast_2d(values.T if values.shape[0] == length else values).astype(float)
        for i, one in enumerate(series):
            name = variable.name if len(series) == 1 else f"{variable.name}[{i + 1}]" if len(chosen) > 1 else ""
            columns.append(Column(len(columns) + 1, name, one, variable.unit))
    rates = {v.rate for v in chosen if v.rate}
    if len(rates) > 1:
        raise InputError(f"{path}: its channels have different sample rates; save channels that share one clock.")
    table = assemble(path, columns, rates.pop() if rates else _stated_rate({**contents.settings, **scalars}))
    table.ignored = ignored
    return table


def check_unpacked_size(path: Path) -> list[str]:
    """The members of a zip archive, unless they would unpack to too much."""
    with zipfile.ZipFile(path) as archive:
        limits.DATA_BYTES.check(sum(member.file_size for member in archive.infolist()), f"{path} unpacked")
        return archive.namelist()


def read_npy(path: Path) -> Contents:
    values = np.load(path, mmap_mode="r", allow_pickle=False)
    limits.DATA_VALUES.check(values.size, path)
    return Contents([Variable("", np.array(values))])


def read_npz(path: Path) -> Contents:
    with np.load(path, allow_pickle=False) as archive:
        variables = []
        for name in archive.files:
            try:
                variables.append(Variable(name, np.asarray(archive[name])))
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                log.warning("%s: '%s' holds Python objects, which could run code, and is left out.", path, name)
    limits.DATA_VALUES.check(sum(variable.values.size for variable in variables), path)
    return Contents(variables)


def _struct_fields(struct: Mapping[str, Any], prefix: str = "") -> Iterator[Variable]:
    for name, value in struct.items():
        if isinstance(value, Mapping):
            yield from _struct_fields(value, f"{prefix}{name}/")
        elif isinstance(value, np.ndarray | int | float):
            yield Variable(prefix + name, np.asarray(value))


def read_mat(path: Path) -> Contents:
    """MATLAB up to v7; v7.3 is HDF5."""
    from scipy import io

    limits.DATA_VALUES.check(sum(math.prod(shape) for _, shape, _ in io.whosmat(path, appendmat=False)), path)
    content = io.loadmat(path, appendmat=False, simplify_cells=True)
    return Contents(list(_struct_fields({k: v for k, v in content.items() if not k.startswith("__")})))


def read_hdf5(path: Path) -> Contents:
    with h5py.File(path, "r") as root:
        datasets = {
            name: dataset
            for name, dataset in own_datasets(root, path).items()
            if dataset.size and not name.startswith("#") and plain(dataset.attrs.get("MATLAB_class")) != "char"
        }
        limits.DATA_VALUES.check(sum(dataset.size for dataset in datasets.values()), path)
        limits.DATA_BYTES.check(sum(dataset.nbytes for dataset in datasets.values()), f"{path} unpacked")
        variables, settings = [], dict(root.attrs)
        for name, dataset in datasets.items():
            attributes = {key.lower(): plain(value) for key, value in dataset.attrs.items()}
            unit = str(attributes.get("units", attributes.get("unit", "")))
            variables.append(Variable(name, np.asarray(dataset[()]), unit, _stated_rate(attributes)))
            settings.update(dataset.parent.attrs)
    return Contents(variables, settings)
