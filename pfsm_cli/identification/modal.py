"""The fitted form of the dynamics: a sum of modes, in which a simulation and its derivatives are cheap."""

from dataclasses import dataclass, replace

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.jit import kernel
from pfsm_cli.model.linear import StateSpace, parallel
from pfsm_cli.model.modes import real_form

_LARGEST_REAL_POLE = 0.9995  # slower lags are left to the creep terms
_LARGEST_RADIUS = 0.99998  # 0.1 % damping at a three-hundredth of the rate


@kernel
def _respond(poles: Array, b: Array, c: Array, inputs: Array, state: Array, out: Array) -> None:
    for t in range(len(inputs)):
        for k in range(len(poles)):
            following = poles[k] * state[k] + 1e-30  # keeps a resting state from going subnormal
            for j in range(inputs.shape[1]):
                following += b[k, j] * inputs[t, j]
            for o in range(out.shape[1]):
                out[t, o] += (c[k, o] * state[k]).real
            state[k] = following


def stabilised(poles: Array) -> Array:
    """With any that are too near the unit circle, or beyond it, put back."""
    largest = np.where(poles.imag == 0, _LARGEST_REAL_POLE, _LARGEST_RADIUS)
    return poles * (largest / np.maximum(np.abs(poles), largest))


@dataclass(frozen=True)
class Modes:
    """y = Re Σ c x + d v, with x' = pole x + b v for each mode. A zero in b or c is not wired, and stays so.

    A complex pole stands for a conjugate pair, and so for two states.
    """

    poles: Array  # (modes,), complex
    b: Array  # (modes, inputs), complex
    c: Array  # (modes, outputs), complex
    d: Array  # (outputs, inputs)

    @classmethod
    def static(cls, d: Array) -> "Modes":
        outputs, inputs = d.shape
        return cls(np.zeros(0, complex), np.zeros((0, inputs), complex), np.zeros((0, outputs), complex), d)

    @property
    def states(self) -> Array:
        """Of each mode: one or two."""
        return 1 + (self.poles.imag != 0)

    @property
    def order(self) -> int:
        return int(self.states.sum())

    def keep(self, indices: Array) -> "Modes":
        return Modes(self.poles[indices], self.b[indices], self.c[indices], self.d)

    def plus(self, other: "Modes") -> "Modes":
        """The two side by side."""
        poles = np.r_[self.poles, other.poles]
        return Modes(poles, np.vstack([self.b, other.b]), np.vstack([self.c, other.c]), self.d + other.d)

    def vector(self) -> Array:
        """The poles, b and c, each number as its real and then its imaginary part; then d."""
        numbers = np.concatenate([self.poles, self.b.ravel(), self.c.ravel()])
        return np.concatenate([numbers.view(float), self.d.ravel()])

    def from_vector(self, vector: Array) -> "Modes":
        """Modes of the same shape, with these values."""
        numbers = vector[: len(vector) - self.d.size].copy().view(complex)
        poles, b, c = np.split(numbers, [self.poles.size, self.poles.size + self.b.size])
        d = vector[2 * len(numbers) :].reshape(self.d.shape)
        return Modes(poles, b.reshape(self.b.shape), c.reshape(self.c.shape), d)

    def free(self) -> "Modes":
        """One in each real and imaginary part that a fit may move, and zero in the others."""
        parts = 1 + 1j * (self.poles.imag != 0)
        return Modes(parts, (self.b != 0) * parts[:, None], (self.c != 0) * parts[:, None], np.ones(self.d.shape))

    def with_input(self, b: Array) -> "Modes":
        """With one more input, which enters each mode through `b`, and has no direct term."""
        return replace(self, b=np.column_stack([self.b, b]), d=np.column_stack([self.d, np.zeros(len(self.d))]))

    def advanced(self) -> "Modes":
        """The same response a sample sooner, except for the direct term, which stays where it is."""
        return replace(self, b=self.poles[:, None] * self.b, d=self.d + (self.c.T @ self.b).real)

    def respond(self, inputs: Array) -> Array:
        """From rest; shape (samples, outputs)."""
        out = inputs @ self.d.T
        _respond(self.poles, self.b, self.c, inputs, np.zeros(len(self.poles), complex), out)
        return out

    def state_space(self, period: float, states: Array) -> StateSpace:
        """The real form, with these numbers of `states` for each mode."""
        parts = [
            real_form(pole, b, c, period, pair=count == 2)
            for pole, b, c, count in zip(self.poles, self.b, self.c, states, strict=True)
        ]
        return parallel([StateSpace.static(self.d, period), *parts])
