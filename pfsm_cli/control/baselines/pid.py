"""PID with back-calculation anti-windup: demand = kp e + ki Σe + kd Δe."""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.baselines.decoupled import Decoupler, apply_demand, make_decoupler
from pfsm_cli.control.baselines.settings import PidSettings
from pfsm_cli.control.linear_form import LinearForm
from pfsm_cli.jit import kernel_part
from pfsm_cli.model.linear import StateSpace, diagonal_blocks
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig


class PidLaw(NamedTuple):
    kp: float
    ki: float
    kd: float
    integral: Array
    last_error: Array
    decoupler: Decoupler


def make_law(settings: PidSettings, model: Model, rig: Rig) -> PidLaw:
    return PidLaw(
        kp=settings.kp,
        ki=settings.ki,
        kd=settings.kd,
        integral=np.zeros(rig.sensors),
        last_error=np.zeros(rig.sensors),
        decoupler=make_decoupler(model, rig),
    )


def linear_form(settings: PidSettings, model: Model, rig: Rig) -> LinearForm:
    """The state is the integral, the last error and v."""
    kp, ki, kd = settings.kp, settings.ki, settings.kd
    identity = np.eye(rig.sensors)
    to_volts = diagonal_blocks([identity, identity, np.linalg.pinv(model.static_gain())])
    accumulates = 1.0 if ki else 0.0  # an integral that nothing feeds is no pole of the loop
    from_memory = to_volts @ np.kron([[accumulates, 0], [0, 0], [1, -kd]], identity)
    from_error = to_volts @ np.kron([[ki], [1], [kp + ki + kd]], identity)
    states = len(to_volts)
    feedback = StateSpace(
        a=np.hstack([from_memory, np.zeros((states, rig.actuators))]),
        b=-from_error,
        c=np.eye(rig.actuators, states, states - rig.actuators),
        d=np.zeros((rig.actuators, rig.sensors)),
        period=1 / rig.rate,
    )
    return LinearForm(feedback, from_error[None])


@kernel_part
def step(law: PidLaw, angle: Array, targets: Array, skipped: int, voltage: Array) -> int:
    for axis in range(len(angle)):
        error = targets[0, axis] - angle[axis]
        law.integral[axis] += law.ki * error
        change = (error - law.last_error[axis]) / (1 + skipped)
        law.decoupler.demand[axis] = law.kp * error + law.integral[axis] + law.kd * change
        law.last_error[axis] = error
    outcome = apply_demand(law.decoupler, voltage)
    unwinding = law.ki / max(law.kp, law.ki, 1e-12)  # per tick: one over the integral time, and at most all
    for axis in range(len(angle)):
        law.integral[axis] -= unwinding * law.decoupler.excess[axis]
    return outcome
