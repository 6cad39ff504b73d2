"""Hysteresis, sample by sample, forwards and inverted.

`table` has one row of parameters per axis and `memory` one row of state: the last input u, then the Bouc-Wen
h or the Prandtl-Ishlinskii stops. Everything is in volts, with v = u + h (Eq. 1).
"""

import math

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.jit import clamp, kernel, kernel_part

NONE, BOUC_WEN, PRANDTL = 0, 1, 2
# Columns of `table`, after the kind
ALPHA, BETA, GAMMA, DELTA, STRIDE, PER_VOLT, POWERS = range(1, 8)  # then |h|^n at even steps of |h|
COUNT, CENTRE, CURVATURE, OPERATORS = range(1, 5)  # then (threshold, weight) pairs, thresholds rising

POWER_STEPS = 512
MOST_STEPS = 4096  # bounds the work of one sample, whatever the parameters


@kernel_part
def bouc_wen_slope(table: Array, axis: int, u: float, h: float, direction: float) -> float:
    """dh/du of Eq. 1 while u moves in `direction` (+1 or -1)."""
    friction = table[axis, BETA] * direction * math.copysign(1.0, h) + table[axis, GAMMA]
    # Interpolating |h|^n is four times as quick as pow, which would be most of a tick.
    place = abs(h) * table[axis, PER_VOLT]
    index = np.uint32(place if place < POWER_STEPS - 1 else POWER_STEPS - 1)
    below, above = table[axis, POWERS + index], table[axis, POWERS + 1 + index]
    return table[axis, ALPHA] + table[axis, DELTA] * u - friction * (below + (place - index) * (above - below))


@kernel_part
def _runge_kutta(
    table: Array, axis: int, u: float, h: float, step: float, direction: float, first: float
) -> tuple[float, float]:
    """The change in h over `step` volts of u, and the slope at its end; `first` is the slope at its start."""
    second = bouc_wen_slope(table, axis, u + step / 2, h + step / 2 * first, direction)
    third = bouc_wen_slope(table, axis, u + step / 2, h + step / 2 * second, direction)
    last = bouc_wen_slope(table, axis, u + step, h + step * third, direction)
    return step / 6 * (first + 2 * (second + third) + last), last


@kernel_part
def bouc_wen_travel(table: Array, axis: int, u: float, h: float, to: float) -> float:
    """h once the input has moved from u to `to`."""
    steps = math.ceil(min(MOST_STEPS, abs(to - u) / table[axis, STRIDE]))
    direction = math.copysign(1.0, to - u)
    for i in range(steps):
        step = (to - u) / steps
        at = u + i * step
        h += _runge_kutta(table, axis, at, h, step, direction, bouc_wen_slope(table, axis, at, h, direction))[0]
    return h


@kernel_part
def prandtl_output(table: Array, memory: Array, axis: int, u: float) -> float:
    """v if the input moved to u; `memory` is left as it is."""
    move = u - memory[axis, 0]
    v = u + table[axis, CURVATURE] * (u - table[axis, CENTRE]) ** 2
    for i in range(int(table[axis, COUNT])):
        threshold = table[axis, OPERATORS + 2 * i]
        v -= table[axis, OPERATORS + 2 * i + 1] * min(max(memory[axis, 1 + i] + move, -threshold), threshold)
    return v


@kernel_part
def advance(table: Array, memory: Array, axis: int, u: float) -> float:
    """Move the input to u and return v."""
    v = u
    if table[axis, 0] == BOUC_WEN:
        memory[axis, 1] = bouc_wen_travel(table, axis, memory[axis, 0], memory[axis, 1], u)
        v += memory[axis, 1]
    elif table[axis, 0] == PRANDTL:
        v = prandtl_output(table, memory, axis, u)
        for i in range(int(table[axis, COUNT])):
            threshold = table[axis, OPERATORS + 2 * i]
            memory[axis, 1 + i] = min(max(memory[axis, 1 + i] + u - memory[axis, 0], -threshold), threshold)
    memory[axis, 0] = u
    return v


@kernel
def advance_series(table: Array, memory: Array, inputs: Array, out: Array) -> None:
    """`advance` over inputs of shape (samples, axes)."""
    for k in range(inputs.shape[0]):
        for axis in range(inputs.shape[1]):
            out[k, axis] = advance(table, memory, axis, inputs[k, axis])


