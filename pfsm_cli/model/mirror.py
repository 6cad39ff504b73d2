"""The Hammerstein model of a mirror (Eq. 1 to 6): hysteresis, then creep, then coupled dynamics."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pfsm_cli import units
from pfsm_cli.arrays import Array
from pfsm_cli.errors import InputError
from pfsm_cli.model.hysteresis import Hysteresis
from pfsm_cli.model.levels import LevelDependence
from pfsm_cli.model.linear import StateSpace
from pfsm_cli.rig import Rig


@dataclass(frozen=True, eq=False)
class Continuous:
    """What a sampled model's linear part is the samples of. It is known once the mirror has been seen past its aliases.

    The latency, from a reading until the next voltage acts, is `latency` s plus `latency_samples` periods. The second
    part is a card's that writes on its own clock.
    """

    dynamics: StateSpace  # output units per V, with the creep that `reduce` keeps
    latency: float
    latency_samples: float
    uncertainty: Array  # as `Model`'s, up to half of the fastest rate at which the mirror was seen

    def latency_at(self, rate: float) -> float:
        return self.latency + self.latency_samples / rate


@dataclass(frozen=True, eq=False)
class Model:
    """output = rest + dynamics(creep(hysteresis(u) - neutral)), `delay` seconds late.

    A continuous model is the mirror alone, and the rig's latency is added to it. A discrete model runs from
    written voltages to readings, so it has the latency in it already. With `continuous`, it serves any rate.
    """

    name: str
    hysteresis: tuple[Hysteresis, ...]
    creep: Array  # (terms, 3): input index, pole p in rad/s, weight w. Eq. 2 as 1 + Σ w p / (s + p)
    dynamics: StateSpace  # output units per V
    delay: float
    input_range: Array  # (inputs, 2), V
    neutral: Array  # (inputs,), V
    rest: Array  # (outputs,), the output at neutral
    output_units: tuple[str, ...]
    noise: Array  # (outputs,), rms
    sensor_offset: Array  # (outputs,), added by the simulator and unknown to controllers
    # Rows of Hz and the model's own error in units per V. An output's is that times its `output_scale`.
    uncertainty: Array = field(default_factory=lambda: np.zeros((0, 2)))
    rig: Rig | None = None  # the bench that it was identified through
    notes: dict[str, Any] = field(default_factory=dict)  # what `identify` and `reduce` found; see `model.notes`
    # (samples, outputs) at the model's rate: what moved the readings, other than the inputs, while it was identified
    disturbance: Array | None = None
    level_dependence: LevelDependence | None = None  # with one, `dynamics` are those in the middle of its range
    continuous: Continuous | None = None  # of a discrete model
    range_is_stated: bool = False  # whether a person gave `input_range`; else it was recorded or assumed

    @property
    def inputs(self) -> int:
        return self.dynamics.inputs

    @property
    def outputs(self) -> int:
        return self.dynamics.outputs

    @property
    def order(self) -> int:
        """States in all, creep included."""
        return self.dynamics.order + len(self.creep)

    @property
    def rate(self) -> float | None:
        """Hz; None in continuous time."""
        return None if self.dynamics.period is None else float(f"{1 / self.dynamics.period:.12g}")

    @property
    def unit(self) -> str:
        return self.output_units[0] if len(set(self.output_units)) == 1 else units.UNKNOWN

    @property
    def poor_fit(self) -> str | None:
        """If `identify` found the fit poor, a sentence with the likely cause and its remedy."""
        warning = self._diagnosis("warning")
        return warning if isinstance(warning, str) else None

    @property
    def own_error(self) -> float | None:
        """The worst output's free-run error without noise and disturbance, as a share of it. None if not measured."""
        errors = self._diagnosis("model_error")
        is_list = isinstance(errors, list) and all(isinstance(error, float) for error in errors)
        return max(errors, default=None) if is_list else None

    def _diagnosis(self, key: str) -> Any:
        diagnosis = self.notes.get("diagnosis")  # notes are free-form, so they may hold anything
        return diagnosis.get(key) if isinstance(diagnosis, dict) else None

    def output_scale(self) -> Array:
        """Makes outputs comparable: ones if they share a unit, or else each one's typical gain over the largest."""
        if len(set(self.output_units)) == 1:
            return np.ones(self.outputs)
        band = (self.rate or Rig.rate) * np.geomspace(0.001, 0.4, 20)
        gains = np.median(np.linalg.norm(self.dynamics.response(band), axis=2), axis=0)
        return np.where(gains > 0, gains / (gains.max() + 1e-300), 1.0)

    def with_outputs_scaled(self, gain: float | Array) -> "Model":
        """With the response to the inputs multiplied by one gain, or by one for each output, at every level."""
        levels = self.level_dependence and replace(
            self.level_dependence, slope=self.level_dependence.slope.scaled(gain)
        )
        continuous = self.continuous and replace(self.continuous, dynamics=self.continuous.dynamics.scaled(gain))
        return replace(self, dynamics=self.dynamics.scaled(gain), level_dependence=levels, continuous=continuous)

    def at_level(self, level: float) -> "Model":
        """With its dynamics fixed as they are when the inputs have an rms of `level` V."""
        levels = self.level_dependence
        if levels is None:
            return self
        return replace(self, dynamics=levels.moved(self.dynamics, levels.position(level)), level_dependence=None)

    def at_extreme_levels(self) -> list["Model"]:
        """At the lowest and the highest drive level; empty if the dynamics do not depend on it."""
        levels = self.level_dependence
        return [self.at_level(levels.low), self.at_level(levels.high)] if levels else []

    def creep_filter(self) -> StateSpace:
        """Eq. 2 for every input, in the time base of the dynamics."""
        select = np.eye(self.inputs)[self.creep[:, 0].astype(int)]
        poles, weights = self.creep[:, 1], self.creep[:, 2]
        period = self.dynamics.period
        if period is None:
            a, b = -poles, poles
        else:  # each term stepped exactly over one sample
            a, b = np.exp(-poles * period), -np.expm1(-poles * period)
        return StateSpace(np.diag(a), b[:, None] * select, select.T * weights, np.eye(self.inputs), period)

    def linear(self) -> StateSpace:
        """Eq. 6: creep and dynamics together, without the delay."""
        return self.creep_filter().then(self.dynamics)

    def response(self, frequencies: Array) -> Array:
        """Gain of the linear part with its delay at `frequencies` Hz; shape (frequencies, outputs, inputs)."""
        return self.linear().response(frequencies) * np.exp(-2j * np.pi * frequencies * self.delay)[:, None, None]

    def static_gain(self) -> Array:
        """The gain just below the tracking band. Eq. 40's true DC gain is 200,000 times that, and useless."""
        return self.linear().response(np.array([(self.rate or Rig.rate) / 1000]))[0].real


