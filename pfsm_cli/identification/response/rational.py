"""Fits H(s) = (d + Σ r / (s - p)) exp(-s τ), with the same poles on every path.

Given the poles and the delay, the residues follow by linear least squares. `relocate` finds poles from a poor guess,
by Gustavsen's relaxed vector fitting. `polish` then minimises the error itself over poles and delay, by variable
projection with Kaufman's Jacobian.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from pfsm_cli.arrays import Array
from pfsm_cli.identification.response.sweep import EXACT, Sweep

_FASTEST = 10.0  # times the highest frequency; a faster pole would pass for a delay
_SLOWEST = 0.03  # times the lowest frequency; a slower one would pass for an integrator
_LEAST_DAMPING = 1e-5
_RIDGE = 1e-13
_CAUTION = 1.5  # times the information criterion's cost, since the noise is known only roughly


@dataclass(frozen=True, eq=False)
class Structure:
    """What the response is not linear in."""

    poles: Array  # stable; of a complex pair, the one above the real axis
    delay: float = 0.0
    has_direct: bool = True  # whether d is fitted, or zero

    @property
    def is_pair(self) -> Array:
        return self.poles.imag > 0

    @property
    def order(self) -> int:
        return len(self.poles) + int(self.is_pair.sum())

    def basis(self, s: Array) -> Array:
        """Functions that take real coefficients: one for each pole, a second for each pair, and a constant."""
        upper = 1 / (s[:, None] - self.poles)
        lower = 1 / (s[:, None] - self.poles.conj())
        constant = np.ones((len(s), int(self.has_direct)))
        return np.hstack([(upper + lower) / 2, (0.5j * (upper - lower))[:, self.is_pair], constant])


def stacked(values: Array) -> Array:
    """Complex equations along the second axis, as twice as many real ones."""
    return np.concatenate([values.real, values.imag], axis=1)


def solve_normal(gram: Array, moments: Array) -> Array:
    """Normal equations, or a stack of them; scaled, and with a ridge against columns that nearly repeat."""
    sizes = np.sqrt(np.diagonal(gram, axis1=-2, axis2=-1))[..., None] + 1e-150
    scaled = gram / sizes / sizes.swapaxes(-1, -2) + _RIDGE * np.eye(gram.shape[-1])
    return np.linalg.solve(scaled, moments / sizes) / sizes


class Rational:
    """The best residues for a structure, on a sweep."""

    def __init__(self, sweep: Sweep, structure: Structure) -> None:
        self.sweep = sweep
        self.structure = structure
        self.basis = structure.basis(sweep.s)
        self._columns = stacked(sweep.weights[:, :, None] * self.basis)  # (paths, 2 points, coefficients)
        self._gram = self._columns.swapaxes(-1, -2) @ self._columns
        self.target = sweep.advanced(structure.delay)
        self.coefficients = self._solve(stacked(sweep.weights * self.target)[:, :, None])[:, :, 0]
        self.errors = self.coefficients @ self.basis.T - self.target  # (paths, points)

    def _solve(self, targets: Array) -> Array:
        return solve_normal(self._gram, self._columns.swapaxes(-1, -2) @ targets)

    def residual(self, columns: Array) -> Array:
        """The part of complex `columns` (paths, points, any) that no residues can give; weighted and stacked."""
        weighted = stacked(self.sweep.weights[:, :, None] * columns)
        return weighted - self._columns @ self._solve(weighted)

    @property
    def residues(self) -> Array:
        """Shape (paths, poles). Each adds (r / (s - p) + r* / (s - p*)) / 2."""
        count = len(self.structure.poles)
        residues = self.coefficients[:, :count].astype(complex)
        residues[:, self.structure.is_pair] += 1j * self.coefficients[:, count : self.structure.order]
        return residues

    @cached_property
    def score(self) -> float:
        """Lower is better: the log of the error, softened against lone outliers, plus the cost of the parameters."""
        squares = np.abs(self.sweep.weights * self.errors) ** 2
        usual = 3 * np.median(squares, axis=1, keepdims=True) + EXACT**2
        parameters = self.structure.order + self.coefficients.size + (self.structure.delay > 0)
        return float(np.log(squares + usual).mean() / 2 + _CAUTION * parameters * self.sweep.parameter_cost)


def _stable(poles: Array, sweep: Sweep) -> Array:
    """Mirrored into the left half-plane, and kept within reach of the band."""
    decay = np.maximum(np.abs(poles.real), _LEAST_DAMPING * np.abs(poles) + 1e-100)
    poles = -decay + 1j * poles.imag
    sizes = np.abs(poles)
    return poles * sizes.clip(_SLOWEST * sweep.s[0].imag, _FASTEST) / sizes


def _relocated(fit: Rational) -> Array:
    """One step of vector fitting: the zeros of that sigma(s) for which the old poles fit sigma H best."""
    structure, sweep = fit.structure, fit.sweep
    basis = replace(structure, has_direct=True).basis(sweep.s)
    misfit = fit.residual(fit.target[:, :, None] * basis).reshape(-1, basis.shape[1])
    sigma = solve_normal(misfit.T @ misfit, basis.real.sum(axis=0)[:, None])[:, 0]  # relaxed: its mean is fixed
    # sigma in state space, with its states in the order of the basis.
    poles, pairs = structure.poles, np.flatnonzero(structure.is_pair)
    seconds = len(poles) + np.arange(len(pairs))
    a = np.diag(np.r_[poles.real, poles.real[pairs]])
    a[pairs, seconds] = poles.imag[pairs]
    a[seconds, pairs] = -poles.imag[pairs]
    b = np.arange(structure.order) < len(poles)
    if not abs(sigma[-1]) > 1e-14 * np.abs(sigma).max():
        return poles
    zeros = np.linalg.eigvals(a - np.outer(b, sigma[:-1] / sigma[-1])).astype(complex)
    return _stable(zeros[zeros.imag >= 0], sweep)


def relocate(sweep: Sweep, structure: Structure, steps: int) -> Rational:
    """The best of `steps` steps of vector fitting, which need not improve steadily."""
    fits = [Rational(sweep, structure)]
    for _ in range(steps if structure.order else 0):
        fits.append(Rational(sweep, replace(structure, poles=_relocated(fits[-1]))))
    return min(fits, key=lambda fit: fit.score)


def _jacobian(fit: Rational) -> Array:
    """Of the weighted errors, by the log of each pole's decay, the log of each pair's frequency, and the delay."""
    s, poles, pairs = fit.sweep.s[:, None], fit.structure.poles, fit.structure.is_pair
    upper = fit.residues[:, None, :] / (s - poles) ** 2 / 2
    lower = fit.residues.conj()[:, None, :] / (s - poles.conj()) ** 2 / 2
    by_decay = (upper + lower) * poles.real
    by_frequency = (1j * (upper - lower) * poles.imag)[:, :, pairs]
    by_delay = -s * fit.target[:, :, None]
    columns = fit.residual(np.concatenate([by_decay, by_frequency, by_delay], axis=2))
    return columns.reshape(-1, columns.shape[2])


def decay_errors(fit: Rational, near: Array) -> Array:
    """The standard error of the log of each pole's decay. `near` (poles, points) marks where its misfit is taken."""
    jacobian = _jacobian(fit)
    variances = np.diag(solve_normal(jacobian.T @ jacobian, np.eye(jacobian.shape[1])))[: len(near)]
    squares = np.mean(np.abs(fit.sweep.weights * fit.errors) ** 2, axis=0) / 2
    noise = np.maximum(near @ squares / np.maximum(near.sum(axis=1), 1), squares.mean())
    return np.sqrt(np.abs(variances) * noise)