@kernel_part
def _cubic_crossing(wanted: float, total: float, start: float, end: float) -> float:
    """Where in [0, 1] the cubic from 0 to `total`, with these end slopes, equals `wanted`."""
    square, cube = 3 * total - 2 * start - end, start + end - 2 * total
    t = wanted / total
    for _ in range(3):
        t -= (t * (start + t * (square + t * cube)) - wanted) / (start + t * (2 * square + 3 * t * cube))
    return min(max(t, 0.0), 1.0)


@kernel_part
def _approach_by_bouc_wen(table: Array, memory: Array, axis: int, v: float, low: float, high: float) -> bool:
    """Eq. 1 is rate independent, so follow it in u, a stride at a time, and stop where it crosses v."""
    u, h = memory[axis, 0], memory[axis, 1]
    wanted = v - u - h
    direction = math.copysign(1.0, wanted)
    limit = high if direction > 0 else low
    room = direction * (limit - u)
    if not (abs(wanted) > 1e-12 * table[axis, STRIDE] and room > 0):
        return False
    first = bouc_wen_slope(table, axis, u, h, direction)
    # Aim a little past the target, so that it nearly always lies within the step.
    length = min(table[axis, STRIDE], room)
    if 1.05 * abs(wanted) < length * (1 + first):
        length = 1.05 * abs(wanted) / (1 + first)
    step = direction * length
    change, last = _runge_kutta(table, axis, u, h, step, direction, first)
    if direction * (step + change - wanted) >= 0:
        u += step * _cubic_crossing(wanted, step + change, step * (1 + first), step * (1 + last))
        memory[axis, 0], memory[axis, 1] = u, v - u
        return False
    memory[axis, 0], memory[axis, 1] = limit if length == room else u + step, h + change
    return length < room


@kernel_part
def _prandtl_input(table: Array, memory: Array, axis: int, v: float) -> float:
    """The u that gives v. The stops fill in order of threshold, and between them v is quadratic in u."""
    u, count = memory[axis, 0], int(table[axis, COUNT])
    gap = v - prandtl_output(table, memory, axis, u)
    direction, left = math.copysign(1.0, gap), abs(gap)
    bend = direction * table[axis, CURVATURE]
    slope = 1 + 2 * table[axis, CURVATURE] * (u - table[axis, CENTRE])
    for i in range(count):
        slope -= table[axis, OPERATORS + 2 * i + 1]
    travelled = 0.0
    for i in range(count):
        span = table[axis, OPERATORS + 2 * i] - direction * memory[axis, 1 + i] - travelled
        rise = span * (slope + bend * span)
        if rise >= left or slope + 2 * bend * span <= 0:
            break
        left, travelled = left - rise, travelled + span
        slope += 2 * bend * span + table[axis, OPERATORS + 2 * i + 1]
    return u + direction * (travelled + 2 * left / (slope + math.sqrt(max(slope**2 + 4 * bend * left, 0.0))))


@kernel_part
def approach(table: Array, memory: Array, axis: int, v: float, low: float, high: float) -> bool:
    """Move the input, within [low, high], towards output v. Returns whether there is further to go."""
    if table[axis, 0] == BOUC_WEN:
        return _approach_by_bouc_wen(table, memory, axis, v, low, high)
    u = _prandtl_input(table, memory, axis, v) if table[axis, 0] == PRANDTL else v
    advance(table, memory, axis, clamp(u, low, high))
    return False


@kernel_part
def present_output(table: Array, memory: Array, axis: int) -> float:
    u = memory[axis, 0]
    return prandtl_output(table, memory, axis, u) if table[axis, 0] == PRANDTL else u + memory[axis, 1]


@kernel_part
def invert_by_euler(table: Array, memory: Array, axis: int, v: float, low: float, high: float) -> None:
    """Eq. 29: subtract the h of the last sample, then take an Euler step.

    As published this runs to NaN at 400 Hz, so u is kept in range, and a long move is taken in several steps.
    """
    last, h = memory[axis, 0], memory[axis, 1]
    if table[axis, 0] == BOUC_WEN:
        u = clamp(v - h, low, high)
        steps = math.ceil(min(MOST_STEPS, abs(u - last) / table[axis, STRIDE]))
        for i in range(steps):
            step = (u - last) / steps
            h += step * bouc_wen_slope(table, axis, last + (i + 1) * step, h, math.copysign(1.0, step))
        memory[axis, 0], memory[axis, 1] = u, h
    else:
        h = present_output(table, memory, axis) - last
        advance(table, memory, axis, clamp(v - h, low, high))
