"""The state that the MPC predicts from: its basis, and how readings correct it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import signal

from pfsm_cli import maxima
from pfsm_cli.arrays import Array
from pfsm_cli.control.durations import ticks_in
from pfsm_cli.controllers.mpc.settings import MpcSettings
from pfsm_cli.errors import InputError
from pfsm_cli.model.linear import StateSpace, diagonal_blocks, from_paths, from_polynomials, norms, tustin
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.modes import balance
from pfsm_cli.model.reduction import without_slow_modes
from pfsm_cli.model.sampling import sample_by_tustin, sample_exactly
from pfsm_cli.rig import Rig

_SLOW = 10.0  # s to a cycle; slower modes are left to the feedback
_DOUBLINGS = 14
_NEGLIGIBLE_STATE = 1e-5  # Hankel singular value, over the largest
_BASIS_TOLERANCE = 0.01  # of the largest gain, that a change of basis may alter the response


class Observer(NamedTuple):
    """x(k+1) = a x(k) + b v(k) + gain (reading(k) - c x(k) - d v(k)), from x(0) = start reading(0)."""

    system: StateSpace
    gain: Array
    start: Array


def _polynomials(system: StateSpace, source: int) -> tuple[Array, Array]:
    if not system.order:
        return system.d[0, [source]], np.ones(1)
    numerator, denominator = signal.ss2tf(system.a, system.b, system.c, system.d, source)
    return numerator[0], denominator


def canonical_form(system: StateSpace) -> StateSpace:
    """Each path of Eq. 6 in controllable canonical form."""
    paths = [[system.path(i, j) for j in range(system.inputs)] for i in range(system.outputs)]
    maxima.ORDER.check(sum(path.order for row in paths for path in row), "--state ccf")
    return from_paths([[from_polynomials(*_polynomials(p, 0), system.period) for p in row] for row in paths])


def non_minimal_form(system: StateSpace) -> Observer:
    """The state is each output's past readings, then the past inputs; the correction just stores a reading."""
    rows = [system.seen_by(output) for output in range(system.outputs)]
    m = system.inputs
    depths = [max(row.order, 1) for row in rows]
    first = np.cumsum([0, *depths])  # state of each output's newest reading, then of the newest input
    maxima.ORDER.check(first[-1] + m * max(depths), "--state nmss")
    a = diagonal_blocks([*(np.eye(depth, k=-1) for depth in depths), np.eye(m * max(depths), k=-m)])
    b = np.eye(len(a), m, -first[-1])
    c = np.zeros((system.outputs, len(a)))
    for output, row in enumerate(rows):
        for source in range(m):
            numerator, denominator = _polynomials(row, source)
            c[output, first[output] :][: row.order] = -denominator[1:]
            c[output, first[-1] + source :: m][: row.order] = numerator[1:]
    store = np.eye(len(a))[:, first[:-1]]
    start = diagonal_blocks([*(np.ones((depth, 1)) for depth in depths), np.zeros((m * max(depths), 0))])
    return Observer(StateSpace(a + store @ c, b + store @ system.d, c, system.d, system.period), store, start)


def kalman_gain(system: StateSpace, process_noise: float, sensor_noise: float) -> Array:
    """The predictor's gain after 2^14 samples, by Anderson's doubling algorithm.

    Riccati solvers fail here: Tustin leaves poles of Eq. 40 within 1e-9 of the unit circle.
    """
    identity = np.eye(system.order)
    a = system.a.T
    information = system.c.T @ system.c / sensor_noise
    covariance = process_noise * identity
    for _ in range(_DOUBLINGS):
        w = np.linalg.inv(identity + information @ covariance)
        information = information + a @ w @ information @ a.T
        covariance = covariance + a.T @ covariance @ w @ a
        a = a @ w @ a
    spread = system.c @ covariance @ system.c.T + sensor_noise * np.eye(system.outputs)
    return system.a @ covariance @ system.c.T @ np.linalg.inv(spread)


