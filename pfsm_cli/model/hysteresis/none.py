"""No hysteresis: v = u."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

from pfsm_cli.arrays import Array
from pfsm_cli.files.fields import Fields
from pfsm_cli.kernel_sources import kernel_source
from pfsm_cli.model.hysteresis.family import Hysteresis, Kernels, Memory, Parameters, nothing_to_prepare, within


@kernel_source
def _advance(parameters: Parameters, memory: Memory, u: float) -> float:
    memory.u = u
    return u


@kernel_source
def _output(parameters: Parameters, memory: Memory) -> float:
    return memory.u


@kernel_source
def _invert(parameters: Parameters, memory: Memory, v: float, low: float, high: float) -> None:
    memory.u = within(v, low, high)


@kernel_source
def _approach(parameters: Parameters, memory: Memory, v: float, low: float, high: float) -> bool:
    _invert(parameters, memory, v, low, high)
    return False


@kernel_source
def _reach(parameters: Parameters, memory: Memory, low: float, high: float) -> tuple[float, float]:
    return low, high


@dataclass(frozen=True)
class NoHysteresis(Hysteresis):
    kind: ClassVar = "none"
    kernels: ClassVar = Kernels(_advance, _output, _approach, _invert, _reach, nothing_to_prepare)

    @classmethod
    def parse(cls, fields: Fields, low: float, high: float) -> Self:
        fields.allow(["kind"])
        return cls()

    def parameters(self, low: float, high: float) -> dict[str, Any]:
        return {}

    def least_slope(self, low: float, high: float) -> float:
        return 1.0

    @classmethod
    def from_fit(cls, values: Array, neutral: float, half_swing: float) -> Self:
        return cls()
