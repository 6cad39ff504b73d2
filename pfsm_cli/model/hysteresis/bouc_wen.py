"""The paper's asymmetric Bouc-Wen hysteresis, Eq. 1: v = u + h.

It is rate independent, so h is integrated along u, not in time: dh/du = α + δ u - (β sign(du) sign(h) + γ) |h|^n.
"""

import itertools
import math
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, ClassVar, Self

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.files.fields import Fields
from pfsm_cli.kernel_sources import kernel_source
from pfsm_cli.model.hysteresis.family import MOST_STEPS, Fitted, Hysteresis, Kernels, Memory, Parameters, within

_POWER_STEPS = 512  # interpolating |h|^n is four times as quick as pow, which would be most of a tick
_GRID = 33  # points, in u and in h, from which the reach is worked out beforehand
_MOST_FITTED_STRIDES = 300  # over the whole range; the paper's mirror needs about ten
_OVERSHOOT = 1.05  # the inverse aims a little past its target, so that this nearly always lies within one step


@kernel_source
def _largest_h(parameters: Parameters, low: float, high: float) -> float:
    """A bound on |h| for inputs in [low, high]."""
    push = max(abs(parameters.alpha + parameters.delta * low), abs(parameters.alpha + parameters.delta * high)) + 1e-9
    friction = parameters.beta - abs(parameters.gamma)
    saturated = (push / friction) ** (1 / parameters.n) if friction > 0 else math.inf
    return min(saturated, push * (high - low))


@kernel_source
def _slope(parameters: Parameters, u: float, h: float, direction: float) -> float:
    """dh/du while u moves in `direction` (+1 or -1)."""
    friction = parameters.beta * direction * math.copysign(1.0, h) + parameters.gamma
    place = abs(h) * parameters.powers_per_volt
    index = np.uint32(place if place < _POWER_STEPS - 1 else _POWER_STEPS - 1)
    below, above = parameters.powers[index], parameters.powers[index + 1]
    at_below = parameters.alpha + parameters.delta * u - friction * below
    return at_below - friction * (place - index) * (above - below)  # in this order, less waits for the table


@kernel_source
def _runge_kutta(
    parameters: Parameters, u: float, h: float, step: float, direction: float, first: float
) -> tuple[float, float]:
    """The change in h over `step` volts of u, and the slope at its end; `first` is the slope at its start."""
    second = _slope(parameters, u + step / 2, h + step / 2 * first, direction)
    third = _slope(parameters, u + step / 2, h + step / 2 * second, direction)
    last = _slope(parameters, u + step, h + step * third, direction)
    return step / 6 * (first + 2 * (second + third) + last), last


@kernel_source
def _travel(parameters: Parameters, u: float, h: float, to: float) -> float:
    """h once the input has moved from u to `to`."""
    steps = math.ceil(min(MOST_STEPS, abs(to - u) / parameters.stride))
    direction = math.copysign(1.0, to - u)
    for i in range(steps):
        step = (to - u) / steps
        at = u + i * step
        h += _runge_kutta(parameters, at, h, step, direction, _slope(parameters, at, h, direction))[0]
    return h


@kernel_source
def _output(parameters: Parameters, memory: Memory) -> float:
    return memory.u + memory.h


@kernel_source
def _advance(parameters: Parameters, memory: Memory, u: float) -> float:
    memory.h = _travel(parameters, memory.u, memory.h, u)
    memory.u = u
    return _output(parameters, memory)


@kernel_source
def _cubic_crossing(wanted: float, total: float, start: float, end: float) -> float:
    """Where in [0, 1] the cubic from 0 to `total`, with these end slopes, equals `wanted` (Newton's method)."""
    square = 3 * total - 2 * start - end
    cube = start + end - 2 * total
    t = wanted / total
    for _ in range(3):
        t -= (t * (start + t * (square + t * cube)) - wanted) / (start + t * (2 * square + 3 * t * cube))
    return min(max(t, 0.0), 1.0)


@kernel_source
def _approach(parameters: Parameters, memory: Memory, v: float, low: float, high: float) -> bool:
    """Follow Eq. 1 for one stride, and stop where it crosses v."""
    u, h = memory.u, memory.h
    wanted = v - u - h
    direction = math.copysign(1.0, wanted)
    limit = high if direction > 0 else low
    room = direction * (limit - u)
    if not (abs(wanted) > 1e-12 * parameters.stride and room > 0):
        return False
    first = _slope(parameters, u, h, direction)
    length = min(parameters.stride, room)
    if _OVERSHOOT * abs(wanted) < length * (1 + first):
        length = _OVERSHOOT * abs(wanted) / (1 + first)
    step = direction * length
    change, last = _runge_kutta(parameters, u, h, step, direction, first)
    if direction * (step + change - wanted) >= 0:
        memory.u = u + step * _cubic_crossing(wanted, step + change, step * (1 + first), step * (1 + last))
        memory.h = v - memory.u
        return False
    memory.u = limit if length == room else u + step
    memory.h = h + change
    return length < room


@kernel_source
def _invert_by_euler(parameters: Parameters, memory: Memory, v: float, low: float, high: float) -> None:
    """As published, Eq. 29 runs to NaN at 400 Hz. So u is kept in range, and a long move is taken in several steps."""
    last, h = memory.u, memory.h
    u = within(v - h, low, high)
    steps = math.ceil(min(MOST_STEPS, abs(u - last) / parameters.stride))
    for i in range(steps):
        step = (u - last) / steps
        h += step * _slope(parameters, last + (i + 1) * step, h, math.copysign(1.0, step))
    memory.u = u
    memory.h = h


