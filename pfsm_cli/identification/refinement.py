"""Minimises a candidate's free-run error over all its parameters at once (Levenberg and Marquardt).

The Jacobian is never formed. Its columns for the dynamics are mixtures of a few signals that all outputs share,
so the normal equations are built from those, block by block, in time and memory proportional to the samples.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from pfsm_cli.arrays import Array
from pfsm_cli.identification.dataset import Dataset, Stretch
from pfsm_cli.identification.modal import Modes, fill_basis, fill_responses
from pfsm_cli.identification.nonlinearity import InputNonlinearity

_BLOCK = 2048
_TRIES = 10  # per step, each with more damping


def delayed(signals: Array, samples: int) -> Array:
    return np.vstack([np.zeros((samples, signals.shape[1])), signals])[: len(signals)]


@dataclass(frozen=True)
class Candidate:
    fronts: tuple[InputNonlinearity, ...]
    delay: int
    modes: Modes

    def drive(self, inputs: Array) -> Array:
        """What enters the dynamics."""
        return delayed(np.column_stack([f.output(u) for f, u in zip(self.fronts, inputs.T, strict=True)]), self.delay)

    def linear_part(self, data: Dataset) -> list[Stretch]:
        """The data as the dynamics see it."""
        return [stretch._replace(inputs=self.drive(stretch.inputs)) for stretch in data.stretches]

    def vector(self) -> Array:
        return np.concatenate([self.modes.vector(), *(front.values for front in self.fronts)])

    def bounds(self) -> Array:
        unbounded = np.tile([[-np.inf], [np.inf]], len(self.modes.vector()))
        return np.hstack([unbounded, *(front.bounds() for front in self.fronts)])

    def moved(self, vector: Array) -> "Candidate":
        sizes = [len(self.modes.vector()), *(len(front.values) for front in self.fronts)]
        linear, *values = np.split(vector, np.cumsum(sizes)[:-1])
        fronts = tuple(replace(front, values=each) for front, each in zip(self.fronts, values, strict=True))
        return replace(self, fronts=fronts, modes=self.modes.moved(linear))

    def residuals(self, data: Dataset, fitted: Collection[int]) -> tuple[list[Array], Array]:
        """Measured less simulated, per stretch, and each one's offset as found on its `fitted` samples."""
        gaps = [stretch.outputs - self.modes.respond(self.drive(stretch.inputs)) for stretch in data.stretches]
        masks = [np.isin(stretch.roles, list(fitted)) for stretch in data.stretches]
        offsets = np.array([mask @ gap / max(mask.sum(), 1) for gap, mask in zip(gaps, masks, strict=True)])
        return [gap - offset for gap, offset in zip(gaps, offsets, strict=True)], offsets


def mean_squares(data: Dataset, residuals: list[Array], roles: Collection[int]) -> Array:
    """Per output, over the samples with these roles."""
    masks = [np.isin(stretch.roles, list(roles)) for stretch in data.stretches]
    return sum(mask @ residual**2 for mask, residual in zip(masks, residuals, strict=True)) / sum(map(np.sum, masks))


def _grams(candidate: Candidate, stretch: Stretch, residual: Array, mask: Array) -> Array:
    """Per output, the Gram matrix of [shared basis; its derivatives by the front ends; its residual], centred."""
    modes, fronts = candidate.modes, candidate.fronts
    poles, drive, sense, (outputs, m) = modes.poles, modes.drive, modes.sense, modes.direct.shape
    signals = [delayed(f.with_derivatives(u), candidate.delay) for f, u in zip(fronts, stretch.inputs.T, strict=True)]
    state = np.zeros((len(poles), m + 1), dtype=complex)
    front_states = [np.zeros((2, len(poles), len(front.values))) for front in fronts]
    shared = 2 * state.size + m
    grams = np.zeros((outputs, *(shared + sum(len(front.values) for front in fronts) + 2,) * 2))
    for start in range(0, len(mask), _BLOCK):
        rows = slice(start, start + _BLOCK)
        v, keep = np.column_stack([signal[rows, 0] for signal in signals]), mask[rows]
        basis = np.empty((len(v), *state.shape), dtype=complex)
        fill_basis(poles, drive, v, state, basis)
        common, own = np.hstack([basis.view(float).reshape(len(v), -1), v])[keep], []
        for j, (signal, front_state) in enumerate(zip(signals, front_states, strict=True)):
            own.append(np.empty((outputs, len(v), signal.shape[1] - 1)))
            gains = sense * drive[:, [j]]
            fill_responses(poles, gains, modes.direct[:, j].copy(), signal[rows, 1:].copy(), front_state, own[-1])
        rest = np.concatenate([*own, residual[rows].T[..., None], np.ones((outputs, len(v), 1))], axis=2)[:, keep]
        grams[:, :shared, :shared] += common.T @ common
        grams[:, :shared, shared:] += common.T @ rest
        grams[:, shared:, shared:] += rest.transpose(0, 2, 1) @ rest
    grams[:, shared:, :shared] = grams[:, :shared, shared:].transpose(0, 2, 1)
    sums = grams[:, :-1, -1:]
    return grams[:, :-1, :-1] - sums @ sums.transpose(0, 2, 1) / max(mask.sum(), 1)


