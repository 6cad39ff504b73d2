"""From models of one mirror at one rate or more, to the continuous system that they are all the samples of.

A sampled pole p stands for any of the poles (log p + 2πi k) / period. A wrong k gives the same samples at that rate,
but a false peak at any other. So every alias of every mode is a candidate, and they are taken one at a time, each time
the one that explains most of all the responses together (orthogonal least squares). Sampling leaves a mode's direction
b as it is, so for a given latency the fit is linear in its c.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from pfsm_cli.arrays import Array
from pfsm_cli.model.linear import norms, parallel
from pfsm_cli.model.mirror import Continuous, Model
from pfsm_cli.model.modes import LEAST_DAMPING, RESONANT, mode, split_modes
from pfsm_cli.model.sampling import sample_discrete

_LINES = 120  # evenly spaced in each response, besides those across its peaks
_ACROSS_A_PEAK = np.array([-3, -1.5, -0.7, 0, 0.7, 1.5, 3])  # in half widths
_LEAST_ERROR = 0.01  # of a response: two fits of one mirror differ by this much, through the hysteresis
_LAGS = np.geomspace(1 / 16, 2, 6)  # over the highest resonance: they stand for what dies within a sample
_WORTH_A_MODE = 0.05  # of the misfit, or of what the expected errors would leave, that one more must explain
_LATENCY_STEPS = 12
_LATENCY_SAMPLES = (0.0, 1.0, 0.5)  # the simplest first
_FAR_BETTER = 0.5  # of the misfit, for a latency that goes with the period
_MOST_MISFIT = 0.2  # rms share of the responses; with more, no one mirror gives them all


class _Response(NamedTuple):
    """Of one sampled model, in units of its static gain."""

    rate: float
    frequencies: Array
    gains: Array  # (frequencies, outputs, inputs), from the voltage written after a reading
    weights: Array  # (frequencies,): one over the error to be expected


class _Candidate(NamedTuple):
    """The mode Re(c x), where x' = pole (x - b v). Its static gain is Re(c b)."""

    pole: complex  # rad/s
    b: Array  # (inputs,), of unit length
    origin: tuple[int, int]  # which model it is from, and which of its modes


class _Latency(NamedTuple):
    seconds: float
    samples: float


class _Fit(NamedTuple):
    misfit: float
    misfits: Array  # its part in each response
    candidates: list[_Candidate]
    latency: _Latency
    c: Array  # (candidates, outputs), complex


def _response(model: Model, static_gain: Array, scale: Array) -> _Response:
    """Each fit shares the gain between hysteresis and dynamics in its own way, so it is scaled to `static_gain`."""
    system = sample_discrete(model)
    assert model.rate
    poles = system.in_s_plane(system.poles()) / (2 * np.pi)
    peaks = [pole.imag + pole.real * _ACROSS_A_PEAK for pole in poles if pole.imag > 0]
    frequencies = np.concatenate([np.linspace(0, model.rate / 2, _LINES + 1), *peaks])
    frequencies = frequencies[(frequencies > 0) & (frequencies <= model.rate / 2)]
    own = model.static_gain()
    levelled = np.linalg.norm(static_gain / scale[:, None], axis=0) / np.linalg.norm(own / scale[:, None], axis=0)
    gains = system.response(frequencies) * np.exp(-2j * np.pi * frequencies / model.rate)[:, None, None]
    gains *= levelled / scale[:, None]
    measured = np.interp(frequencies, *model.uncertainty.T) / scale.max() if len(model.uncertainty) else 0
    return _Response(model.rate, frequencies, gains, 1 / (measured + _LEAST_ERROR * (norms(gains) + 0.1)))