@kernel_source
def _prepare_reach(parameters: Parameters, low: float, high: float) -> None:
    parameters.largest_h = _largest_h(parameters, low, high)
    for i in range(_GRID):
        for j in range(_GRID):
            u = low + (high - low) * i / (_GRID - 1)
            h = parameters.largest_h * (2 * j / (_GRID - 1) - 1)
            parameters.lowest_v[i, j] = low + _travel(parameters, u, h, low)
            parameters.highest_v[i, j] = high + _travel(parameters, u, h, high)


@kernel_source
def _cell(share: float) -> tuple[int, float]:
    """The grid's interval at this share of its span, and the share of that interval."""
    place = min(max(share, 0.0), 1.0) * (_GRID - 1)
    index = min(int(place), _GRID - 2) if place >= 0 else 0
    return index, place - index


@kernel_source
def _bilinear(grid: Array, i: int, j: int, a: float, b: float) -> float:
    return (1 - a) * ((1 - b) * grid[i, j] + b * grid[i, j + 1]) + a * (
        (1 - b) * grid[i + 1, j] + b * grid[i + 1, j + 1]
    )


@kernel_source
def _reach(parameters: Parameters, memory: Memory, low: float, high: float) -> tuple[float, float]:
    i, a = _cell((memory.u - low) / (high - low))
    j, b = _cell(0.5 + 0.5 * memory.h / parameters.largest_h)
    return _bilinear(parameters.lowest_v, i, j, a, b), _bilinear(parameters.highest_v, i, j, a, b)


@dataclass(frozen=True)
class BoucWen(Hysteresis):
    alpha: float
    beta: float
    gamma: float
    delta: float
    n: float

    kind: ClassVar = "bouc-wen"
    kernels: ClassVar = Kernels(_advance, _output, _approach, _invert_by_euler, _reach, _prepare_reach)
    parameter_fields: ClassVar = [
        *((name, float) for name in ("alpha", "beta", "gamma", "delta", "n")),
        ("stride", float),  # V; the longest step of integration
        ("powers_per_volt", float),
        ("powers", float, _POWER_STEPS + 1),  # |h|^n at even steps of |h|
        ("largest_h", float),  # the ends of the two grids
        ("lowest_v", float, (_GRID, _GRID)),  # from each u and h
        ("highest_v", float, (_GRID, _GRID)),
    ]
    memory_fields: ClassVar = [("h", float)]
    fitted: ClassVar = (
        Fitted(-0.25, -0.9, -1e-3),  # dh/du at neutral, from h = 0
        Fitted(0.2, 0.005, 3),  # the size at which h saturates, in half swings
        Fitted(0, -0.95, 0.95),  # γ / β
        Fitted(0, -0.4, 0.4),  # δ times the half swing
        Fitted(1.3, 1, 4),  # n
    )

    @classmethod
    def parse(cls, fields: Fields, low: float, high: float) -> Self:
        fields.allow(["kind", "alpha", "beta", "gamma", "delta", "n"])
        beta = fields.number("beta", least=0)
        return cls(
            alpha=fields.number("alpha", least=-1, most=100),
            beta=beta,
            gamma=fields.number("gamma", least=-beta),
            delta=fields.number("delta", 0.0),
            n=fields.number("n", 1.0, least=1, most=10),
        )

    def largest_h(self, low: float, high: float) -> float:
        """A bound on |h| for inputs in [low, high]."""
        return _largest_h(self, low, high)

    def parameters(self, low: float, high: float) -> dict[str, Any]:
        largest = self.largest_h(low, high)
        stiffness = self.n * (self.beta + abs(self.gamma)) * largest ** (self.n - 1)
        stride = 0.5 / max(stiffness, 4 / (high - low))  # half the least distance over which h relaxes
        sizes = np.linspace(0, 1.5 * largest, _POWER_STEPS + 1)
        return vars(self) | {"stride": stride, "powers_per_volt": 1 / sizes[1], "powers": sizes**self.n}

    def least_slope(self, low: float, high: float) -> float:
        """Onwards or reversing, anywhere on the major loops."""
        sweep = np.linspace(low, high, 40)
        u = np.concatenate([sweep[20:], sweep[::-1], sweep, sweep[::-1]])
        with np.errstate(over="ignore", invalid="ignore"):
            parameters = SimpleNamespace(**self.parameters(low, high))
            parameters.powers = parameters.powers.tolist()  # this runs uncompiled, where plain floats are quickest
            h = [0.0]
            for start, end in itertools.pairwise(u.tolist()):
                h.append(_travel(parameters, start, h[-1], end))
            slopes = 1 + self.alpha + self.delta * u - (self.beta + self.gamma) * np.abs(h) ** self.n
        return float(np.nan_to_num(slopes, nan=-np.inf).min())

    def suits_a_fit(self, low: float, high: float) -> bool:
        """It must also be quick to integrate, in the fit and in a tick."""
        return (high - low) / self.parameters(low, high)["stride"] < _MOST_FITTED_STRIDES and super().suits_a_fit(
            low, high
        )

    @classmethod
    def from_fit(cls, values: Array, neutral: float, half_swing: float) -> Self:
        slope, size, ratio, tilt, n = values.tolist()
        beta = -slope / (size * half_swing) ** n / (1 + ratio)
        delta = tilt / half_swing
        return cls(slope - delta * neutral, beta, ratio * beta, delta, n)
