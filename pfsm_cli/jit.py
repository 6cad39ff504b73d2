"""Compiles the per-sample kernels with numba."""

import functools
import inspect
import logging
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import intrinsic, overload

from pfsm_cli.arrays import Array
from pfsm_cli.kernel_cache import KernelCache

_say_once = functools.cache(logging.getLogger(__name__).info)

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime (_nrt), a kernel that would allocate does not compile. Of the fast-math flags only
# fused multiply-add is allowed: the others would let the compiler drop the checks for NaN.
# Inlining is LLVM's. After numba's own (inline="always"), a store such as `law.targets[i] = x` is dropped as dead.
OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "forceinline": True,
}

_CACHE_LINE = 64  # bytes

TINY = 1e-30  # added to what decays, to keep it from becoming subnormal, which is slow; or to what is divided by

# The exported C is translated from the kernels, and has other values for these two.
ON_HOST = True  # there it is false: what only a PC does, such as recording, goes under `if ON_HOST:`
EPSILON = float(np.finfo(float).eps)  # relative rounding error of a real number

Slot: TypeAlias = int  # a time in ticks since the start. In C it has 64 bits; any other int has 32, and saturates

_TYPES: dict[object, Any] = {}  # by `_form`
RECORD_CLASSES: dict[np.dtype[Any], type] = {}  # of every kind that `records` has made


def kernel(function: Function) -> Function:
    """Compile `function` on first use, to code that cannot allocate. Python and other kernels can call it."""
    dispatcher = numba.njit(**OPTIONS)(function)
    dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


class _InlinedLibrary(JITCodeLibrary):
    """Code that is only ever inlined needs neither optimising nor machine code of its own: a third of the time."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _PartCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        if all(hasattr(JITCodeLibrary, name) for name in vars(_InlinedLibrary)):  # those are private to numba
            self.state.library = _InlinedLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def kernel_part(function: Function) -> Function:
    """The same for a function that only kernels may call. Having no entry from Python, it compiles sooner."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, pipeline_class=_PartCompiler, **OPTIONS)(function))


def chosen_by_type(versions: dict[type, Any]) -> Callable[[Function], Function]:
    """Decorates a function with no body. Kernels that call it get the version for their first argument's class."""

    def declare(function: Function) -> Function:
        vars(function)["versions"] = versions  # for the cache and the translator to follow
        overload(function, jit_options=OPTIONS, strict=False)(
            lambda first, *others: inspect.unwrap(versions[first.instance_class])
        )
        return function

    return declare


def _form(value: Any) -> object:
    """All that its numba type depends on, and twenty times as quick to find."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return (type(value), *map(_form, value)) if isinstance(value, tuple) else getattr(value, "kind", type(value))


def type_of(value: object) -> Any:
    form = _form(value)
    if form not in _TYPES:
        _TYPES[form] = numba.typeof(value)
    return _TYPES[form]


def compiled_for(compiled: Any, *arguments: object) -> Any:
    """Compile now for these arguments. The result's `entry_point` skips numba's type look-up (3 µs) on each call."""
    signature = tuple(map(type_of, arguments))
    if signature not in compiled.overloads:
        path = compiled._cache.path(signature, compiled.targetctx.codegen())
        if not (path and path.exists()):
            _say_once("compiling the loop for this controller; that takes some seconds, and only once.")
        compiled.compile(signature)
    return compiled.overloads[signature]


@intrinsic
def fence(typing_context: Any) -> Any:
    """In a kernel: a memory barrier, for what another process reads or writes. On x86 it costs no instruction."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.fence("acq_rel")
        return context.get_dummy_value()

    return numba.void(), generate


def aligned(values: Array) -> Array:
    """A copy in C order that starts on a cache line. A vector load that straddles two takes twice as long."""
    space = np.zeros(values.size + _CACHE_LINE // 8)
    start = -space.ctypes.data % _CACHE_LINE // 8
    copy = space[start : start + values.size].reshape(values.shape)
    copy[...] = values
    return copy


def records(fields: type, count: int = 1, **values: object) -> Array:
    """`count` records that kernels can change, with the annotated fields of a class: float, int or bool.

    Fields are zero but for `values`. A kernel writes `state: Fields = array[0]` and then `state.name`; Python writes
    `array["name"]`. Pass the array and never one record of it, which takes twenty times as long to enter a kernel.
    """
    layout = [(name, np.int64 if kind is int else kind) for name, kind in fields.__annotations__.items()]
    array = np.zeros(count, np.dtype(layout, align=True))
    RECORD_CLASSES[array.dtype] = fields
    for name, value in values.items():
        array[name] = value
    return array


@kernel_part
def multiply(columns: Array, vector: Array, out: Array) -> None:
    """out = matrix @ vector, where `columns` is the transposed matrix in C order.

    At these sizes a BLAS call costs more than the product. Four columns at a time keep `out` in registers.
    """
    count, rows = columns.shape
    for i in range(rows):
        out[i] = 0.0
    grouped = count - count % 4
    for j in range(0, grouped, 4):
        a, b, c, d = vector[j], vector[j + 1], vector[j + 2], vector[j + 3]
        for i in range(rows):
            out[i] += a * columns[j, i] + b * columns[j + 1, i] + c * columns[j + 2, i] + d * columns[j + 3, i]
    for j in range(grouped, count):
        a = vector[j]
        for i in range(rows):
            out[i] += a * columns[j, i]


@kernel_part
def multiply_to_few(columns: Array, vector: Array, out: Array) -> None:
    """The same where `out` has an entry per sensor or so. There, setting up vector loops costs more than it saves."""
    for i in range(len(out)):
        total = 0.0
        for j in range(len(columns)):
            total += vector[j] * columns[j, i]
        out[i] = total


@kernel_part
def dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@kernel_part
def clamp(value: float, low: float, high: float) -> float:
    """`value` within [low, high]; NaN stays NaN, for the loop's check to find."""
    return low if value < low else high if value > high else value
