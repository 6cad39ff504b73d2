"""Dynamics that move with the drive level: a piezo softens, and gains stroke, as it is driven harder.

The level is the inputs' recent rms about their recent mean. The system is linear parameter-varying in it:
(A, B, C, D) = middle + position * slope, where the position runs from -1 at the lowest level that was measured to 1 at
the highest. Outside that range the dynamics stay as at its ends.
"""

import math
from dataclasses import dataclass

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.kernel_sources import kernel_source
from pfsm_cli.model.linear import StateSpace


@dataclass(frozen=True, eq=False)
class LevelDependence:
    low: float  # V rms
    high: float
    memory: float  # s; the time constant over which the level is taken
    slope: StateSpace  # in the state basis of the model's dynamics

    def position(self, level: float) -> float:
        return position_of(level, self.low, self.high)

    def moved(self, middle: StateSpace, position: float) -> StateSpace:
        slope = self.slope
        return StateSpace(
            middle.a + position * slope.a,
            middle.b + position * slope.b,
            middle.c + position * slope.c,
            middle.d + position * slope.d,
            middle.period,
        )


def _state_map(system: StateSpace, reduced: StateSpace, frequencies: Array) -> Array:
    """The matrix that best gives the states of `system` from those of `reduced`, at these Hz."""

    def as_rows(each: StateSpace) -> Array:
        states = each.state_response(frequencies).transpose(0, 2, 1).reshape(len(frequencies) * each.inputs, each.order)
        return np.vstack([states.real, states.imag])

    known = as_rows(reduced)
    sizes = np.linalg.norm(known, axis=0) + 1e-300
    return np.linalg.lstsq(known / sizes, as_rows(system), rcond=1e-6)[0].T / sizes


def projected_slope(middle: StateSpace, high: StateSpace, reduced: StateSpace, frequencies: Array) -> StateSpace:
    """The change from `middle` to `high`, in the states of `reduced`, which has nearly the response of `middle`.

    It is a Petrov-Galerkin projection, whose two bases are fitted at `frequencies` Hz.
    """

    def dual(system: StateSpace) -> StateSpace:
        return StateSpace(system.a.T, system.c.T, system.b.T, system.d.T, system.period)

    right = _state_map(middle, reduced, frequencies)
    left = _state_map(dual(middle), dual(reduced), frequencies).T
    a, b, c = left @ (high.a - middle.a) @ right, left @ (high.b - middle.b), (high.c - middle.c) @ right
    return StateSpace(a, b, c, high.d - middle.d, middle.period)


@kernel_source
def position_of(level: float, low: float, high: float) -> float:
    return min(max((2 * level - low - high) / (high - low), -1.0), 1.0)


# The state of `track_level`. `least_share` is that of each sample in the running averages.
_METER = np.dtype([("least_share", float), ("samples", float), ("variance", float)], align=True)


def make_meter(memory: float) -> Array:
    """For `track_level`, before the first sample. `memory` is in samples."""
    return np.array([(-math.expm1(-1 / memory), 0.0, 0.0)], _METER)


@kernel_source
def track_level(meter: Array, means: Array, inputs: Array) -> float:
    """Take in one sample of the inputs, in V, and return the level. `means` are the inputs' running means."""
    state = meter[0]
    state.samples += 1
    share = max(1 / state.samples, state.least_share)  # a plain average at first, so that the level is soon known
    square = 0.0
    for index in range(len(inputs)):
        means[index] += share * (inputs[index] - means[index])
        square += (inputs[index] - means[index]) ** 2
    state.variance += share * (square / len(inputs) - state.variance) + 1e-100  # subnormal numbers are slow
    return math.sqrt(state.variance)
