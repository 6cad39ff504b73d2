"""Learning for a reference that repeats within a few samples: a quasi-Newton search for the correction.

Repetitive control takes a correction to move the angle by as much. With few samples to a period that can be wrong even
in sign: hysteresis mixes the harmonics, and resonances above the Nyquist frequency fold back onto them. So here the
Jacobian J, from one repeat of correction to one of angle, is estimated too. Each round

1. waits for the mirror to settle, and averages the error e over whole repeats, until it stands out of the noise;
2. updates J from the last step and what it did to e, by a Kalman filter with covariance P (a secant update);
3. takes the step d that minimises |e - J d|² + CAUTION dᵀ P d, so it goes far only where J is known.

Vectors hold one repeat, sensor after sensor for each tick, in shares of the sensors' half ranges.
"""

import math
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.durations import ticks_in
from pfsm_cli.control.settings import Tables
from pfsm_cli.controllers.mpc.repetitive import LARGEST_CORRECTION
from pfsm_cli.controllers.mpc.supervisor import LEARNING, Supervisor, is_on
from pfsm_cli.controllers.mpc.unconstrained import planner_form
from pfsm_cli.jit import TINY, clamp, dot, kernel_part, records
from pfsm_cli.rig import Rig

_MOST_UNKNOWNS = 40  # samples in a repeat, times sensors; longer repeats have few harmonics that alias
_ROWS_PER_TICK = 4  # of the step's Cholesky factor, which bounds the work
_SETTLING = 0.015  # s after a step
_LEAST_MEASURED, _MOST_MEASURED = 0.01, 0.2  # s
_SIGNIFICANT = 10.0  # the squared error over its noise, at which it is measured well enough
_STEP = 0.8  # of the way to the minimum
_LONGEST_STEP = 0.04  # rms
_CAUTION = 0.2
_EFFORT_DOUBT = 0.15  # prior variance of J per squared voltage: the model is least sure where the mirror moves least
_FORGETTING = 0.005  # of the way from P back to the prior, per round
_UNSETTLED = 0.04  # variance of a step's effect that is transient or nonlinear, over its prior variance
_SLOW = 1e-3  # cycles per sample that stand for zero, where a model may have a pole


class Round:
    phase: int  # this tick's place in the repeat
    settling: int  # ticks still to wait
    measured: int  # ticks so far
    squares: float  # sum of their squared errors
    noise: float  # expected squared length of the mean error's random part
    is_measured: bool
    next_row: int  # of the factor, once it is
    has_last: bool  # whether a step has been taken


class Search(NamedTuple):
    correction: Array
    error: Array  # summed, and then the mean
    last_error: Array
    last_step: Array
    jacobian: Array  # transposed: row i is the effect of correction i
    covariance: Array  # of each of J's rows
    prior: Array
    factor: Array  # Cholesky's, with its diagonal inverted
    work: Array
    half_range: Array  # (sensors,)
    round: Array
    repeat: int  # ticks, as are the rest
    settling: int
    least_measured: int
    most_measured: int


