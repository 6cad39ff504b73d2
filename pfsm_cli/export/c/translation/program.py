"""All the kernels that one reaches, as C.

A branch that the loop's constants settle is left out, with all that only it needs. What is constant depends in turn on
which stores are left, so the kernels are translated again until nothing new is found.
"""

import ast
import graphlib
import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from types import ModuleType
from typing import Any, NamedTuple

from pfsm_cli import pinned
from pfsm_cli.arrays import Array
from pfsm_cli.export.c.precision import Precision
from pfsm_cli.export.c.translation.expressions import Expressions
from pfsm_cli.export.c.translation.function import Findings, Function
from pfsm_cli.export.c.translation.memory import Memory, Record, View, short_name, unique
from pfsm_cli.export.c.translation.scalars import ANNOTATIONS, Kind, Scalar
from pfsm_cli.export.c.translation.source import UntranslatableError, comment, function_node, module_of, names_in


class ByHand(NamedTuple):
    """The call that stands for a kernel. In braces are expressions of its parameters; `!` marks what is written."""

    call: str


class Surroundings(NamedTuple):
    """What the hand-written C has already."""

    stand_ins: Mapping[Any, ByHand | Callable[..., Any]]  # for kernels: hand-written C, or another kernel
    bound: dict[pinned.Handle, pinned.Bound]  # the kernels that are called by address
    places: list[tuple[Array, str]]  # arrays that it declares, and where
    prefixes: dict[ModuleType, str]  # modules whose constants it declares, with this before their names
    names: set[str]


class Translation(NamedTuple):
    types: str
    members: str  # of pfsm_state
    code: str  # it ends with the first kernel, and `set_first_values`


def _named_tuples(value: Any, seen: set[int]) -> Iterator[Any]:
    if isinstance(value, tuple) and id(value) not in seen:
        seen.add(id(value))
        if hasattr(value, "_fields"):
            yield value
        for part in value:
            yield from _named_tuples(part, seen)


def by_handle(bound: pinned.Bound) -> dict[pinned.Handle, pinned.Bound]:
    """It, and those that it calls."""
    return {bound.handle: bound} | {handle: each for inner in bound.calls for handle, each in by_handle(inner).items()}


def _function_name(kernel: Any) -> str:
    """None ends as those in pfsm.h do, or it would rule out a --prefix."""
    module, name = short_name(module_of(kernel)), kernel.__name__.strip("_")
    return f"{name}_of_{module}" if name in ("step", "reset") else f"{module}_{name}"


def _signature(argument: Any) -> object:
    """Arguments with the same one can share a C function."""
    match argument:
        case Scalar():
            return None
        case Record():
            return argument.element
        case View():
            return argument.element, argument.strides, *(each and (each.known,) for each in argument.shape)
    return id(argument)


class _Program:
    def __init__(self, memory: Memory, precision: Precision, surroundings: Surroundings) -> None:
        self._memory, self._precision = memory, precision
        self._stand_ins = {inspect.unwrap(kernel): other for kernel, other in surroundings.stand_ins.items()}
        self._bound = surroundings.bound
        self._findings: dict[object, Findings] = {}
        self.taken: set[str] = set()
        self.functions: dict[object, Function] = {}  # each after those that it calls

    def count_findings(self) -> int:
        return self._memory.findings + self._memory.written() + sum(each.count for each in self._findings.values())

    def _by_hand(self, kernel: Any, call: str, arguments: list[Any]) -> Scalar:
        node = function_node(kernel)
        variables = dict(zip((each.arg for each in node.args.args), arguments, strict=True))
        expressions = Expressions(module_of(kernel), variables, self._memory, self._precision, self.call)

        def code_of(found: re.Match[str]) -> str:
            value = expressions.visit(ast.parse(found[2], mode="eval").body)
            if found[1]:
                value.region.write()
            return str(value.code)

        kind = ANNOTATIONS.get(ast.unparse(node.returns or ast.Pass()), Kind.BOOL)
        return Scalar(re.sub(r"\{(!?)(.+?)\}", code_of, call), kind, is_pure=False)

    def call(self, kernel: Any, arguments: list[Any]) -> Any:
        if kernel is pinned.unpin:
            return arguments[0]
        if kernel is pinned.call:
            bound = self._bound[arguments[0]]
            return self.call(bound.compiled, [bound.value, arguments[1]])
        kernel = inspect.unwrap(kernel)
        stand_in = self._stand_ins.get(kernel) or getattr(kernel, "versions", {}).get(type(arguments[0]))
        if isinstance(stand_in, ByHand):
            return self._by_hand(kernel, stand_in.call, arguments)
        if stand_in:
            return self.call(stand_in, arguments)
        if not inspect.isfunction(kernel):
            raise UntranslatableError(f"a call of {getattr(kernel, '__name__', kernel)}")
        key = (kernel, *map(_signature, arguments))
        if key in self.functions:
            self.functions[key].note_arguments(arguments)
        else:
            name = unique(_function_name(kernel), self.taken)
            findings = self._findings.setdefault(key, Findings())
            function = Function(kernel, name, findings, self._memory, self._precision, self.call)
            function.note_arguments(arguments)
            function.translate(arguments)
            self.functions[key] = function
        return self.functions[key].called_with(arguments)


def _sections(functions: list[Function]) -> Iterator[tuple[str, str]]:
    """Each module's heading and functions, after those that they call. The last function is the one that is needed."""
    texts = {function: "\n".join(function.lines()) for function in functions}
    needed, callees = [functions[-1]], {}
    for function in needed:
        mentioned = names_in(texts[function])
        callees[function] = [each for each in functions if each.name in mentioned]
        needed += [each for each in callees[function] if each not in needed]
    order: graphlib.TopologicalSorter[ModuleType] = graphlib.TopologicalSorter()
    for function in (each for each in functions if each in needed):
        order.add(function.module, *(each.module for each in callees[function] if each.module is not function.module))
    for module in order.static_order():
        path = module.__name__.partition(".")[2].replace(".", "/")
        heading = "\n".join(comment(f"==== From {path}.py ====\n\n{inspect.getdoc(module)}"))
        yield heading, "\n\n".join(texts[each] for each in functions if each in needed and each.module is module)


def translate(
    kernel: Any,
    arguments: list[Any],
    precision: Precision,
    initialiser: Callable[[Any], str],
    surroundings: Surroundings,
) -> Translation:
    """The first of `arguments` is the named tuple that holds all state."""
    memory = Memory(initialiser, set(surroundings.names))
    memory.take_in(list(_named_tuples((arguments[0], *(each.value for each in surroundings.bound.values())), set())))
    memory.prefixes = surroundings.prefixes
    for array, place in surroundings.places:
        memory.store_of(array).place = place
    program = _Program(memory, precision, surroundings)
    found = None
    while found != program.count_findings():
        found = program.count_findings()
        program.functions, program.taken = {}, set()
        program.call(kernel, arguments)

    sections = list(_sections(list(program.functions.values())))
    functions = "\n".join(code for _, code in sections)
    first_values = ["static void set_first_values(pfsm_state *state)", "{", *memory.first_values(functions), "}"]
    sections.append(("/* ==== What does not start at zero ==== */", "\n".join(first_values)))
    parts, undeclared = [], list(memory.constants)
    for heading, code in sections:
        mentioned = names_in(code)
        constants = [line for name in undeclared if name in mentioned for line in memory.declaration(name)]
        undeclared = [name for name in undeclared if name not in mentioned]
        parts += [heading, "\n".join(constants), code]
    return Translation(*memory.structs(functions), "\n\n".join(filter(None, parts)))
