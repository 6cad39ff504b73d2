"""Linear systems in state-space form, continuous or discrete.

scipy is imported where it is needed: it takes longer to load than most commands that only read a model take to run.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.arrays import Array

_STABILITY_SLACK = 1e-9  # Eq. 40 has a pole within rounding error of the boundary
_SMALL_ORDER = 24  # up to here, one solve for each frequency is quick enough


def _solve_in_schur_form(a: Array, b: Array, points: Array) -> Array:
    """(point I - a)⁻¹ b at each point, by back substitution after one factorisation (Laub's method)."""
    from scipy import linalg

    balanced, (scales, _) = linalg.matrix_balance(a, permute=False, separate=True)
    triangle, basis = linalg.schur(balanced, output="complex")
    drive = basis.conj().T @ (b / scales[:, None])
    states = np.zeros((*b.shape, len(points)), dtype=complex)
    for row in reversed(range(len(a))):
        from_later = np.tensordot(triangle[row, row + 1 :], states[row + 1 :], 1)
        states[row] = (drive[row, :, None] + from_later) / (points - triangle[row, row])
    return np.tensordot(scales[:, None] * basis, states, 1).transpose(2, 0, 1)


@dataclass(frozen=True, eq=False)
class StateSpace:
    """x' = a x + b v, y = c x + d v. `period` is the sample time in s, or None in continuous time."""

    a: Array
    b: Array
    c: Array
    d: Array
    period: float | None = None

    @classmethod
    def static(cls, gain: Array, period: float | None = None) -> "StateSpace":
        outputs, inputs = gain.shape
        return cls(np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0)), gain, period)

    @property
    def order(self) -> int:
        return len(self.a)

    @property
    def inputs(self) -> int:
        return self.d.shape[1]

    @property
    def outputs(self) -> int:
        return self.d.shape[0]

    def poles(self) -> Array:
        return np.linalg.eigvals(self.a).astype(complex)

    def zeros(self) -> Array:
        """Finite transmission zeros of a square system."""
        from scipy import linalg

        pencil = linalg.matrix_balance(np.block([[self.a, self.b], [self.c, self.d]]))[0]
        mass = linalg.block_diag(np.eye(self.order), np.zeros_like(self.d))[-len(pencil) :, -len(pencil) :]
        top, bottom = linalg.eigvals(pencil, mass, homogeneous_eigvals=True)
        finite = np.abs(bottom) > 1e-11 * np.abs(top)
        return top[finite] / bottom[finite]

    def in_s_plane(self, roots: Array) -> Array:
        """Poles or zeros in rad/s, whatever the time base."""
        roots = np.asarray(roots, dtype=complex)
        return roots if self.period is None else np.log(np.where(roots == 0, 1e-300, roots)) / self.period

    def is_stable(self) -> bool:
        """Whether nothing grows. An integrator passes; an undamped resonance does not."""
        poles = self.in_s_plane(self.poles())
        slack = _STABILITY_SLACK / (self.period or 1e-3)
        return bool(np.all((poles.real < -_STABILITY_SLACK * np.abs(poles)) | (np.abs(poles) < slack)))

    def state_response(self, frequencies: Array) -> Array:
        """From inputs to states at `frequencies` Hz; shape (frequencies, states, inputs)."""
        s = 2j * np.pi * np.asarray(frequencies, dtype=float)
        points = s if self.period is None else np.exp(s * self.period)
        if self.period is not None and self.order > _SMALL_ORDER:
            return _solve_in_schur_form(self.a, self.b, points)
        shifted = points[:, None, None] * np.eye(self.order) - self.a
        return np.linalg.solve(shifted, np.broadcast_to(self.b, (len(s), *self.b.shape)))

    def response(self, frequencies: Array) -> Array:
        """Complex gain at `frequencies` Hz; shape (frequencies, outputs, inputs)."""
        return self.c @ self.state_response(frequencies) + self.d

    def impulse_response(self, samples: int) -> Array:
        """Of a discrete system; shape (samples, outputs, inputs)."""
        response, state = [self.d], self.b
        for _ in range(samples - 1):
            response.append(self.c @ state)
            state = self.a @ state
        return np.array(response)

    def stepping(self) -> Array:
        """[x; v] to [x'; y], transposed as `jit.multiply` takes it."""
        return np.block([[self.a, self.b], [self.c, self.d]]).T.copy()

    def scaled(self, gain: float | Array) -> "StateSpace":
        """With the outputs multiplied by one gain, or by one each."""
        column = np.reshape(gain, (-1, 1))
        return replace(self, c=column * self.c, d=column * self.d)

    def keep(self, states: Array) -> "StateSpace":
        return replace(self, a=self.a[np.ix_(states, states)], b=self.b[states], c=self.c[:, states])

    def then(self, second: "StateSpace") -> "StateSpace":
        """This system feeding `second`."""
        a = np.block([[self.a, np.zeros((self.order, second.order))], [second.b @ self.c, second.a]])
        b = np.vstack([self.b, second.b @ self.d])
        return StateSpace(a, b, np.hstack([second.d @ self.c, second.c]), second.d @ self.d, self.period)

    def delayed(self, samples: int) -> "StateSpace":
        """A discrete system with its inputs late by whole samples."""
        if samples == 0:
            return self
        maxima.DELAY.check(samples, "the model")
        m, size = self.inputs, samples * self.inputs
        shift = StateSpace(np.eye(size, k=-m), np.eye(size, m), np.eye(m, size, size - m), np.zeros((m, m)))
        return replace(shift.then(self), period=self.period)

    def seen_by(self, output: int) -> "StateSpace":
        """One output, without the states that are not wired both to it and to an input."""
        driven, seen, wired = self.b.any(axis=1), self.c[output] != 0, self.a != 0
        for _ in range(self.order):
            driven, seen = driven | wired @ driven, seen | wired.T @ seen
        return replace(self, c=self.c[[output]], d=self.d[[output]]).keep(np.flatnonzero(driven & seen))

    def path(self, output: int, source: int) -> "StateSpace":
        """One input to one output."""
        return replace(self, b=self.b[:, [source]], d=self.d[:, [source]]).seen_by(output)


