"""The linear loop of controller, observer and mirror: Eq. 35 to 37 in a form that can be checked."""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.linear_form import LinearForm
from pfsm_cli.control.plan import Plan
from pfsm_cli.design.stress import with_gain_off, with_latency_off
from pfsm_cli.model.linear import StateSpace, norms
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.sampling import sample_exactly
from pfsm_cli.rig import Rig

STABLE_RADIUS = 1 + 1e-7  # Eq. 40 leaves hidden poles within rounding of one
SAME_LATENCY = slice(3)  # of `Plants.systems`
_SETTLED = 4096  # ticks


class Responses(NamedTuple):
    """Each has shape (plants, frequencies, axes, axes)."""

    sensitivity: Array  # output disturbance to output: Eq. 37
    effort: Array  # output disturbance to voltage
    tracking: Array  # reference to output: Eq. 35


def _closed(plant: StateSpace, feedback: StateSpace) -> Array:
    """The state matrix of the whole loop."""
    own = feedback.a + feedback.b @ plant.d @ feedback.c
    return np.block([[plant.a, plant.b @ feedback.c], [feedback.b @ plant.c, own]])


def pole_radius(plant: StateSpace, form: LinearForm) -> float:
    return float(np.abs(np.linalg.eigvals(_closed(plant, form.feedback))).max())


class Plants:
    """The sampled model, then its stressed variants, with their responses worked out once."""

    def __init__(self, model: Model, rig: Rig) -> None:
        self.rate = rig.rate
        nominal = sample_exactly(model, rig.rate, rig.latency)
        self.systems = [nominal, *with_gain_off(nominal), *with_latency_off(nominal, model, rig)]
        ringing = np.abs(np.angle(nominal.poles())) / (2 * np.pi)
        cycles = np.r_[np.geomspace(1e-4, 0.03, 30), np.linspace(0.035, 0.5, 94), ringing[ringing > 0.01]]
        self.frequencies = np.unique(np.round(cycles, 6)) * rig.rate
        self.gains = np.array([system.response(self.frequencies) for system in self.systems])
        measured = model.uncertainty if len(model.uncertainty) else np.zeros((1, 2))
        self.uncertainty = np.interp(self.frequencies, *measured.T)

    def close(self, form: LinearForm) -> Responses:
        feedback, turns = form.feedback, np.exp(2j * np.pi * self.frequencies / self.rate)
        to_voltage = StateSpace(feedback.a.T, feedback.c.T, feedback.b.T, feedback.d, feedback.period)
        through = to_voltage.state_response(self.frequencies).transpose(0, 2, 1)
        controller = through @ feedback.b
        previewed = np.tensordot(turns[:, None] ** np.arange(len(form.from_targets)), form.from_targets, 1)
        sensitivity = np.linalg.inv(np.eye(feedback.inputs) - self.gains @ controller)
        return Responses(sensitivity, controller @ sensitivity, sensitivity @ self.gains @ through @ previewed)

    def pole_radii(self, form: LinearForm) -> list[float]:
        return [pole_radius(system, form) for system in self.systems]

    def steady_state_error(self, form: LinearForm) -> float:
        """What is left of a unit step in the reference or in the sensor's offset, if the gain is off.

        Taken after a long wait rather than at z = 1, where Eq. 40 has both a pole and a zero within rounding.
        """
        plant, feedback, axes = self.systems[1], form.feedback, form.feedback.inputs
        a = _closed(plant, feedback)
        steps = np.vstack([np.zeros((plant.order, 2 * axes)), np.hstack([form.from_targets.sum(axis=0), feedback.b])])
        held = np.block([[a, steps], [np.zeros((2 * axes, len(a))), np.eye(2 * axes)]])
        error = np.hstack([plant.c, plant.d @ feedback.c, -np.eye(axes), np.eye(axes)])
        return float(np.abs(error @ np.linalg.matrix_power(held, _SETTLED)[:, len(a) :]).max())

    def error_gain(self, responses: Responses) -> float:
        """Below one, no model error of the measured size can destabilise the loop (small gain)."""
        return float((norms(responses.effort[0]) * self.uncertainty).max())


class LoopResponse(NamedTuple):
    """Each is complex, of shape (frequencies, sensors, sensors)."""

    sensitivity: Array  # S: disturbance to reading (Eq. 37)
    tracking: Array  # reference to reading (Eq. 35)
    loop_gain: Array  # L, broken at the sensors: S = (I + L)⁻¹


def loop_response(plan: Plan, frequencies: Array) -> LoopResponse | None:
    """The plan's linear loop on its own model, at `frequencies` Hz above zero; None if it has no linear feedback."""
    form = plan.linear_form()
    if form is None:
        return None
    plants = Plants(plan.model, plan.rig)
    plants.frequencies, plants.gains = frequencies, plants.systems[0].response(frequencies)[None]
    responses = plants.close(form)
    sensitivity = responses.sensitivity[0]
    return LoopResponse(sensitivity, responses.tracking[0], np.linalg.inv(sensitivity) - np.eye(plan.rig.sensors))
