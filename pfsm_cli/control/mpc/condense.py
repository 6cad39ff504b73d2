"""Folds observer, prediction and cost (Eq. 17 to 23) into the one matrix that a tick multiplies by.

All that a tick knows is one vector, the features: [memory; v(k); reading(k); Θd(k); ...; Θd(k + window)].
The memory is the observer's state, then the error integral if there is one.
"""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.mpc.observer import Observer
from pfsm_cli.control.mpc.prediction import prediction_matrices
from pfsm_cli.control.mpc.settings import MpcSettings

_ANGLE_WEIGHT = 100.0  # on passing an angle limit, against 1 on a tracking error
_SLEW_WEIGHT = 1e4  # likewise for planned steps; the step that is written is clamped


class Condensed(NamedTuple):
    """The QP's limited values are [V; Θ; ΔV] over the horizon, ΔV only under a slew limit."""

    paper: dict[str, Array]  # by the paper's names
    advance: Array  # features to [limited values if no limit acts; next memory]
    gram: Array  # how a multiplier on one limited value moves the others
    softness: Array  # per limited value: 0 for a hard limit, else 1 / weight
    expect: Array  # [memory; v] to the expected reading
    start: Array  # first reading to memory


def _eliminate_tail(hessian: Array, gradient: Array, kept: int) -> tuple[Array, Array]:
    """The cost of the first `kept` moves, the rest being the best without limits (a Schur complement)."""
    through = np.linalg.solve(hessian[kept:, kept:], hessian[kept:, :kept]).T
    reduced = hessian[:kept, :kept] - through @ hessian[kept:, :kept]
    return (reduced + reduced.T) / 2, gradient[:kept] - through @ gradient[kept:]


def condense(observer: Observer, settings: MpcSettings, limit_slew: bool) -> Condensed:
    system, ki, steps = observer.system, settings.ki, settings.horizon + settings.tail
    n, axes, kept = system.order, system.inputs, settings.horizon * system.inputs
    sizes = [n, axes if ki else 0, axes, axes, axes, steps * axes]
    x, past_integral, v, reading, target, targets = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    if not settings.preview:
        targets = np.tile(target, (steps, 1))

    expected = system.c @ x + system.d @ v
    correction = observer.gain @ (reading - expected)
    integral = past_integral + ki * (target - reading) if ki else 0 * target  # Eq. 8
    memory = np.vstack([system.a @ x + system.b @ v + correction, integral[: len(past_integral)]])

    p = prediction_matrices(system, ki, steps)
    # η of Eq. 18. The reading corrects x(k+1) and not x(k), which also covers NMSS, whose A is singular.
    from_next = np.vstack([np.eye(n + axes), p.Gamma[: -(n + axes)]])
    eta = p.Gamma @ np.vstack([x, integral]) + p.Upsilon @ v + p.Psi @ targets
    eta += from_next @ np.vstack([correction, -ki * system.c @ correction])
    to_angles, to_integrals, coasting = p.C_tilde @ p.Phi + p.D_tilde, p.I_tilde @ p.Phi, p.C_tilde @ eta
    hessian, gradient = _eliminate_tail(
        to_angles.T @ to_angles + to_integrals.T @ to_integrals + settings.rho * p.P.T @ p.P,
        to_angles.T @ (coasting - targets) + to_integrals.T @ (p.I_tilde @ eta) - settings.rho * p.P.T @ p.K @ v,
        kept,
    )

    to_angles, moves = to_angles[:kept, :kept], np.eye(kept)
    groups = [(moves, 0 * gradient, 0.0), (to_angles, coasting[:kept], 1 / _ANGLE_WEIGHT)]
    if limit_slew:
        groups.append((p.P[:kept, :kept], -p.K[:kept] @ v, 1 / (_SLEW_WEIGHT * np.diag(hessian).max())))
    rows, offsets = (np.vstack([group[part] for group in groups]) for part in (0, 1))
    inverse, w = np.linalg.inv(hessian), np.vstack([to_angles, -to_angles, moves, -moves])
    gram = rows @ inverse @ rows.T
    paper = {"A": system.a, "B": system.b, "C": system.c, "D": system.d, "L": observer.gain, **p._asdict()}
    paper |= {"M": hessian, "W": w, "G": w @ inverse @ w.T, "m_map": gradient, "angle_map": coasting[:kept]}
    return Condensed(
        paper=paper,
        advance=np.vstack([offsets - rows @ inverse @ gradient, memory]),
        gram=(gram + gram.T) / 2,
        softness=np.repeat([group[2] for group in groups], kept) * (settings.solver == "exact"),
        expect=expected[:, : len(memory) + axes],
        start=np.vstack([observer.start, np.zeros((len(past_integral), axes))]),
    )
