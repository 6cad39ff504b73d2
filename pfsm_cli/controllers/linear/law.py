"""A linear controller with anti-windup. settings.py has the equations."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.actuator import Actuator, drive, make_actuator, met_a_limit
from pfsm_cli.control.law import Law, Ports
from pfsm_cli.control.plan import Plan
from pfsm_cli.control.settings import Tables
from pfsm_cli.controllers.linear.settings import LinearSettings, lead_weights
from pfsm_cli.jit import TINY, kernel_part, multiply
from pfsm_cli.model.linear import StateSpace
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig
from pfsm_cli.runs.outcomes import FREE, LIMITED
from pfsm_cli.runs.signals import Signals


class LinearLaw(NamedTuple):
    stepping: Array  # [x; e; r] to [next x; v], transposed
    anti_windup: Array  # L
    lead: Array  # the weight in r of each target in view
    rest: Array
    voltage_span: float  # piezo V
    given: Array  # [x; e; r]
    stepped: Array  # [next x; v]
    wanted: Array  # v: a view of that
    applied: Array
    actuator: Actuator


def linear_law(tables: Tables, lead: float, inverse: str, model: Model, rig: Rig) -> Law:
    stepping = StateSpace(tables["A"], tables["B"], tables["C"], tables["D"]).stepping()
    stepped = np.zeros(stepping.shape[1])
    state = LinearLaw(
        stepping=stepping,
        anti_windup=np.ascontiguousarray(tables["L"]),
        lead=lead_weights(lead),
        rest=model.rest.copy(),
        voltage_span=float(np.ptp(rig.voltage_range)),
        given=np.zeros(len(stepping)),
        stepped=stepped,
        wanted=stepped[-rig.actuators :],
        applied=np.zeros(rig.actuators),
        actuator=make_actuator(model, rig, inverse),
    )
    return Law(state, step)


def make_law(plan: Plan, period: float | None, signals: Signals) -> Law:
    """A user's volts are from the rig's neutral, which need not be the model's."""
    settings, model = cast(LinearSettings, plan.settings), plan.model
    neutral = np.full(model.inputs, plan.rig.neutral_voltage)
    about_neutral = replace(model, neutral=neutral, rest=model.rest + model.static_gain() @ (neutral - model.neutral))
    return linear_law(plan.tables, settings.lead, settings.inverse, about_neutral, plan.rig)


@kernel_part
def step(law: LinearLaw, ports: Ports, skipped: int) -> int:
    order, sensors = len(law.anti_windup), len(law.rest)
    for sensor in range(sensors):
        reference = -law.rest[sensor]
        for ahead in range(len(law.lead)):
            reference += law.lead[ahead] * ports.targets[ahead, sensor]
        law.given[order + sensor] = ports.targets[0, sensor] - ports.reading[sensor]
        law.given[order + sensors + sensor] = reference
    multiply(law.stepping, law.given, law.stepped)
    drive(law.actuator, law.wanted, ports.demand, law.applied)
    for state in range(order):
        law.given[state] = law.stepped[state] + TINY
    outcome = FREE
    for index in range(len(law.applied)):
        cut = law.applied[index] - law.wanted[index]
        if met_a_limit(cut, law.voltage_span):
            outcome = LIMITED
            for state in range(order):
                law.given[state] += law.anti_windup[state, index] * cut
    return outcome
