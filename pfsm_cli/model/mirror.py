"""The Hammerstein model of a mirror (Eq. 1 to 6): hysteresis, then creep, then coupled dynamics."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pfsm_cli import units
from pfsm_cli.arrays import Array
from pfsm_cli.errors import InputError
from pfsm_cli.model.hysteresis import Hysteresis
from pfsm_cli.model.linear import StateSpace
from pfsm_cli.rig import Rig


@dataclass(frozen=True, eq=False)
class Model:
    """output = rest + dynamics(creep(hysteresis(u) - neutral)), `delay` seconds late.

    A continuous model is the mirror alone, and the rig's latency is added to it. A discrete model runs from
    written voltages to readings, so it has the latency in it already.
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
    uncertainty: Array = field(default_factory=lambda: np.zeros((0, 2)))  # rows of Hz, error in units per V
    rig: Rig | None = None  # the bench that it was identified through
    notes: dict[str, Any] = field(default_factory=dict)  # what `identify` and `reduce` found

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


def in_unit(model: Model, unit: str) -> Model:
    """The model with its outputs in `unit`, which must be of the same kind as its own."""
    factors = [units.factor(each, unit) for each in model.output_units]
    if all(units.agree(each, unit) for each in model.output_units):
        return model
    if None in factors:
        raise InputError(
            f"the model '{model.name}' is in {', '.join(dict.fromkeys(model.output_units))} but the rig's sensor is in "
            f"{unit}; set 'sensor.unit' and 'sensor.angles' in a rig file."
        )
    factor = np.array(factors)
    return replace(
        model,
        dynamics=replace(model.dynamics, c=factor[:, None] * model.dynamics.c, d=factor[:, None] * model.dynamics.d),
        output_units=(unit,) * model.outputs,
        uncertainty=model.uncertainty * [1, factor.max()],
        **{name: factor * getattr(model, name) for name in ("rest", "noise", "sensor_offset")},
    )


def same_rate(first: float, second: float) -> bool:
    """Whether two rates agree, to the rounding of a file's time stamps."""
    return abs(first / second - 1) < 1e-4
