"""Finds the channels in MATLAB's structs, cells and objects, with their names, units and times."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas
from matio.utils.matclass import MatlabOpaque

from pfsm_cli import maxima, units
from pfsm_cli.arrays import Array
from pfsm_cli.files.tables.array_files import matlab_object
from pfsm_cli.files.tables.named_arrays import Variable
from pfsm_cli.files.tables.table import split_label

Struct: TypeAlias = dict[str, Any]  # fields, or an object's properties

_HANDLE_MARK = 0xDD000000  # the first of the integers that stand for an object which was not decoded
_PORT_NAME = re.compile(r"(In|Out)\d+|Value|")  # says nothing without its block's name
_LONG_TIME_UNITS = {"minutes": 60.0, "hours": 3600.0, "days": 86_400.0}


def _structs(value: Any) -> list[Struct]:
    """The elements of a struct array, or an object's properties; none for anything else."""
    if isinstance(value, MatlabOpaque):
        return [value.properties] if isinstance(value.properties, dict) else []
    if isinstance(value, np.ndarray) and value.dtype.names:
        return [{name: element[name] for name in value.dtype.names} for element in np.asarray(value).ravel("F")]
    return []


def _struct(value: Any) -> Struct:
    return next(iter(_structs(value)), {})


def _field(struct: Struct, name: str) -> Any:
    """Classes keep many a property under its name with an underscore after it."""
    return struct.get(name + "_", struct.get(name))


def _cells(value: Any) -> list[Any]:
    """The entries of a cell array; anything else is the only entry."""
    is_cell = isinstance(value, np.ndarray) and value.dtype == object
    return list(value.ravel("F")) if is_cell else [value]


def _text(value: Any) -> str:
    if isinstance(value, MatlabOpaque):  # Simulink's units are objects
        value = _field(_struct(value), "Name")
    is_text = isinstance(value, np.ndarray) and value.dtype.kind in "UT" and value.size == 1
    return str(value.item()).replace("\0", "").strip() if is_text else ""


def _numbers(value: Any) -> Array:
    """Empty if `value` is not numeric."""
    is_numeric = isinstance(value, np.ndarray) and value.dtype.kind in "fiubc"
    return np.asarray(value) if is_numeric else np.zeros(0)


