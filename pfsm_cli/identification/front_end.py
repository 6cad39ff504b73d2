"""The fitted form of what comes before the dynamics on one input: hysteresis, then creep."""

from dataclasses import dataclass, replace

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.jit import kernel
from pfsm_cli.model.hysteresis import BoucWen, Hysteresis, NoHysteresis, Prandtl, apply_hysteresis

_THRESHOLDS = np.linspace(0, 1, 14)[1:-1] ** 1.5  # over the input's half swing
_LEAST_SLOPE = 0.05  # keeps every fit invertible
# Start, least and most. Bouc-Wen is in terms that keep it well scaled: α, the size at which h saturates over the
# half swing, γ/β, δ times the half swing, and n.
_PARAMETERS = {
    NoHysteresis.kind: np.zeros((3, 0)),
    Prandtl.kind: np.array([[0.02, 0, 0.95]] * len(_THRESHOLDS) + [[0, -0.4, 0.4]]).T,
    BoucWen.kind: np.array([[-0.25, -0.9, -1e-3], [0.2, 0.005, 3], [0, -0.95, 0.95], [0, -0.4, 0.4], [1.3, 1, 4]]).T,
}
_MOST_CREEP = 1000.0


@kernel
def _stops(inputs: Array, start: float, thresholds: Array, out: Array) -> None:
    last = start
    for k in range(len(inputs)):
        for i in range(len(thresholds)):
            out[k, i] = min(max((out[k - 1, i] if k else 0.0) + inputs[k] - last, -thresholds[i]), thresholds[i])
        last = inputs[k]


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
class FrontEnd:
    kind: str
    values: Array  # the hysteresis parameters, then one weight per creep term
    creep_times: Array  # samples
    limits: Array  # lowest and highest input that it must be invertible for
    neutral: float
    half_swing: float  # of the input in the data

    def switched(self, kind: str) -> "FrontEnd":
        return replace(self, kind=kind, values=np.r_[_PARAMETERS[kind][0], self.creep_weights])

    @property
    def creep_weights(self) -> Array:
        return self.values[len(self.values) - len(self.creep_times) :]

    def bounds(self) -> Array:
        return np.hstack([_PARAMETERS[self.kind][1:], np.tile([[0], [_MOST_CREEP]], len(self.creep_times))])

    def operator(self) -> Hysteresis:
        values, swing = self.values.tolist(), self.half_swing
        if self.kind == Prandtl.kind:
            *weights, curvature = values[: len(_THRESHOLDS) + 1]
            return Prandtl(tuple((swing * _THRESHOLDS).tolist()), tuple(weights), self.neutral, curvature / swing / 2)
        if self.kind == BoucWen.kind:
            slope, size, ratio, tilt, n = values[:5]
            beta, delta = -slope / (size * swing) ** n / (1 + ratio), tilt / swing
            return BoucWen(slope - delta * self.neutral, beta, ratio * beta, delta, n)
        return NoHysteresis()

    def is_invertible(self) -> bool:
        return self.operator().least_slope(*self.limits) > _LEAST_SLOPE

    def _hysteresis(self, inputs: Array) -> Array:
        start = np.array([self.neutral])
        return apply_hysteresis([self.operator()], self.limits[None], start, inputs[:, None]) - self.neutral

    def _crept(self, signals: Array) -> Array:
        lagged = np.zeros((len(signals), len(self.creep_times)))
        state = np.zeros((len(self.creep_times), signals.shape[1]))
        _add_creep(signals, np.exp(-1 / self.creep_times), self.creep_weights.copy(), state, lagged)
        return lagged

    def output(self, inputs: Array) -> Array:
        """In half swings from neutral."""
        v = self._hysteresis(inputs)
        self._crept(v)
        return v[:, 0] / self.half_swing

    def with_derivatives(self, inputs: Array) -> Array:
        """The output, then its derivative by each of `values`; shape (samples, 1 + values)."""
        columns = [self._hysteresis(inputs)]
        if self.kind == Prandtl.kind:
            stops = np.empty((len(inputs), len(_THRESHOLDS)))
            _stops(inputs.copy(), self.neutral, self.half_swing * _THRESHOLDS, stops)
            columns += [-stops, (inputs[:, None] - self.neutral) ** 2 / self.half_swing / 2]
        elif self.kind == BoucWen.kind:
            for nudge in 1e-5 * np.eye(5, len(self.values)):
                columns.append((replace(self, values=self.values + nudge)._hysteresis(inputs) - columns[0]) / 1e-5)
        signals = np.hstack(columns)
        lagged = self._crept(signals)
        return np.hstack([signals, lagged]) / self.half_swing
