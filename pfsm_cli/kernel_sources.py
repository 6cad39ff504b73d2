"""Kernels that stay plain Python until a loop needs them, so that reading a model does not load numba."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_waiting: list[Callable[..., Any]] = []


def kernel_source(function: Function) -> Function:
    """Marks a function that kernels may call after `compile_sources`. From Python it stays an ordinary function."""
    _waiting.append(function)
    return function


def compile_sources() -> None:
    """Make every function marked so far known to numba."""
    from numba.extending import register_jitable

    from pfsm_cli.jit import OPTIONS

    while _waiting:
        register_jitable(**OPTIONS)(_waiting.pop())


@functools.cache
def compiled(function: Function) -> Function:
    """`function` as a kernel for Python to call."""
    from pfsm_cli.jit import kernel

    return kernel(function)
