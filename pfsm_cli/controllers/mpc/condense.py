"""Folds observer, prediction and cost (Eq. 17 to 23) into the one matrix that a tick multiplies by.

Every signal here is a matrix with a column per feature (layout.py); its value is that matrix times the features.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from pfsm_cli.arrays import Array
from pfsm_cli.control.settings import Tables
from pfsm_cli.controllers.mpc.layout import Features, name_features
from pfsm_cli.controllers.mpc.observer import Observer
from pfsm_cli.controllers.mpc.prediction import Prediction, prediction_matrices
from pfsm_cli.controllers.mpc.settings import MpcSettings
from pfsm_cli.model.linear import StateSpace
from pfsm_cli.model.mirror import Model

# Weights in the cost, against 1 on a tracking error
_ANGLE_WEIGHT = 100.0  # on passing an angle limit
_PREDICTOR_ANGLE_WEIGHT = 1.0  # the same with the predictor, whose strong feedback a stiff limit would add to
_SLEW_WEIGHT = 1e4  # on planning too large a step; the step that is written is clamped
_CENTRING_WEIGHT = 1e-3  # on using spare actuators; so small that reach comes first


class Condensed(NamedTuple):
    """`tables` holds:

    advance   features to [limited values if no limit acts; next memory]
    gram      how a multiplier on one limited value moves the others
    softness  per limited value: 0 for a hard limit, else 1 / weight
    expect    [memory; v] to the expected reading
    start     first reading to memory
    """

    tables: Tables
    matrices: dict[str, Array]  # by the paper's names


class Weights(NamedTuple):
    """What a mirror of more than the paper's shape adds to the cost."""

    errors: Array  # (sensors,): factors that make errors in different units comparable
    centring: Array  # the cost vᵀ centring v of voltages that move no sensor; it keeps spare actuators near neutral


class _Cost(NamedTuple):
    """½ Vᵀ hessian V + Vᵀ gradient features: M and m of Eq. 19."""

    hessian: Array
    gradient: Array


class _Limits(NamedTuple):
    """A group of limited values: from_moves V + from_features features."""

    from_moves: Array
    from_features: Array
    softness: float | Array


class _Estimate(NamedTuple):
    """What the observer makes of the present reading."""

    state: Array  # x(k), before the correction
    expected: Array  # the reading that it foresaw
    correction: Array  # to x(k+1)
    integral: Array  # h(k) of Eq. 8
    next_memory: Array


def cost_weights(model: Model) -> Weights:
    errors = 1 / model.output_scale()
    gain = errors[:, None] * model.static_gain()
    spare = linalg.null_space(gain)
    return Weights(errors, _CENTRING_WEIGHT * np.linalg.norm(gain, 2) ** 2 * spare @ spare.T)


def _observe(observer: Observer, ki: float, features: Features) -> _Estimate:
    system = observer.system
    state, past_integral = np.split(features.memory, [system.order])
    expected = system.c @ state + system.d @ features.voltage
    correction = observer.gain @ (features.reading - expected)
    next_state = system.a @ state + system.b @ features.voltage + correction
    if not ki:
        return _Estimate(state, expected, correction, np.zeros_like(expected), next_state)
    integral = past_integral + ki * (features.targets[0] - features.reading)
    return _Estimate(state, expected, correction, integral, np.vstack([next_state, integral]))


def _free_response(p: Prediction, estimate: _Estimate, c: Array, ki: float, voltage: Array, targets: Array) -> Array:
    """η of Eq. 18: the states and integrals over the window, if every move were zero."""
    now = np.vstack([estimate.state, estimate.integral])
    # The reading corrects x(k+1) and not x(k), which also covers NMSS, whose A is singular.
    correction = np.vstack([estimate.correction, -ki * c @ estimate.correction])
    from_next = np.vstack([np.eye(len(now)), p.Gamma[: -len(now)]])
    return p.Gamma @ now + p.Upsilon @ voltage + p.Psi @ targets + from_next @ correction


def _terminal_cost(system: StateSpace, rho: float, weights: Weights) -> tuple[Array, Array]:
    """P and Z of the cost (z - Z r)ᵀ P (z - Z r) of all later steps, from z = [x; v] with the target held at r.

    It is the value of the linear-quadratic regulator, so it shows a growth too slow for any window to see.
    """
    states, actuators = system.order, system.inputs
    a = np.block([[system.a, system.b], [np.zeros((actuators, states)), np.eye(actuators)]])
    to_angles = weights.errors[:, None] * np.hstack([system.c, system.d])
    each_step = to_angles.T @ to_angles + np.pad(weights.centring, (states, 0))
    from_steps = np.eye(states + actuators, actuators, -states)
    value = rho * linalg.solve_discrete_are(a, from_steps, each_step / rho, np.eye(actuators))
    settled = np.vstack([np.linalg.solve(np.eye(states) - system.a, system.b), np.eye(actuators)])
    return value - each_step, settled @ np.linalg.pinv(np.hstack([system.c, system.d]) @ settled)