def diagonal_blocks(blocks: Sequence[Array]) -> Array:
    """The block-diagonal matrix of these, which may be none."""
    blocks = [np.atleast_2d(block) for block in blocks]
    matrix = np.zeros((sum(len(block) for block in blocks), sum(block.shape[1] for block in blocks)))
    row = column = 0
    for block in blocks:
        matrix[row : row + len(block), column : column + block.shape[1]] = block
        row += len(block)
        column += block.shape[1]
    return matrix


def parallel(systems: Sequence[StateSpace]) -> StateSpace:
    """The sum of systems with the same inputs and outputs."""
    return StateSpace(
        diagonal_blocks([system.a for system in systems]),
        np.vstack([system.b for system in systems]),
        np.hstack([system.c for system in systems]),
        np.sum([system.d for system in systems], axis=0),
        systems[0].period,
    )


def from_paths(paths: Sequence[Sequence[StateSpace]]) -> StateSpace:
    """Eq. 4: one system from a grid of single-input, single-output ones, indexed [output][input]."""
    outputs, inputs = np.eye(len(paths)), np.eye(len(paths[0]))
    return parallel(
        [
            StateSpace(p.a, p.b @ inputs[[j]], outputs[:, [i]] @ p.c, outputs[:, [i]] @ p.d @ inputs[[j]], p.period)
            for i, row in enumerate(paths)
            for j, p in enumerate(row)
        ]
    )


def from_polynomials(numerator: Array, denominator: Array, period: float | None) -> StateSpace:
    """A proper transfer function, highest power first, in controllable canonical form."""
    order = len(denominator) - 1
    top = np.concatenate([np.zeros(order + 1 - len(numerator)), numerator]) / denominator[0]
    bottom = denominator[1:] / denominator[0]
    a = np.eye(order, k=-1)
    a[:1] = -bottom
    return StateSpace(a, np.eye(order, 1), (top[1:] - top[0] * bottom)[None], top[None, :1], period)


def equilibrate(system: StateSpace) -> StateSpace:
    """Rescale the states by powers of two, which is exact, so that Eq. 40's 14 decades do no harm."""
    from scipy import linalg

    if not system.order:
        return system
    a, (scale, _) = linalg.matrix_balance(system.a, permute=False, separate=True)
    return replace(system, a=a, b=system.b / scale[:, None], c=system.c * scale)


def hold(system: StateSpace, duration: float) -> StateSpace:
    """A continuous system stepped exactly over `duration` s of constant input."""
    from scipy import linalg

    n = system.order
    both = linalg.expm(duration * np.block([[system.a, system.b], [np.zeros((system.inputs, n + system.inputs))]]))
    return replace(system, a=both[:n, :n], b=both[:n, n:], period=duration)


def tustin(system: StateSpace, period: float) -> StateSpace:
    from scipy import signal

    if not system.order:
        return replace(system, period=period)
    a, b, c, d, _ = signal.cont2discrete((system.a, system.b, system.c, system.d), period, "bilinear")
    return StateSpace(a, b, c, d, period)


def norms(responses: Array) -> Array:
    """The largest singular value of each matrix in a stack."""
    if responses.shape[-2:] != (2, 2):
        return np.linalg.svd(responses, compute_uv=False)[..., 0]
    # The usual size has a closed form that is thirty times as quick: the larger eigenvalue of M Mᴴ.
    top, bottom = responses[..., 0, :], responses[..., 1, :]
    upper, lower = (np.abs(top) ** 2).sum(axis=-1), (np.abs(bottom) ** 2).sum(axis=-1)
    between = np.abs((top * bottom.conj()).sum(axis=-1))
    return np.sqrt((upper + lower) / 2 + np.hypot((upper - lower) / 2, between))
