"""A model behind simulated converters. It shares no matrices with any controller."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.bound import Bound
from pfsm_cli.devices.plant_stepping import stepping_and_slope
from pfsm_cli.errors import FlagRemedy, InputError, check_kinds
from pfsm_cli.jit import kernel_part, multiply, records
from pfsm_cli.kernel_sources import compile_sources
from pfsm_cli.model.hysteresis import pack
from pfsm_cli.model.hysteresis_kernels import advance
from pfsm_cli.model.levels import make_meter, position_of, track_level
from pfsm_cli.model.mirror import Model, in_unit
from pfsm_cli.rig import Rig
from pfsm_cli.trajectories.disturbance import fitted_disturbance
from pfsm_cli.trajectories.trajectory import Trajectory

compile_sources()

BLOCK = 4096  # ticks of noise and disturbance drawn at a time
_NEGLIGIBLE = 1e-100  # a state below this is set to zero, since subnormal numbers are slow


class Converter(NamedTuple):
    """One side of the card."""

    lowest: Array  # V, per channel
    step: Array  # V per code
    highest_code: float


class SensorState:
    zero: float  # the angle at neutral
    noise: float  # rms
    angle_at_zero_volts: float
    angle_per_volt: float
    mirror_angle: float  # at the coming reading


class LevelDrift(NamedTuple):
    """How the dynamics move with the drive level: see model/levels.py."""

    slope: Array  # of `Plant.stepping`; it has no rows if they do not move
    product: Array  # work space
    low: float  # V rms, at the ends of the range
    high: float
    meter: Array
    means: Array
    voltage: Array  # (actuators,), piezo V


class Plant(NamedTuple):
    stepping: Array  # [state; v] to [next state; next angle], transposed
    state: Array  # the linear state, then v: each actuator's voltage after its hysteresis, less neutral
    product: Array  # work space for [next state; next angle]
    hysteresis: Array
    hysteresis_memory: Array
    neutral: Array  # (actuators,), piezo V
    sensors: Array  # of SensorState
    command_converter: Converter
    sensor_converter: Converter
    piezo_at_zero_volts: float
    amplifier_gain: float
    noise: Array  # (BLOCK, sensors), of unit variance
    disturbance: Array  # (BLOCK, sensors), added to the angle
    drift: LevelDrift


def _converter(ends: Array, bits: int) -> Converter:
    low, high = ends
    return Converter(low, (high - low) / 2**bits, 2.0**bits - 1)


@kernel_part
def _quantise(converter: Converter, channel: int, volts: float) -> float:
    lowest, step = converter.lowest[channel], converter.step[channel]
    code = np.rint((volts - lowest) / step)
    return lowest + step * min(max(code, 0.0), converter.highest_code)


@kernel_part
def read_plant(plant: Plant, volts: Array, true_angle: Array, row: int) -> int:
    """Fill the sensors' entries of `volts`, which come first, with this `row` of the noise and the disturbance."""
    for index in range(len(plant.sensors)):
        sensor: SensorState = plant.sensors[index]
        true_angle[index] = sensor.mirror_angle + plant.disturbance[row, index]
        angle = true_angle[index] + sensor.noise * plant.noise[row, index]
        exact = (angle - sensor.angle_at_zero_volts) / sensor.angle_per_volt
        volts[index] = _quantise(plant.sensor_converter, index, exact)
    return 0


@kernel_part
def _add_drift(drift: LevelDrift, state: Array, product: Array) -> None:
    position = position_of(track_level(drift.meter, drift.means, drift.voltage), drift.low, drift.high)
    multiply(drift.slope, state, drift.product)
    for i in range(len(product)):
        product[i] += position * drift.product[i]


@kernel_part
def write_plant(plant: Plant, volts: Array, row: int) -> int:
    """Apply the command, and move on to the next tick."""
    state = plant.state
    order = len(state) - len(volts)
    for actuator in range(len(volts)):
        card_volts = _quantise(plant.command_converter, actuator, volts[actuator])
        u = plant.piezo_at_zero_volts + plant.amplifier_gain * card_volts
        plant.drift.voltage[actuator] = u
        v = advance(plant.hysteresis, plant.hysteresis_memory, actuator, u)
        state[order + actuator] = v - plant.neutral[actuator]
    multiply(plant.stepping, state, plant.product)
    if len(plant.drift.slope):
        _add_drift(plant.drift, state, plant.product)
    for i in range(order):
        state[i] = plant.product[i] if abs(plant.product[i]) > _NEGLIGIBLE else 0.0
    for index in range(len(plant.sensors)):
        sensor: SensorState = plant.sensors[index]
        sensor.mirror_angle = sensor.zero + plant.product[order + index]
    return 0


