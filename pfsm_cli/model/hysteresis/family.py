"""What a family of hysteresis operators provides. Each maps an input u to v, both in volts, whatever the rate."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.files.fields import Fields
from pfsm_cli.kernel_sources import kernel_source

# One actuator's entry in a record array, with the fields that its family lists. Every memory has `u`, the last input.
Parameters: TypeAlias = Any
Memory: TypeAlias = Any

_LEAST_FITTED_SLOPE = 0.05
MOST_STEPS = 4096  # bounds the work of one sample, whatever the parameters


@kernel_source
def within(value: float, low: float, high: float) -> float:
    """`value` limited to [low, high]; NaN stays NaN."""
    return low if value < low else high if value > high else value


class Kernels(NamedTuple):
    """A family's work on one sample. `low` and `high` are limits on u."""

    # (parameters, memory, u): move the input to u, and return v
    advance: Callable[[Parameters, Memory, float], float]
    # (parameters, memory): the present v
    output: Callable[[Parameters, Memory], float]
    # (parameters, memory, v, low, high): the exact inverse. Move towards v; return whether there is further to go
    approach: Callable[[Parameters, Memory, float, float, float], bool]
    # (parameters, memory, v, low, high): the paper's inverse, Eq. 29, which subtracts the last sample's v - u
    invert_by_euler: Callable[[Parameters, Memory, float, float, float], None]
    # (parameters, memory, low, high): the v that moving to `low`, and to `high`, would give
    reach: Callable[[Parameters, Memory, float, float], tuple[float, float]]
    # (parameters, low, high): work that `reach` needs done once
    prepare_reach: Callable[[Parameters, float, float], None]


@kernel_source
def nothing_to_prepare(parameters: Parameters, low: float, high: float) -> None:
    pass


class Fitted(NamedTuple):
    """One number that `identify` adjusts, scaled to be of order one."""

    start: float
    least: float
    most: float


class Hysteresis(ABC):
    """Subclasses are frozen dataclasses, whose fields are the keys of a model file."""

    kind: ClassVar[str]
    kernels: ClassVar[Kernels]
    parameter_fields: ClassVar[list[tuple[Any, ...]]] = []  # as numpy.dtype takes them
    memory_fields: ClassVar[list[tuple[Any, ...]]] = []
    fitted: ClassVar[tuple[Fitted, ...]] = ()

    @classmethod
    @abstractmethod
    def parse(cls, fields: Fields, low: float, high: float) -> Self:
        """From a model file, for inputs in [low, high]."""

    @abstractmethod
    def parameters(self, low: float, high: float) -> dict[str, Any]:
        """The values of `parameter_fields`, for inputs in [low, high]. Arrays may be shorter than their field."""

    @abstractmethod
    def least_slope(self, low: float, high: float) -> float:
        """The least dv/du for inputs in [low, high]. There is an inverse if it is positive."""

    def suits_a_fit(self, low: float, high: float) -> bool:
        """Whether `identify` may arrive at this operator: it must be safely invertible."""
        return self.least_slope(low, high) > _LEAST_FITTED_SLOPE

    @classmethod
    @abstractmethod
    def from_fit(cls, values: Array, neutral: float, half_swing: float) -> Self:
        """From values of `fitted`, for data that swings by `half_swing` V to either side of `neutral`."""

    @classmethod
    def fit_derivatives(cls, inputs: Array, neutral: float, half_swing: float) -> Array | None:
        """Of v by each of `fitted`, shape (samples, fitted). With None, the fit takes finite differences."""
        return None if cls.fitted else np.zeros((len(inputs), 0))
