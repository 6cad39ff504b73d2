"""Passes a large named tuple from Python to a kernel at the cost of one integer.

On every call, numba converts each array of each argument from its Python form, which takes longer than a tick's
arithmetic. A loop passes the same state on every tick, so `Pinned` converts it once and passes its address.
"""

from typing import Any, Generic, TypeVar

import numba
import numpy as np
from numba.core import types
from numba.core.registry import cpu_target
from numba.extending import NativeValue, intrinsic, models, register_model, typeof_impl, unbox

from pfsm_cli.jit import entry_point, kernel

Value = TypeVar("Value")


class Pinned(int, Generic[Value]):
    """The address of `value` in compiled form. Call a kernel with it through `entry_point`, and `unpin` it there.

    The arrays are shared with `value`, and kept alive with it.
    """

    value: Value
    _storage: Any
    kind: Any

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