def in_unit(model: Model, unit: str | Sequence[str]) -> Model:
    """The model with its outputs in `unit` (one for all, or one each), which must be of the same kind as its own."""
    wanted = (unit,) * model.outputs if isinstance(unit, str) else tuple(unit)
    pairs = list(zip(model.output_units, wanted, strict=True))
    if all(units.agree(*pair) for pair in pairs):
        return model
    factors = [units.factor(*pair) for pair in pairs]
    if None in factors:
        raise InputError(
            f"the model '{model.name}' is in {', '.join(dict.fromkeys(model.output_units))} but the rig's sensor is in "
            f"{', '.join(dict.fromkeys(wanted))}; set 'sensor.unit' and 'sensor.angles' in a rig file."
        )
    factor = np.array(factors)
    converted = replace(
        model.with_outputs_scaled(factor),
        output_units=wanted,
        rest=factor * model.rest,
        noise=factor * model.noise,
        sensor_offset=factor * model.sensor_offset,
        disturbance=None if model.disturbance is None else factor * model.disturbance,
    )
    growth = (factor * model.output_scale() / converted.output_scale()).max()
    continuous = converted.continuous
    continuous = continuous and replace(continuous, uncertainty=continuous.uncertainty * [1, growth])
    return replace(converted, uncertainty=model.uncertainty * [1, growth], continuous=continuous)


def same_rate(first: float, second: float) -> bool:
    """Whether two rates agree, to the rounding of a file's time stamps."""
    return abs(first / second - 1) < 1e-4