def _make_plant(model: Model, rig: Rig) -> Plant:
    stepping, slope = stepping_and_slope(model, rig.rate, rig.latency)
    levels = model.level_dependence
    drift = LevelDrift(
        slope=slope,
        product=np.zeros(stepping.shape[1]),
        low=float(levels.low) if levels else 0.0,
        high=float(levels.high) if levels else 1.0,
        meter=make_meter(levels.memory * rig.rate if levels else 1.0),
        means=np.zeros(rig.actuators),
        voltage=np.zeros(rig.actuators),
    )
    hysteresis, memory = pack(model.hysteresis, model.input_range, np.full(rig.actuators, rig.neutral_voltage))
    zero = model.rest + model.sensor_offset
    angle_at_zero_volts, angle_per_volt = rig.sensor_scale
    return Plant(
        stepping=stepping,
        state=np.zeros(len(stepping)),
        product=np.zeros(stepping.shape[1]),
        hysteresis=hysteresis,
        hysteresis_memory=memory,
        neutral=np.array(model.neutral, dtype=float),
        sensors=records(
            SensorState,
            rig.sensors,
            zero=zero,
            noise=model.noise,
            angle_at_zero_volts=angle_at_zero_volts,
            angle_per_volt=angle_per_volt,
            mirror_angle=zero,
        ),
        command_converter=_converter(np.outer(rig.command.range, np.ones(rig.actuators)), rig.command.bits),
        sensor_converter=_converter(rig.raw_range, rig.sensor.bits),
        piezo_at_zero_volts=float(rig.command.offset),
        amplifier_gain=float(rig.command.gain),
        noise=np.zeros((BLOCK, rig.sensors)),
        disturbance=np.zeros((BLOCK, rig.sensors)),
        drift=drift,
    )


def is_same_mirror(model: Model, plant: Model, rig: Rig) -> bool:
    """Whether the two have the same hysteresis and dynamics, so that neither can show the other's errors."""
    ours, theirs = (
        stepping_and_slope(in_unit(each, rig.sensor_units), rig.rate, rig.latency)[0] for each in (model, plant)
    )
    return model.hysteresis == plant.hysteresis and ours.shape == theirs.shape and np.allclose(ours, theirs)


class Simulator:
    """A `Device`. The same model, rig and seed always give the same readings.

    `disturbance` is an angle added to the beam, from the first reading on.
    """

    self_paced = True

    def __init__(self, model: Model, rig: Rig, seed: int = 0, disturbance: Trajectory | None = None) -> None:
        check_kinds(plant=(model, Model), disturbance=(disturbance, Trajectory))
        if (model.inputs, model.outputs) != (rig.actuators, rig.sensors):
            raise InputError(
                f"the simulated mirror '{model.name}' has {model.inputs} inputs and {model.outputs} outputs, but the "
                f"rig has {rig.actuators} actuators and {rig.sensors} sensors",
                FlagRemedy("choose another with", "--plant"),
                "give a rig that suits it",
            )
        self.plant = _make_plant(in_unit(model, rig.sensor_units), rig)
        self._disturbance = disturbance and fitted_disturbance(disturbance, rig)
        self._random = np.random.default_rng(seed)
        self._ticks_drawn = 0
        self._readings = 0
        self._sensor_volts, self._command = np.zeros(rig.sensors), np.zeros(rig.actuators)
        self.true_angle = np.zeros(rig.sensors)  # of the beam at the last reading, without noise and the converter

    @functools.cached_property
    def _read(self) -> Callable[[int], int]:
        return Bound(read_plant, self.plant, self._sensor_volts, self.true_angle).call

    @functools.cached_property
    def _write(self) -> Callable[[int], int]:
        return Bound(write_plant, self.plant, self._command).call

    def draw_noise(self, ticks: int) -> None:
        """Fill the first rows of the plant's noise and disturbance, for the next `ticks` readings."""
        self._random.standard_normal(out=self.plant.noise[:ticks])
        if self._disturbance:
            self.plant.disturbance[:ticks] = self._disturbance.rows(self._ticks_drawn, ticks)
        self._ticks_drawn += ticks

    def read(self) -> Array:
        if self._readings % BLOCK == 0:
            self.draw_noise(BLOCK)
        self._read(self._readings % BLOCK)
        self._readings += 1
        return self._sensor_volts.copy()

    def write(self, volts: Array) -> None:
        self._command[:] = volts
        self._write(0)

    def close(self) -> None:
        """There is nothing to release."""
