"""JᵀJ and Jᵀr, for the derivative J of a candidate's weighted outputs by its parameters, and its weighted error r.

J is never formed. Its columns for the dynamics are mixtures of a few signals that all outputs share, the basis. So the
products are built from those, block by block, in time and memory proportional to the samples. The whitening filter is
linear and the same for all outputs, so it is applied before the dynamics.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pfsm_cli.arrays import Array
from pfsm_cli.identification.candidate import Candidate
from pfsm_cli.identification.cost import Cost
from pfsm_cli.identification.modal import Modes
from pfsm_cli.jit import kernel

_BLOCK = 1024  # samples


class NormalEquations(NamedTuple):
    hessian: Array  # JᵀJ
    gradient: Array  # Jᵀr


@kernel
def _fill_basis(poles: Array, b: Array, inputs: Array, kept: Array, state: Array, out: Array) -> None:
    """A row of `out` for each kept sample: per mode, its response to each input alone and then the derivative of its
    state by its pole, each as a real and an imaginary part; last, the inputs.
    """
    count = inputs.shape[1]
    row = 0
    for t in range(len(inputs)):
        if kept[t]:
            column = 0
            for k in range(len(poles)):
                for j in range(count + 1):
                    out[row, column] = state[k, j].real
                    out[row, column + 1] = state[k, j].imag
                    column += 2
            for j in range(count):
                out[row, column + j] = inputs[t, j]
            row += 1
        for k in range(len(poles)):
            total = 0j
            for j in range(count):
                total += b[k, j] * state[k, j]
                state[k, j] = poles[k] * state[k, j] + (inputs[t, j] + 1e-30)  # never subnormal
            state[k, count] = poles[k] * state[k, count] + total


@kernel
def _fill_responses(
    poles: Array, gains: Array, direct: Array, signals: Array, kept: Array, state: Array, first: int, out: Array
) -> None:
    """At each kept sample, each output's response to each column of `signals` but the first, all at one input.

    `gains` is b times c at that input, shape (modes, outputs), and `direct` is d there. The responses go to
    `out[output, row, first:]`. `state` has the real parts and then the imaginary ones; so they can be vectorised.
    """
    count = signals.shape[1] - 1
    row = 0
    for t in range(len(signals)):
        signal = signals[t, 1:]
        if kept[t]:
            for o in range(len(direct)):
                response = out[o, row, first:]
                for q in range(count):
                    response[q] = direct[o] * signal[q]
                for k in range(len(poles)):
                    gain = gains[k, o]
                    for q in range(count):
                        response[q] += gain.real * state[0, k, q] - gain.imag * state[1, k, q]
            row += 1
        for k in range(len(poles)):
            pole = poles[k]
            for q in range(count):
                real, imaginary = state[0, k, q], state[1, k, q]
                state[0, k, q] = pole.real * real - pole.imag * imaginary + (signal[q] + 1e-30)
                state[1, k, q] = pole.real * imaginary + pole.imag * real


class _Signals(NamedTuple):
    """What enters the dynamics of one stretch, filtered."""

    inputs: Array
    with_derivatives: list[Array]  # per nonlinearity: its output, then the derivatives of that by its parameters


def _signals(candidate: Candidate, cost: Cost, index: int) -> _Signals:
    stretch, filtered = cost.data.stretches[index], cost.weighting.filtered
    inputs = candidate.delayed(stretch.inputs)
    parts = [each.with_derivatives(inputs[:, j]) for j, each in enumerate(candidate.nonlinearities)]
    if parts:
        inputs = np.column_stack([part[:, 0] for part in parts])
    return _Signals(filtered(stretch.with_start_pulse(inputs)), [filtered(part) for part in parts])


def _grams(modes: Modes, signals: _Signals, errors: Array, trends: Array, kept: Array) -> Array:
    """Per output, the Gram matrix of [basis; responses to the derivatives; error], with the trends projected out."""
    outputs, inputs = modes.d.shape
    counts = [part.shape[1] - 1 for part in signals.with_derivatives]
    basis_state = np.zeros((len(modes.poles), inputs + 1), complex)
    response_states = [np.zeros((2, len(modes.poles), count)) for count in counts]
    shared = 2 * basis_state.size + inputs
    first_trend = shared + sum(counts) + 1
    size = first_trend + trends.shape[1]

    grams = np.zeros((outputs, size, size))
    for start in range(0, len(kept), _BLOCK):
        block = slice(start, start + _BLOCK)
        rows = start + np.flatnonzero(kept[block])
        basis = np.empty((len(rows), shared))
        _fill_basis(modes.poles, modes.b, signals.inputs[block], kept[block], basis_state, basis)
        own = np.empty((outputs, len(rows), size - shared))
        for j, (part, state) in enumerate(zip(signals.with_derivatives, response_states, strict=True)):
            gains, direct = modes.c * modes.b[:, [j]], modes.d[:, j].copy()
            _fill_responses(modes.poles, gains, direct, part[block], kept[block], state, sum(counts[:j]), own)
        own[:, :, sum(counts)] = errors[rows].T
        own[:, :, sum(counts) + 1 :] = trends[rows]
        grams[:, :shared, :shared] += basis.T @ basis
        for gram, columns in zip(grams, own, strict=True):
            gram[:shared, shared:] += basis.T @ columns
            gram[shared:, shared:] += columns.T @ columns
    grams[:, shared:, :shared] = grams[:, :shared, shared:].transpose(0, 2, 1)
    along_trends = grams[:, :first_trend, first_trend:]
    return grams[:, :first_trend, :first_trend] - along_trends @ along_trends.transpose(0, 2, 1)


def _mixing(modes: Modes, output: int, passed: int) -> sparse.csr_array:
    """From the columns of a Gram matrix to this output's derivatives by `modes.vector()`.

    The last `passed` columns follow those unchanged.
    """
    count, (outputs, inputs) = len(modes.poles), modes.d.shape
    # Indices of complex numbers: in the basis, and in the vector
    basis = np.arange(count * (inputs + 1)).reshape(count, inputs + 1)
    pole_places = np.arange(count)
    b_places = count + np.arange(modes.b.size)
    c_places = count + modes.b.size + outputs * np.arange(count) + output
    c = modes.c[:, output]
    sources = np.concatenate([basis[:, inputs], basis[:, :inputs].ravel(), basis[:, :inputs].ravel()])
    targets = np.concatenate([pole_places, b_places, np.repeat(c_places, inputs)])
    factors = np.concatenate([c, np.repeat(c, inputs), modes.b.ravel()])
    # The derivative of Re(factor signal p) is Re(factor signal) by Re p, and -Im(factor signal) by Im p.
    rows = [2 * sources, 2 * sources + 1, 2 * sources, 2 * sources + 1]
    columns = [2 * targets, 2 * targets, 2 * targets + 1, 2 * targets + 1]
    values = [factors.real, -factors.imag, -factors.imag, -factors.real]

    first_d = 2 * (count + modes.b.size + modes.c.size)
    rows.append(2 * basis.size + np.arange(inputs + passed))
    columns += [first_d + output * inputs + np.arange(inputs), first_d + modes.d.size + np.arange(passed)]
    values.append(np.ones(inputs + passed))
    shape = 2 * basis.size + inputs + passed, first_d + modes.d.size + passed
    return sparse.csr_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), shape)


def _places(candidate: Candidate, index: int, start_is_known: bool) -> Array:
    """Where each entry of one stretch's `modes_of(...).vector()` lies in `candidate.vector()`; -1 for nowhere."""
    layout = candidate.layout()
    counted = 1.0 + np.arange(layout.starts.stop)  # from one, so that a zero means nowhere
    places = candidate.modes.from_vector(counted[layout.modes])
    if not start_is_known:
        starts = counted[layout.starts].copy().view(complex).reshape(candidate.starts.shape)
        places = places.with_input(starts[index])
    return places.vector().astype(int) - 1


