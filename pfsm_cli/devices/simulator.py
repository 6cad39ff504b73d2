"""A model behind simulated converters. It shares no matrices with any controller."""

import functools
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.errors import InputError, check_kinds
from pfsm_cli.jit import kernel, kernel_part, multiply
from pfsm_cli.model.hysteresis import pack
from pfsm_cli.model.hysteresis_kernels import advance
from pfsm_cli.model.linear import StateSpace, hold
from pfsm_cli.model.mirror import Model, in_unit
from pfsm_cli.model.modes import join_modes, split_modes
from pfsm_cli.model.sampling import check_rate, sample_discrete, split_latency
from pfsm_cli.rig import Rig

BLOCK = 4096  # ticks of noise drawn at a time
# Rows of `Plant.axes` and of `Plant.converters`
NEUTRAL, ZERO, NOISE, ANGLE_AT_ZERO, ANGLE_PER_VOLT, TRUE_ANGLE = range(6)
COMMAND, SENSOR = range(2)


class Plant(NamedTuple):
    stepping: Array  # [state; v] to [next state; next angle], transposed
    state: Array
    product: Array
    table: Array
    memory: Array
    axes: Array
    converters: Array  # lowest volts, volts per code, highest code
    gain: float
    noise: Array  # (BLOCK, axes)


def _two_holds(system: StateSpace, period: float, latency: float) -> Array:
    """One period: the older voltage until the latency has passed, then the newer one.

    The state is the plant's, then past voltages, oldest first.
    """
    system = join_modes(split_modes(system), system)  # squaring a stiff matrix would blur its slow poles
    whole, part = split_latency(latency, period)
    before, after = hold(system, part), hold(system, period - part)
    n, m = system.b.shape
    known = np.eye(n + m * (whole + 2))
    older, newer = known[n : n + m], known[n + m : n + 2 * m]
    x = after.a @ (before.a @ known[:n] + before.b @ older) + after.b @ newer
    return np.vstack([x, known[n + m :], system.c @ x + system.d @ newer])


@functools.lru_cache(maxsize=32)
def stepping_matrix(model: Model, rate: float, latency: float) -> Array:
    """[state; v written now] to [state; angle] at the next tick, transposed."""
    check_rate(model, rate)
    if not model.rate:
        return _two_holds(model.linear(), 1 / rate, latency + model.delay).T.copy()
    return sample_discrete(model).stepping()


@kernel_part
def _quantise(converters: Array, which: int, volts: float) -> float:
    low, step, top = converters[which, 0], converters[which, 1], converters[which, 2]
    return low + step * min(max(np.rint((volts - low) / step), 0.0), top)


@kernel
def read_plant(plant: Plant, noise_row: int, volts: Array) -> None:
    axes = plant.axes
    for axis in range(len(volts)):
        angle = axes[TRUE_ANGLE, axis] + axes[NOISE, axis] * plant.noise[noise_row, axis]
        exact = (angle - axes[ANGLE_AT_ZERO, axis]) / axes[ANGLE_PER_VOLT, axis]
        volts[axis] = _quantise(plant.converters, SENSOR, exact)


@kernel
def write_plant(plant: Plant, volts: Array) -> None:
    """Apply the command, and move on to the next tick."""
    state, axes = plant.state, plant.axes
    first = len(state) - len(volts)
    for axis in range(len(volts)):
        u = plant.gain * _quantise(plant.converters, COMMAND, volts[axis])
        state[first + axis] = advance(plant.table, plant.memory, axis, u) - axes[NEUTRAL, axis]
    multiply(plant.stepping, state, plant.product)
    for i in range(first):
        state[i] = plant.product[i] if abs(plant.product[i]) > 1e-100 else 0.0  # subnormal numbers are slow
    for axis in range(len(volts)):
        axes[TRUE_ANGLE, axis] = axes[ZERO, axis] + plant.product[first + axis]


class Simulator:
    """A `Device`. The same model, rig and seed always give the same readings."""

    self_paced = True

    def __init__(self, model: Model, rig: Rig, seed: int = 0) -> None:
        check_kinds(plant=(model, Model))
        if not model.inputs == model.outputs == rig.axes:
            raise InputError(
                f"the simulated mirror '{model.name}' has {model.inputs} inputs and {model.outputs} outputs, but the "
                f"rig has {rig.axes} axes; choose another with --plant."
            )
        model = in_unit(model, rig.sensor.unit)
        stepping, zero = stepping_matrix(model, rig.rate, rig.latency), model.rest + model.sensor_offset
        table, memory = pack(model.hysteresis, model.input_range, np.full(rig.axes, rig.neutral_voltage))
        self.plant = Plant(
            stepping=stepping,
            state=np.zeros(len(stepping)),
            product=np.zeros(len(stepping)),
            table=table,
            memory=memory,
            axes=np.array([model.neutral, zero, model.noise, *rig.sensor_scale, zero]),
            converters=np.array(
                [[c.range[0], np.ptp(c.range) / 2**c.bits, 2**c.bits - 1] for c in (rig.command, rig.sensor)]
            ),
            gain=rig.command.gain,
            noise=np.zeros((BLOCK, rig.axes)),
        )
        self._random, self._readings = np.random.default_rng(seed), 0

    def draw_noise(self, ticks: int) -> None:
        self._random.standard_normal(out=self.plant.noise[:ticks])

    def read(self) -> Array:
        if self._readings % BLOCK == 0:
            self.draw_noise(BLOCK)
        volts = np.empty(self.plant.noise.shape[1])
        read_plant(self.plant, self._readings % BLOCK, volts)
        self._readings += 1
        return volts

    def write(self, volts: Array) -> None:
        write_plant(self.plant, volts)

    def close(self) -> None:
        """There is nothing to release."""
