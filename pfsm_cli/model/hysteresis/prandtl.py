"""Prandtl-Ishlinskii hysteresis: v = u + curvature (u - centre)² - Σ weight stop(u).

A stop operator follows the input's moves, but is held within ± its threshold: it is u less a play operator. The
curvature makes the loops asymmetric.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.arrays import Array
from pfsm_cli.files.fields import Fields
from pfsm_cli.kernel_sources import compiled, kernel_source
from pfsm_cli.model.hysteresis.family import Fitted, Hysteresis, Kernels, Memory, Parameters, nothing_to_prepare, within

_MOST = maxima.PLAY_OPERATORS.most
_FITTED_THRESHOLDS = np.linspace(0, 1, 14)[1:-1] ** 1.5  # in half swings; closer together for small loops


@kernel_source
def _stop_after(parameters: Parameters, memory: Memory, i: int, u: float) -> float:
    threshold = parameters.thresholds[i]
    return min(max(memory.stops[i] + (u - memory.u), -threshold), threshold)


@kernel_source
def _output_at(parameters: Parameters, memory: Memory, u: float) -> float:
    """v if the input moved to u; the memory is left as it is."""
    v = u + parameters.curvature * (u - parameters.centre) ** 2
    for i in range(parameters.count):
        v -= parameters.weights[i] * _stop_after(parameters, memory, i, u)
    return v


@kernel_source
def _output(parameters: Parameters, memory: Memory) -> float:
    return _output_at(parameters, memory, memory.u)


@kernel_source
def _advance(parameters: Parameters, memory: Memory, u: float) -> float:
    v = u + parameters.curvature * (u - parameters.centre) ** 2
    for i in range(parameters.count):
        memory.stops[i] = _stop_after(parameters, memory, i, u)
        v -= parameters.weights[i] * memory.stops[i]
    memory.u = u
    return v


@kernel_source
def _input_for(parameters: Parameters, memory: Memory, v: float) -> float:
    """The u that gives v. The stops fill in order of threshold, and between them v is quadratic in u."""
    gap = v - _output(parameters, memory)
    direction = math.copysign(1.0, gap)
    bend = direction * parameters.curvature
    slope = 1 + 2 * parameters.curvature * (memory.u - parameters.centre)
    for i in range(parameters.count):
        slope -= parameters.weights[i]
    left = abs(gap)
    travelled = 0.0
    for i in range(parameters.count):
        span = parameters.thresholds[i] - direction * memory.stops[i] - travelled  # until this stop is full
        rise = span * (slope + bend * span)
        if rise >= left or slope + 2 * bend * span <= 0:
            break
        left -= rise
        travelled += span
        slope += 2 * bend * span + parameters.weights[i]
    last_span = 2 * left / (slope + math.sqrt(max(slope**2 + 4 * bend * left, 0.0)))  # the quadratic's root
    return memory.u + direction * (travelled + last_span)


@kernel_source
def _approach(parameters: Parameters, memory: Memory, v: float, low: float, high: float) -> bool:
    _advance(parameters, memory, within(_input_for(parameters, memory, v), low, high))
    return False


@kernel_source
def _invert_by_euler(parameters: Parameters, memory: Memory, v: float, low: float, high: float) -> None:
    h = _output(parameters, memory) - memory.u
    _advance(parameters, memory, within(v - h, low, high))


@kernel_source
def _reach(parameters: Parameters, memory: Memory, low: float, high: float) -> tuple[float, float]:
    return _output_at(parameters, memory, low), _output_at(parameters, memory, high)


def _fill_negated_stops(inputs: Array, start: float, thresholds: Array, stops: Array, out: Array) -> None:
    last = start
    for k in range(len(inputs)):
        for i in range(len(thresholds)):
            stops[i] = min(max(stops[i] + inputs[k] - last, -thresholds[i]), thresholds[i])
            out[k, i] = -stops[i]
        last = inputs[k]


@dataclass(frozen=True)
class Prandtl(Hysteresis):
    thresholds: tuple[float, ...]
    weights: tuple[float, ...]
    centre: float = 0.0
    curvature: float = 0.0

    kind: ClassVar = "prandtl"
    kernels: ClassVar = Kernels(_advance, _output, _approach, _invert_by_euler, _reach, nothing_to_prepare)
    parameter_fields: ClassVar = [
        ("count", int),
        ("centre", float),
        ("curvature", float),
        ("thresholds", float, _MOST),  # rising
        ("weights", float, _MOST),
    ]
    memory_fields: ClassVar = [("stops", float, _MOST)]
    # A weight for each fixed threshold, then the slope that the curvature adds over a half swing.
    fitted: ClassVar = (*[Fitted(0.02, 0, 0.95)] * len(_FITTED_THRESHOLDS), Fitted(0, -0.4, 0.4))

    @classmethod
    def parse(cls, fields: Fields, low: float, high: float) -> Self:
        fields.allow(["kind", "thresholds", "weights", "centre", "curvature"])
        thresholds = fields.array("thresholds", (None,))
        maxima.PLAY_OPERATORS.check(len(thresholds), fields.source)
        weights = fields.array("weights", thresholds.shape)
        for key, values in (("thresholds", thresholds), ("weights", weights)):
            if (values < 0).any():
                fields.reject(key, "give no negative values")
        centre = fields.number("centre", (low + high) / 2)
        return cls(tuple(thresholds.tolist()), tuple(weights.tolist()), centre, fields.number("curvature", 0.0))

    def parameters(self, low: float, high: float) -> dict[str, Any]:
        rising = np.lexsort((self.weights, self.thresholds))
        return {
            "count": len(rising),
            "centre": self.centre,
            "curvature": self.curvature,
            "thresholds": np.take(self.thresholds, rising),
            "weights": np.take(self.weights, rising),
        }

    def least_slope(self, low: float, high: float) -> float:
        return 1 - sum(self.weights) + min(2 * self.curvature * (u - self.centre) for u in (low, high))

    @classmethod
    def from_fit(cls, values: Array, neutral: float, half_swing: float) -> Self:
        *weights, added_slope = values.tolist()
        thresholds = (half_swing * _FITTED_THRESHOLDS).tolist()
        return cls(tuple(thresholds), tuple(weights), neutral, added_slope / half_swing / 2)

    @classmethod
    def fit_derivatives(cls, inputs: Array, neutral: float, half_swing: float) -> Array:
        thresholds = half_swing * _FITTED_THRESHOLDS
        derivatives = np.empty((len(inputs), len(cls.fitted)))
        compiled(_fill_negated_stops)(inputs.copy(), neutral, thresholds, np.zeros(len(thresholds)), derivatives)
        derivatives[:, -1] = (inputs - neutral) ** 2 / half_swing / 2
        return derivatives
