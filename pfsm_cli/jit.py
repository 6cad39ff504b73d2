"""Compiles the per-sample kernels with numba, and caches them outside the install."""

import contextlib
import functools
import getpass
import hashlib
import inspect
import logging
import os
import tempfile
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import intrinsic, overload

from pfsm_cli.arrays import Array

log = logging.getLogger(__name__)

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

RECORD_CLASSES: dict[np.dtype[Any], type] = {}  # of every kind that `records` has made
VERSIONS: dict[Callable[..., Any], dict[type, Any]] = {}  # of every function that is `chosen_by_type`


def _private_temporary_folder() -> Path:
    folder = Path(tempfile.gettempdir()) / f"pfsm-{getpass.getuser()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if hasattr(os, "getuid") and folder.lstat().st_uid != os.getuid():
        raise PermissionError(folder)  # cached kernels are code: never load another user's
    return folder


def _user_cache_folder() -> Path:
    base = os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(numba.config.CACHE_DIR or base) / "pfsm"


@functools.cache
def cache_folder() -> Path | None:
    """A writable folder named after the kernels' source, or None if there is none.

    numba notices a change to a kernel's own file, but not to the kernels that it calls.
    """
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    digest = hashlib.sha256(b"".join(text for text in sources if b"@kernel" in text)).hexdigest()[:16]
    for locate in (_user_cache_folder, _private_temporary_folder):
        try:
            folder = locate() / digest
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except (OSError, RuntimeError, KeyError):
            continue
        return folder
    return None


class _ForgivingCache(FunctionCache):
    """A cache only saves time, so one that is damaged, as by a power cut, or cannot be written stops nothing."""

    def load_overload(self, signature: object, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling damaged bytes can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: object, compiled: object) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)


def _cached(dispatcher: Any) -> Any:
    if folder := cache_folder():
        usual = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder)
        try:
            dispatcher._cache = _ForgivingCache(dispatcher.py_func)
        finally:
            numba.config.CACHE_DIR = usual
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile `function` on first use, to code that cannot allocate. Python and other kernels can call it."""
    return cast(Function, _cached(numba.njit(**OPTIONS)(function)))


def kernel_part(function: Function) -> Function:
    """The same for a function that only kernels may call. Having no entry from Python, it compiles sooner."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **OPTIONS)(function))


def shared_part(function: Function) -> Function:
    """A large `kernel_part` that every loop calls with the same types. It is cached, so only the first compiles it."""
    return cast(Function, _cached(kernel_part(function)))


def chosen_by_type(versions: dict[type, Any]) -> Callable[[Function], Function]:
    """Decorates a function with no body. Kernels that call it get the version for their first argument's class."""

    def declare(function: Function) -> Function:
        VERSIONS[function] = versions
        overload(function, jit_options=OPTIONS, strict=False)(
            lambda first, *others: inspect.unwrap(versions[first.instance_class])
        )
        return function

    return declare


@functools.cache
def _specialised(function: Any, signature: tuple[Any, ...]) -> Any:
    """Each signature gets cache files of its own: numba's shared index is not safe against two processes."""
    copy = types.FunctionType(function.__code__, function.__globals__)
    copy.__qualname__ = f"{function.__name__}_{hashlib.sha256(str(signature).encode()).hexdigest()[:12]}"
    folder = cache_folder()
    if not (folder and any(folder.rglob(f"*{copy.__qualname__}*"))):
        log.info("compiling the loop for this controller; that takes some seconds, and only once.")
    dispatcher: Any = kernel(copy)
    dispatcher.compile(signature)
    return dispatcher.overloads[signature]


def _compiled_for(compiled: Any, arguments: tuple[object, ...]) -> Any:
    return _specialised(compiled.py_func, tuple(numba.typeof(argument) for argument in arguments))


def entry_point(compiled: Function, *arguments: object) -> Function:
    """Compile now for these arguments, and skip numba's type look-up (3 µs) on each later call."""
    return cast(Function, _compiled_for(compiled, arguments).entry_point)


def machine_address(compiled: Callable[..., Any], *arguments: object) -> int:
    """Where the code behind that `entry_point` starts, for another kernel to call."""
    result = _compiled_for(compiled, arguments)
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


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
