"""A user's system for the rig: at its rate, on all its axes, and with anti-windup."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from pfsm_cli.arrays import Array
from pfsm_cli.control.plan import Plan
from pfsm_cli.control.settings import Brief
from pfsm_cli.controllers.linear.reader import LOOPS_PERIOD
from pfsm_cli.design.review import with_loop_review
from pfsm_cli.errors import InputError
from pfsm_cli.model.linear import StateSpace, diagonal_blocks, tustin
from pfsm_cli.model.mirror import same_rate
from pfsm_cli.rig import Rig

_LEAK = 1e-7  # per tick; it lets the Riccati equation be solved with an integrator that nothing feeds


def _for_rig(system: StateSpace, rig: Rig, name: str) -> StateSpace:
    if system.period is None:
        system = tustin(system, 1 / rig.rate)
    elif system.period != LOOPS_PERIOD and not same_rate(1 / system.period, rig.rate):
        raise InputError(
            f"{name} has a 'dt' of {system.period:g} s, but the loop's is {1 / rig.rate:g} s; design it for "
            f"{rig.rate:g} Hz, or give it in continuous time."
        )
    if system.d.shape == (1, 1) and rig.actuators == rig.sensors:
        a, b, c, d = (np.kron(np.eye(rig.sensors), part) for part in (system.a, system.b, system.c, system.d))
        return StateSpace(a, b, c, d)
    if system.d.shape != (rig.actuators, rig.sensors):
        raise InputError(
            f"{name} has {system.inputs} inputs and {system.outputs} outputs, but the rig has {rig.sensors} sensors "
            f"and {rig.actuators} actuators; give an input for each sensor and an output for each actuator."
        )
    return system


def _anti_windup(system: StateSpace) -> Array:
    """The gain of a Kalman filter for the controller's own state, which takes the applied voltage for its output.

    At a limit the state then settles where it would give that voltage. A PI does so in about its integral time.
    """
    if not system.order:
        return np.zeros((0, system.outputs))
    a, b, c, d = (1 - _LEAK) * system.a, system.b, system.c, system.d
    size = np.linalg.norm(d) + np.linalg.norm(c @ b) + np.linalg.norm(c @ a @ b) or 1.0  # V for a unit of error
    noise = d @ d.T + size**2 * np.eye(system.outputs)
    spread = linalg.solve_discrete_are(a.T, c.T, b @ b.T, noise, s=b @ d.T)
    return (a @ spread @ c.T + b @ d.T) @ np.linalg.inv(c @ spread @ c.T + noise)


def design(draft: Plan, brief: Brief) -> Plan:
    rig, name = draft.rig, f"the controller '{draft.settings.label}'"
    feedback = _for_rig(brief.given["feedback"], rig, name)
    feedforward = StateSpace.static(0 * feedback.d)
    if "feedforward" in brief.given:
        feedforward = _for_rig(brief.given["feedforward"], rig, f"the feedforward of {name}")
    tables = {
        "A": diagonal_blocks([feedback.a, feedforward.a]),
        "B": diagonal_blocks([feedback.b, feedforward.b]),
        "C": np.hstack([feedback.c, feedforward.c]),
        "D": np.hstack([feedback.d, feedforward.d]),
        "L": np.pad(_anti_windup(feedback), [(0, feedforward.order), (0, 0)]),
    }
    return with_loop_review(replace(draft, tables=tables))
