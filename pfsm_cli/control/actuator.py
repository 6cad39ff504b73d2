"""From the wanted ṽ of Eq. 5 to a piezo voltage: the hysteresis inverse, and what it can reach."""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.jit import clamp, kernel, kernel_part
from pfsm_cli.model import hysteresis_kernels as hysteresis
from pfsm_cli.model.hysteresis import BoucWen, NoHysteresis, pack
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig

_GRID = 33
LOW, HIGH, SLEW, NEUTRAL, LARGEST_H = range(5)  # columns of `Actuator.limits`


class Actuator(NamedTuple):
    table: Array
    memory: Array
    limits: Array  # (axes, 5), V
    reach: Array  # (axes, u, h, 2): Bouc-Wen's v at the lowest and the highest voltage, from each state
    by_euler: bool


@kernel
def _fill_reach(table: Array, limits: Array, reach: Array) -> None:
    for axis in range(len(table)):
        low, high = limits[axis, LOW], limits[axis, HIGH]
        for i in range(_GRID if table[axis, 0] == hysteresis.BOUC_WEN else 0):
            for j in range(_GRID):
                u = low + (high - low) * i / (_GRID - 1)
                h = limits[axis, LARGEST_H] * (2 * j / (_GRID - 1) - 1)
                reach[axis, i, j, 0] = low + hysteresis.bouc_wen_travel(table, axis, u, h, low)
                reach[axis, i, j, 1] = high + hysteresis.bouc_wen_travel(table, axis, u, h, high)


def make_actuator(model: Model, rig: Rig, inverse: str = "exact") -> Actuator:
    """At rest at the rig's neutral voltage. `inverse` is exact, euler or none."""
    operators = [NoHysteresis()] * model.inputs if inverse == "none" else list(model.hysteresis)
    low, high = rig.voltage_range
    table, memory = pack(operators, model.input_range, np.full(model.inputs, rig.neutral_voltage))
    largest = [op.largest_h(low, high) if isinstance(op, BoucWen) else 1.0 for op in operators]
    limits = np.array([[low, high, rig.slew_per_tick, *rest] for rest in zip(model.neutral, largest, strict=True)])
    reach = np.zeros((model.inputs, _GRID, _GRID, 2))
    _fill_reach(table, limits, reach)
    return Actuator(table, memory, limits, reach, inverse == "euler")


@kernel_part
def neutral_voltage(actuator: Actuator, index: int) -> float:
    """The piezo voltage that ṽ is measured from."""
    return actuator.limits[index, NEUTRAL]


@kernel_part
def voltage_span(actuator: Actuator, index: int) -> float:
    """Highest less lowest piezo voltage."""
    return actuator.limits[index, HIGH] - actuator.limits[index, LOW]


@kernel_part
def _cell(share: float) -> tuple[int, float]:
    place = min(max(share, 0.0), 1.0) * (_GRID - 1)
    index = min(int(place), _GRID - 2) if place >= 0 else 0
    return index, place - index


@kernel_part
def reachable(actuator: Actuator, axis: int) -> tuple[float, float]:
    """The lowest and highest ṽ that the voltage range can give from the present state."""
    table, memory, limits, reach, _ = actuator
    low, high, neutral = limits[axis, LOW], limits[axis, HIGH], limits[axis, NEUTRAL]
    if table[axis, 0] == hysteresis.PRANDTL:
        low = hysteresis.prandtl_output(table, memory, axis, low)
        high = hysteresis.prandtl_output(table, memory, axis, high)
    elif table[axis, 0] == hysteresis.BOUC_WEN:
        i, a = _cell((memory[axis, 0] - low) / (high - low))
        j, b = _cell(0.5 + 0.5 * memory[axis, 1] / limits[axis, LARGEST_H])
        low = high = 0.0
        for di, dj, weight in ((0, 0, (1 - a) * (1 - b)), (0, 1, (1 - a) * b), (1, 0, a * (1 - b)), (1, 1, a * b)):
            low += weight * reach[axis, i + di, j + dj, 0]
            high += weight * reach[axis, i + di, j + dj, 1]
    return low - neutral, high - neutral


@kernel
def drive(actuator: Actuator, wanted: Array, voltage: Array, applied: Array) -> None:
    """From the `wanted` ṽ, set the piezo `voltage`, and the ṽ that the controller should believe was `applied`."""
    table, memory, limits, axes = actuator.table, actuator.memory, actuator.limits, len(voltage)
    for axis in range(axes):
        voltage[axis] = memory[axis, 0]
    for _ in range(hysteresis.MOST_STEPS):  # the axes take turns, so that the processor overlaps their steps
        moving = False
        for axis in range(axes):
            low = max(limits[axis, LOW], voltage[axis] - limits[axis, SLEW])
            high = min(limits[axis, HIGH], voltage[axis] + limits[axis, SLEW])
            v = wanted[axis] + limits[axis, NEUTRAL]
            if actuator.by_euler:
                applied[axis] = clamp(v, limits[axis, LOW], limits[axis, HIGH])
                hysteresis.invert_by_euler(table, memory, axis, applied[axis], low, high)
            else:
                moving |= hysteresis.approach(table, memory, axis, v, low, high)
        if not moving:
            break
    for axis in range(axes):
        v = applied[axis] if actuator.by_euler else hysteresis.present_output(table, memory, axis)
        applied[axis] = v - limits[axis, NEUTRAL]
        voltage[axis] = memory[axis, 0] + 0 * wanted[axis]  # a NaN must reach the loop's check
