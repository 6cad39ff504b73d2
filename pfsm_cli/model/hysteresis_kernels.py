"""Hysteresis, compiled: each kernel here hands an operator's record to the kernel of its own family.

`table` and `memory` come from `hysteresis.pack`. `hysteresis.family.Kernels` says what each kernel does.
"""

from collections.abc import Callable
from typing import Any

from pfsm_cli.arrays import Array
from pfsm_cli.jit import kernel, kernel_part
from pfsm_cli.kernel_sources import compile_sources
from pfsm_cli.model.hysteresis import FAMILIES
from pfsm_cli.model.hysteresis.family import Parameters

compile_sources()


def _by_family(name: str, first: int = 0) -> Callable[..., Any]:
    """The kernel `name` for any of the families from `first` on. It compiles to a chain of if and else."""
    own: Callable[..., Any] = getattr(FAMILIES[first].kernels, name)
    if first == len(FAMILIES) - 1:
        return own
    others = _by_family(name, first + 1)

    def choose(parameters: Parameters, *arguments: Any) -> Any:
        if parameters.family == first:
            return own(parameters, *arguments)
        return others(parameters, *arguments)

    choose.__qualname__ = f"{name}_from_family_{first}"
    return kernel_part(choose)


_advance = _by_family("advance")
output = _by_family("output")
approach = _by_family("approach")
invert_by_euler = _by_family("invert_by_euler")
reach = _by_family("reach")
prepare_reach = _by_family("prepare_reach")


@kernel_part
def advance(table: Array, memory: Array, index: int, u: float) -> float:
    """Move the input of operator `index` to u, and return v."""
    return _advance(table[index], memory[index], u)


@kernel
def advance_series(table: Array, memory: Array, inputs: Array, out: Array) -> None:
    """`advance` over inputs of shape (samples, operators)."""
    for k in range(inputs.shape[0]):
        for index in range(inputs.shape[1]):
            out[k, index] = advance(table, memory, index, inputs[k, index])
