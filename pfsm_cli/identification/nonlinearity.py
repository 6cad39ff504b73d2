"""The input nonlinearity of the Hammerstein model, as the fit sees it: one input's hysteresis, then its creep."""

from dataclasses import dataclass, replace

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.jit import kernel
from pfsm_cli.model.hysteresis import Hysteresis
from pfsm_cli.model.hysteresis.series import apply_hysteresis

# Limits on a creep term's weight. A quick term must not stand in for a mode; a slow one may act as an integrator.
_QUICK = 500  # samples
_MOST_QUICK_CREEP = 0.25
_MOST_CREEP = 1000.0
_NUDGE = 1e-5  # for finite differences


@kernel
def _add_creep(signals: Array, decays: Array, weights: Array, state: Array, plain: Array) -> None:
    """Eq. 2, in place, on as many columns of `signals` as `plain` has entries.

    Any further columns get each term's response to the first.
    """
    count = len(plain)
    for k in range(len(signals)):
        for j in range(count):
            plain[j] = signals[k, j]
        for i in range(len(decays)):
            if count + i < signals.shape[1]:
                signals[k, count + i] = state[i, 0]
            for j in range(count):
                signals[k, j] += weights[i] * state[i, j]
                state[i, j] = plain[j] + decays[i] * (state[i, j] - plain[j])


@dataclass(frozen=True)
class InputNonlinearity:
    family: type[Hysteresis]
    values: Array  # the family's fitted parameters, then one weight per creep term
    creep_times: Array  # samples
    input_range: Array  # lowest and highest input that it must be invertible for
    neutral: float
    half_swing: float  # of the input in the data
    before_modes: bool = True  # without any, creep is all the dynamics that there are

    def with_family(self, family: type[Hysteresis]) -> "InputNonlinearity":
        """With that family's starting values, and the same creep."""
        starts = [parameter.start for parameter in family.fitted]
        return replace(self, family=family, values=np.r_[starts, self.creep_weights])

    def without_slowest_creep(self) -> "InputNonlinearity":
        return replace(self, values=self.values[:-1], creep_times=self.creep_times[:-1])

    @property
    def creep_weights(self) -> Array:
        return self.values[len(self.family.fitted) :]

    def bounds(self) -> Array:
        """The least and the most of `values`; shape (2, values)."""
        pairs = [(parameter.least, parameter.most) for parameter in self.family.fitted]
        pairs += [
            (0, _MOST_QUICK_CREEP if self.before_modes and time < _QUICK else _MOST_CREEP) for time in self.creep_times
        ]
        return np.reshape(pairs, (-1, 2)).T

    def operator(self) -> Hysteresis:
        return self.family.from_fit(self.values[: len(self.family.fitted)], self.neutral, self.half_swing)

    def is_allowed(self) -> bool:
        return self.operator().suits_a_fit(*self.input_range)

    def _hysteresis(self, inputs: Array) -> Array:
        """In half swings from neutral; shape (samples, 1)."""
        v = apply_hysteresis([self.operator()], self.input_range[None], np.array([self.neutral]), inputs[:, None])
        return (v - self.neutral) / self.half_swing

    def _add_creep(self, signals: Array, columns: int) -> None:
        state = np.zeros((len(self.creep_times), columns))
        _add_creep(signals, np.exp(-1 / self.creep_times), self.creep_weights.copy(), state, np.zeros(columns))

    def output(self, inputs: Array) -> Array:
        """In half swings from neutral."""
        v = self._hysteresis(inputs)
        self._add_creep(v, 1)
        return v[:, 0]

    def with_derivatives(self, inputs: Array) -> Array:
        """The output, then its derivative by each of `values`; shape (samples, 1 + values)."""
        count = len(self.family.fitted)
        signals = np.empty((len(inputs), 1 + len(self.values)))
        signals[:, :1] = self._hysteresis(inputs)
        derivatives = self.family.fit_derivatives(inputs, self.neutral, self.half_swing)
        if derivatives is None:
            for index, nudge in enumerate(_NUDGE * np.eye(count, len(self.values))):
                nudged = replace(self, values=self.values + nudge)._hysteresis(inputs)
                signals[:, 1 + index] = (nudged[:, 0] - signals[:, 0]) / _NUDGE
        else:
            np.divide(derivatives, self.half_swing, out=signals[:, 1 : 1 + count])
        self._add_creep(signals, 1 + count)
        return signals
