"""Filtered-x, variable-step, normalised LMS, our reconstruction: an adaptive FIR on each axis's reference.

w += μ e x' / (ε + |x'|²), where x' is the reference filtered by the model; μ follows Kwong and Johnston's rule.
"""

from typing import NamedTuple, cast

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.decoupled import Decoupler, apply_demand, make_decoupler
from pfsm_cli.control.law import Law, Ports
from pfsm_cli.control.plan import Plan
from pfsm_cli.controllers.fxvsnlms.settings import LmsSettings
from pfsm_cli.jit import dot, kernel_part
from pfsm_cli.model.sampling import sample_exactly
from pfsm_cli.runs.signals import Signals

TAPS, PATH_TAPS = 8, 48
_STEP_MEMORY = 0.97  # per tick; Kwong and Johnston's value
_REGULARISER = 0.01  # ε per tap, with the reference as a share of the sensor's half range
_LEAK = 0.05  # per tick, of the weights, while the voltage is at a limit


class LmsLaw(NamedTuple):
    least_step: float
    largest_step: float
    step_gain: float
    path: Array  # (axes, PATH_TAPS): impulse response from an axis's demand to its readings, from one tick on
    references: Array  # (axes, PATH_TAPS), newest first
    filtered: Array  # (axes, TAPS)
    weights: Array  # (axes, TAPS)
    step: Array
    rest: Array
    scale: Array
    decoupler: Decoupler


def make_law(plan: Plan, period: float | None, signals: Signals) -> Law:
    settings, model, rig = cast(LmsSettings, plan.settings), plan.model, plan.rig
    decoupler, axes = make_decoupler(model, rig), rig.sensors
    impulses = sample_exactly(model, rig.rate, rig.latency).impulse_response(PATH_TAPS) @ decoupler.inverse_gain.T
    state = LmsLaw(
        least_step=settings.least_step,
        largest_step=settings.least_step + settings.step_span,
        step_gain=settings.step_gain,
        path=np.einsum("kii->ik", impulses).copy(),
        references=np.zeros((axes, PATH_TAPS)),
        filtered=np.zeros((axes, TAPS)),
        weights=np.zeros((axes, TAPS)),
        step=np.full(axes, settings.least_step),
        rest=model.rest.copy(),
        scale=rig.half_range,
        decoupler=decoupler,
    )
    return Law(state, step)


@kernel_part
def _push(history: Array, value: float) -> None:
    for i in range(len(history) - 1, 0, -1):
        history[i] = history[i - 1]
    history[0] = value


@kernel_part
def step(law: LmsLaw, ports: Ports, skipped: int) -> int:
    angle, targets = ports.reading, ports.targets
    for axis in range(len(angle)):
        weights = law.weights[axis]
        filtered = law.filtered[axis]
        references = law.references[axis]
        _push(filtered, dot(law.path[axis], references))
        error = (targets[0, axis] - angle[axis]) / law.scale[axis]
        size = _STEP_MEMORY * law.step[axis] + law.step_gain * error**2
        law.step[axis] = min(max(size, law.least_step), law.largest_step)
        push = law.step[axis] * error / (_REGULARISER * TAPS + dot(filtered, filtered))
        keep = 1 - _LEAK * min(abs(law.decoupler.excess[axis]) / law.scale[axis], 1.0)
        for i in range(TAPS):
            weights[i] = keep * weights[i] + push * filtered[i]
        _push(references, (targets[1, axis] - law.rest[axis]) / law.scale[axis])
        law.decoupler.demand[axis] = dot(weights, references) * law.scale[axis]
    return apply_demand(law.decoupler, ports.demand)
