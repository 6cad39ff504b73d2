"""A kernel's expressions in C. Named tuples, modules and functions stay Python objects, as they never change."""

import ast
import builtins
import functools
import itertools
import math
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from pfsm_cli import jit
from pfsm_cli.export.c.precision import Precision
from pfsm_cli.export.c.translation import scalars
from pfsm_cli.export.c.translation.memory import Memory, Record, Region, View, indexed
from pfsm_cli.export.c.translation.scalars import ATOM, UNARY, Kind, Scalar, applied, binary, truth, whole, widened
from pfsm_cli.export.c.translation.source import UntranslatableError, definition

SYMBOLS: dict[type, str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Mod: "%", ast.FloorDiv: "//"}
SYMBOLS |= {ast.BitAnd: "&", ast.BitOr: "|", ast.Eq: "==", ast.NotEq: "!="}
SYMBOLS |= {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_HELPERS = {math.sqrt: "root", math.fabs: "magnitude", jit.clamp: "clamp"}  # of arithmetic.c
_FROM_MATH_H = (math.exp, math.log, math.sin, math.cos, math.tanh, math.hypot, math.copysign)
_NUMBERS = (bool, int, float, np.number, np.bool_, np.ndarray)


class Expressions(ast.NodeVisitor):
    """`variables` are a function's own. `call` translates a call of a kernel, given it and its arguments."""

    def __init__(
        self,
        module: ModuleType,
        variables: dict[str, Any],
        memory: Memory,
        precision: Precision,
        call: Callable[[Any, list[Any]], Any],
    ) -> None:
        self._module, self._variables, self._memory = module, variables, memory
        self._precision, self._call = precision, call

    def generic_visit(self, node: ast.AST) -> Any:
        raise UntranslatableError(f"`{ast.unparse(node)}`")

    def _literal(self, value: Any) -> Scalar:
        if isinstance(value, complex):
            return applied("complex_of", Kind.COMPLEX, self._literal(value.real), self._literal(value.imag))
        if not isinstance(value, float):
            return whole(value)
        return Scalar(self._precision.literal(value), Kind.REAL, ATOM if math.isfinite(value) else UNARY, value)

    def _global(self, module: ModuleType, name: str) -> Any:
        value = getattr(module, name) if hasattr(module, name) else getattr(builtins, name)
        if not isinstance(value, _NUMBERS):
            return value
        if module in (math, np):
            return self._literal(value)
        if definition(module, name)[:2] == (jit, "ON_HOST"):
            return whole(False)
        if definition(module, name)[:2] == (jit, "EPSILON"):
            value = float(np.finfo(self._precision.kind).eps)
        return self._memory.global_value(module, name, value)

    def visit_Constant(self, node: ast.Constant) -> Scalar:
        return self._literal(node.value)

    def visit_Name(self, node: ast.Name) -> Any:
        return self._variables[node.id] if node.id in self._variables else self._global(self._module, node.id)

    def visit_Tuple(self, node: ast.Tuple) -> list[Any]:
        return [self.visit(each) for each in node.elts]

    def visit_Slice(self, node: ast.Slice) -> tuple[Scalar | None, Scalar | None]:
        if node.step:
            self.generic_visit(node)
        return self.visit(node.lower) if node.lower else None, self.visit(node.upper) if node.upper else None

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        owner, name = self.visit(node.value), node.attr
        match owner:
            case Record():
                return self._memory.record_field(owner, name)
            case View() if name == "shape":
                return list(owner.shape)
            case Scalar() if name in ("real", "imag"):
                return Scalar(f"{owner.code}.{name[:2]}", Kind.REAL, is_pure=owner.is_pure)
            case Scalar() if name == "conjugate":
                return functools.partial(applied, "conjugate", Kind.COMPLEX, owner)
            case Scalar() | View():
                return self.generic_visit(node)
            case ModuleType():
                return self._global(owner, name)
        value = getattr(owner, name)
        return self._memory.tuple_field(owner, name) if isinstance(value, _NUMBERS) else value

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        owner, index = self.visit(node.value), self.visit(node.slice)
        if not isinstance(owner, View):
            return owner[index.known]
        return indexed(owner, index if isinstance(index, list) else [index])

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Scalar:
        value = self.visit(node.operand)
        if isinstance(node.op, ast.Not):
            return scalars.negated(value)
        if not isinstance(node.op, ast.USub) or value.kind == Kind.COMPLEX:
            self.generic_visit(node)
        known = None if value.known is None else -value.known
        return value._replace(code=f"-{value.within(ATOM)}", binding=UNARY, known=known)

    def visit_BinOp(self, node: ast.BinOp) -> Scalar:
        left, right = self.visit(node.left), self.visit(node.right)
        if isinstance(node.op, ast.Pow) and right.known == 2:
            return binary(left, "*", left) if left.kind == Kind.COMPLEX else applied("square", Kind.REAL, left)
        return binary(left, SYMBOLS[type(node.op)], right) if type(node.op) in SYMBOLS else self.generic_visit(node)

    def _joined(self, operands: Any, is_either: bool) -> Scalar:
        """`operands` are translated only as far as one that settles the answer."""
        kept: list[Scalar] = []
        for operand in map(truth, operands):
            if operand.known is None:
                kept.append(operand)
            elif bool(operand.known) == is_either:
                kept = [whole(is_either)] if all(each.is_pure for each in kept) else [*kept, operand]
                break
        if len(kept) < 2:
            return kept[0] if kept else whole(not is_either)
        code = (" || " if is_either else " && ").join(each.within(scalars.COMPARISON) for each in kept)
        binding = scalars.EITHER if is_either else scalars.BOTH
        return Scalar(code, Kind.BOOL, binding, is_pure=all(each.is_pure for each in kept))

    def visit_BoolOp(self, node: ast.BoolOp) -> Scalar:
        return self._joined(map(self.visit, node.values), isinstance(node.op, ast.Or))

    def visit_Compare(self, node: ast.Compare) -> Scalar:
        if any(type(each) not in SYMBOLS for each in node.ops):
            self.generic_visit(node)
        pairs = zip(node.ops, itertools.pairwise(map(self.visit, [node.left, *node.comparators])), strict=True)
        return self._joined((binary(left, SYMBOLS[type(op)], right) for op, (left, right) in pairs), False)

    def visit_IfExp(self, node: ast.IfExp) -> Any:
        test = truth(self.visit(node.test))
        if test.known is not None:
            return self.visit(node.body if test.known else node.orelse)
        yes, no = self.visit(node.body), self.visit(node.orelse)
        if not isinstance(yes, Scalar):
            pointer = f"({test.within(scalars.EITHER)} ? {yes.code} : {no.code})"
            if isinstance(yes, Record):
                return Record(pointer, yes.element)
            return yes._replace(pointer=pointer, offset=whole(0), region=Region(aliases=[yes.region, no.region]))
        kind = max(yes.kind, no.kind)
        if yes.known is not None and yes.known == no.known and test.is_pure:
            return yes
        parts = (each.within(scalars.EITHER) for each in (test, widened(yes, kind), widened(no, kind)))
        is_pure = test.is_pure and yes.is_pure and no.is_pure
        return Scalar("{} ? {} : {}".format(*parts), kind, scalars.CHOICE, is_pure=is_pure)

    def visit_Call(self, node: ast.Call) -> Any:
        if node.keywords:
            self.generic_visit(node)
        function, arguments = self.visit(node.func), [self.visit(each) for each in node.args]
        if isinstance(function, functools.partial):
            return function()
        if function in (min, max):
            return functools.reduce(functools.partial(scalars.extreme, function.__name__), arguments)
        if function is len:
            return arguments[0].shape[0] or self.generic_visit(node)
        if function is abs:
            value = arguments[0]
            if value.kind > Kind.REAL:
                self.generic_visit(node)
            is_real = value.kind == Kind.REAL
            return applied("magnitude" if is_real else "magnitude_int", Kind.REAL if is_real else Kind.INT, value)
        if function in (int, float):
            return scalars.cast(arguments[0], Kind.INT if function is int else Kind.REAL)
        if function is complex:
            return applied("complex_of", Kind.COMPLEX, *arguments)
        if function in (math.isfinite, math.isnan):
            return binary(applied(function.__name__, Kind.INT, *arguments), "!=", whole(0))
        if function in _HELPERS:
            return applied(_HELPERS[function], Kind.REAL, *arguments)
        if function in _FROM_MATH_H:
            return applied(function.__name__ + self._precision.suffix, Kind.REAL, *arguments)
        return self._call(function, arguments)