def normal_equations(candidate: Candidate, cost: Cost, errors: list[Array]) -> NormalEquations:
    """`errors` are `cost.errors(candidate)`."""
    layout = candidate.layout()
    size = len(candidate.vector()) + 1  # the error is carried along as a last column
    passed = np.arange(layout.nonlinearities.start, size)
    total = np.zeros((size, size))
    for index, stretch in enumerate(cost.data.stretches):
        if stretch.start_is_known and not stretch.is_driven:
            continue
        modes, scales = candidate.modes_of(index, stretch), cost.weighting.scales[index]
        signals = _signals(candidate, cost, index)
        grams = _grams(modes, signals, errors[index] * scales, cost.trends[index], cost.fitted_rows[index])
        mixings = [_mixing(modes, output, len(passed)).T for output in range(len(grams))]
        local = np.zeros((mixings[0].shape[0],) * 2)
        for mixing, gram, scale in zip(mixings, grams, scales, strict=True):
            local += mixing @ (mixing @ gram).T / scale**2

        places = np.r_[_places(candidate, index, stretch.start_is_known), passed]
        columns = np.flatnonzero(places >= 0)
        places, local = places[columns], local[np.ix_(columns, columns)]
        if candidate.slope:  # the chain rule, from the modes at this stretch's level
            by_modes_and_slope = candidate.derivative_at(stretch.position)
            by_modes_and_slope.resize(size, size)
            by_the_rest = sparse.diags_array(1.0 * (np.arange(size) >= layout.slope.stop))
            chain = (by_modes_and_slope + by_the_rest)[places].T
            total += chain @ (chain @ local).T
        else:
            total[np.ix_(places, places)] += local
    return NormalEquations(total[:-1, :-1], total[:-1, -1])