def _eliminate_tail(cost: _Cost, kept: int) -> _Cost:
    """The cost of the first `kept` moves, the rest being the best without limits (a Schur complement)."""
    hessian, gradient = cost
    through = np.linalg.solve(hessian[kept:, kept:], hessian[kept:, :kept]).T
    reduced = hessian[:kept, :kept] - through @ hessian[kept:, :kept]
    return _Cost((reduced + reduced.T) / 2, gradient[:kept] - through @ gradient[kept:])


def condense(observer: Observer, settings: MpcSettings, weights: Weights, limit_slew: bool) -> Condensed:
    system, ki = observer.system, settings.ki
    actuators, sensors = system.inputs, system.outputs
    window = settings.horizon + settings.tail
    integrals = sensors if ki else 0
    memory = system.order + integrals
    features = name_features(np.eye(memory + actuators + (2 + window) * sensors), memory, actuators, sensors)
    targets = np.vstack(list(features.targets[1:]) if settings.preview else [features.targets[0]] * window)

    # Predict (Eq. 12 to 18)
    p = prediction_matrices(system, ki, window)
    estimate = _observe(observer, ki, features)
    eta = _free_response(p, estimate, system.c, ki, features.voltage, targets)
    free_angles, to_angles = p.C_tilde @ eta, p.C_tilde @ p.Phi + p.D_tilde
    free_integrals, to_integrals = p.I_tilde @ eta, p.I_tilde @ p.Phi
    free_steps, to_steps = -p.K @ features.voltage, p.P

    # The cost: |Θ - Θd|² + |h|² + rho |ΔV|² (Eq. 17), and the centring
    squared_weights = np.tile(weights.errors**2, window)
    on_errors, on_integrals = to_angles.T * squared_weights, to_integrals.T * squared_weights
    hessian = on_errors @ to_angles + on_integrals @ to_integrals + settings.rho * to_steps.T @ to_steps
    hessian += np.kron(np.eye(window), weights.centring)
    gradient = on_errors @ (free_angles - targets) + on_integrals @ free_integrals
    gradient += settings.rho * to_steps.T @ free_steps
    if settings.terminal:
        value, settled = _terminal_cost(system, settings.rho, weights)
        last_state = slice(-sensors - system.order, -sensors)
        to_end = np.vstack([p.Phi[last_state], np.eye(window * actuators)[-actuators:]])
        free_end = np.pad(eta[last_state], [(0, actuators), (0, 0)]) - settled @ targets[-sensors:]
        hessian += to_end.T @ value @ to_end
        gradient += to_end.T @ value @ free_end
    moves, angles = settings.horizon * actuators, settings.horizon * sensors
    cost = _eliminate_tail(_Cost(hessian, gradient), moves)

    # The limits, over the horizon alone
    on_moves = _Limits(np.eye(moves), np.zeros_like(cost.gradient), 0.0)
    angle_weight = _PREDICTOR_ANGLE_WEIGHT if settings.observer == "forecast" else _ANGLE_WEIGHT
    angle_softness = 1 / (angle_weight * squared_weights[:angles])
    on_angles = _Limits(to_angles[:angles, :moves], free_angles[:angles], angle_softness)
    slew_softness = 1 / (_SLEW_WEIGHT * np.diag(cost.hessian).max())
    on_steps = _Limits(to_steps[:moves, :moves], free_steps[:moves], slew_softness)
    groups = [on_moves, on_angles, on_steps] if limit_slew else [on_moves, on_angles]
    from_moves = np.vstack([group.from_moves for group in groups])
    from_features = np.vstack([group.from_features for group in groups])
    softness = np.concatenate([np.full(len(group.from_moves), group.softness) for group in groups])

    inverse = np.linalg.inv(cost.hessian)
    gram = from_moves @ inverse @ from_moves.T
    tables = {
        "advance": np.vstack([from_features - from_moves @ inverse @ cost.gradient, estimate.next_memory]),
        "gram": (gram + gram.T) / 2,
        "softness": softness if settings.solver == "exact" else np.zeros_like(softness),  # the paper's are all hard
        "expect": estimate.expected[:, : memory + actuators],
        "start": np.vstack([observer.start, np.zeros((integrals, sensors))]),
    }
    w = np.vstack([on_angles.from_moves, -on_angles.from_moves, on_moves.from_moves, -on_moves.from_moves])
    matrices = {"A": system.a, "B": system.b, "C": system.c, "D": system.d, "L": observer.gain, **p._asdict()}
    matrices |= {"M": cost.hessian, "W": w, "G": w @ inverse @ w.T}
    matrices |= {"m_map": cost.gradient, "angle_map": on_angles.from_features}
    return Condensed(tables, matrices)
