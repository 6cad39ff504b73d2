"""`identify` on flawed records and sweeps, beside a plain least-squares fit that is told the true order.

That rival shares no code with pfsm. It also starts from the true poles and the true delay.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, signal

import pfsm_cli as pfsm
from testbed.flaws import RECORD_FLAWS, SWEEP_FLAWS, flawed_record, flawed_sweep, system_with
from testbed.linear_systems import RATE, linear_system
from testbed.warnings import caught_warnings

SHARP = 0.05  # damping
FALSE_PEAK = 2  # times the largest true gain within 10 % of a sharp pole, or the typical gain if that is more
_SETTLING = 20_000  # samples at zero before a fresh record


class Trial(NamedTuple):
    flaw: str
    error: float  # against the truth, with the noise added that a fresh measurement would have
    plain_error: float
    false_peaks: list  # Hz
    warnings: list

    @property
    def ratio(self):
        return self.error / self.plain_error


def _with_warnings(fit, data):
    """A refusal gives no model, and counts as a warning."""
    with caught_warnings() as warnings:
        try:
            return fit(data), warnings
        except pfsm.InputError as error:
            return None, [str(error)]


def _poles(system, changes):
    """In rad/s, with the logs of the frequencies, the dampings and the lags changed by so much."""
    true = np.r_[system.resonances, system.dampings, system.lags]
    hertz, damping, lags = np.split(true * np.exp(changes), len(system.resonances) * np.array([1, 2]))
    return 2 * np.pi * np.r_[hertz * (1j - damping), -lags]


def _least_squares(columns_at, values, parameters):
    """Over parameters that start at zero, and the coefficients of the columns that those give."""

    def coefficients(columns):
        return np.linalg.lstsq(columns, values, rcond=1e-10)[0]

    def errors(changes):
        columns = columns_at(changes)
        return values - columns @ coefficients(columns)

    changes = optimize.least_squares(errors, np.zeros(parameters), bounds=(-5, 5), x_scale="jac", max_nfev=30).x
    return changes, coefficients(columns_at(changes))


def _plain_record_fit(system, record):
    """The output-error fit's prediction of the fresh record."""

    def columns(changes, inputs):
        late = np.r_[np.zeros(round(system.delay * RATE)), inputs][: len(inputs)]
        states = np.array([signal.lfilter([0, 1], [1, -p], late) for p in np.exp(_poles(system, changes) / RATE)])
        return np.column_stack([*states.real, *states.imag, late, np.ones(len(late))])

    changes, coefficients = _least_squares(lambda each: columns(each, record.inputs), record.outputs, system.order)
    return columns(changes, record.fresh_inputs) @ coefficients


def _plain_sweep_fit(system, sweep, frequencies):
    """The response at `frequencies` of the fit with the least relative error."""

    def columns(changes, hertz):
        s, poles = 2j * np.pi * hertz[:, None], _poles(system, changes[1:])
        upper, lower = abs(poles) / (s - poles), abs(poles) / (s - poles.conj())
        delay = np.exp(-s * (system.delay + changes[0] / RATE))
        return np.hstack([upper + lower, 1j * (upper - lower), np.ones(s.shape)]) * delay

    def weighted(values):
        values = values / _scale(sweep.response)[:, None]
        return np.vstack([values.real, values.imag])

    measured = weighted(sweep.response[:, None])[:, 0]
    changes, coefficients = _least_squares(
        lambda c: weighted(columns(c, sweep.frequencies)), measured, system.order + 1
    )
    return columns(changes, frequencies) @ coefficients


def _scale(gains):
    return np.hypot(np.abs(gains), 0.1 * np.median(np.abs(gains)))


def false_peaks(model, system):
    """Hz of the model's sharp poles, in the measured band or beyond it, at which the truth has no such gain."""
    poles = model.dynamics.in_s_plane(model.dynamics.poles()) / (2 * np.pi)
    typical = np.median(np.abs(system.response(np.geomspace(5, system.resonances[-1], 200))))
    found = []
    for hertz in poles.imag[(poles.imag > 0) & (-poles.real < SHARP * np.abs(poles))]:
        true = np.abs(system.response(hertz * np.linspace(0.9, 1.1, 401))).max()
        if np.abs(model.response(np.array([hertz]))).item() > FALSE_PEAK * max(true, typical):
            found.append(round(hertz))
    return found


def record_trial(seed):
    flaw = RECORD_FLAWS[seed % len(RECORD_FLAWS)]
    system = system_with(seed, flaw)
    record = flawed_record(system, flaw)
    model, warnings = _with_warnings(
        pfsm.identify, pfsm.Record(record.inputs, record.outputs, RATE, reference=record.reference)
    )

    def error(predicted):
        return np.hypot((record.fresh_outputs - predicted).std() / record.fresh_outputs.std(), record.noise)

    plain = error(_plain_record_fit(system, record))
    if model is None:
        return Trial(flaw, np.inf, plain, [], warnings)
    predicted = pfsm.predict(model, np.r_[np.zeros(_SETTLING), record.fresh_inputs])[_SETTLING:, 0]
    return Trial(flaw, error(predicted), plain, false_peaks(model, system), warnings)


def sweep_trial(seed):
    """Errors are at frequencies between the measured ones. With a reversed phase, the rival is told so."""
    system, flaw = linear_system(seed), SWEEP_FLAWS[seed % len(SWEEP_FLAWS)]
    sweep = flawed_sweep(system, flaw)
    model, warnings = _with_warnings(pfsm.identify_response, pfsm.FrequencyResponse(sweep.frequencies, sweep.response))
    between = np.sqrt(sweep.frequencies[1:] * sweep.frequencies[:-1])
    true = system.response(between)

    def error(gains):
        return np.hypot(np.sqrt(np.mean(np.abs((gains - true) / _scale(true)) ** 2)), sweep.noise)

    told = sweep._replace(response=sweep.response.conj()) if flaw == "phase sign" else sweep
    plain = error(_plain_sweep_fit(system, told, between))
    if model is None:
        return Trial(flaw, np.inf, plain, [], warnings)
    return Trial(flaw, error(model.response(between)[:, 0, 0]), plain, false_peaks(model, system), warnings)