def normal_equations(
    candidate: Candidate, data: Dataset, residuals: list[Array], roles: Collection[int]
) -> tuple[Array, Array]:
    """JᵀJ and Jᵀr for the derivative J of the simulated outputs by `candidate.vector()`."""
    pairs = zip(data.stretches, residuals, strict=True)
    grams = np.sum([_grams(candidate, s, residual, np.isin(s.roles, list(roles))) for s, residual in pairs], axis=0)
    total = np.zeros((len(candidate.vector()) + 1,) * 2)
    for output, gram in enumerate(grams):
        linear = candidate.modes.derivative_map(output)
        mixing = linalg.block_diag(linear, np.eye(len(gram) - len(linear)))
        total += mixing.T @ gram @ mixing
    return total[:-1, :-1], total[:-1, -1]


def _step(hessian: Array, gradient: Array, damping: float, room: Array, free: Array) -> Array:
    """The damped step within `room` (least, most): what would leave it stops at the edge, and the rest adapts."""
    scale = np.sqrt(np.abs(np.diag(hessian)) + 1e-12 * np.diag(hessian).max())
    step, free = np.zeros(len(gradient)), free.copy()
    for _ in range(6):
        system = hessian[np.ix_(free, free)] / np.outer(scale[free], scale[free]) + damping * np.eye(free.sum())
        pull = gradient[free] - hessian[np.ix_(free, ~free)] @ step[~free]
        step[free] = np.linalg.solve(system, pull / scale[free]) / scale[free]
        outside = (step < room[0]) | (step > room[1])
        step, free = np.clip(step, *room), free & ~outside
        if not outside.any():
            break
    return step


def refine(candidate: Candidate, data: Dataset, roles: Collection[int], steps: int, tolerance: float) -> Candidate:
    """Fit to the samples with these roles, until two steps in a row gain less than `tolerance` of the cost."""
    residuals, damping, slow = candidate.residuals(data, roles)[0], 1e-4, 0
    cost, bounds = mean_squares(data, residuals, roles).sum(), candidate.bounds()
    for _ in range(steps):
        hessian, gradient = normal_equations(candidate, data, residuals, roles)
        vector, linear = candidate.vector(), candidate.modes.free()
        pinned = ((vector <= bounds[0]) & (gradient < 0)) | ((vector >= bounds[1]) & (gradient > 0))
        free = np.r_[linear, np.ones(len(vector) - len(linear), dtype=bool)] & ~pinned
        for attempt in range(_TRIES):
            moved = vector + _step(hessian, gradient, damping, bounds - vector, free)
            trial = candidate.moved(np.clip(moved, *bounds))
            if all(front.is_invertible() for front in trial.fronts):
                trial_residuals = trial.residuals(data, roles)[0]
                trial_cost = mean_squares(data, trial_residuals, roles).sum()
                if trial_cost < cost:
                    break
            elif attempt >= _TRIES // 2:  # at the edge of invertibility: let the dynamics move alone
                free[len(linear) :], damping = False, damping / 8 ** (attempt + 1)
            damping *= 8
        else:
            break
        slow = slow + 1 if trial_cost > (1 - tolerance) * cost else 0
        candidate, residuals, cost, damping = trial, trial_residuals, trial_cost, max(damping / 6, 1e-10)
        if slow == 2 or cost < 1e-16:
            break
    return candidate
