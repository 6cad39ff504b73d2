"""One kernel as a C function, for the named tuples and the shapes that it is called with."""

import ast
import collections
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pfsm_cli.export.c.precision import Precision
from pfsm_cli.export.c.translation.body import Body, Statement
from pfsm_cli.export.c.translation.expressions import SYMBOLS, Expressions
from pfsm_cli.export.c.translation.memory import Memory, Record, Region, View
from pfsm_cli.export.c.translation.scalars import ANNOTATIONS, SUM, Kind, Scalar, applied, binary, truth, whole, widened
from pfsm_cli.export.c.translation.source import (
    UntranslatableError,
    comment,
    function_node,
    line_of,
    module_of,
    names_in,
    source_of,
)

_RESERVED = re.compile(  # by arithmetic.c, by C and by C++
    "state|real|pair|root|square|magnitude|larger|smaller|clamp|modulo|quotient|scaled|conjugate|saturated|multiply"
    "|auto|case|char|const|default|do|double|enum|extern|float|goto|int|long|register|short|signed|static|struct"
    "|switch|union|unsigned|void|volatile|bool|catch|delete|friend|new|operator|private|public|this"
)
_RESULT = "return"  # among the kinds of a function's variables


@dataclass
class Findings:
    """What earlier passes found out about a function. It only ever grows, so the passes come to an end."""

    kinds: dict[str, Kind] = field(default_factory=dict)  # of its variables
    given: dict[str, Any] = field(default_factory=dict)  # the value that every caller gives a parameter, or None
    count: int = 0

    def widen(self, name: str, kind: Kind) -> Kind:
        if self.kinds.get(name, -1) < kind:
            self.kinds[name] = kind
            self.count += 1
        return self.kinds[name]

    def give(self, name: str, value: Scalar) -> None:
        self.widen(name, value.kind)
        known = value.known if value.kind <= Kind.INT else None
        if self.given.setdefault(name, known) not in (known, None):
            self.given[name] = None
            self.count += 1


def _assignments(node: ast.AST) -> collections.Counter[str]:
    names = (each for each in ast.walk(node) if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store))
    return collections.Counter(name.id for name in names)


def _c_name(name: str) -> str:
    return "repeat_" if name == "_" else f"{name}_" if _RESERVED.fullmatch(name) else name