def is_handle(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == np.uint32 and value.flat[:1].tolist() == [_HANDLE_MARK]


def _element(name: str, number: int, count: int) -> str:
    """As MATLAB would call one of an array's `count` elements."""
    return name if count == 1 else f"{name}({number})"


def _in_seconds(times: Array, unit: Any) -> Array:
    label = _text(unit)
    return times.ravel() * (units.seconds_per(units.canonical(label)) or _LONG_TIME_UNITS.get(label, 1.0))


def _channel(name: str, data: Any, unit: str, times: Array, record: str = "") -> Variable:
    """A logger may leave the times out, and then they are empty."""
    values = np.squeeze(_numbers(data))
    has_times = values.ndim > 0 and len(times) == max(values.shape)
    return Variable(name, values, unit, times=times.astype(float) if has_times else None, record=record)


def _dspace(name: str, struct: Struct) -> Iterator[Variable]:
    """ControlDesk: X(i).Data are the times of each raster, and Y(j) the signals."""
    rasters = [_in_seconds(_numbers(raster.get("Data")), raster.get("Unit")) for raster in _structs(struct["X"])]
    signals = _structs(struct["Y"])
    for number, signal in enumerate(signals, 1):
        label = _text(signal.get("Name"))
        if _PORT_NAME.fullmatch(label):
            block = _text(signal.get("Path")).rsplit("/", 1)[-1]
            label = f"{block} {label}".strip() or f"Y({number})"
        raster = next(iter(_numbers(signal.get("XIndex")).flat), 1)
        channel = _channel(label, signal["Data"], _text(signal.get("Unit")), rasters[int(raster) - 1], record=name)
        yield replace(channel, alias=f"{_element(name + '/Y', number, len(signals))}/Data")


def _structure_with_time(name: str, struct: Struct) -> Iterator[Variable]:
    """Simulink's scopes and To Workspace blocks: time, and signals(i).values."""
    signals = _structs(struct["signals"])
    times = _numbers(struct.get("time")).ravel()
    if times.size:
        yield Variable(f"{name}/time", times, "s")
    for number, signal in enumerate(signals, 1):
        label, unit = split_label(_text(signal.get("label")).strip("<>") or _text(signal.get("title")))
        channel = _channel(label or _element(name, number, len(signals)), signal["values"], unit, times)
        yield replace(channel, alias=f"{_element(name + '/signals', number, len(signals))}/values")


def _timeseries(name: str, properties: Struct) -> Iterator[Variable]:
    """Even times are stored as a start and a step."""
    data = _numbers(_field(properties, "Data"))
    if not data.size:
        return
    timing = _struct(properties.get("TimeInfo"))
    times = max(_numbers(_field(timing, "Time")), _numbers(_field(properties, "Time")), key=np.size)
    step = _numbers(_field(timing, "Increment"))
    if not times.size and step.size == 1 and np.isfinite(step).all():
        start = _numbers(_field(timing, "Start")).sum()
        times = start + step.item() * np.arange(max(data.shape))
    own_name = _text(properties.get("Name"))
    label = name if own_name in ("", "unnamed") else own_name
    unit = _text(_field(_struct(properties.get("DataInfo")), "Units"))
    yield _channel(label, data, unit, _in_seconds(times, _field(timing, "Units")))


def _iddata(name: str, properties: Struct) -> Iterator[Variable]:
    """Data, sample times and instants are cells with an entry for each experiment."""
    if _text(_field(properties, "Domain")).startswith("Freq"):
        return
    steps = _cells(_field(properties, "Ts"))
    instants = _cells(_field(properties, "SamplingInstants"))
    for side, letter in (("Input", "u"), ("Output", "y")):
        labels = dict(enumerate(map(_text, _cells(_field(properties, f"{side}Name")))))
        unit_of = dict(enumerate(map(_text, _cells(_field(properties, f"{side}Unit")))))
        experiments = _cells(_field(properties, f"{side}Data"))
        for index, data in enumerate(map(_numbers, experiments)):
            times = _numbers(instants[min(index, len(instants) - 1)])
            step = _numbers(steps[min(index, len(steps) - 1)])
            if not times.size and step.size == 1:
                times = step.item() * np.arange(len(data))
            times = _in_seconds(times, _field(properties, "TimeUnit"))
            record = _element(name, index + 1, len(experiments))
            for i, series in enumerate(data.T if data.size else []):
                yield _channel(labels.get(i) or f"{letter}{i + 1}", series, unit_of.get(i, ""), times, record)


def _frd(name: str, properties: Struct) -> Iterator[Variable]:
    """Frequencies are kept in radians per unit of time, whatever FrequencyUnit shows. A delay is kept apart."""
    models = _cells(_field(properties, "Data"))
    data = _struct(models[0])
    frequencies, response = _numbers(data.get("Frequency")).ravel(), _numbers(data.get("Response"))
    has_delay = any(_numbers(delay).any() for delay in _struct(data.get("Delay")).values())
    if len(models) == 1 and frequencies.size and response.size and not has_delay:
        seconds = _in_seconds(np.ones(1), _field(properties, "TimeUnit"))
        yield Variable(f"{name}/frequency", frequencies / seconds, "rad/s")
        yield Variable(name, response.astype(complex))


def _table(name: str, table: pandas.DataFrame) -> Iterator[Variable]:
    """A table or a timetable. mat-io splits a matrix variable into columns, and then the units no longer line up."""
    stated = table.attrs.get("VariableUnits") or table.attrs.get("varUnits") or []
    column_units = stated if len(stated) == table.shape[1] else [""] * table.shape[1]
    stamps = table.index.to_numpy()
    times = (stamps - stamps[:1]) / np.timedelta64(1, "s") if stamps.dtype.kind in "Mm" else None
    for (label, column), unit in zip(table.items(), column_units, strict=True):
        yield Variable(str(label), column.to_numpy(), unit, times=times, record=name)


def _known_layout(name: str, value: Any) -> list[Variable]:
    """The channels of a logger's struct or of a class that holds signals; none for anything else."""
    if isinstance(value, pandas.DataFrame):
        return list(_table(name, value))
    structs = _structs(value)
    if len(structs) != 1:
        return []
    struct = structs[0]
    class_name = getattr(value, "classname", None)
    if class_name == "timeseries":
        return list(_timeseries(name, struct))
    if class_name == "iddata":
        return list(_iddata(name, struct))
    if class_name == "frd":
        return list(_frd(name, struct))
    if "Data" in _struct(struct.get("X")) and {"Data", "Name"} <= _struct(struct.get("Y")).keys():
        return list(_dspace(name, struct))
    if "values" in _struct(struct.get("signals")):
        return list(_structure_with_time(name, struct))
    return []


class Unpacker:
    """Collects the arrays of a file's variables, and words for what is none."""

    def __init__(self, path: Path, sort_fields: bool) -> None:
        self._sort_fields = sort_fields
        self.variables: list[Variable] = []
        self.unread: list[str] = []
        self._path = path
        self._names = Counter[tuple[str, str]]()
        self._objects_seen: set[int] = set()  # handles may point in a circle

    def add(self, name: str, value: Any, depth: int = 1) -> None:
        maxima.NESTING.check(depth, self._path)
        class_name = getattr(value, "classname", None)
        if channels := _known_layout(name, value):
            self._add_channels(name, channels)
        elif class_name and not self._holds_objects(value):
            self.unread.append(matlab_object(name, class_name))
        elif structs := _structs(value):
            self._add_structs(name, structs, depth)
        elif isinstance(value, np.ndarray) and value.dtype == object:
            for number, entry in enumerate(_cells(value), 1):
                self.add(name if value.size == 1 else f"{name}{{{number}}}", entry, depth + 1)
        elif is_handle(value):
            self.unread.append(f"the MATLAB object '{name}'")
        elif isinstance(value, np.ndarray) and value.dtype.kind in "fiubcMm" and value.size:
            self.variables.append(Variable(name, np.asarray(value)))

    def _holds_objects(self, value: Any) -> bool:
        """Whether to look inside: an array of objects, or one of Simulink's containers of logged signals."""
        is_new = id(value) not in self._objects_seen
        self._objects_seen.add(id(value))
        is_array = isinstance(value, np.ndarray) and value.dtype == object
        is_container = value.classname.startswith(("Simulink.SimulationOutput", "Simulink.SimulationData."))
        return is_new and (is_array or is_container)

    def _add_channels(self, holder: str, channels: list[Variable]) -> None:
        for channel in channels:
            self._names[channel.record, channel.name] += 1
            is_taken = self._names[channel.record, channel.name] > 1
            self.variables.append(replace(channel, name=f"{holder}/{channel.name}") if is_taken else channel)

    def _add_structs(self, name: str, structs: list[Struct], depth: int) -> None:
        for field in sorted(structs[0]) if self._sort_fields else structs[0]:
            values = [struct[field] for struct in structs]
            if field in ("Metadata", "SimulationMetadata", "BlockPath"):  # Simulink's notes on a simulation
                continue
            if len(values) == 1:
                self.add(f"{name}/{field}", values[0], depth + 1)
            elif all(_numbers(value).size == 1 for value in values):  # a log with one element per sample
                self.add(f"{name}/{field}", np.array([value.item() for value in values]), depth + 1)
            else:
                for number, value in enumerate(values, 1):
                    self.add(f"{name}({number})/{field}", value, depth + 1)
