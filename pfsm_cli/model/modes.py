"""Changes of state basis that take a system apart: into modes, and by Hankel singular value."""

from dataclasses import replace

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.model.linear import StateSpace, parallel

RESONANT = 0.5  # damping below which a pair of poles has a peak to speak of
LEAST_DAMPING = 0.005  # assumed of a mirror's modes, when a sampled one might be the alias of a faster one
_WORST_CONDITION = 1e10


def _diagonalises(a: Array, poles: Array, vectors: Array) -> bool:
    """A chain of delays has too few eigenvectors, yet once their rows are scaled they can seem independent."""
    with np.errstate(all="ignore"):
        rebuilt = (vectors * poles) @ np.linalg.inv(vectors)
        return bool(np.abs(rebuilt - a).max() <= 1e-3 * np.abs(a).max())


def _modes_of_block(block: StateSpace) -> list[StateSpace]:
    poles, vectors = np.linalg.eig(block.a)
    poles, vectors = poles.astype(complex), vectors.astype(complex)
    scales = np.abs(vectors).max(axis=1, keepdims=True)
    gaps = np.abs(poles[:, None] - poles) / (np.abs(poles) + 1e-300) + np.eye(block.order)
    condition = np.linalg.cond(vectors / (scales + 1e-300))
    if condition > _WORST_CONDITION:
        return [block]
    if gaps.min() < 1e-4 and (condition > _WORST_CONDITION**0.5 or not _diagonalises(block.a, poles, vectors)):
        return [block]  # repeated poles have no modal form
    b, c = np.linalg.solve(vectors, block.b), block.c @ vectors
    return [
        mode(pole, b[i], c[:, i] * (2 if pole.imag else 1), block.period)
        for i, pole in enumerate(poles)
        if pole.imag >= 0
    ]


def real_form(pole: complex, b: Array, c: Array, period: float | None, pair: bool) -> StateSpace:
    """Of y = Re(c x), x' = pole x + b v: two states if the pole stands for a conjugate `pair`, or else one."""
    d = np.zeros((len(c), len(b)))
    if not pair:
        return StateSpace(np.array([[pole.real]]), b.real[None], c.real[:, None], d, period)
    a = np.array([[pole.real, -pole.imag], [pole.imag, pole.real]])
    return StateSpace(a, np.array([b.real, b.imag]), np.array([c.real, -c.imag]).T, d, period)


def mode(pole: complex, b: Array, c: Array, period: float | None) -> StateSpace:
    """`real_form`, with b and c made equally large."""
    if b.any() and c.any():
        balance = np.sqrt(np.linalg.norm(c) / np.linalg.norm(b))
        b, c = b * balance, c / balance
    return real_form(pole, b, c, period, pair=bool(pole.imag))


def split_modes(system: StateSpace) -> list[StateSpace]:
    """Strictly proper parts that sum to the system less its `d`: one per real pole or complex pair."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(system.a != 0, directed=False)
    proper = replace(system, d=np.zeros_like(system.d))
    return [part for i in range(count) for part in _modes_of_block(proper.keep(np.flatnonzero(labels == i)))]


def join_modes(parts: list[StateSpace], like: StateSpace) -> StateSpace:
    """The sum of `parts` and of the `d` of `like`."""
    return parallel([StateSpace.static(like.d, like.period), *parts])


def natural_frequency(part: StateSpace) -> float:
    """Of the fastest pole, in Hz."""
    return float(np.abs(part.in_s_plane(part.poles())).max() / (2 * np.pi))


def damping(part: StateSpace) -> float:
    """Of the least damped pole; 1 for real poles."""
    poles = part.in_s_plane(part.poles())
    return float(np.where(poles.imag == 0, 1, -poles.real / (np.abs(poles) + 1e-300)).min())


def _gramian_root(a: Array, b: Array, discrete: bool) -> Array:
    from scipy import linalg

    square = b @ b.T
    gramian = linalg.solve_discrete_lyapunov(a, square) if discrete else linalg.solve_continuous_lyapunov(a, -square)
    values, vectors = np.linalg.eigh((gramian + gramian.T) / 2)
    return vectors * np.sqrt(np.maximum(values, 0))


def balance(system: StateSpace, floor: float = 1e-7) -> StateSpace:
    """The balanced form of a stable system, weightiest state first (square-root method). Any leading part is stable.

    States whose Hankel singular value is below `floor` times the largest are rounding noise, and go.
    """
    if not system.order:
        return system
    discrete = system.period is not None
    controllable = _gramian_root(system.a, system.b, discrete)
    observable = _gramian_root(system.a.T, system.c.T, discrete)
    left, values, right = np.linalg.svd(observable.T @ controllable)
    keep = values > floor * max(values[0], np.abs(system.d).max())
    into = (observable @ left[:, keep] / np.sqrt(values[keep])).T
    back = controllable @ right[keep].T / np.sqrt(values[keep])
    return replace(system, a=into @ system.a @ back, b=into @ system.b, c=system.c @ back)
