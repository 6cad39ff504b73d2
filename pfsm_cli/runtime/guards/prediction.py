"""The model's linear part, run beside the mirror on the same voltages.

All the guards take angles as shares of half their sensor's range, from its centre.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.jit import TINY, kernel_part, multiply
from pfsm_cli.model.linear import StateSpace
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.sampling import sample_exactly
from pfsm_cli.rig import Rig

_LEAK = 2.0  # rad/s by which every pole is moved to the left, so that creep cannot carry the prediction away


class Prediction(NamedTuple):
    stepping: Array  # [state; voltage from neutral] to [next state; angle from rest], transposed
    state: Array
    product: Array
    neutral: Array  # piezo V
    rest: Array  # the angles at neutral
    expected: Array  # the angles at this tick


def static_gain(rig: Rig, model: Model | None) -> Array:
    """Per piezo V. With no model, each actuator is taken to sweep its own sensor's range, unless there are spares."""
    if model:
        return model.static_gain() / rig.half_range[:, None]
    return np.eye(rig.sensors, rig.actuators) * (rig.actuators == rig.sensors) * 2 / np.ptp(rig.voltage_range)


def travel(rig: Rig, model: Model | None) -> Array:
    """To one side, as far as both the voltage and the sensor go."""
    return np.minimum(np.abs(static_gain(rig, model)).sum(axis=1) * np.ptp(rig.voltage_range) / 2, 1)


def make_prediction(rig: Rig, model: Model | None) -> Prediction:
    if model:
        system = sample_exactly(model, rig.rate, rig.latency)
        scale = 1 / rig.half_range[:, None]
        system = replace(system, a=system.a * math.exp(-_LEAK / rig.rate), c=scale * system.c, d=scale * system.d)
        rest, neutral = (model.rest - rig.angle_range.mean(axis=0)) / rig.half_range, model.neutral
    else:
        system = StateSpace.static(static_gain(rig, None))
        rest, neutral = np.zeros(rig.sensors), np.full(rig.actuators, rig.neutral_voltage)
    stepping = system.stepping()
    return Prediction(
        stepping=stepping,
        state=np.zeros(stepping.shape[0]),
        product=np.zeros(stepping.shape[1]),
        neutral=np.array(neutral, dtype=float),
        rest=rest,
        expected=np.zeros(rig.sensors),
    )


@kernel_part
def predict(prediction: Prediction, voltage: Array) -> None:
    """Set `expected`, from the piezo voltages last written."""
    state, product = prediction.state, prediction.product
    order = len(state) - len(voltage)
    for actuator in range(len(voltage)):
        state[order + actuator] = voltage[actuator] - prediction.neutral[actuator]
    multiply(prediction.stepping, state, product)
    for index in range(order):
        state[index] = product[index] + TINY
    for sensor in range(len(prediction.expected)):
        prediction.expected[sensor] = prediction.rest[sensor] + product[order + sensor]
