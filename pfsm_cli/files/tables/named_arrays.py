"""Makes a table of the named arrays that NumPy, MATLAB, HDF5, TDMS and UFF files hold."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.arrays import Array
from pfsm_cli.errors import InputError
from pfsm_cli.files.artifact import plain
from pfsm_cli.files.tables.table import Column, Table, choose_table
from pfsm_cli.files.tables.timebase import assemble, rate_from_setting

_SAME_TIME = 0.01  # of a step: how far two channels' time stamps may differ


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    values: Array
    unit: str = ""
    rate: float | None = None  # Hz
    times: Array | None = None  # s, if it carries its own
    record: str = ""  # the measurement that it belongs to, where a file can hold several
    alias: str = ""  # where it stands in the file, if `name` does not say


@dataclass
class Contents:
    variables: list[Variable] = field(default_factory=list)
    settings: Mapping[str, object] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)  # what else the file holds, in words
    remedy: str = "save one record, with one channel per column"  # if no table can be made


def stated_rate(settings: Mapping[str, object]) -> float | None:
    """From a setting with a name such as Fs or dt."""
    rates = (rate_from_setting(f"{name.rsplit('/', 1)[-1]} = {plain(value)}") for name, value in settings.items())
    return next(filter(None, rates), None)


def _unpacked(variables: list[Variable]) -> Iterator[Variable]:
    """Record arrays as one variable per field, and dates and durations as seconds."""
    for variable in variables:
        values = np.squeeze(variable.values)
        fields = values.dtype.names
        if fields == ("real", "imag"):
            yield replace(variable, values=values["real"] + 1j * values["imag"])
        elif fields:
            prefix = f"{variable.name}/" if len(variables) > 1 else ""
            yield from _unpacked([replace(variable, name=prefix + name, values=values[name]) for name in fields])
        elif values.dtype.kind in "Mm" and values.ndim == 1 and values.size:
            yield replace(variable, values=(values - values[0]) / np.timedelta64(1, "s"), unit="s")
        else:
            yield replace(variable, values=values)


def _length(variable: Variable) -> int:
    """Time runs along the longer side of a matrix."""
    return max(variable.values.shape)


def _is_series(variable: Variable) -> bool:
    return variable.values.dtype.kind in "fiub" and variable.values.ndim in (1, 2) and variable.values.size > 1


def _usual_length(usable: list[Variable], wanted: Sequence[str]) -> int:
    """That of an array that is `wanted` by name; else the one that most of the values belong to."""
    names = {name.removeprefix("name:").partition("[")[0].casefold() for name in wanted}
    asked = [v for v in usable if names & {v.name.casefold(), v.name.casefold().rsplit("/", 1)[-1]}]
    sizes = Counter[int]()
    for variable in asked or usable:
        sizes[_length(variable)] += variable.values.size
    return max(sizes, key=lambda length: (sizes[length], length), default=0)


def _of_one_record(path: Path, variables: list[Variable], sheet: str | None) -> list[Variable]:
    """Records that have a channel's name in common are separate measurements; others are parts of one."""
    names = [v.name for v in variables if v.record]
    if len(set(names)) == len(names):
        return variables
    sizes = {v.record: v.values.size for v in variables if v.record}
    record = choose_table(path, sizes, sheet)
    return [v for v in variables if v.record in ("", record)]


def _shared_times(path: Path, variables: list[Variable]) -> Array | None:
    clocks = [(v.name, v.times) for v in variables if v.times is not None]
    if not clocks:
        return None
    first, times = clocks[0]
    tolerance = _SAME_TIME * abs(times[-1] - times[0]) / len(times)
    for name, other in clocks[1:]:
        if (np.abs(other - times) > tolerance).any():
            raise InputError(
                f"{path}: '{first}' and '{name}' have different times; save channels that share one clock."
            )
    return times


def _columns(variables: list[Variable], times: Array | None) -> list[Column]:
    columns = []
    if times is not None and not any(v.unit == "s" and np.array_equal(v.values, times) for v in variables):
        columns.append(Column(1, "time", times, "s"))
    for variable in variables:
        values = variable.values
        series = np.atleast_2d(values.T if len(values) == _length(variable) else values).astype(float)
        if len(series) == 1:
            names = [variable.name]
        elif len(variables) == 1 and times is None:  # a lone matrix is like a file without a header
            names = [""] * len(series)
        else:
            names = [f"{variable.name}[{i + 1}]" for i in range(len(series))]
        for name, one in zip(names, series, strict=True):
            columns.append(Column(len(columns) + 1, name, one, variable.unit, variable.alias))
    return columns


def as_table(path: Path, contents: Contents, sheet: str | None, wanted: Sequence[str]) -> Table:
    """Vectors and matrices of one length, side by side."""
    variables = list(_unpacked(_of_one_record(path, contents.variables, sheet)))
    usable = list(filter(_is_series, variables))
    length = _usual_length(usable, wanted)
    chosen = [v for v in usable if _length(v) == length]
    maxima.CHANNELS.check(sum(v.values.size // length for v in chosen), path)
    others = [v for v in variables if v.values.size > 1 and v not in chosen]
    ignored = contents.unread + [f"{v.name or 'an array'} of shape {v.values.shape}" for v in others]
    if not chosen:
        found = f" (it holds {', '.join(ignored[:5])})" if ignored else ""
        raise InputError(f"{path}: no real vector or matrix{found}; {contents.remedy}.")
    rates = {v.rate for v in chosen if v.rate}
    if len(rates) > 1:
        raise InputError(f"{path}: its channels have different sample rates; save channels that share one clock.")
    scalars = {v.name: v.values for v in variables if v.values.size == 1}
    rate = rates.pop() if rates else stated_rate({**contents.settings, **scalars})
    table = assemble(path, _columns(chosen, _shared_times(path, chosen)), rate)
    table.ignored = ignored
    return table
