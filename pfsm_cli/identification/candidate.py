"""A model as the fit holds it: inputs in half swings, outputs in standard deviations, and time in samples."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.identification.dataset import LEVEL_MEMORY, Dataset, Stretch
from pfsm_cli.identification.modal import Modes, stabilised
from pfsm_cli.identification.nonlinearity import InputNonlinearity
from pfsm_cli.model.levels import LevelDependence
from pfsm_cli.model.linear import StateSpace
from pfsm_cli.model.mirror import Model


class Layout(NamedTuple):
    """Where each kind of parameter lies in `Candidate.vector`."""

    modes: slice
    slope: slice
    starts: slice
    nonlinearities: slice


@dataclass(frozen=True)
class Candidate:
    nonlinearities: tuple[InputNonlinearity, ...]  # one per input; with none, and no delay, it is the dynamics alone
    delay: int
    modes: Modes
    starts: Array  # (stretches, modes), complex: the state that each record began in, where that is not known
    slope: Modes | None = None  # how `modes` change with a record's position in the range of levels

    def with_modes(self, modes: Modes) -> "Candidate":
        """With these dynamics at every level, starting from rest."""
        slope = self.slope and modes.from_vector(np.zeros(len(modes.vector())))
        return replace(self, modes=modes, slope=slope, starts=np.zeros((len(self.starts), len(modes.poles)), complex))

    def keeping(self, indices: Array) -> "Candidate":
        """With these of its modes."""
        slope = self.slope and self.slope.keep(indices)
        return replace(self, modes=self.modes.keep(indices), slope=slope, starts=self.starts[:, indices])

    def adding(self, modes: Modes) -> "Candidate":
        added = self.with_modes(modes)
        slope = self.slope and added.slope and self.slope.plus(added.slope)
        return replace(self, modes=self.modes.plus(modes), slope=slope, starts=np.hstack([self.starts, added.starts]))

    def modes_at(self, position: float) -> Modes:
        if self.slope is None:
            return self.modes
        return self.modes.from_vector(self.modes.vector() + position * self.slope.vector())

    def modes_of(self, index: int, stretch: Stretch) -> Modes:
        """For one stretch. Its unknown start is the response to one more input, `stretch.start_pulse`."""
        modes = self.modes_at(stretch.position)
        return modes if stretch.start_is_known else modes.with_input(self.starts[index])

    def delayed(self, inputs: Array) -> Array:
        """As they reach the nonlinearities, having been at neutral before."""
        if not self.delay:
            return inputs
        neutral = [each.neutral for each in self.nonlinearities]
        return np.vstack([np.tile(neutral, (self.delay, 1)), inputs])[: len(inputs)]

    def linear_input(self, inputs: Array) -> Array:
        """What enters the dynamics."""
        if not self.nonlinearities:
            return inputs
        pairs = zip(self.nonlinearities, self.delayed(inputs).T, strict=True)
        return np.column_stack([each.output(u) for each, u in pairs])

    def linear_part(self, data: Dataset) -> Dataset:
        """The data as the dynamics see it."""
        return replace(data, stretches=[s._replace(inputs=self.linear_input(s.inputs)) for s in data.stretches])

    def simulate(self, index: int, stretch: Stretch) -> Array:
        return self.modes_of(index, stretch).respond(stretch.with_start_pulse(self.linear_input(stretch.inputs)))

    def free_response(self, index: int, stretch: Stretch) -> Array:
        """The part of `simulate` that comes from the unknown start."""
        return self.modes_of(index, stretch).respond(stretch.with_start_pulse(np.zeros(stretch.inputs.shape)))

    def residuals(self, data: Dataset) -> list[Array]:
        """Measured less simulated, per stretch, without its offset."""
        return [s.centred(s.outputs - self.simulate(index, s)) for index, s in enumerate(data.stretches)]

    def layout(self) -> Layout:
        linear = len(self.modes.vector())
        with_slope = linear * (2 if self.slope else 1)
        with_starts = with_slope + 2 * self.starts.size
        return Layout(
            slice(0, linear), slice(linear, with_slope), slice(with_slope, with_starts), slice(with_starts, None)
        )

    def vector(self) -> Array:
        slope = [self.slope.vector()] if self.slope else []
        starts = self.starts.ravel().view(float)
        return np.concatenate([self.modes.vector(), *slope, starts, *(each.values for each in self.nonlinearities)])

    def free(self, data: Dataset) -> Array:
        """Which entries of `vector` a fit may move."""
        free = self.modes.free()
        unknown = np.array([not stretch.start_is_known for stretch in data.stretches])
        ones = replace(
            self,
            modes=free,
            slope=self.slope and replace(free, b=0 * free.b),  # a mode's gain moves through c alone
            starts=np.outer(unknown, free.poles),
            nonlinearities=tuple(replace(each, values=np.ones(len(each.values))) for each in self.nonlinearities),
        )
        return ones.vector() != 0

    def bounds(self) -> Array:
        """The least and the most of `vector`; shape (2, parameters)."""
        unbounded = np.tile([[-np.inf], [np.inf]], self.layout().nonlinearities.start)
        return np.hstack([unbounded, *(each.bounds() for each in self.nonlinearities)])

    def moved(self, vector: Array) -> "Candidate":
        """With these values, and stable at every level."""
        layout = self.layout()
        modes = self.modes.from_vector(vector[layout.modes])
        if self.slope is None:
            slope = None
            modes = replace(modes, poles=stabilised(modes.poles))
        else:
            slope = self.modes.from_vector(vector[layout.slope])
            low, high = stabilised(modes.poles - slope.poles), stabilised(modes.poles + slope.poles)
            modes = replace(modes, poles=(high + low) / 2)
            slope = replace(slope, poles=(high - low) / 2)
        ends = np.cumsum([len(each.values) for each in self.nonlinearities], dtype=int)
        values = np.split(vector[layout.nonlinearities], ends)[:-1]
        return replace(
            self,
            modes=modes,
            slope=slope,
            starts=vector[layout.starts].copy().view(complex).reshape(self.starts.shape),
            nonlinearities=tuple(replace(each, values=v) for each, v in zip(self.nonlinearities, values, strict=True)),
        )

    def as_model(self, data: Dataset, name: str) -> Model:
        """In physical units, with no offset or noise as yet."""
        swings = np.array([each.half_swing for each in self.nonlinearities])
        b_sizes = np.linalg.norm(self.modes.b / swings, axis=1, keepdims=True)
        c_sizes = np.linalg.norm(self.modes.c * data.spread, axis=1, keepdims=True)
        balance = np.sqrt((c_sizes + 1e-300) / (b_sizes + 1e-300))  # makes B and C equally large

        def physical(modes: Modes) -> StateSpace:
            b = modes.b / swings * balance
            c = modes.c * data.spread / balance
            d = data.spread[:, None] * modes.d / swings
            return Modes(modes.poles, b, c, d).state_space(1 / data.rate, self.modes.states)

        creep = [
            [index, data.rate / time, weight]
            for index, each in enumerate(self.nonlinearities)
            for time, weight in zip(each.creep_times, each.creep_weights, strict=True)
            if weight > 0
        ]
        level_dependence = None
        if self.slope and data.level_range:
            level_dependence = LevelDependence(*data.level_range, LEVEL_MEMORY / data.rate, physical(self.slope))
        return Model(
            name=name,
            hysteresis=tuple(each.operator() for each in self.nonlinearities),
            creep=np.reshape(creep, (-1, 3)),
            dynamics=physical(self.modes),
            delay=self.delay / data.rate,
            input_range=data.input_range,
            neutral=data.neutral,
            rest=np.zeros(data.outputs),
            output_units=data.output_units,
            noise=np.zeros(data.outputs),
            sensor_offset=np.zeros(data.outputs),
            rig=data.rig,
            level_dependence=level_dependence,
        )
