"""Dynamics that move with the drive level: a piezo softens, and gains stroke, as it is driven harder.

The level is the inputs' recent rms about their recent mean. The system is linear parameter-varying in it:
(A, B, C, D) = middle + position * slope, where the position runs from -1 at the lowest level that was measured to 1 at
the highest. Outside that range the dynamics stay as at its ends.
"""

import math
from dataclasses import dataclass

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.model.kernel_sources import kernel_source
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


@kernel_source
def position_of(level: float, low: float, high: float) -> float:
    return min(max((2 * level - low - high) / (high - low), -1.0), 1.0)


_METER = np.dtype(
    [
        ("low", float),
        ("high", float),
        ("least_share", float),  # of each sample in the running averages
        ("samples", float),
        ("variance", float),
    ],
    align=True,
)


def make_meter(dependence: LevelDependence | None, rate: float) -> Array:
    """The state that `track_level` needs, before the first sample."""
    if dependence is None:
        return np.array([(0.0, 1.0, 1.0, 0.0, 0.0)], _METER)
    return np.array([(dependence.low, dependence.high, -math.expm1(-1 / dependence.memory / rate), 0.0, 0.0)], _METER)


@kernel_source
def track_level(meter: Array, means: Array, inputs: Array) -> float:
    """Take in one sample of the inputs, in V, and return the position. `means` are their running means."""
    state = meter[0]
    state.samples += 1
    share = max(1 / state.samples, state.least_share)  # a plain average at first, so that the level is soon known
    square = 0.0
    for index in range(len(inputs)):
        means[index] += share * (inputs[index] - means[index])
        square += (inputs[index] - means[index]) ** 2
    state.variance += share * (square / len(inputs) - state.variance) + 1e-100  # subnormal numbers are slow
    return position_of(math.sqrt(state.variance), state.low, state.high)
