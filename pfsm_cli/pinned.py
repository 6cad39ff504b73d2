"""Passes a large named tuple from Python to a kernel at the cost of one integer.

On every call, numba converts each array of each argument from its Python form, which takes longer than a tick's
arithmetic. A loop passes the same state on every tick, so `Pinned` converts it once and passes its address.
"""

import functools
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numba
import numpy as np
from numba.core import types
from numba.core.registry import cpu_target
from numba.extending import NativeValue, intrinsic, models, register_model, typeof_impl, unbox

from pfsm_cli.jit import entry_point, kernel, machine_address

Value = TypeVar("Value")


class Pinned(int, Generic[Value]):
    """The address of `value` in compiled form. Call a kernel with it through `entry_point`, and `unpin` it there.

    The arrays are shared with `value`, and kept alive with it.
    """

    value: Value
    _storage: Any
    kind: Any
    reaches: object  # whatever `value` has the addresses of, to keep that alive too

    def __new__(cls, value: Value) -> "Pinned[Value]":
        kind, context = numba.typeof(value), cpu_target.target_context
        size = context.get_abi_sizeof(context.get_value_type(kind))
        storage = np.zeros(size // 8 + 1, dtype=np.int64)
        pinned = super().__new__(cls, storage.ctypes.data)
        pinned.value, pinned._storage, pinned.kind = value, storage, _PinnedType(kind)
        entry_point(_store, pinned, value)(pinned, value)
        return pinned


class _PinnedType(types.Type):
    def __init__(self, content: Any) -> None:
        self.content = content
        super().__init__(f"Pinned({content})")


register_model(_PinnedType)(models.OpaqueModel)


@typeof_impl.register(Pinned)
def _type_of(pinned: Pinned[Any], context: Any) -> Any:
    return pinned.kind


@unbox(_PinnedType)
def _unbox(kind: Any, pinned: Any, context: Any) -> Any:
    return NativeValue(context.pyapi.long_as_voidptr(pinned))


def _pointer(context: Any, builder: Any, address: Any, content: Any) -> Any:
    return builder.bitcast(address, context.get_value_type(content).as_pointer())


@intrinsic
def _write(typing_context: Any, pinned: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[1], _pointer(context, builder, arguments[0], pinned.content))
        return context.get_dummy_value()

    return types.void(pinned, pinned.content), generate


@kernel
def _store(pinned: Any, value: Any) -> None:
    _write(pinned, value)


@intrinsic
def unpin(typing_context: Any, pinned: Any) -> Any:
    """In a kernel: the value that was pinned."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, arguments[0], pinned.content))

    return pinned.content(pinned), generate


class Handle(NamedTuple):
    """Addresses by which a kernel reaches a `Bound` one. Their type is the same whatever is bound."""

    code: int
    state: int


class Bound:
    """A kernel `(pinned, int) -> int` with its value pinned. Python's `call` and a kernel's run the same code.

    `handle` is valid only while this object or its `call` lives. Those keep the ones that it `calls`.
    """

    def __init__(self, compiled: Callable[[Any, int], int], value: object, calls: tuple["Bound", ...] = ()) -> None:
        self.compiled, self.value, self.calls = compiled, value, calls
        pinned = Pinned(value)
        pinned.reaches = calls
        self.call: Callable[[int], int] = functools.partial(entry_point(compiled, pinned, 0), pinned)
        self.handle = Handle(machine_address(compiled, pinned, 0), int(pinned))


@intrinsic
def call(typing_context: Any, handle: Any, argument: Any) -> Any:
    """In a kernel: `Bound.call`. The callee is not compiled in, so one caller serves all of them."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code, state = (builder.extract_value(arguments[0], place) for place in range(2))
        taken = (types.voidptr, types.int64)
        function = builder.inttoptr(code, context.call_conv.get_function_type(types.int64, taken).as_pointer())
        pinned = builder.inttoptr(state, context.get_value_type(types.voidptr))
        _, result = context.call_conv.call_function(builder, function, types.int64, taken, [pinned, arguments[1]])
        return result

    return types.int64(handle, types.int64), generate
