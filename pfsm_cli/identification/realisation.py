"""A first guess at the dynamics: a long ARX model's impulse response, realised at any order (Ho and Kalman)."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pfsm_cli.arrays import Array
from pfsm_cli.identification.dataset import FIT, Stretch
from pfsm_cli.identification.modal import Modes, stabilised
from pfsm_cli.identification.scales import TRANSIENT

_BLOCK = 8192
_DEPTH = 40  # block rows of the Hankel matrix, at least
_PART = 1500  # samples; enough for a short ARX model
_LONG_LAGS = 24  # at least


class _Arx(NamedTuple):
    """Row l of each coefficient array is for lag l; shape (lags + 1, outputs, outputs or inputs)."""

    from_outputs: Array
    from_inputs: Array
    input_errors: Array  # the standard errors of `from_inputs`
    variance: Array  # per output, of the error one sample ahead


def _arx(stretches: list[Stretch], lags: int, shift: int) -> _Arx:
    """y(k) from y(k-1..k-lags) and u(k-shift..k-shift-lags), by least squares."""
    outputs = stretches[0].outputs.shape[1]
    width = outputs + stretches[0].inputs.shape[1]
    gram = np.zeros(((lags + 1) * width,) * 2)
    count = 0
    for stretch in stretches:
        both = np.hstack([stretch.outputs[shift:], stretch.inputs[: max(len(stretch.inputs) - shift, 0)]])
        if len(both) <= lags:
            continue
        newest_first = (both - both.mean(axis=0))[::-1].ravel()
        windows = sliding_window_view(newest_first, len(gram))[::width][::-1]
        whole = sliding_window_view(stretch.used[shift:], lags + 1).all(axis=1) & (stretch.roles[shift + lags :] == FIT)
        for start in range(0, len(windows), _BLOCK):
            rows = windows[start : start + _BLOCK][whole[start : start + _BLOCK]]
            gram += rows.T @ rows
        count += whole.sum()
    known, wanted = gram[outputs:, outputs:], gram[outputs:, :outputs]
    inverse = np.linalg.inv(known + (1e-11 * np.trace(known) / len(known) + 1e-30) * np.eye(len(known)))
    solved = inverse @ wanted
    variance = np.abs(np.diag(gram[:outputs, :outputs] - wanted.T @ solved)) / max(count - len(known), 1)
    if count < 2 * len(known):
        variance = variance + np.inf

    def by_lag(values: Array) -> Array:
        return np.vstack([np.zeros((outputs, outputs)), values]).reshape(lags + 1, width, outputs).transpose(0, 2, 1)

    coefficients = by_lag(solved)
    errors = by_lag(np.sqrt(np.outer(np.abs(np.diag(inverse)), variance)))
    return _Arx(coefficients[:, :, :outputs], coefficients[:, :, outputs:], errors[:, :, outputs:], variance)


class Delays(NamedTuple):
    """In samples."""

    earliest: int  # the input does nothing before this
    likely: int  # the first lag at which it clearly acts; too late, if the input is slow


def _fastest_parts(stretches: list[Stretch]) -> list[Stretch]:
    """Those in which the input is most nearly white. In slow loops, hysteresis passes for an immediate answer."""
    parts = [
        stretch._replace(inputs=stretch.inputs[rows], outputs=stretch.outputs[rows], roles=stretch.roles[rows])
        for stretch in stretches
        for rows in np.array_split(np.arange(len(stretch.inputs)), max(len(stretch.inputs) // _PART, 1))
    ]
    roughness = np.array(
        [np.diff(part.inputs, axis=0).var() / (part.inputs.var(axis=0).mean() + 1e-30) for part in parts]
    )
    return [part for part, own in zip(parts, roughness, strict=True) if own >= roughness.max() / 2]


def find_delay(stretches: list[Stretch], allowed: range) -> Delays:
    """Inputs and outputs are of size one."""
    if len(allowed) <= TRANSIENT:
        return Delays(allowed.start, allowed.start)
    stretches = _fastest_parts(stretches)
    shifts = allowed[: -TRANSIENT : TRANSIENT * 2 // 3]
    fits = [_arx(stretches, TRANSIENT, shift) for shift in shifts]
    variances = np.array([fit.variance.sum() for fit in fits])
    first_good = int(np.argmax(variances <= 1.3 * variances.min()))
    sizes = np.abs(fits[first_good].from_inputs)
    significant = sizes > 5 * fits[first_good].input_errors
    large = sizes > 0.01 * min(sizes.max(), 1)
    earliest = shifts[first_good]
    return Delays(earliest, earliest + int(np.argmax((significant & large).any(axis=(1, 2)))))


def impulse_response(stretches: list[Stretch], order: int) -> Array:
    """Long enough to realise `order` states from; shape (samples, outputs, inputs). Inputs are already delayed."""
    outputs, inputs = stretches[0].outputs.shape[1], stretches[0].inputs.shape[1]
    fitted = sum(int((stretch.roles == FIT).sum()) for stretch in stretches)
    lags = max(min(max(_LONG_LAGS, 3 * order // outputs), fitted // (8 * (outputs + inputs))), 1)
    arx = _arx(stretches, lags, 0)
    response = np.zeros((2 * max(_DEPTH, 2 * order // min(outputs, inputs)) + 1, outputs, inputs))
    response[: lags + 1] = arx.from_inputs[: len(response)]
    for k in range(1, len(response)):
        reach = min(k, lags)
        response[k] += np.einsum("lij,ljm->im", arx.from_outputs[1 : reach + 1], response[k - 1 :: -1][:reach])
    return np.clip(np.nan_to_num(response), -1e6, 1e6)


def realise(response: Array, order: int) -> Modes:
    """The stable modes, `order` states in all, that best give this impulse response."""
    depth, (outputs, inputs) = len(response) // 2, response.shape[1:]
    lags = np.add.outer(np.arange(depth), np.arange(depth)) + 1
    hankel, later = (response[lags + i].transpose(0, 2, 1, 3).reshape(depth * outputs, -1) for i in (0, 1))
    left, values, right = np.linalg.svd(hankel, full_matrices=False)
    roots = np.sqrt(values[:order] + 1e-12)
    left, right = left[:, :order], right[:order]
    poles, vectors = np.linalg.eig((left / roots).T @ later @ (right.T / roots))
    poles = poles + 1e-9 + 0j  # never exactly zero
    is_pair = poles.imag[:, None] != 0
    b = np.linalg.pinv(vectors) @ (roots[:, None] * right[:, :inputs])
    c = ((left[:outputs] * roots) @ vectors).T
    reflected = np.where(np.abs(poles) > 1, 1 / poles.conj(), poles)
    b, c = np.where(is_pair, b, b.real) + 0j, np.where(is_pair, 2 * c, c.real) + 0j
    modes = Modes(stabilised(reflected), np.ascontiguousarray(b), np.ascontiguousarray(c), response[0].copy())
    return modes.keep(np.flatnonzero(poles.imag >= 0))


def realise_paths(response: Array, order: int) -> Modes:
    """The same in the paper's structure (Eq. 4): each path has its own poles. The direct paths get any extra."""
    outputs, inputs = response.shape[1:]
    paths = sorted(np.ndindex(outputs, inputs), key=lambda path: path[0] != path[1])
    parts = []
    for rank, (output, source) in enumerate(paths):
        own = realise(response[:, [output]][:, :, [source]], order // len(paths) + (rank < order % len(paths)))
        b, c = own.b * np.eye(inputs)[source], own.c * np.eye(outputs)[output]
        parts.append(Modes(own.poles, b, c, np.zeros((outputs, inputs))))
    return functools.reduce(Modes.plus, parts, Modes.static(response[0]))


def one_step_variance(stretches: list[Stretch]) -> Array:
    """Per output, of an ARX model's error one sample ahead: a little above the noise's, however poor a fit is."""
    return _arx(stretches, TRANSIENT, 0).variance


def weak_lags(d: Array, order: int) -> Modes:
    """A start for data too poor for an ARX model: a static gain, and lags that as yet add little to it."""
    outputs, inputs = d.shape
    poles = np.linspace(0.3, 0.9, order + 2)[1:-1] + 0j
    weak = 0.03 + 0j
    return Modes(
        poles, weak * np.eye(inputs)[np.arange(order) % inputs], weak * np.eye(outputs)[np.arange(order) % outputs], d
    )
