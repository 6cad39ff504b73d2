"""From the wanted ṽ of Eq. 5 to piezo voltages: the hysteresis inverse, and what it can reach."""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.jit import EPSILON, clamp, kernel, kernel_part, records
from pfsm_cli.model import hysteresis_kernels as hysteresis
from pfsm_cli.model.hysteresis import NoHysteresis, pack
from pfsm_cli.model.hysteresis.family import MOST_STEPS
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig

_AT_LIMIT = 1e-6  # of the voltage range: a move that was cut by more has met a limit


class _Limits:
    """All in piezo V."""

    low: float
    high: float
    slew: float  # per tick
    neutral: float  # ṽ is v less this


class Actuator(NamedTuple):
    """All of a mirror's actuators. Each array has a record for each."""

    table: Array  # the hysteresis's parameters
    memory: Array  # and its state, whose field `u` is the present voltage
    limits: Array
    by_euler: bool  # whether to use the paper's inverse (Eq. 29) in place of the exact one


@kernel
def _prepare_reach(table: Array, low: float, high: float) -> None:
    for index in range(len(table)):
        hysteresis.prepare_reach(table[index], low, high)


def make_actuator(model: Model, rig: Rig, inverse: str = "exact") -> Actuator:
    """At rest at the rig's neutral voltage. `inverse` is exact, euler or none."""
    operators = [NoHysteresis()] * model.inputs if inverse == "none" else list(model.hysteresis)
    low, high = rig.voltage_range
    table, memory = pack(operators, model.input_range, np.full(model.inputs, rig.neutral_voltage))
    _prepare_reach(table, float(low), float(high))
    limits = records(_Limits, model.inputs, low=low, high=high, slew=rig.slew_per_tick, neutral=model.neutral)
    return Actuator(table, memory, limits, by_euler=inverse == "euler")


@kernel_part
def reachable(actuator: Actuator, index: int) -> tuple[float, float]:
    """The lowest and highest ṽ that the voltage range can give from the present state."""
    limits = actuator.limits[index]
    low, high = hysteresis.reach(actuator.table[index], actuator.memory[index], limits.low, limits.high)
    return low - limits.neutral, high - limits.neutral


@kernel_part
def _move_towards(actuator: Actuator, index: int, wanted: float, last_voltage: float) -> bool:
    """One step of the inverse, within the voltage and slew limits. Returns whether there is further to go."""
    parameters, memory, limits = actuator.table[index], actuator.memory[index], actuator.limits[index]
    low = max(limits.low, last_voltage - limits.slew)
    high = min(limits.high, last_voltage + limits.slew)
    v = wanted + limits.neutral
    if actuator.by_euler:
        hysteresis.invert_by_euler(parameters, memory, clamp(v, limits.low, limits.high), low, high)
        return False
    return hysteresis.approach(parameters, memory, v, low, high)


@kernel
def drive(actuator: Actuator, wanted: Array, voltage: Array, applied: Array) -> None:
    """From the `wanted` ṽ, set the piezo `voltage`, and the ṽ that the controller should believe was `applied`."""
    count = len(voltage)
    for index in range(count):
        voltage[index] = actuator.memory[index].u
    for _ in range(MOST_STEPS):  # the actuators take turns, so that the processor overlaps their steps
        moving = False
        for index in range(count):
            moving |= _move_towards(actuator, index, wanted[index], voltage[index])
        if not moving:
            break
    for index in range(count):
        limits = actuator.limits[index]
        if actuator.by_euler:  # the paper takes its inverse to be exact
            v = clamp(wanted[index] + limits.neutral, limits.low, limits.high)
        else:
            v = hysteresis.output(actuator.table[index], actuator.memory[index])
        applied[index] = v - limits.neutral
        voltage[index] = actuator.memory[index].u + 0 * wanted[index]  # a NaN must reach the loop's check


@kernel_part
def met_a_limit(cut: float, voltage_span: float) -> bool:
    """Whether the volts that `drive` cut from a move are more than its rounding."""
    return abs(cut) > max(_AT_LIMIT, 100 * EPSILON) * voltage_span
