"""PID with back-calculation anti-windup: demand = kp e + ki Σe + kd Δe."""

from typing import NamedTuple, cast

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.decoupled import Decoupler, apply_demand, make_decoupler
from pfsm_cli.control.law import Law, Ports
from pfsm_cli.control.plan import Plan
from pfsm_cli.controllers.pid.settings import PidSettings
from pfsm_cli.jit import kernel_part
from pfsm_cli.runs.signals import Signals


class PidLaw(NamedTuple):
    kp: float
    ki: float
    kd: float
    integral: Array
    last_error: Array
    decoupler: Decoupler


def make_law(plan: Plan, period: float | None, signals: Signals) -> Law:
    settings, model, rig = cast(PidSettings, plan.settings), plan.model, plan.rig
    state = PidLaw(
        kp=settings.kp,
        ki=settings.ki,
        kd=settings.kd,
        integral=np.zeros(rig.sensors),
        last_error=np.zeros(rig.sensors),
        decoupler=make_decoupler(model, rig),
    )
    return Law(state, step)


@kernel_part
def step(law: PidLaw, ports: Ports, skipped: int) -> int:
    angle, targets = ports.reading, ports.targets
    for axis in range(len(angle)):
        error = targets[0, axis] - angle[axis]
        law.integral[axis] += law.ki * error
        change = (error - law.last_error[axis]) / (1 + skipped)
        law.decoupler.demand[axis] = law.kp * error + law.integral[axis] + law.kd * change
        law.last_error[axis] = error
    outcome = apply_demand(law.decoupler, ports.demand)
    unwinding = law.ki / max(law.kp, law.ki, 1e-12)  # per tick: one over the integral time, and at most all
    for axis in range(len(angle)):
        law.integral[axis] -= unwinding * law.decoupler.excess[axis]
    return outcome
