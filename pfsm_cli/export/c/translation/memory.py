"""Where the C keeps a loop's arrays and numbers.

What some kernel writes is a member of the state, in a struct named after its named tuple. All else is constant. A
field of a record is constant if nothing writes it and every record of its class has the same value.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.export.c.translation.scalars import ANNOTATIONS, DTYPES, SUM, Kind, Scalar, binary, whole
from pfsm_cli.export.c.translation.source import comment, definition, fields_of, line_of, module_of
from pfsm_cli.jit import RECORD_CLASSES

_INDENT = "    "
_MACROS = {"HUGE", "NULL", "DOMAIN", "SING", "OVERFLOW", "UNDERFLOW"}  # that some <math.h> defines


@dataclass(eq=False)
class Region:
    """Memory that a pointer can reach: an array of the loop's, or whatever a variable points to."""

    is_written: bool = False
    aliases: list["Region"] = field(default_factory=list)

    def write(self) -> None:
        self.is_written = True
        for alias in self.aliases:
            alias.write()


class View(NamedTuple):
    """An array, or a part of one. A length is None where it is not known."""

    pointer: str
    offset: Scalar
    shape: tuple[Scalar | None, ...]
    strides: tuple[int, ...]  # in elements
    element: Kind | type  # the latter for records
    region: Region

    @property
    def code(self) -> str:
        return self.pointer if self.offset.code == "0" else f"{self.pointer} + {self.offset.within(SUM)}"


class Record(NamedTuple):
    code: str  # of a pointer to it
    element: type

    def member(self, name: str) -> str:
        return f"{self.code[1:]}.{name}" if self.code.startswith("&") else f"{self.code}->{name}"


@dataclass(eq=False)
class Store(Region):
    """An array that is no view of another."""

    array: Array = field(default_factory=lambda: np.zeros(0))
    group: str = ""
    name: str = ""
    remark: str = ""
    place: str = ""  # where hand-written C declares it, if it does

    @property
    def member(self) -> str:
        return self.place or f"state->{self.group}.{self.name}"

    @property
    def element(self) -> Kind | type:
        return RECORD_CLASSES.get(self.array.dtype) or DTYPES.get(self.array.dtype.kind, Kind.REAL)

    def offset_of(self, view: Array) -> int | None:
        """In elements; None if that is not a view of this."""
        distance = view.ctypes.data - self.array.ctypes.data
        is_inside = self.array.flags.c_contiguous and 0 <= distance < self.array.nbytes
        return distance // view.itemsize if is_inside or view is self.array else None


def snake_case(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).strip("_").lower()


def unique(name: str, taken: set[str]) -> str:
    """The name, with a number if it is taken. It is then taken too."""
    chosen, count = name, 1
    while chosen in taken:
        count += 1
        chosen = f"{name}_{count}"
    taken.add(chosen)
    return chosen


