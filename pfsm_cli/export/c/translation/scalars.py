"""Numbers in C, and Python's arithmetic on them. What is known at export is carried along, to settle branches."""

import operator
from enum import IntEnum
from typing import Any, NamedTuple

from pfsm_cli.export.c.translation.source import UntranslatableError


class Kind(IntEnum):
    """Each can hold those before it."""

    BOOL = 0
    INT = 1
    SLOT = 2  # a time in ticks; 32 bits would last for 30 hours at 20 kHz
    REAL = 3
    COMPLEX = 4

    @property
    def in_c(self) -> str:
        return ("int", "int", "long long", "real", "pfsm_complex")[self]


ANNOTATIONS = {"bool": Kind.BOOL, "int": Kind.INT, "Slot": Kind.SLOT, "float": Kind.REAL, "complex": Kind.COMPLEX}
DTYPES = {"b": Kind.BOOL, "i": Kind.INT, "f": Kind.REAL, "c": Kind.COMPLEX}

# How tightly C binds an expression's last operation
CHOICE, EITHER, BOTH, BITWISE, COMPARISON, SUM, PRODUCT, UNARY, ATOM = range(9)

_OPERATORS = {
    "+": (operator.add, SUM),
    "-": (operator.sub, SUM),
    "*": (operator.mul, PRODUCT),
    "/": (operator.truediv, PRODUCT),
    "&": (operator.and_, BITWISE),
    "|": (operator.or_, BITWISE),
    "<": (operator.lt, COMPARISON),
    "<=": (operator.le, COMPARISON),
    ">": (operator.gt, COMPARISON),
    ">=": (operator.ge, COMPARISON),
    "==": (operator.eq, COMPARISON),
    "!=": (operator.ne, COMPARISON),
}


class Scalar(NamedTuple):
    code: str
    kind: Kind
    binding: int = ATOM
    known: Any = None  # its value, if that never changes
    is_pure: bool = True  # whether it can be left out when its value is not needed

    def within(self, binding: int) -> str:
        return self.code if self.binding >= binding else f"({self.code})"


def whole(number: int) -> Scalar:
    return Scalar(str(int(number)), Kind.BOOL if isinstance(number, bool) else Kind.INT, known=number)


def applied(function: str, kind: Kind, *arguments: Scalar) -> Scalar:
    code = f"{function}({', '.join(argument.code for argument in arguments)})"
    return Scalar(code, kind, is_pure=all(argument.is_pure for argument in arguments))


def cast(value: Scalar, kind: Kind) -> Scalar:
    return Scalar(f"({kind.in_c}){value.within(UNARY)}", kind, UNARY, is_pure=value.is_pure)


def widened(value: Scalar, kind: Kind) -> Scalar:
    """C converts the others by itself."""
    return applied("complex_of", kind, value, whole(0)) if kind == Kind.COMPLEX != value.kind else value


def truth(value: Scalar) -> Scalar:
    return value if value.kind == Kind.BOOL else binary(value, "!=", whole(0))


def negated(value: Scalar) -> Scalar:
    if value.known is not None:
        return whole(not value.known)
    if value.kind != Kind.BOOL:
        return binary(value, "==", whole(0))
    return value._replace(code=f"!{value.within(ATOM)}", binding=UNARY)


def _complex_binary(left: Scalar, symbol: str, right: Scalar) -> Scalar:
    if symbol == "*" and left.kind != right.kind:
        return applied("scaled", Kind.COMPLEX, *sorted((left, right), key=lambda value: value.kind))
    if symbol not in "+-*":
        raise UntranslatableError(f"{symbol} of complex numbers")
    function = {"+": "sum_of", "-": "difference_of", "*": "product_of"}[symbol]
    return applied(function, Kind.COMPLEX, widened(left, Kind.COMPLEX), widened(right, Kind.COMPLEX))


def _divided_down(left: Scalar, symbol: str, right: Scalar) -> Scalar:
    """Python rounds a negative quotient down, and C towards zero."""
    if max(left.kind, right.kind) > Kind.INT:
        raise UntranslatableError(f"{symbol} of anything but ints")
    if None not in (left.known, right.known):
        return whole(left.known % right.known if symbol == "%" else left.known // right.known)
    return applied("modulo" if symbol == "%" else "quotient", Kind.INT, left, right)


def binary(left: Scalar, symbol: str, right: Scalar) -> Scalar:
    kind = max(left.kind, right.kind)
    if kind == Kind.COMPLEX:
        return _complex_binary(left, symbol, right)
    if symbol in ("%", "//"):
        return _divided_down(left, symbol, right)
    if symbol == "-" and left.kind == right.kind == Kind.SLOT:
        return applied("ticks_between", Kind.INT, right, left)
    operation, binding = _OPERATORS[symbol]
    is_known = None not in (left.known, right.known) and not (symbol == "/" and right.known == 0)
    known = operation(left.known, right.known) if is_known else None
    if binding == COMPARISON:
        kind = Kind.BOOL
    elif binding != BITWISE:
        kind = max(kind, Kind.INT)
    if symbol == "/" and kind < Kind.REAL:
        left, kind = cast(left, Kind.REAL), Kind.REAL
    if is_known and (kind == Kind.BOOL or (left.code.isdigit() and right.code.isdigit() and kind == Kind.INT)):
        return whole(operation(left.known, right.known))
    if kind == left.kind == right.kind == Kind.INT:  # as the arithmetic of indices is full of them
        if (symbol, right.code) in (("+", "0"), ("-", "0"), ("*", "1")) or (symbol, left.code) == ("*", "0"):
            return left
        if (symbol, left.code) in (("+", "0"), ("*", "1")):
            return right
    on_left = {BITWISE: UNARY, COMPARISON: SUM}.get(binding, binding)  # compilers warn without these brackets
    on_right = max(on_left, binding + (kind > Kind.SLOT or symbol != "+"))
    code = f"{left.within(on_left)} {symbol} {right.within(on_right)}"
    return Scalar(code, kind, binding, known, left.is_pure and right.is_pure)


def extreme(name: str, first: Scalar, second: Scalar) -> Scalar:
    """`name` is min or max."""
    kind = max(first.kind, second.kind, Kind.INT)
    function = {"min": "smaller", "max": "larger"}[name] + {Kind.INT: "_int", Kind.SLOT: "_slot", Kind.REAL: ""}[kind]
    result = applied(function, kind, first, second)
    if None in (first.known, second.known):
        return result
    known = (min if name == "min" else max)(first.known, second.known)
    return whole(known) if kind == Kind.INT else result._replace(known=known)
