"""All the kernels that one reaches, as C.

A branch that the loop's constants settle is left out, with all that only it needs. What is constant depends in turn on
which stores are left, so the kernels are translated again until nothing new is found.
"""

import ast
import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from types import ModuleType
from typing import Any, NamedTuple

from pfsm_cli import bound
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
    places: list[tuple[Array, str]]  # arrays that it declares, and where
    prefixes: dict[ModuleType, str]  # modules whose constants it declares, with this before their names
    names: set[str]


class Translation(NamedTuple):
    types: str
    members: str  # of pfsm_state
    code: str  # it ends with the first kernel, and `set_first_values`


def named_tuples(value: Any) -> list[Any]:
    """Each once, at any depth, and in what is bound too."""
    if not isinstance(value, tuple):
        return []
    if isinstance(value, bound.Bound):
        return named_tuples(value.values)
    found = [value] * hasattr(value, "_fields") + [each for part in value for each in named_tuples(part)]
    return list({id(each): each for each in found}.values())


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
        if kernel is bound.call:
            callee, argument = arguments
            return self.call(callee.part, [*map(self._memory.unnamed, callee.values), argument])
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
    left = [each for each in functions if each in needed]
    while left:  # a module in one piece, unless calls by address lead back into it
        waiting = {
            each.module
            for each in left
            for callee in callees[each]
            if callee in left and callee.module is not each.module
        }
        whole = next((each.module for each in left if each.module not in waiting), None)
        section = [each for each in left if each.module is whole] or left[:1]
        left = [each for each in left if each not in section]
        path = section[0].module.__name__.partition(".")[2].replace(".", "/")
        about = f"\n\n{inspect.getdoc(whole)}" if whole else ""
        yield "\n".join(comment(f"==== From {path}.py ===={about}")), "\n\n".join(texts[each] for each in section)


def translate(
    kernel: Any,
    arguments: list[Any],
    precision: Precision,
    initialiser: Callable[[Any], str],
    surroundings: Surroundings,
) -> Translation:
    """The first of `arguments` is the named tuple that holds all state."""
    memory = Memory(initialiser, set(surroundings.names))
    memory.take_in(named_tuples(arguments[0]))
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