def _with_disturbance(system: StateSpace, bandwidth: float, drift: float) -> Observer:
    """Whatever the model does not explain is put down to an output offset that moves at a steady rate.

    The model's own states run open loop on the voltage really applied, so nothing can wind up.
    """
    share, rate_share = -np.expm1(-2 * np.pi * np.array([bandwidth, drift]) * (system.period or 0))
    size = 2 if drift else 1  # the offset, and its rate
    identity = np.eye(system.outputs)
    motion = np.triu(np.ones((size, size)))
    gain = np.kron(motion @ np.array([[share], [share * rate_share]])[:size], identity)
    to_reading = np.kron(np.eye(1, size), identity)
    extended = replace(
        system,
        a=diagonal_blocks([system.a, np.kron(motion, identity)]),
        b=np.vstack([system.b, np.zeros((len(gain), system.inputs))]),
        c=np.hstack([system.c, to_reading]),
    )
    untouched = np.zeros((system.order, system.outputs))
    return Observer(extended, np.vstack([untouched, gain]), np.vstack([untouched, to_reading.T]))


def _check_basis(original: StateSpace, rebuilt: StateSpace, state: str) -> None:
    frequencies = np.geomspace(0.005, 0.45, 30) / (original.period or 1)
    wanted = original.response(frequencies)
    if not norms(rebuilt.response(frequencies) - wanted).max() < _BASIS_TOLERANCE * norms(wanted).max():
        raise InputError(f"--state {state}: rounding spoils this model's polynomials; run `pfsm reduce` first.")


def _sampled(model: Model, rig: Rig, settings: MpcSettings) -> StateSpace:
    exact = settings.discretisation == "exact"
    return sample_exactly(model, rig.rate, rig.latency) if exact else sample_by_tustin(model, rig.rate)


def _canonical_behind_creep(model: Model, rig: Rig, settings: MpcSettings) -> StateSpace:
    """Each creep term in a first-order canonical form of its own, and then the paths of the dynamics in theirs.

    Creep's poles crowd at z = 1. In one polynomial with them, the states are sums of sums of the voltage, which differ
    only in their last digits. Rounding then moves poles out of the unit circle, and ruins the Kalman gain.
    """
    creep = model.creep_filter()
    if creep.period is None:
        creep = tustin(creep, 1 / rig.rate)
    drive = creep.b.sum(axis=1)
    canonical_creep = replace(creep, b=creep.b / drive[:, None], c=creep.c * drive)
    return canonical_creep.then(canonical_form(_sampled(replace(model, creep=model.creep[:0]), rig, settings)))


def sampled_model(model: Model, rig: Rig, settings: MpcSettings) -> StateSpace:
    """Eq. 7, in the basis that the settings name; NMSS is formed later, with its observer."""
    system = _sampled(model, rig, settings)
    if settings.state == "balanced":
        system = without_slow_modes(system, rig.rate / ticks_in(_SLOW, rig))
        integrates = np.abs(system.poles()).max(initial=0) >= 1 - 1e-6  # it then has no balanced form
        scale = model.output_scale()
        return system if integrates else balance(system.scaled(1 / scale), _NEGLIGIBLE_STATE).scaled(scale)
    if settings.state == "nmss":
        _check_basis(system, non_minimal_form(system).system, settings.state)
        return system
    canonical = _canonical_behind_creep(model, rig, settings)
    _check_basis(system, canonical, settings.state)
    return canonical


def make_observer(system: StateSpace, settings: MpcSettings) -> Observer:
    if settings.state == "nmss":
        return non_minimal_form(system)
    if settings.observer == "forecast":  # no reading corrects the model; predictor.py does the feedback
        no_gain = np.zeros((system.order, system.outputs))
        return Observer(system, no_gain, no_gain)
    if settings.observer == "disturbance":
        return _with_disturbance(system, settings.bandwidth, settings.drift)
    gain = kalman_gain(system, settings.process_noise, settings.sensor_noise)
    return Observer(system, gain, np.zeros_like(gain))
