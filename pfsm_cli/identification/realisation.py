"""A first guess at the dynamics: a long ARX model's impulse response, realised at any order (Ho and Kalman)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pfsm_cli import limits
from pfsm_cli.arrays import Array
from pfsm_cli.identification.dataset import FIT, UNUSED, Stretch
from pfsm_cli.identification.modal import LARGEST_RADIUS, Modes

_BLOCK = 8192
_DEPTH = 40  # block rows of the Hankel matrix, at least
_DELAY_LAGS = 12


def _arx(stretches: list[Stretch], lags: int, shift: int) -> tuple[Array, Array, Array]:
    """y(k) from y(k-1..k-lags) and u(k-shift..k-shift-lags), by least squares.

    Returns the coefficients, shape (lags + 1, outputs + inputs, outputs), their standard errors, and the residual.
    """
    outputs, width = stretches[0].outputs.shape[1], stretches[0].outputs.shape[1] + stretches[0].inputs.shape[1]
    gram, count = np.zeros(((lags + 1) * width,) * 2), 0
    for inputs, readings, roles in stretches:
        both = np.hstack([readings[shift:], inputs[: max(len(inputs) - shift, 0)]])
        if len(both) <= lags:
            continue
        windows = sliding_window_view(both - both.mean(axis=0), lags + 1, axis=0)[..., ::-1]
        whole = sliding_window_view(roles[shift:] != UNUSED, lags + 1).all(axis=1) & (roles[shift + lags :] == FIT)
        for start in range(0, len(windows), _BLOCK):
            rows = (
                windows[start : start + _BLOCK][whole[start : start + _BLOCK]].transpose(0, 2, 1).reshape(-1, len(gram))
            )
            gram, count = gram + rows.T @ rows, count + len(rows)
    known = gram[outputs:, outputs:]
    inverse = np.linalg.inv(known + (1e-11 * np.trace(known) / len(known) + 1e-30) * np.eye(len(known)))
    solved = inverse @ gram[outputs:, :outputs]
    residual = np.abs(np.diag(gram[:outputs, :outputs] - gram[:outputs, outputs:] @ solved)) / max(
        count - len(known), 1
    )
    if count < 2 * len(known):
        residual = residual + np.inf
    padding, shape = np.zeros((outputs, outputs)), (lags + 1, width, outputs)
    errors = np.sqrt(np.outer(np.abs(np.diag(inverse)), residual))
    return np.vstack([padding, solved]).reshape(shape), np.vstack([padding, errors]).reshape(shape), residual


def find_delay(stretches: list[Stretch], least: int) -> int:
    """The first lag, in samples, at which the input clearly acts. Inputs and outputs are of size one."""
    shifts = range(least, limits.DELAY.most - _DELAY_LAGS + 1, _DELAY_LAGS * 2 // 3)
    fits = [_arx(stretches, _DELAY_LAGS, shift) for shift in shifts]
    residuals = np.array([fit[2].sum() for fit in fits])
    best = int(np.argmax(residuals <= 1.3 * residuals.min()))
    outputs = len(fits[best][2])
    sizes, errors = np.abs(fits[best][0][:, outputs:]), fits[best][1][:, outputs:]
    return shifts[best] + int(np.argmax(((sizes > 5 * errors) & (sizes > 0.01 * min(sizes.max(), 1))).any(axis=(1, 2))))


def impulse_response(stretches: list[Stretch], order: int) -> Array:
    """Long enough to realise `order` states from; shape (samples, outputs, inputs). Inputs are already delayed."""
    outputs, inputs = stretches[0].outputs.shape[1], stretches[0].inputs.shape[1]
    fitted = sum(int((stretch.roles == FIT).sum()) for stretch in stretches)
    lags = max(min(max(24, 3 * order // outputs), fitted // (8 * (outputs + inputs))), 1)
    coefficients = _arx(stretches, lags, 0)[0].transpose(0, 2, 1)
    response = np.zeros((2 * max(_DEPTH, 2 * order // min(outputs, inputs)) + 1, outputs, inputs))
    response[: lags + 1] = coefficients[: len(response), :, outputs:]
    for k in range(1, len(response)):
        reach = min(k, lags)
        response[k] += np.einsum("lij,ljm->im", coefficients[1 : reach + 1, :, :outputs], response[k - 1 :: -1][:reach])
    return np.clip(np.nan_to_num(response), -1e6, 1e6)


def realise(response: Array, order: int) -> Modes:
    """The stable modes, `order` states in all, that best give this impulse response."""
    depth, (outputs, inputs) = len(response) // 2, response.shape[1:]
    lags = np.add.outer(np.arange(depth), np.arange(depth)) + 1
    hankel, later = (response[lags + i].transpose(0, 2, 1, 3).reshape(depth * outputs, -1) for i in (0, 1))
    left, values, right = np.linalg.svd(hankel)
    roots = np.sqrt(values[:order] + 1e-12)
    left, right = left[:, :order], right[:order]
    poles, vectors = np.linalg.eig((left / roots).T @ later @ (right.T / roots))
    drive = np.linalg.pinv(vectors) @ (roots[:, None] * right[:, :inputs])
    sense = ((left[:outputs] * roots) @ vectors).T * np.where(poles.imag, 2, 1)[:, None]
    radii = np.abs(poles) + 1e-9
    poles = (poles + 1e-9) * np.minimum(np.minimum(radii, 1 / radii), LARGEST_RADIUS) / radii
    terms = np.column_stack([poles, drive, sense]).astype(complex)[poles.imag >= 0]
    terms[terms[:, 0].imag == 0] = terms[terms[:, 0].imag == 0].real
    return Modes(terms, response[0].copy())


def realise_paths(response: Array, order: int) -> Modes:
    """The same in the paper's structure (Eq. 4): each path has its own poles. The direct paths get any extra."""
    outputs, inputs = response.shape[1:]
    paths = sorted(np.ndindex(outputs, inputs), key=lambda path: path[0] != path[1])
    terms = [np.zeros((0, 1 + inputs + outputs), dtype=complex)]
    for rank, (output, source) in enumerate(paths):
        own = realise(response[:, [output]][:, :, [source]], order // len(paths) + (rank < order % len(paths))).terms
        terms.append(np.zeros((len(own), 1 + inputs + outputs), dtype=complex))
        terms[-1][:, [0, 1 + source, 1 + inputs + output]] = own
    return Modes(np.vstack(terms), response[0].copy())


def weak_lags(direct: Array, order: int) -> Modes:
    """A start for data too poor for an ARX model: a static gain, and lags that as yet add little to it."""
    outputs, inputs = direct.shape
    terms = np.zeros((order, 1 + inputs + outputs), dtype=complex)
    for k, pole in enumerate(np.linspace(0.3, 0.9, order + 2)[1:-1]):
        terms[k, [0, 1 + k % inputs, 1 + inputs + k % outputs]] = pole, 0.03, 0.03
    return Modes(terms, direct)


def prediction_error(stretches: list[Stretch]) -> Array:
    """Rms per output, one sample ahead: a little above the noise, however poor the fitted model."""
    return np.sqrt(_arx(stretches, _DELAY_LAGS, 0)[2])
