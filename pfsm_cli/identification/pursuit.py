"""Which one mode to add to a candidate (matching pursuit), and which it could best do without."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from pfsm_cli.arrays import Array
from pfsm_cli.identification.candidate import Candidate
from pfsm_cli.identification.cost import Cost
from pfsm_cli.identification.modal import Modes, stabilised
from pfsm_cli.identification.normal_equations import normal_equations

_MOST_LAGS = 8192
_DECAYS = 12  # rates of decay that are tried, each at every frequency
_LEAST_POWER = 1e-4  # of the input's strongest band; a mode where it has less cannot be judged


class _Correlations(NamedTuple):
    error_with_input: Array  # (lags, outputs, inputs); row 0 is for the input one sample earlier
    input_with_itself: Array  # (lags, inputs)


def _correlations(candidate: Candidate, cost: Cost) -> _Correlations:
    data = cost.data
    lags = min(max(len(stretch.inputs) for stretch in data.stretches), _MOST_LAGS)
    crossed = np.zeros((lags, data.outputs, data.inputs))
    own = np.zeros((lags, data.inputs))
    for stretch, errors, rows, scales in zip(
        data.stretches, cost.errors(candidate), cost.fitted_rows, cost.weighting.scales, strict=True
    ):
        inputs = cost.weighting.filtered(candidate.linear_input(stretch.inputs))
        length = fft.next_fast_len(len(inputs) + lags + 1, real=True)
        input_lines = fft.rfft(inputs - inputs.mean(axis=0), length, axis=0)
        error_lines = fft.rfft(errors * rows[:, None] / scales, length, axis=0)
        crossed += fft.irfft(error_lines[:, :, None] * input_lines.conj()[:, None], length, axis=0)[1 : lags + 1]
        own += fft.irfft(np.abs(input_lines) ** 2, length, axis=0)[:lags] * rows.mean() * np.mean(scales**-2)
    return _Correlations(crossed, own)


def missing_mode(
    candidate: Candidate, cost: Cost, one_path: bool, price: Callable[[Array], Array] | None = None
) -> Modes:
    """The mode whose response is most like the candidate's error. With `one_path`, it joins one input to one output.

    With a `price` for each pole, it is the one that gains most for that.

    A mode's product with the error, and its energy, are both sums of a correlation times powers of the pole. So one
    FFT gives them at every frequency.
    """
    crossed, own = _correlations(candidate, cost)
    lags = len(own)
    own[0] /= 2  # the other half comes with the negative lags
    best_score, best_pole, residue = -1.0, 0j, crossed[0]
    for decay in np.geomspace(1.0, 1 / lags, _DECAYS):
        length = min(lags, int(12 / decay))
        fading = np.exp(-decay * np.arange(length))
        products = fft.rfft(crossed[:length] * fading[:, None, None], 2 * length, axis=0)
        energies = 2 * fft.rfft(own[:length] * fading[:, None], 2 * length, axis=0).real / -np.expm1(-2 * decay)
        energies = np.maximum(energies, _LEAST_POWER * energies.max())[:, None]
        scores = (np.abs(products) ** 2 / energies).sum(axis=(1, 2))
        if price:
            scores = scores / price(np.exp(-decay + 1j * np.linspace(0, np.pi, length + 1)))
        line = int(scores.argmax())
        if scores[line] > best_score:
            turn = {0: 1, length: -1}.get(line, np.exp(1j * np.pi * line / length))
            best_score, best_pole, residue = scores[line], np.exp(-decay) * turn + 0j, products[line] / energies[line]
    if one_path:
        residue = residue * (np.abs(residue) == np.abs(residue).max())
    left, sizes, right = np.linalg.svd(residue if best_pole.imag else residue.real)
    root = np.sqrt(sizes[0]) + 0j
    b, c = root * right[:1] * residue.any(axis=0), root * left.T[:1] * residue.any(axis=1)
    return Modes(stabilised(np.array([best_pole])), b, c, np.zeros(residue.shape))


def losses_without_each_mode(candidate: Candidate, cost: Cost) -> Array:
    """The share by which the cost would grow if the inputs did not reach each mode (Wald's statistic).

    The parameters that the outputs are linear in may adapt: b, d and the starts.
    """
    errors = cost.errors(candidate)
    hessian = normal_equations(candidate, cost, errors).hessian
    free = candidate.modes.free()
    numbers = 1 + np.arange(len(free.poles))
    # Each free entry of b is marked with its mode's number, and what else adapts with -1.
    layout = candidate.layout()
    marks = np.zeros(len(hessian))
    marks[layout.modes] = Modes(0 * free.poles, free.b * numbers[:, None], 0 * free.c, -free.d).vector()
    marks[layout.starts] = -1.0 * candidate.free(cost.data)[layout.starts]
    adapting = np.flatnonzero(marks)
    scale = np.sqrt(np.diag(hessian)[adapting]) + 1e-150
    covariance = np.linalg.inv(
        hessian[np.ix_(adapting, adapting)] / np.outer(scale, scale) + 1e-10 * np.eye(len(scale))
    )
    values = candidate.vector()[adapting] * scale
    losses = []
    for number in numbers:
        own = marks[adapting] == number
        losses.append(values[own] @ np.linalg.solve(covariance[np.ix_(own, own)], values[own]))
    total = sum((rows @ error**2).sum() for rows, error in zip(cost.fitted_rows, errors, strict=True))
    return np.array(losses) / (total + 1e-300)
