"""Saturated prescribed-time adaptive sliding-mode control, our reconstruction, in incremental form.

With s = e + λ Δe: Δdemand = Δreference + k(t) s + η tanh(s / φ). The gain k(t) rises as T / (T - t) towards the
prescribed time T, capped so that it stays finite; η adapts to |s|, with a leak.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.decoupled import Decoupler, apply_demand, make_decoupler
from pfsm_cli.control.law import Law, Ports
from pfsm_cli.control.plan import Plan
from pfsm_cli.controllers.spsasmc.settings import SlidingSettings
from pfsm_cli.jit import kernel_part
from pfsm_cli.runs.signals import Signals

_RISE = 4.0  # the cap on T / (T - t)
_LAYER = 0.05  # φ, as a share of the sensor's half range
_LEAK = 0.01  # per tick, of η


class SlidingLaw(NamedTuple):
    gain: float
    slope: float
    adaptation: float
    prescribed_time: float
    clock: Array  # one entry: ticks since the start
    switching_gain: Array  # η
    last_error: Array
    last_target: Array
    layer: Array
    decoupler: Decoupler


def make_law(plan: Plan, period: float | None, signals: Signals) -> Law:
    settings, model, rig = cast(SlidingSettings, plan.settings), plan.model, plan.rig
    state = SlidingLaw(
        gain=settings.gain,
        slope=settings.slope,
        adaptation=settings.adaptation,
        prescribed_time=settings.prescribed_time,
        clock=np.zeros(1),
        switching_gain=np.zeros(rig.sensors),
        last_error=np.zeros(rig.sensors),
        last_target=model.rest.copy(),
        layer=_LAYER * rig.half_range,
        decoupler=make_decoupler(model, rig),
    )
    return Law(state, step)


@kernel_part
def step(law: SlidingLaw, ports: Ports, skipped: int) -> int:
    angle, targets = ports.reading, ports.targets
    time_left = max(1 - law.clock[0] / law.prescribed_time, 1 / _RISE)
    law.clock[0] += 1 + skipped
    for axis in range(len(angle)):
        layer = law.layer[axis]
        error = targets[0, axis] - angle[axis]
        surface = error + law.slope * (error - law.last_error[axis]) / (1 + skipped)
        adapted = (1 - _LEAK) * law.switching_gain[axis] + law.adaptation * abs(surface)
        law.switching_gain[axis] = min(adapted, law.gain * layer)  # more would chatter at this sample rate
        reaching = law.gain / (_RISE * time_left) * surface + law.switching_gain[axis] * math.tanh(surface / layer)
        feedforward = targets[1, axis] - law.last_target[axis]
        law.decoupler.demand[axis] += feedforward + reaching - law.decoupler.excess[axis]
        law.last_error[axis] = error
        law.last_target[axis] = targets[1, axis]
    return apply_demand(law.decoupler, ports.demand)
