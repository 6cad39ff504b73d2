"""The input nonlinearity of the Hammerstein model, as the fit sees it: one input's hysteresis, then its creep."""

from dataclasses import dataclass, replace

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.jit import kernel
from pfsm_cli.model.hysteresis import Hysteresis, apply_hysteresis

_LEAST_SLOPE = 0.05  # keeps every fit invertible
_MOST_CREEP = 1000.0  # a weight; a term much slower than the record needs a large one to act as an integrator
_NUDGE = 1e-5  # for finite differences


@kernel
def _add_creep(signals: Array, decays: Array, weights: Array, state: Array, lagged: Array) -> None:
    """Eq. 2 on each column of `signals`, in place. `lagged` gets each term's response to the first column."""
    for k in range(len(signals)):
        for i in range(len(decays)):
            lagged[k, i] = state[i, 0]
        for j in range(signals.shape[1]):
            value = signals[k, j]
            for i in range(len(decays)):
                signals[k, j] += weights[i] * state[i, j]
                state[i, j] = value + decays[i] * (state[i, j] - value)


@dataclass(frozen=True)
class InputNonlinearity:
    family: type[Hysteresis]
    values: Array  # the family's fitted parameters, then one weight per creep term
    creep_times: Array  # samples
    input_range: Array  # lowest and highest input that it must be invertible for
    neutral: float
    half_swing: float  # of the input in the data

    def with_family(self, family: type[Hysteresis]) -> "InputNonlinearity":
        """With that family's starting values, and the same creep."""
        starts = [parameter.start for parameter in family.fitted]
        return replace(self, family=family, values=np.r_[starts, self.creep_weights])

    @property
    def creep_weights(self) -> Array:
        return self.values[len(self.family.fitted) :]

    def bounds(self) -> Array:
        """The least and the most of `values`; shape (2, values)."""
        pairs = [(parameter.least, parameter.most) for parameter in self.family.fitted]
        pairs += [(0, _MOST_CREEP)] * len(self.creep_times)
        return np.reshape(pairs, (-1, 2)).T

    def operator(self) -> Hysteresis:
        return self.family.from_fit(self.values[: len(self.family.fitted)], self.neutral, self.half_swing)

    def is_invertible(self) -> bool:
        return self.operator().least_slope(*self.input_range) > _LEAST_SLOPE

    def _hysteresis(self, inputs: Array) -> Array:
        start = np.array([self.neutral])
        return apply_hysteresis([self.operator()], self.input_range[None], start, inputs[:, None]) - self.neutral

    def _add_creep(self, signals: Array) -> Array:
        lagged = np.zeros((len(signals), len(self.creep_times)))
        state = np.zeros((len(self.creep_times), signals.shape[1]))
        _add_creep(signals, np.exp(-1 / self.creep_times), self.creep_weights.copy(), state, lagged)
        return lagged

    def output(self, inputs: Array) -> Array:
        """In half swings from neutral."""
        v = self._hysteresis(inputs)
        self._add_creep(v)
        return v[:, 0] / self.half_swing

    def with_derivatives(self, inputs: Array) -> Array:
        """The output, then its derivative by each of `values`; shape (samples, 1 + values)."""
        v = self._hysteresis(inputs)
        derivatives = self.family.fit_derivatives(inputs, self.neutral, self.half_swing)
        if derivatives is None:
            nudges = _NUDGE * np.eye(len(self.family.fitted), len(self.values))
            nudged = [replace(self, values=self.values + nudge)._hysteresis(inputs) for nudge in nudges]
            derivatives = (np.hstack(nudged) - v) / _NUDGE
        signals = np.hstack([v, derivatives])
        by_creep_weights = self._add_creep(signals)
        return np.hstack([signals, by_creep_weights]) / self.half_swing