def is_unresolved(fit: Rational) -> Array:
    """Per pole, whether its peak could lie between the points. One that was widened may have moved a little since."""
    poles = fit.structure.poles
    return fit.structure.is_pair & (-poles.real < 0.9 * fit.sweep.resolution(poles))


def polish(start: Rational, longest_delay: float, tolerance: float = 1e-3, may_sharpen: bool = True) -> Rational:
    """A local optimum, to `tolerance` of the squared error. With `longest_delay` 0, the delay stays as it is.

    Unless it `may_sharpen`, a resonance that the points resolve stays so.
    """
    sweep, structure = start.sweep, start.structure
    poles, pairs = structure.poles, structure.is_pair
    delay = [structure.delay] if longest_delay else []
    guess = np.r_[np.log(-poles.real), np.log(poles.imag[pairs]), delay]
    if not len(guess):
        return start
    slowest = _SLOWEST * sweep.s[0].imag
    least_decay = np.where(pairs, _LEAST_DAMPING * np.abs(poles), slowest)
    if not may_sharpen:
        least_decay = np.where(pairs & ~is_unresolved(start), sweep.resolution(poles), least_decay)
    low = np.r_[np.log(least_decay.clip(max=_FASTEST / 2)), np.full(pairs.sum(), np.log(slowest)), np.zeros(len(delay))]
    high = np.r_[np.full(structure.order, np.log(_FASTEST)), np.full(len(delay), longest_delay)]
    latest: dict[bytes, Rational] = {}  # the errors and the Jacobian are asked for at the same point

    def fit_at(parameters: Array) -> Rational:
        if parameters.tobytes() not in latest:
            moved = -np.exp(parameters[: len(poles)]) + 0j
            moved[pairs] += 1j * np.exp(parameters[len(poles) : structure.order])
            changed = replace(structure, poles=moved, delay=float(parameters[-1]) if delay else structure.delay)
            latest.clear()
            latest[parameters.tobytes()] = Rational(sweep, changed)
        return latest[parameters.tobytes()]

    solution = optimize.least_squares(
        lambda parameters: stacked(sweep.weights * fit_at(parameters).errors).ravel(),
        guess.clip(low, high),
        lambda parameters: _jacobian(fit_at(parameters))[:, : len(guess)],
        bounds=(low, high),
        x_scale="jac",
        ftol=tolerance,
        max_nfev=25,
    )
    return fit_at(solution.x)