def _candidates(models: Sequence[Model], highest: float) -> list[_Candidate]:
    """A real pole is no resonance at another rate, so it has no aliases here: that rate's model shows any such."""
    inputs = np.eye(models[0].inputs, dtype=complex)
    lags = itertools.product(-2 * np.pi * highest * _LAGS, inputs)
    found = [_Candidate(complex(pole), b, (-1, number)) for number, (pole, b) in enumerate(lags)]
    for which, model in enumerate(models):
        assert model.rate
        reach = int(highest / model.rate) + 1
        for number, part in enumerate(split_modes(model.linear())):
            poles, vectors = np.linalg.eig(part.a)
            for pole, b in zip(poles.astype(complex), np.linalg.pinv(vectors) @ part.b, strict=True):
                if pole.imag < 0 or (pole.imag == 0 and pole.real <= 0) or not b.any():
                    continue
                turns = np.arange(-reach, reach + 1) if pole.imag else np.zeros(1)
                aliases = (np.log(pole) + 2j * np.pi * turns) * model.rate
                fastest = min(2 * np.pi * highest, -aliases[0].real / LEAST_DAMPING)
                sought = aliases[np.abs(aliases.imag) <= max(fastest, np.pi * model.rate)]
                found += [_Candidate(alias, b / np.linalg.norm(b) + 0j, (which, number)) for alias in sought]
    return found


def _sampled(poles: Array, response: _Response, latency: _Latency) -> Array:
    """Of -pole / (s - pole) behind the hold and the latency; shape (frequencies, poles)."""
    period = 1 / response.rate
    late = latency.seconds + latency.samples * period
    first = np.floor(late / period + 1e-9) + 1  # the first reading that a write affects
    back = np.exp(-2j * np.pi * response.frequencies * period)[:, None]
    return back**first * (
        1 - np.exp(poles * (first * period - late)) * (1 - back) / (1 - np.exp(poles * period) * back)
    )


class _Problem:
    """Least squares for each candidate's c. Its real and its imaginary part each have a column.

    Two priors settle what no sample shows: a mode's static gain is about the mirror's or less, and above the highest
    resonance the response falls with the square of the frequency.
    """

    def __init__(self, responses: list[_Response], highest: float) -> None:
        self._responses = responses
        self._above = highest * np.geomspace(1.25, 20, 12)
        self._roll_off = (self._above / highest) ** 2 / 0.1
        gains = [each.weights[:, None, None] * each.gains for each in responses]
        gains.append(np.zeros((len(self._above), *gains[0].shape[1:])))
        self._wanted = self._as_rows(np.concatenate(gains).transpose(0, 2, 1))
        self.total = float(np.sum(self._wanted**2))
        self.expected = np.array([len(each.frequencies) for each in responses])  # the weights make a line's about one

    @staticmethod
    def _as_rows(values: Array) -> Array:
        values = values.reshape(-1, values.shape[-1])
        return np.vstack([values.real, values.imag])

    def _rows(self, candidates: list[_Candidate], latency: _Latency) -> Array:
        poles, b = np.array([each.pole for each in candidates]), np.array([each.b for each in candidates]).T

        def weighted(poles: Array) -> Array:
            seen = [each.weights[:, None] * _sampled(poles, each, latency) for each in self._responses]
            above = self._roll_off[:, None] * poles / (poles - 2j * np.pi * self._above[:, None])
            return np.vstack([*seen, above])[:, None, :]

        own, mirrored = weighted(poles) * b, weighted(poles.conj()) * b.conj()
        columns = np.stack([own + mirrored, 1j * (own - mirrored)], axis=-1) / 2
        return self._as_rows(columns.reshape(*own.shape[:2], -1))

    def normal_equations(self, candidates: list[_Candidate], latency: _Latency) -> tuple[Array, Array]:
        rows = self._rows(candidates, latency)
        return rows.T @ rows + np.eye(rows.shape[1]), rows.T @ self._wanted

    def fit(self, candidates: list[_Candidate], latency: _Latency) -> _Fit:
        gram, moments = self.normal_equations(candidates, latency)
        solved = np.linalg.solve(gram, moments)
        squares = (self._wanted - self._rows(candidates, latency) @ solved) ** 2
        of_lines = squares.reshape(2, self.expected.sum() + len(self._above), -1).sum(axis=(0, 2))
        misfits = np.add.reduceat(of_lines, np.r_[0, self.expected.cumsum()])[:-1]
        return _Fit(
            self.total - np.sum(solved * moments), misfits, candidates, latency, solved[::2] + 1j * solved[1::2]
        )


def _are_one_mode(first: _Candidate, second: _Candidate) -> bool:
    """Aliases of each other, or one resonance as two models have it."""
    if first.origin[0] == second.origin[0] or not (first.pole.imag and second.pole.imag):
        return first.origin == second.origin
    pole, b = (
        (second.pole, second.b) if first.pole.imag * second.pole.imag > 0 else (np.conj(second.pole), second.b.conj())
    )
    return bool(abs(first.pole - pole) < -first.pole.real and abs(np.vdot(first.b, b)) > 0.5**0.5)