class Memory:
    """`initialiser` writes a number or an array as C. `findings` counts what has been learnt about the kernels."""

    def __init__(self, initialiser: Callable[[Any], str], taken: set[str]) -> None:
        self._initialiser, self._taken = initialiser, taken | _MACROS
        self._groups: dict[int, str] = {}  # by a named tuple's id
        self._group_names = {"fault", "culprit", "outcome", "angle", "voltage", "qp", "actuators"}
        self._arrays: list[tuple[Any, str]] = []  # each as a named tuple and its field
        self._stores: list[Store] = []
        self._names: dict[object, str] = {}
        self._field_kinds: dict[tuple[type, str], Kind] = {}  # of those that are not constant
        self.constants: dict[str, tuple[str, Any, str]] = {}  # by name: type, value and remark
        self.prefixes: dict[ModuleType, str] = {}  # for the constants of modules that the header declares
        self.findings = 0

    def take_in(self, parts: list[Any]) -> None:
        """Find the arrays of these named tuples."""
        stores = []
        for part in parts:
            self._groups[id(part)] = group = unique(snake_case(type(part).__name__), self._group_names)
            for name, value in part._asdict().items():
                if isinstance(value, np.ndarray) and value.size:
                    self._arrays.append((part, name))
                    stores.append(Store(array=value, group=group, name=name, remark=fields_of(part.__class__)[name][1]))
        roots: list[Store] = []
        for store in sorted(stores, key=lambda store: -store.array.size):
            if all(root.offset_of(store.array) is None for root in roots):
                roots.append(store)
        self._stores = [store for store in stores if store in roots]

    def store_of(self, array: Array) -> Store:
        return next(store for store in self._stores if store.offset_of(array) is not None)

    def type_name(self, element: Kind | type) -> str:
        if isinstance(element, Kind):
            return element.in_c
        namesakes = {
            store.element for store in self._stores if getattr(store.element, "__name__", "") == element.__name__
        }
        module = f"{short_name(module_of(element))}_" if len(namesakes) > 1 else ""
        return f"pfsm_{module}{snake_case(element.__name__)}"

    def written(self) -> int:
        return sum(store.is_written for store in self._stores)

    def _constant(self, key: object, name: str, value: Any, remark: str) -> Scalar:
        kind = DTYPES[np.asarray(value).dtype.kind]
        if key not in self._names:
            self._names[key] = unique(name.strip("_").upper(), self._taken)
            self.constants[self._names[key]] = kind.in_c, value, remark
        return Scalar(self._names[key], kind, known=None if np.ndim(value) else np.asarray(value).item())

    def _view(self, pointer: str, offset: Scalar, array: Array, element: Kind | type, region: Region) -> View:
        keeps_layout = isinstance(region, Store) and region.array.flags.c_contiguous
        strides = (array if keeps_layout else np.ascontiguousarray(array)).strides
        steps = tuple(stride // array.itemsize for stride in strides)
        return View(pointer, offset, tuple(map(whole, array.shape)), steps, element, region)

    def global_value(self, module: ModuleType, name: str, value: Any) -> Scalar | View:
        home, name, remark = definition(module, name)
        if home in self.prefixes:
            return Scalar(self.prefixes[home] + ("OK" if name == "SAFE" else name), Kind.INT, known=value)
        is_taken = name.strip("_") in self._taken
        constant = self._constant(
            (home, name), f"{short_name(home)}_{name.strip('_')}" if is_taken else name, value, remark
        )
        return self._view(constant.code, whole(0), value, constant.kind, Region()) if np.ndim(value) else constant

    def unnamed(self, value: Any) -> Any:
        """An entry of a plain tuple. An array there must have a name in some named tuple."""
        if not isinstance(value, np.ndarray):
            return value
        return next(self.tuple_field(part, name) for part, name in self._arrays if getattr(part, name) is value)

    def tuple_field(self, part: Any, name: str) -> Scalar | View:
        value, label = getattr(part, name), f"{self._groups[id(part)]}_{name}"
        remark = fields_of(part.__class__)[name][1]
        if not isinstance(value, np.ndarray):
            return self._constant(label, label, value, remark)
        if not value.size:
            element = RECORD_CLASSES[value.dtype] if value.dtype.names else Kind.REAL
            return self._view("0", whole(0), value, element, Region())
        store = self.store_of(value)
        offset = whole(store.offset_of(value) or 0)
        if offset.known:
            offset = self._constant(label, label, offset.known, f"where it starts in `{store.name}`")
        if store.array.dtype.names:
            pointer = store.member if store.array.size > 1 else f"&{store.member}"
        elif store.is_written or store.place:
            pointer = store.member
        else:
            pointer = self._constant(store, f"{store.group}_{store.name}", store.array, store.remark).code
        return self._view(pointer, offset, value, store.element, store)

    def change_field(self, element: type, name: str, kind: Kind = Kind.BOOL) -> None:
        """Note that it is not constant. An int that is given a slot becomes one."""
        declared = ANNOTATIONS[fields_of(element)[name][0]]
        wanted = Kind.SLOT if (declared, kind) == (Kind.INT, Kind.SLOT) else declared
        if self._field_kinds.get((element, name), -1) < wanted:
            self._field_kinds[element, name] = wanted
            self.findings += 1

    def record_field(self, record: Record, name: str) -> Scalar:
        element = record.element
        if (element, name) not in self._field_kinds:
            values = np.concatenate([store.array[name] for store in self._stores if store.element is element])
            if (values == values[0]).all():
                label = f"{snake_case(element.__name__)}_{name}"
                return self._constant((element, name), label, values[0], fields_of(element)[name][1])
            self.change_field(element, name)
        return Scalar(record.member(name), self._field_kinds[element, name])

    def _in_state(self, code: str) -> list[Store]:
        return [store for store in self._stores if re.search(re.escape(store.member) + r"\b", code)]

    def _changing(self, element: type) -> list[str]:
        return [name for name in fields_of(element) if (element, name) in self._field_kinds]

    def structs(self, code: str) -> tuple[str, str]:
        """The types that this code needs, and the members of the state."""
        stores = [store for store in self._in_state(code) if not store.place]
        types, members = [], []
        for element in dict.fromkeys(store.element for store in stores):
            if not isinstance(element, Kind):
                types += [*(comment(element.__doc__.splitlines()[0]) if element.__doc__ else []), "typedef struct {"]
                for name in self._changing(element):
                    declaration = f"{self._field_kinds[element, name].in_c} {name};"
                    types += line_of(declaration, fields_of(element)[name][1], _INDENT)
                types += [f"}} {self.type_name(element)};", ""]
        for group in dict.fromkeys(store.group for store in stores):
            types.append("typedef struct {")
            for store in (store for store in stores if store.group == group):
                is_lone = store.array.dtype.names and store.array.size == 1
                length = "" if is_lone else f"[{' * '.join(map(str, store.array.shape))}]"
                types += line_of(f"{self.type_name(store.element)} {store.name}{length};", store.remark, _INDENT)
            types += [f"}} pfsm_{group}_state;", ""]
            members.append(f"{_INDENT}pfsm_{group}_state {group};")
        return re.sub(r"(?m)^( +)real ", r"\1pfsm_real ", "\n".join(types)), "\n".join(members)

    def _filled(self, target: str, values: Array, label: str) -> Iterator[str]:
        """`target` has {} in place of the index."""
        flat = values.ravel()
        if not flat.any():
            return
        if flat.size == 1:
            yield f"{_INDENT}{target.format(0)} = {self._initialiser(flat[0])};"
            return
        if (flat == flat[0]).all() and flat.dtype.kind != "c":
            value = self._initialiser(flat[0])
        else:
            same = (name for name, (_, table, _) in self.constants.items() if np.array_equal(table, values))
            value = f"{next(same, None) or self._constant(('first', label), f'first_{label}', values, '').code}[i]"
        yield f"{_INDENT}for (int i = 0; i < {flat.size}; i++)"
        yield f"{2 * _INDENT}{target.format('i')} = {value};"

    def first_values(self, code: str) -> Iterator[str]:
        """Statements that set all of the state that does not start at zero."""
        for store in self._in_state(code):
            label, element = f"{store.group}_{store.name}", store.element
            if isinstance(element, Kind):
                yield from self._filled(f"{store.member}[{{}}]", store.array, label)
                continue
            record = f"{store.member}[{{}}]" if store.array.size > 1 else store.member
            for name in self._changing(element):
                yield from self._filled(f"{record}.{name}", store.array[name], f"{label}_{name}")

    def declaration(self, name: str) -> list[str]:
        kind, value, remark = self.constants[name]
        length = f"[{' * '.join(map(str, np.shape(value)))}]" if np.ndim(value) else ""
        initial = self._initialiser(np.ravel(value) if length else value)
        return line_of(f"static const {kind} {name}{length} = {initial};", remark)


def short_name(module: ModuleType) -> str:
    return module.__name__.rpartition(".")[2]


def indexed(view: View, indices: list[Scalar | tuple[Scalar | None, Scalar | None]]) -> Scalar | View | Record:
    """An index is a number, or the two ends of a slice."""
    offset, shape, strides = view.offset, [], []
    for length, stride, index in zip(view.shape, view.strides, indices, strict=False):
        start, end = (index, None) if isinstance(index, Scalar) else (index[0] or whole(0), index[1] or length)
        start, end = (_from_start(place, length) if place else None for place in (start, end))  # type: ignore[assignment]
        offset = binary(offset, "+", binary(start, "*", whole(stride)))
        if not isinstance(index, Scalar):
            shape.append(end and binary(end, "-", start))
            strides.append(stride)
    shape += view.shape[len(indices) :]
    strides += view.strides[len(indices) :]
    if shape:
        return view._replace(offset=offset, shape=tuple(shape), strides=tuple(strides))
    if isinstance(view.element, Kind):
        return Scalar(f"{view.pointer}[{offset.code}]", view.element, is_pure=offset.is_pure)
    return Record(view.pointer if view.pointer.startswith("&") else f"&{view.pointer}[{offset.code}]", view.element)


def _from_start(place: Scalar, length: Scalar | None) -> Scalar:
    return whole(length.known + place.known) if length and place.known is not None and place.known < 0 else place
