"""A model as the fit holds it: inputs in half swings, outputs in standard deviations, and time in samples."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pfsm_cli.arrays import Array
from pfsm_cli.identification.dataset import LEVEL_MEMORY, Dataset, Stretch
from pfsm_cli.identification.modal import Modes, stabilised
from pfsm_cli.identification.nonlinearity import InputNonlinearity
from pfsm_cli.model.levels import LevelDependence
from pfsm_cli.model.linear import StateSpace
from pfsm_cli.model.mirror import Model


class Slope(NamedTuple):
    """How the dynamics change with a record's position in the range of levels.

    The ends of the range cannot tell a change of b from the opposite change of c, but between them the two multiply.
    So a mode's gain moves through c alone. Only the actuators' gains move b, and the first of those is held.
    """

    modes: Modes  # its b is zero
    input_gains: Array  # (inputs,): the share by which each column of b changes

    @classmethod
    def none_for(cls, modes: Modes) -> "Slope":
        return cls(modes.from_vector(np.zeros(len(modes.vector()))), np.zeros(modes.d.shape[1]))

    def vector(self) -> Array:
        return np.r_[self.modes.vector(), self.input_gains]

    def from_vector(self, vector: Array) -> "Slope":
        inputs = len(self.input_gains)
        return Slope(self.modes.from_vector(vector[:-inputs]), vector[-inputs:])

    def applied_to(self, middle: Modes) -> Modes:
        """The change of each of their numbers, from the middle of the range to its top."""
        return replace(self.modes, b=middle.b * self.input_gains)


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
    slope: Slope | None = None

    def with_modes(self, modes: Modes) -> "Candidate":
        """With these dynamics at every level, behind the same actuators, and starting from rest."""
        slope = self.slope and Slope.none_for(modes)._replace(input_gains=self.slope.input_gains)
        return replace(self, modes=modes, slope=slope, starts=np.zeros((len(self.starts), len(modes.poles)), complex))

    def keeping(self, indices: Array) -> "Candidate":
        """With these of its modes."""
        slope = self.slope and self.slope._replace(modes=self.slope.modes.keep(indices))
        return replace(self, modes=self.modes.keep(indices), slope=slope, starts=self.starts[:, indices])

    def adding(self, modes: Modes) -> "Candidate":
        slope = self.slope and self.slope._replace(modes=self.slope.modes.plus(Slope.none_for(modes).modes))
        starts = np.pad(self.starts, [(0, 0), (0, len(modes.poles))])
        return replace(self, modes=self.modes.plus(modes), slope=slope, starts=starts)

    def modes_at(self, position: float) -> Modes:
        if self.slope is None:
            return self.modes
        return self.modes.from_vector(self.modes.vector() + position * self.slope.applied_to(self.modes).vector())

    def derivative_at(self, position: float) -> sparse.csr_array:
        """Of `modes_at(position).vector()`, by the modes and then the slope in `vector`."""
        assert self.slope is not None

        def only_b(values: Array) -> Array:
            nothing = Slope.none_for(self.modes).modes
            return replace(nothing, b=nothing.b + values).vector()

        both_parts = 1 + 1j
        by_modes = sparse.diags_array(1 + position * only_b(both_parts * self.slope.input_gains))
        by_slope = sparse.diags_array(position * (1 - only_b(np.array(both_parts))))
        by_gains = [position * only_b(self.modes.b * unit) for unit in np.eye(len(self.slope.input_gains))]
        return sparse.hstack([by_modes, by_slope, sparse.csr_array(np.transpose(by_gains))], format="csr")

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
        with_slope = linear + (len(self.slope.vector()) if self.slope else 0)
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
            slope=self.slope and Slope(replace(free, b=0 * free.b), 1.0 * (np.arange(data.inputs) > 0)),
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
            slope = self.slope.from_vector(vector[layout.slope])
            low, high = stabilised(modes.poles - slope.modes.poles), stabilised(modes.poles + slope.modes.poles)
            modes = replace(modes, poles=(high + low) / 2)
            slope = slope._replace(modes=replace(slope.modes, poles=(high - low) / 2))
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
            slope = physical(self.slope.applied_to(self.modes))
            level_dependence = LevelDependence(*data.level_range, LEVEL_MEMORY / data.rate, slope)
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
