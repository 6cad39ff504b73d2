"""PID with back-calculation anti-windup: demand = kp e + ki Σe + kd Δe."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.baselines.decoupled import Decoupler, apply_demand, make_decoupler
from pfsm_cli.control.linear_form import LinearForm
from pfsm_cli.control.options import number
from pfsm_cli.jit import kernel
from pfsm_cli.model.linear import StateSpace, diagonal_blocks
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig


@dataclass(frozen=True)
class PidSettings:
    """Per sample, for a plant of unit static gain."""

    kp: float = number(search=(0.1, 1e-3, 30))
    ki: float = number(search=(0.1, 1e-3, 3))
    kd: float = number(search=(0.02, 1e-4, 10))


class PidLaw(NamedTuple):
    kp: float
    ki: float
    kd: float
    integral: Array
    last_error: Array
    decoupler: Decoupler


def make_law(settings: PidSettings, tables: dict[str, Array], model: Model, rig: Rig, period: float | None) -> PidLaw:
    return PidLaw(
        settings.kp, settings.ki, settings.kd, np.zeros(rig.axes), np.zeros(rig.axes), make_decoupler(model, rig)
    )


def linear_form(settings: PidSettings, model: Model, rig: Rig) -> LinearForm:
    """For the design review. The state is the integral, the last error and v."""
    kp, ki, kd, identity = settings.kp, settings.ki, settings.kd, np.eye(rig.axes)
    to_volts = diagonal_blocks([identity, identity, np.linalg.inv(model.static_gain())])
    a = to_volts @ np.kron([[1.0 * bool(ki), 0, 0], [0, 0, 0], [1, -kd, 0]], identity)
    from_error = to_volts @ np.kron([[ki], [1], [kp + ki + kd]], identity)
    return LinearForm(
        StateSpace(a, -from_error, np.kron([0, 0, 1], identity), 0 * identity, 1 / rig.rate), from_error[None]
    )


@kernel
def step(law: PidLaw, angle: Array, targets: Array, skipped: int, voltage: Array) -> int:
    for axis in range(len(angle)):
        error = targets[0, axis] - angle[axis]
        law.integral[axis] += law.ki * error
        change = (error - law.last_error[axis]) / (1 + skipped)
        law.decoupler.demand[axis] = law.kp * error + law.integral[axis] + law.kd * change
        law.last_error[axis] = error
    outcome = apply_demand(law.decoupler, voltage)
    for axis in range(len(angle)):
        law.integral[axis] -= law.ki / max(law.kp, law.ki, 1e-12) * law.decoupler.excess[axis]
    return outcome
