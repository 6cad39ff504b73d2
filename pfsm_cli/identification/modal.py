"""The fitted form of the dynamics: a sum of modes, in which a simulation and its derivatives are cheap."""

from dataclasses import dataclass, replace

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.jit import kernel
from pfsm_cli.model.linear import StateSpace
from pfsm_cli.model.modes import join_modes, mode

LARGEST_RADIUS = 0.9995


@kernel
def _respond(poles: Array, drive: Array, sense: Array, inputs: Array, state: Array, out: Array) -> None:
    for t in range(len(inputs)):
        for k in range(len(poles)):
            following = poles[k] * state[k] + 1e-30  # keeps a resting state from going subnormal
            for j in range(inputs.shape[1]):
                following += drive[k, j] * inputs[t, j]
            for o in range(out.shape[1]):
                out[t, o] += (sense[k, o] * state[k]).real
            state[k] = following


@kernel
def fill_basis(poles: Array, drive: Array, inputs: Array, state: Array, out: Array) -> None:
    """`out[t, k]` gets mode k's response to each input alone, then the derivative of its state by its pole."""
    m = inputs.shape[1]
    for t in range(len(inputs)):
        for k in range(len(poles)):
            total = 0j
            for j in range(m):
                out[t, k, j] = state[k, j]
                total += drive[k, j] * state[k, j]
                state[k, j] = poles[k] * state[k, j] + inputs[t, j] + 1e-30
            out[t, k, m] = state[k, m]
            state[k, m] = poles[k] * state[k, m] + total


@kernel
def fill_responses(poles: Array, gains: Array, direct: Array, signals: Array, state: Array, out: Array) -> None:
    """`out[o, t, q]` gets output o's response to column q of `signals`, all entering at one input.

    `gains` is drive times sense, shape (modes, outputs); `state` has real and imaginary parts apart, for speed.
    """
    count = signals.shape[1]
    for t in range(len(signals)):
        for o in range(len(direct)):
            for q in range(count):
                out[o, t, q] = direct[o] * signals[t, q]
        for k in range(len(poles)):
            for o in range(len(direct)):
                a, b = gains[k, o].real, gains[k, o].imag
                for q in range(count):
                    out[o, t, q] += a * state[0, k, q] - b * state[1, k, q]
            a, b = poles[k].real, poles[k].imag
            for q in range(count):
                real, imaginary = state[0, k, q], state[1, k, q]
                state[0, k, q] = a * real - b * imaginary + signals[t, q] + 1e-30
                state[1, k, q] = a * imaginary + b * real


@dataclass(frozen=True)
class Modes:
    """y = Re Σ sense x + direct v, with x' = pole x + drive v. An entry that is zero is not wired, and stays so."""

    terms: Array  # complex, (modes, 1 + inputs + outputs): pole, drive, sense
    direct: Array  # (outputs, inputs)

    @property
    def poles(self) -> Array:
        return self.terms[:, 0].copy()

    @property
    def drive(self) -> Array:
        return self.terms[:, 1 : 1 + self.direct.shape[1]].copy()

    @property
    def sense(self) -> Array:
        return self.terms[:, 1 + self.direct.shape[1] :].copy()

    @property
    def order(self) -> int:
        return len(self.terms) + int(np.count_nonzero(self.poles.imag))

    def vector(self) -> Array:
        """Real and imaginary part of each term in turn, then the direct gains."""
        return np.r_[self.terms.view(float).ravel(), self.direct.ravel()]

    def free(self) -> Array:
        """Which entries of `vector` the fit may move."""
        wired = self.terms != 0
        parts = np.stack([wired, wired & (self.poles.imag != 0)[:, None]], axis=-1)
        return np.r_[parts.ravel(), np.ones(self.direct.size, dtype=bool)]

    def moved(self, vector: Array) -> "Modes":
        """With these values, and any pole that left the unit circle put back."""
        terms = vector[: 2 * self.terms.size].copy().view(complex).reshape(self.terms.shape)
        terms[:, 0] *= LARGEST_RADIUS / np.maximum(np.abs(terms[:, 0]), LARGEST_RADIUS)
        return replace(self, terms=terms, direct=vector[2 * terms.size :].reshape(self.direct.shape))

    def strongest(self, order: int) -> "Modes":
        """The modes with most output power that fit in `order` states."""
        sizes = np.linalg.norm(self.drive, axis=1) * np.linalg.norm(self.sense, axis=1)
        kept: list[int] = []
        for index in np.argsort(-sizes / np.sqrt(1 - np.abs(self.poles) ** 2)):
            if replace(self, terms=self.terms[[*kept, index]]).order <= order:
                kept.append(index)
        return replace(self, terms=self.terms[kept])

    def respond(self, inputs: Array) -> Array:
        out = inputs @ self.direct.T
        _respond(self.poles, self.drive, self.sense, inputs, np.zeros(len(self.terms), dtype=complex), out)
        return out

    def derivative_map(self, output: int) -> Array:
        """From the basis [`fill_basis` as real numbers; v] to this output's derivative by `vector`."""
        (outputs, m), drive, sense = self.direct.shape, self.drive, self.sense[:, output]
        factors = np.zeros((len(drive), m + 1, len(drive), 1 + m + outputs), dtype=complex)
        for k in range(len(drive)):
            factors[k, m, k, 0] = sense[k]
            factors[k, :m, k, 1 : 1 + m] = sense[k] * np.eye(m)
            factors[k, :m, k, 1 + m + output] = drive[k]
        flat = factors.reshape(len(drive) * (m + 1), self.terms.size)
        real = np.kron(flat.real, [[1, 0], [0, -1]]) - np.kron(flat.imag, [[0, 1], [1, 0]])
        result = np.zeros((len(real) + m, len(self.vector())))
        result[: len(real), : real.shape[1]] = real
        result[len(real) :, real.shape[1] + output * m :][:, :m] = np.eye(m)
        return result

    def state_space(self, period: float, input_scale: Array, output_scale: Array) -> StateSpace:
        """In physical units, given those of the fit's inputs and outputs."""
        parts = [
            mode(pole, drive / input_scale, sense * output_scale, period)
            for pole, drive, sense in zip(self.poles, self.drive, self.sense, strict=True)
        ]
        return join_modes(parts, StateSpace.static(output_scale[:, None] * self.direct / input_scale, period))