def _selected(problem: _Problem, candidates: list[_Candidate], latency: _Latency) -> _Fit:
    gram, moments = problem.normal_equations(candidates, latency)
    pairs = np.arange(len(gram)).reshape(-1, 2)
    misfit, is_open, chosen = problem.total, np.ones(len(candidates), dtype=bool), []
    while is_open.any():
        blocks, own = gram[pairs[is_open, :, None], pairs[is_open, None, :]], moments[pairs[is_open]]
        explained = np.sum(own * np.linalg.solve(blocks, own), axis=(1, 2))
        if explained.max() < _WORTH_A_MODE * max(misfit, problem.expected.sum()):
            break
        best = np.flatnonzero(is_open)[explained.argmax()]
        misfit -= explained.max()
        shares = np.linalg.solve(blocks[explained.argmax()], gram[pairs[best]]).T
        gram, moments = gram - shares @ gram[pairs[best]], moments - shares @ moments[pairs[best]]
        chosen.append(candidates[best])
        is_open &= [not _are_one_mode(candidates[best], other) for other in candidates]
    return problem.fit(chosen or candidates[:1], latency)


def _best_fit(problem: _Problem, candidates: list[_Candidate], latencies: Array, samples: float) -> _Fit:
    fit = min((_selected(problem, candidates, _Latency(each, samples)) for each in latencies), key=lambda f: f.misfit)
    step = latencies[1] - latencies[0]
    found = optimize.minimize_scalar(
        lambda seconds: problem.fit(fit.candidates, _Latency(seconds, samples)).misfit,
        bounds=(max(fit.latency.seconds - step, 0), fit.latency.seconds + step),
        options={"xatol": step / 50},
    )
    return min(fit, _selected(problem, candidates, _Latency(float(found.x), samples)), key=lambda f: f.misfit)


def _confirmed(problem: _Problem, fit: _Fit) -> _Fit:
    """With only the resonances that every response has. The others patch up what one fit got wrong."""
    while len(fit.candidates) > 1:
        ringing = [each for each in fit.candidates if -each.pole.real < RESONANT * abs(each.pole)]
        without = [problem.fit([each for each in fit.candidates if each is not one], fit.latency) for one in ringing]
        needs = [((each.misfits - fit.misfits) / problem.expected).min() for each in without]
        if min(needs, default=np.inf) > _WORTH_A_MODE:
            break
        fit = without[np.argmin(needs)]
    return fit


def _first_answer(model: Model) -> float:
    """s from a write until a reading that has clearly begun to follow. The latency is less."""
    assert model.rate
    sizes = norms(sample_discrete(model).impulse_response(round(model.delay * model.rate) + 100))
    return float(np.argmax(sizes > 0.1 * sizes.max()) + 1) / model.rate


def unalias(models: Sequence[Model], highest: float) -> Continuous | None:
    """`models` are reduced ones, and resonances are sought up to `highest` Hz. The gain is that of the first model.

    None if no one continuous system gives all their responses.
    """
    fastest = max(models, key=lambda model: model.rate or 0)
    assert fastest.rate
    static_gain, scale = models[0].static_gain(), models[0].output_scale()
    scale = scale * norms(static_gain / scale[:, None])
    problem = _Problem([_response(model, static_gain, scale) for model in models], highest)
    candidates = _candidates(models, highest)
    latencies = np.linspace(0, min(map(_first_answer, models)), _LATENCY_STEPS)

    fit = _best_fit(problem, candidates, latencies, 0.0)
    for samples in _LATENCY_SAMPLES[1:] if len(models) > 1 else []:
        other = _best_fit(problem, candidates, latencies, samples)
        fit = other if other.misfit < _FAR_BETTER * fit.misfit else fit
    fit = _confirmed(problem, fit)
    if fit.misfit > _MOST_MISFIT**2 * problem.total:
        return None
    parts = [
        mode(each.pole, -each.pole * each.b, scale * c, None) for each, c in zip(fit.candidates, fit.c, strict=True)
    ]
    return Continuous(parallel(parts), *fit.latency, fastest.uncertainty)
