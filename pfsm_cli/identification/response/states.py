"""From poles and residues to a state-space system, by Gilbert's realisation.

A pole needs as many states as its matrix of residues has rank. A mechanical mode has rank one, but noise gives it
full rank, so each matrix is split into terms of rank one, and those go that explain nothing.
"""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.identification.response.rational import Rational, solve_normal, stacked
from pfsm_cli.identification.response.sweep import EXACT
from pfsm_cli.model.linear import StateSpace
from pfsm_cli.model.modes import join_modes, mode

_HARMLESS = 0.01  # the rise in the error for which a term is dropped, as a share of it


class _Term(NamedTuple):
    pole: complex
    b: Array  # (inputs,), complex

    @property
    def states(self) -> int:
        return 2 if self.pole.imag else 1


def _terms(fit: Rational, outputs: int, inputs: int) -> list[_Term]:
    sweep = fit.sweep
    sizes = np.full(outputs, 1e-300)  # so that no output counts for more through its unit
    np.maximum.at(sizes, sweep.outputs, np.median(np.abs(sweep.gains), axis=1))
    terms = []
    for pole, residues in zip(fit.structure.poles, fit.residues.T, strict=True):
        matrix = np.zeros((outputs, inputs), dtype=complex)
        matrix[sweep.outputs, sweep.inputs] = residues / sizes[sweep.outputs]
        directions = np.linalg.svd(matrix if pole.imag else matrix.real, full_matrices=False).Vh
        terms += [_Term(complex(pole), direction) for direction in directions]
    return terms


def _state_columns(term: _Term, s: Array) -> Array:
    """From each input to the term's real states; shape (inputs, points, states)."""
    upper = term.b[:, None] / (s - term.pole)
    lower = term.b.conj()[:, None] / (s - term.pole.conjugate())
    return np.stack([(upper + lower) / 2, 0.5j * (upper - lower)][: term.states], axis=2)


class _Readout:
    """The least-squares C and D for any choice of the terms, from normal equations that are formed once."""

    def __init__(self, fit: Rational, terms: list[_Term], outputs: int, inputs: int) -> None:
        sweep = fit.sweep
        direct = np.broadcast_to(np.eye(inputs)[:, None, :], (inputs, sweep.points, inputs))
        columns = np.concatenate([*(_state_columns(term, sweep.s) for term in terms), direct], axis=2)
        self._term_of_state = np.repeat(np.arange(len(terms)), [term.states for term in terms])
        self._direct = np.full(inputs, fit.structure.has_direct)
        # A path that the sweep lacks is zero, and is weighted like the output's strongest.
        targets = np.zeros((outputs, inputs, sweep.points), dtype=complex)
        targets[sweep.outputs, sweep.inputs] = fit.target
        weights = np.empty(targets.shape)
        for output in range(outputs):
            weights[output] = sweep.weights[sweep.outputs == output].min(axis=0)
        weights[sweep.outputs, sweep.inputs] = sweep.weights
        products = []
        for weight, target in zip(weights, targets, strict=True):
            equations = stacked(weight[:, :, None] * np.concatenate([columns, target[:, :, None]], axis=2))
            products.append((equations.swapaxes(-1, -2) @ equations).sum(axis=0))
        self._gram = np.array(products)[:, :-1, :-1]
        self._moments = np.array(products)[:, :-1, -1:]
        self._energy = np.array(products)[:, -1, -1]

    def solve(self, kept: list[int]) -> Array:
        """[C D] over the states of all terms, with zeros for those that are not `kept`."""
        used = np.flatnonzero(np.r_[np.isin(self._term_of_state, kept), self._direct])
        rows = np.zeros(self._moments.shape[:2])
        rows[:, used] = solve_normal(self._gram[:, used][:, :, used], self._moments[:, used])[:, :, 0]
        return rows

    def log_error(self, kept: list[int]) -> float:
        explained = (self.solve(kept) * self._moments[:, :, 0]).sum(axis=1)
        return float(np.log(np.maximum(1 - explained / self._energy, EXACT**2)).mean() / 2)


class Realisation(NamedTuple):
    system: StateSpace  # without the delay
    log_error: float


def realise(fit: Rational, outputs: int, inputs: int, top: float, order: int | None) -> Realisation:
    """In rad/s, where the sweep's highest frequency is `top` rad/s. It has at most `order` states, if that is given."""
    terms = _terms(fit, outputs, inputs)
    readout = _Readout(fit, terms, outputs, inputs)
    kept = list(range(len(terms)))
    while kept:
        errors = {index: readout.log_error([other for other in kept if other != index]) for index in kept}
        weakest = min(errors, key=errors.__getitem__)
        if order is None:
            saving = terms[weakest].states * (inputs + outputs) * fit.sweep.parameter_cost
            is_needed = min(inputs, outputs) == 1 or errors[weakest] - readout.log_error(kept) > saving + _HARMLESS
        else:
            is_needed = sum(terms[index].states for index in kept) <= order
        if is_needed:
            break
        kept.remove(weakest)
    *by_term, d = np.split(readout.solve(kept), np.cumsum([term.states for term in terms], dtype=int), axis=1)
    modes = []
    for index in kept:
        c = by_term[index] @ np.array([1, 1j])[: terms[index].states]
        modes.append(mode(top * terms[index].pole, terms[index].b, top * c, None))
    return Realisation(join_modes(modes, StateSpace.static(d)), readout.log_error(kept))
