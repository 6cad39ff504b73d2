"""A kernel with its state, as two addresses: cheap to call from Python, and of one type to any kernel that calls it.

On every call, numba converts each array of each argument from its Python form, which takes longer than a tick's
arithmetic. A loop passes the same state on every tick, so that is converted once, and pinned in memory.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from numba.core import cgutils, types
from numba.core.registry import cpu_target
from numba.extending import NativeValue, intrinsic, is_jitted, models, register_model, typeof_impl, unbox

from pfsm_cli.jit import Slot, compiled_for, kernel, kernel_part, type_of


class _Pinned(int):
    """The address of `values` in compiled form. Their arrays are shared, and kept alive with it."""

    kind: Any
    _kept: object

    def __new__(cls, values: tuple[object, ...]) -> Self:
        kind = _PinnedType(type_of(values))
        storage = np.zeros(_bytes_of(kind) // 8 + 1, dtype=np.int64)
        pinned = super().__new__(cls, storage.ctypes.data)
        pinned.kind, pinned._kept = kind, (storage, values)
        compiled_for(_store, pinned, values).entry_point(pinned, values)
        return pinned


class _PinnedType(types.Type):
    def __init__(self, content: Any) -> None:
        self.content = content
        super().__init__(f"Pinned({content})")


@functools.cache
def _bytes_of(kind: _PinnedType) -> int:
    context = cpu_target.target_context
    return int(context.get_abi_sizeof(context.get_value_type(kind.content)))


register_model(_PinnedType)(models.OpaqueModel)


@typeof_impl.register(_Pinned)
def _type_of(pinned: _Pinned, context: Any) -> Any:
    return pinned.kind


@unbox(_PinnedType)
def _unbox(kind: Any, pinned: Any, context: Any) -> Any:
    return NativeValue(context.pyapi.long_as_voidptr(pinned))


def _pointer(context: Any, builder: Any, address: Any, content: Any) -> Any:
    return builder.bitcast(address, context.get_value_type(content).as_pointer())


@intrinsic
def _write(typing_context: Any, pinned: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[1], _pointer(context, builder, arguments[0], pinned.content))
        return context.get_dummy_value()

    return types.void(pinned, pinned.content), generate


@kernel
def _store(pinned: Any, values: Any) -> None:
    _write(pinned, values)


@intrinsic
def _read(typing_context: Any, pinned: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, arguments[0], pinned.content))

    return pinned.content(pinned), generate


@intrinsic
def _call_python(typing_context: Any, address: Any, argument: Any) -> Any:
    """Kernels hold the interpreter's lock, so they may call the object at this address, and pass on what it raises."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        python = context.get_python_api(builder)
        given = python.long_from_longlong(arguments[1])
        result = python.call_function_objargs(builder.inttoptr(arguments[0], python.pyobj), [given])
        python.decref(given)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
            context.call_conv.return_exc(builder)
        number = python.long_as_longlong(result)
        python.decref(result)
        return number

    return types.int64(types.int64, types.int64), generate


@functools.cache
def _entry(part: Any) -> Any:
    def enter(pinned: Any, argument: int) -> int:
        return int(part(*(_read(pinned) + (argument,))))  # noqa: RUF005

    enter.__qualname__ = f"enter.{getattr(part, '__module__', '')}.{part.__name__}"  # symbols are named after it
    return kernel(enter)


class _Addresses(NamedTuple):
    code: int
    state: int


class Bound(_Addresses):
    """`part(*values, int) -> int`, where `part` is a kernel or a Python function.

    Python calls it as `bound.call(number)`, and a kernel as `call(bound, number)`. Both run the same code.
    """

    part: Callable[..., int]
    values: tuple[Any, ...]
    call: Callable[[int], int]
    _kept: object

    def __new__(cls, part: Callable[..., int], *values: Any) -> Self:
        in_python = None if is_jitted(part) else functools.partial(part, *values)
        pinned = _Pinned((id(in_python),) if in_python else values)
        compiled = compiled_for(_entry(_call_python if in_python else part), pinned, 0)
        code = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        bound = super().__new__(cls, int(code), int(pinned))
        bound.part, bound.values, bound._kept = part, values, in_python
        bound.call = functools.partial(compiled.entry_point, pinned)
        return bound


@intrinsic
def call(typing_context: Any, bound: Any, argument: Any) -> Any:
    """The callee is not compiled in, so one caller serves all of them. What it raises passes on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code, state = (builder.extract_value(arguments[0], place) for place in range(2))
        taken, convention = (types.voidptr, types.int64), context.call_conv
        function = builder.inttoptr(code, convention.get_function_type(types.int64, taken).as_pointer())
        pinned = builder.inttoptr(state, context.get_value_type(types.voidptr))
        status, result = convention.call_function(builder, function, types.int64, taken, [pinned, arguments[1]])
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return types.int64(bound, types.int64), generate


@kernel_part
def _both(first: Bound, second: Bound, argument: Slot) -> int:
    result = call(first, argument)
    return result if result else call(second, argument)


@kernel_part
def _nothing(argument: int) -> int:
    return 0


def in_turn(*bounds: Bound) -> Bound:
    """Each is called until one gives anything but zero, and that is the result. There may be none."""
    if len(bounds) > 1:
        return Bound(_both, bounds[0], in_turn(*bounds[1:]))
    return bounds[0] if bounds else Bound(_nothing)