class Function(ast.NodeVisitor):
    """`call` translates a call of another kernel, given it and its arguments."""

    def __init__(
        self,
        kernel: Any,
        name: str,
        findings: Findings,
        memory: Memory,
        precision: Precision,
        call: Callable[[Any, list[Any]], Any],
    ) -> None:
        self.name, self.module, self._node = name, module_of(kernel), function_node(kernel)
        self._findings, self._memory = findings, memory
        self._variables: dict[str, Any] = {}
        self._value = Expressions(self.module, self._variables, memory, precision, call).visit
        self._assignments = _assignments(self._node)
        self._parameters: dict[str, Any] = {}  # by name in C
        self._locals: dict[str, Any] = {}  # likewise
        self._body = Body()
        self._is_pure = True

    # The function as a whole

    def note_arguments(self, arguments: list[Any]) -> None:
        for parameter, value in zip(self._node.args.args, arguments, strict=True):
            if isinstance(value, Scalar):
                self._findings.widen(parameter.arg, ANNOTATIONS.get(ast.unparse(parameter.annotation or ""), Kind.BOOL))  # type: ignore[arg-type]
                self._findings.give(parameter.arg, value)

    def _take_parameter(self, name: str, value: Any) -> None:
        code = _c_name(name)
        if isinstance(value, Scalar):
            known = None if self._assignments[name] else self._findings.given[name]
            self._parameters[code] = value = Scalar(code, self._findings.kinds[name], known=known)
            if known == 0 or (known is not None and value.kind == Kind.BOOL):
                value = whole(known)
        elif isinstance(value, Record):
            self._parameters[code] = value = Record(code, value.element)
        elif isinstance(value, View):
            length, *others = value.shape
            if length:
                length = Scalar(f"{code}_length", Kind.INT) if length.known is None else whole(length.known)
            value = value._replace(pointer=code, offset=whole(0), shape=(length, *others), region=Region())
            self._parameters[code] = value
            if length and length.known is None:
                self._parameters[length.code] = length
        self._variables[name] = value

    def translate(self, arguments: list[Any]) -> None:
        for parameter, value in zip(self._node.args.args, arguments, strict=True):
            self._take_parameter(parameter.arg, value)
        if self._node.returns and ast.unparse(self._node.returns) != "None":
            if ast.unparse(self._node.returns) not in ANNOTATIONS:
                raise UntranslatableError(f"{self.module.__name__}.{self._node.name} returns more than one number")
            self._findings.widen(_RESULT, ANNOTATIONS[ast.unparse(self._node.returns)])
        self._body.statements = self._block(self._node.body)
        self._body.prune()
        read = self._body.read_names()
        for name, value in self._locals.items():
            if name in read:
                is_complex = isinstance(value, Scalar) and value.kind == Kind.COMPLEX
                self._body.declare(name, self._type_of(value), "{0, 0}" if is_complex else "0")
        self._parameters = {name: value for name, value in self._parameters.items() if name in read}
        self._needs_state = "state" in read

    def _type_of(self, value: Any) -> str:
        if isinstance(value, Scalar):
            return value.kind.in_c
        is_constant = isinstance(value, View) and isinstance(value.element, Kind) and not value.region.is_written
        return f"{'const ' if is_constant else ''}{self._memory.type_name(value.element)} *"

    def called_with(self, arguments: list[Any]) -> Scalar:
        given: dict[str, str] = {}
        is_pure = self._is_pure
        for parameter, value in zip(self._node.args.args, arguments, strict=True):
            name = _c_name(parameter.arg)
            own = self._parameters.get(name)
            if isinstance(value, Scalar):
                if not (own or value.is_pure):
                    raise UntranslatableError(f"an argument that does something, which {self.name} does not need")
                given[name] = widened(value, self._findings.kinds[parameter.arg]).code
                is_pure &= value.is_pure
            elif isinstance(value, Record | View):
                given[name] = value.code
            if isinstance(value, View):
                given[f"{name}_length"] = value.shape[0].code if value.shape[0] else ""
                if own and own.region.is_written:
                    value.region.write()
        codes = ["state"] * self._needs_state + [given[name] for name in self._parameters]
        return Scalar(f"{self.name}({', '.join(codes)})", self._findings.kinds.get(_RESULT, Kind.BOOL), is_pure=is_pure)

    def lines(self) -> list[str]:
        typed = (f"{self._type_of(value)} {name}".replace("* ", "*") for name, value in self._parameters.items())
        parameters = ", ".join(["pfsm_state *state"] * self._needs_state + list(typed)) or "void"
        result = self._findings.kinds[_RESULT].in_c if _RESULT in self._findings.kinds else "void"
        words = ast.get_docstring(self._node)
        head = line_of(f"static inline {result} {self.name}({parameters})")
        return [*(comment(words) if words else []), *head, "{", *self._body.lines(), "}"]

    # Its statements

    def generic_visit(self, node: ast.AST) -> Any:
        raise UntranslatableError(f"`{ast.unparse(node).splitlines()[0]}`")

    def _block(self, nodes: list[ast.stmt]) -> list[Statement]:
        source, block = source_of(self.module), []
        for node in nodes:
            try:
                statements = self.visit(node)
            except UntranslatableError as error:
                error.add_note(f"in {self.module.__name__}, line {node.lineno}")
                raise
            if statements and not (isinstance(node, ast.If) and statements[0].body is None):
                statements[0].above = source.above.get(node.lineno, statements[0].above)
                statements[0].beside = source.beside.get(node.lineno, statements[0].beside)
            self._is_pure &= all(branch.is_pure for each in statements for branch in each.branches())
            block += statements
            if block and re.match(r"(return|break|continue)\b", block[-1].code):
                break
        return block

    def visit_Expr(self, node: ast.Expr) -> list[Statement]:
        if isinstance(node.value, ast.Constant):
            return []
        value = self._value(node.value)
        return [] if value.is_pure else [Statement(value.code, is_pure=False)]

    def visit_Return(self, node: ast.Return) -> list[Statement]:
        if not node.value:
            return [Statement("return")]
        value = self._value(node.value)
        if _RESULT not in self._findings.kinds:
            return [Statement(value.code, is_pure=value.is_pure), Statement("return")]
        kind = self._findings.widen(_RESULT, value.kind)
        return [Statement(f"return {widened(value, kind).code}", is_pure=value.is_pure)]

    def visit_Break(self, node: ast.Break) -> list[Statement]:
        return [Statement("break")]

    def visit_Continue(self, node: ast.Continue) -> list[Statement]:
        return [Statement("continue")]

    def visit_If(self, node: ast.If) -> list[Statement]:
        test = truth(self._value(node.test))
        if test.known is not None:
            return self._block(node.body if test.known else node.orelse)
        statement = Statement(f"if ({test.code})", is_pure=test.is_pure, body=self._block(node.body))
        otherwise = self._block(node.orelse)
        if len(otherwise) == 1 and otherwise[0].code.startswith("if ("):
            statement.otherwise = otherwise[0]
        elif otherwise:
            statement.otherwise = Statement("", body=otherwise)
        return [statement]

    def visit_For(self, node: ast.For) -> list[Statement]:
        if node.orelse or not (isinstance(node.iter, ast.Call) and ast.unparse(node.iter.func) == "range"):
            self.generic_visit(node)
        limits = [self._value(each) for each in node.iter.args]  # type: ignore[attr-defined]
        first, end, step = [whole(0), *limits, whole(1)] if len(limits) == 1 else [*limits, whole(1)][:3]
        if None not in (first.known, end.known, step.known) and not range(first.known, end.known, step.known):
            return []
        name = ast.unparse(node.target)
        code, outer = _c_name(name), self._variables.get(name)
        if step.known is None or code in self._locals | self._parameters:
            raise UntranslatableError(f"a loop whose step is not constant, or whose variable {name} has another use")
        self._variables[name] = Scalar(code, Kind.INT)
        start, limit = f"int {code} = {first.code}", end.within(SUM)
        if re.search(r"[\[(>.]", end.code) or names_in(end.code) & set(_assignments(node)):  # Python reads it once
            start, limit = f"{start}, {code}_end = {end.code}", f"{code}_end"
        stepping = {1: f"{code}++", -1: f"{code}--"}.get(step.known, f"{code} += {step.code}")
        head = f"for ({start}; {code} {'<' if step.known > 0 else '>'} {limit}; {stepping})"
        statement = Statement(head, body=self._block(node.body))
        self._variables[name] = outer
        return [statement]

    def _set_variable(self, name: str, value: Any) -> list[Statement]:
        code, before = _c_name(name), self._variables.get(name)
        is_set_once = self._assignments[name] == 1 and code not in self._parameters
        if isinstance(value, Scalar):
            if is_set_once and value.kind <= Kind.INT and value.code in ("0", "1"):
                self._variables[name] = value
                return []
            kind = self._findings.widen(name, value.kind)
            variable: Any = Scalar(code, kind, known=value.known if is_set_once else None)
            value = widened(value, kind)
        elif isinstance(value, Record):
            variable = Record(code, value.element)
        elif isinstance(value, View):
            region = self._locals[code].region if code in self._locals else getattr(before, "region", Region())
            region.aliases.append(value.region)
            if region.is_written:
                value.region.write()
            length = value.shape[0] if value.shape[0] and value.shape[0].known is not None else None
            if isinstance(before, View) and (before.shape[0] and before.shape[0].known) != (length and length.known):
                length = None
            variable = value._replace(pointer=code, offset=whole(0), shape=(length, *value.shape[1:]), region=region)
        elif is_set_once:
            self._variables[name] = value
            return []
        else:
            raise UntranslatableError(f"{name}, which names more than one tuple")
        self._variables[name] = variable
        if code not in self._parameters:
            self._locals[code] = variable
        return [Statement(f"= {value.code}", code, getattr(value, "is_pure", True))]

    def _place(self, target: ast.expr, value: Scalar) -> Scalar:
        """A field of a record or an element of an array, which is about to be written."""
        owner = self._value(target.value) if isinstance(target, ast.Attribute | ast.Subscript) else None
        if isinstance(owner, Record) and isinstance(target, ast.Attribute):
            self._memory.change_field(owner.element, target.attr, value.kind)
        elif isinstance(owner, View):
            owner.region.write()
        place = self._value(target)
        if not (owner and isinstance(place, Scalar) and isinstance(value, Scalar)):
            raise UntranslatableError(f"`{ast.unparse(target)}`, which must be given one number")
        return place

    def _assign(self, target: ast.expr, value: Any) -> list[Statement]:
        if isinstance(target, ast.Name):
            return self._set_variable(target.id, value)
        place = self._place(target, value)
        counts_on = re.search(re.escape(place.code) + " [-+*] ", value.code)
        if place.kind == Kind.INT and counts_on and not re.match(r"modulo|smaller|larger|\(.*\) &", value.code):
            value = applied("saturated", Kind.INT, value)  # an int that overflows is undefined in C
        value = truth(value) if place.kind == Kind.BOOL else widened(value, place.kind)
        return [Statement(f"{place.code} = {value.code}", is_pure=False)]

    def _unpack(self, targets: list[ast.expr], values: Any) -> list[Statement]:
        if isinstance(values, Scalar):
            raise UntranslatableError("a kernel that returns more than one number")
        statements, values = [], [self._memory.unnamed(value) for value in values]
        for place, (target, value) in enumerate(zip(targets, values, strict=True)):
            later = " ".join(each.code for each in values[place + 1 :] if isinstance(each, Scalar | View | Record))
            is_name = isinstance(target, ast.Name)
            if (_c_name(ast.unparse(target)) in names_in(later)) if is_name else re.search(r"[\[>(]", later):
                raise UntranslatableError("an assignment to several places, whose order would matter")
            statements += self._assign(target, value)
        return statements

    def visit_Assign(self, node: ast.Assign) -> list[Statement]:
        value, statements = self._value(node.value), []
        for target in reversed(node.targets):
            if isinstance(target, ast.Tuple):
                statements += self._unpack(target.elts, value)
            else:
                statements += self._assign(target, value)
                value = value if getattr(value, "known", None) is not None else self._value(target)
        return statements

    def visit_AnnAssign(self, node: ast.AnnAssign) -> list[Statement]:
        return self._assign(node.target, self._value(node.value)) if node.value else []

    def visit_AugAssign(self, node: ast.AugAssign) -> list[Statement]:
        symbol, change = SYMBOLS[type(node.op)], self._value(node.value)
        is_variable = isinstance(node.target, ast.Name)
        place = self._value(node.target) if is_variable else self._place(node.target, change)
        statements = self._assign(node.target, binary(place, symbol, change))
        if symbol not in "%//" and place.kind != Kind.COMPLEX and (is_variable or place.kind > Kind.INT):
            statements[0].code = f"{'' if is_variable else place.code} {symbol}= {change.code}".strip()
        return statements
