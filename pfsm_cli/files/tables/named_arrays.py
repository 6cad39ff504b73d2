"""Makes a table of the named arrays that NumPy, MATLAB, HDF5, TDMS and UFF files hold."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.arrays import Array
from pfsm_cli.errors import InputError, suggest
from pfsm_cli.files.artifact import plain
from pfsm_cli.files.tables.table import Column, Table, choose_table, ends_with, refuse_sheet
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

    @property
    def groups(self) -> list[str]:
        """The structs or groups that hold it, outermost first: 'run' and 'run/calc' for 'run/calc/H'."""
        parts = self.name.split("/")
        return ["/".join(parts[:count]) for count in range(1, len(parts))]

    def is_among(self, wanted: Sequence[str]) -> bool:
        """Whether one of these names it, a part of it, or a group that holds it."""
        choices = [choice.removeprefix("name:").partition("[")[0] for choice in wanted]
        return any(ends_with(name, choice) for name in (self.name, self.alias, *self.groups) for choice in choices)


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
    asked = [v for v in usable if v.is_among(wanted)]
    sizes = Counter[int]()
    for variable in asked or usable:
        sizes[_length(variable)] += variable.values.size
    return max(sizes, key=lambda length: (sizes[length], length), default=0)


def chosen_part(path: Path, contents: Contents, sheet: str | None) -> Contents:
    """The record or the group that `sheet` names, with the file's single numbers, which may give the rate.

    Records that have a channel's name in common are separate measurements, so one is chosen even without `sheet`.
    """
    variables = contents.variables
    sizes = {v.record: v.values.size for v in variables if v.record}
    names = [v.name for v in variables if v.record]
    if sheet is None and len(set(names)) == len(names):
        return contents
    if sheet is None or str(sheet) in sizes:
        record = choose_table(path, sizes, sheet)
        return replace(contents, variables=[v for v in variables if v.record in ("", record)])
    groups = list(dict.fromkeys(group for v in variables for group in v.groups))
    if not (groups or sizes):
        refuse_sheet(path, sheet)
    found = [group for group in groups if group == sheet] or [g for g in groups if ends_with(g, str(sheet))]
    if len(found) > 1:
        raise InputError(f"{path}: '{sheet}' could be {' or '.join(found[:5])}; give --sheet the whole name.")
    if not found:
        raise InputError(f"{path}: there is no table '{sheet}'; {suggest(sheet, [*sizes, *groups][:100])}")
    inside = [v for v in variables if found[0] in (v.name, *v.groups)]
    around = [v for v in variables if v.values.size == 1 and set(v.groups) < set(inside[0].groups)]
    return replace(contents, variables=inside + around)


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


def as_table(path: Path, contents: Contents, wanted: Sequence[str]) -> Table:
    """Vectors and matrices of one length, side by side."""
    variables = list(_unpacked(contents.variables))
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