def short_repeat(period: float, sensors: int) -> int:
    """The fewest samples that are exactly whole periods; 0 if those are too many."""
    lengths = np.arange(2, _MOST_UNKNOWNS // max(sensors, 2) + 1)
    periods = lengths / period
    whole = lengths[np.isclose(periods, np.round(periods), rtol=1e-9, atol=0)]
    return int(whole[0]) if len(whole) else 0


def _effort(tables: Tables, repeat: int, half_range: Array) -> Array:
    """The matrix of the squared voltage that a correction takes, over that which a steady one of its size would."""
    form = planner_form(tables, None)
    loop = form.feedback.a + form.feedback.b @ tables["expect"]

    def voltage(cycles: float) -> Array:
        z = np.exp(2j * np.pi * cycles)
        from_targets = np.tensordot(z ** np.arange(len(form.from_targets)), form.from_targets, 1)
        return form.feedback.c @ np.linalg.solve(z * np.eye(len(loop)) - loop, from_targets) * half_range

    to_steady = np.linalg.pinv(voltage(_SLOW))
    gains = np.array([to_steady @ voltage(cycles or _SLOW) for cycles in np.fft.rfftfreq(repeat)])
    by_lag = np.fft.irfft(gains.conj().transpose(0, 2, 1) @ gains, repeat, axis=0)
    return np.block([[by_lag[row - column] for column in range(repeat)] for row in range(repeat)])


def make_search(tables: Tables, rig: Rig, repeat: int) -> Search:
    size = repeat * rig.sensors
    prior = np.eye(size) + _EFFORT_DOUBT * _effort(tables, repeat, rig.half_range)
    return Search(
        correction=np.zeros(size),
        error=np.zeros(size),
        last_error=np.zeros(size),
        last_step=np.zeros(size),
        jacobian=np.eye(size),
        covariance=prior.copy(),
        prior=prior,
        factor=np.zeros((size, size)),
        work=np.zeros(size),
        half_range=np.array(rig.half_range, dtype=float),
        round=records(Round, phase=repeat - 1),
        repeat=repeat,
        settling=round(ticks_in(_SETTLING, rig)),
        least_measured=max(round(ticks_in(_LEAST_MEASURED, rig)), 2 * repeat),
        most_measured=round(ticks_in(_MOST_MEASURED, rig)),
    )


@kernel_part
def correction(search: Search, ahead: int, sensor: int) -> float:
    place = (search.round[0].phase + ahead) % search.repeat
    return search.correction[place * len(search.half_range) + sensor] * search.half_range[sensor]


@kernel_part
def _restart_round(search: Search) -> None:
    state: Round = search.round[0]
    state.measured = state.next_row = 0
    state.squares = 0.0
    state.is_measured = False
    for i in range(len(search.error)):
        search.error[i] = 0.0


@kernel_part
def _update_jacobian(search: Search, noise: float) -> None:
    jacobian, covariance, step, spread = search.jacobian, search.covariance, search.last_step, search.work
    size = len(step)
    variance = noise + TINY  # of the innovation
    for i in range(size):
        for j in range(size):
            covariance[i, j] += _FORGETTING * (search.prior[i, j] - covariance[i, j])
        spread[i] = dot(covariance[i], step)
        variance += step[i] * (spread[i] + _UNSETTLED * dot(search.prior[i], step))
    for j in range(size):
        innovation = search.last_error[j] - search.error[j]
        for i in range(size):
            innovation -= jacobian[i, j] * step[i]
        for i in range(size):
            share = spread[i] / variance
            jacobian[i, j] += share * innovation
            covariance[i, j] -= share * spread[j]


@kernel_part
def _end_repeat(search: Search) -> None:
    """End the measurement too, if it is good enough."""
    state: Round = search.round[0]
    repeats = state.measured // search.repeat
    repeating = dot(search.error, search.error) / repeats**2
    state.noise = max(state.squares / repeats - repeating, 0.0) / (repeats - 1)
    if repeating < _SIGNIFICANT * state.noise and state.measured < search.most_measured:
        return
    state.is_measured = True
    for i in range(len(search.error)):
        search.error[i] /= repeats
    if state.has_last:
        _update_jacobian(search, state.noise)


@kernel_part
def _measure(search: Search, errors: Array) -> None:
    state: Round = search.round[0]
    for sensor in range(len(errors)):
        error = errors[sensor] / search.half_range[sensor]
        search.error[state.phase * len(errors) + sensor] += error
        state.squares += error**2
    state.measured += 1
    if state.measured >= search.least_measured and state.measured % search.repeat == 0:
        _end_repeat(search)


@kernel_part
def _factorise(search: Search, row: int) -> None:
    """One row of the factor of JᵀJ + CAUTION P, and of the forward substitution into `work`."""
    factor, effect = search.factor, search.jacobian[row]
    for column in range(row + 1):
        entry = dot(effect, search.jacobian[column]) + _CAUTION * search.covariance[row, column]
        entry -= dot(factor[row, :column], factor[column, :column])
        if column < row:
            factor[row, column] = entry * factor[column, column]
        else:
            factor[row, row] = 1 / math.sqrt(entry) if entry > 0 else 0.0
    known = dot(factor[row, :row], search.work[:row])
    search.work[row] = (dot(effect, search.error) - known) * factor[row, row]


@kernel_part
def _take_step(search: Search) -> None:
    state: Round = search.round[0]
    direction, size = search.work, len(search.work)
    for row in range(size - 1, -1, -1):
        direction[row] *= search.factor[row, row]
        for earlier in range(row):
            direction[earlier] -= search.factor[row, earlier] * direction[row]
    repeating = dot(search.error, search.error)
    significant_share = repeating / (repeating + 2 * state.noise + TINY)  # noise alone gets a third of a step
    length = min(_STEP * significant_share, _LONGEST_STEP / math.sqrt(dot(direction, direction) / size + TINY))
    for row in range(size):
        corrected = clamp(search.correction[row] + length * direction[row], -LARGEST_CORRECTION, LARGEST_CORRECTION)
        search.last_step[row] = corrected - search.correction[row]
        search.last_error[row] = search.error[row]
        search.correction[row] = corrected
    state.has_last = True
    state.settling = search.settling
    _restart_round(search)


@kernel_part
def _start_again(search: Search) -> None:
    """From no correction, but with what is known of J."""
    search.round[0].has_last = False
    for i in range(len(search.correction)):
        search.correction[i] = 0.0
    _restart_round(search)


@kernel_part
def learn(search: Search, supervisor: Supervisor, errors: Array, counts: bool) -> None:
    state: Round = search.round[0]
    size = len(search.error)
    state.phase = (state.phase + 1) % search.repeat
    if not is_on(supervisor, LEARNING):
        _start_again(search)
    elif not counts:
        _restart_round(search)
    elif state.settling:
        state.settling -= 1
    elif not state.is_measured:
        _measure(search, errors)
    elif state.next_row < size:
        for row in range(state.next_row, min(state.next_row + _ROWS_PER_TICK, size)):
            _factorise(search, row)
        state.next_row += _ROWS_PER_TICK
    else:
        _take_step(search)


@kernel_part
def hold(search: Search) -> None:
    """The next tick that is learnt from begins a new round."""
    state: Round = search.round[0]
    state.phase = (state.phase + 1) % search.repeat
