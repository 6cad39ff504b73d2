"""The linear loop of controller, observer and mirror: Eq. 35 to 37 in a form that can be checked."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.linear_form import LinearForm
from pfsm_cli.control.plan import Plan
from pfsm_cli.design.perturbed_plants import perturbed_plants
from pfsm_cli.model.linear import StateSpace, norms
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.sampling import sample_exactly
from pfsm_cli.rig import Rig

STABLE_RADIUS = 1 + 1e-7  # Eq. 40 leaves hidden poles within rounding of one
NOMINAL, LOW_GAIN = 0, 1  # places in `Plants.systems`
GAIN_ALONE = slice(3)  # the model, and it with its gain low and high
_SETTLED = 1 << 14  # ticks
_NONE = np.zeros(0)
_SHARP = 0.95  # pole radius
_CYCLES = np.r_[np.geomspace(1e-4, 0.03, 40), np.linspace(0.032, 0.5, 196)]  # frequencies over the rate


class ControllerResponse(NamedTuple):
    """To the voltage v. Each has shape (frequencies, actuators, sensors)."""

    from_readings: Array
    from_targets: Array  # of a sine that is known ahead
    from_held_targets: Array  # of a signal that stands for every target in view


class Responses(NamedTuple):
    """Each has shape (plants, frequencies, sensors or actuators, sensors)."""

    sensitivity: Array  # output disturbance to output: Eq. 37
    effort: Array  # output disturbance to voltage
    tracking: Array  # reference to output: Eq. 35


class LoopResponse(NamedTuple):
    """Each is complex, of shape (frequencies, sensors, sensors)."""

    sensitivity: Array  # S: disturbance to reading (Eq. 37)
    tracking: Array  # reference to reading (Eq. 35)
    loop_gain: Array  # L, broken at the sensors: S = (I + L)⁻¹


def frequency_grid(poles: Array, rate: float) -> Array:
    """Hz at which a loop is judged. The peaks of these poles are among them, since a sharp one could fall between."""
    usual = min(rate, Rig.rate)  # a faster loop has the same mirror, so it needs as fine a grid there
    peaks = np.abs(np.angle(poles[np.abs(poles) > _SHARP])) / (2 * np.pi) * rate / usual
    below = np.unique(np.r_[_CYCLES, np.round(2 * peaks[peaks > 0.01], 3) / 2]) * usual
    return np.unique(np.minimum(np.r_[below, _CYCLES[_CYCLES * rate > usual / 2] * rate], rate / 2))


def steady_frequency(rate: float) -> float:
    """Hz at which a response counts as static."""
    return min(rate, Rig.rate) / 1000


def controller_response(form: LinearForm, frequencies: Array) -> ControllerResponse:
    feedback = form.feedback
    # Solving the transposed system gives every state's effect on v at once.
    transposed = StateSpace(feedback.a.T, feedback.c.T, feedback.b.T, feedback.d.T, feedback.period)
    from_states = transposed.state_response(frequencies).transpose(0, 2, 1)
    leads = np.exp(2j * np.pi * (feedback.period or 0) * np.outer(frequencies, np.arange(len(form.from_targets))))
    return ControllerResponse(
        from_readings=from_states @ feedback.b,
        from_targets=from_states @ np.tensordot(leads, form.from_targets, 1),
        from_held_targets=from_states @ form.from_targets.sum(axis=0),
    )


def _close(gains: Array, controller: ControllerResponse) -> Responses:
    sensitivity = np.linalg.inv(np.eye(gains.shape[-2]) - gains @ controller.from_readings)
    return Responses(sensitivity, controller.from_readings @ sensitivity, sensitivity @ gains @ controller.from_targets)


def loop_response(plan: Plan, frequencies: Array) -> LoopResponse | None:
    """The plan's linear loop on its own model, at `frequencies` Hz above zero; None if it has no linear feedback."""
    form = plan.linear_form()
    if form is None:
        return None
    gains = sample_exactly(plan.model, plan.rig.rate, plan.rig.latency).response(frequencies)
    controller = controller_response(form, frequencies)
    responses = _close(gains, controller)
    return LoopResponse(responses.sensitivity, responses.tracking, -gains @ controller.from_readings)


def _state_matrix(plant: StateSpace, feedback: StateSpace) -> Array:
    """Of the whole loop."""
    own = feedback.a + feedback.b @ plant.d @ feedback.c
    return np.block([[plant.a, plant.b @ feedback.c], [feedback.b @ plant.c, own]])


def loop_poles(plant: StateSpace, form: LinearForm) -> Array:
    return np.linalg.eigvals(_state_matrix(plant, form.feedback))


def pole_radius(plant: StateSpace, form: LinearForm) -> float:
    return float(np.abs(loop_poles(plant, form)).max())


class Plants:
    """The sampled model, then its perturbed variants, with their responses worked out once.

    In `gains`, `uncertainty` and every response, sensors of different units are divided by `scale`, so that a norm
    over them means something.
    """

    def __init__(self, model: Model, rig: Rig, *controllers: LinearForm, more: Array = _NONE) -> None:
        """The frequencies include the peaks of the `controllers`, and `more`."""
        self.rate = rig.rate
        self.scale = model.output_scale()
        self.systems: list[StateSpace] = []
        for variant in (model, *model.at_extreme_levels()):
            perturbed = perturbed_plants(variant, rig)
            self.systems += [perturbed.nominal, *perturbed.gain, *perturbed.latency, *perturbed.resonance]
        peaking = [*self.systems, *(form.feedback for form in controllers)]
        usual = frequency_grid(np.concatenate([system.poles() for system in peaking]), rig.rate)
        self.frequencies = np.union1d(usual, more)
        self.gains = np.array([system.scaled(1 / self.scale).response(self.frequencies) for system in self.systems])
        measured = model.uncertainty if len(model.uncertainty) else np.zeros((1, 2))
        self.uncertainty = np.interp(self.frequencies, *measured.T)

    def controller(self, form: LinearForm) -> ControllerResponse:
        scaled = LinearForm(replace(form.feedback, b=form.feedback.b * self.scale), form.from_targets * self.scale)
        return controller_response(scaled, self.frequencies)

    def close(self, form: LinearForm) -> Responses:
        return _close(self.gains, self.controller(form))

    def pole_radii(self, form: LinearForm) -> list[float]:
        return [pole_radius(system, form) for system in self.systems]

    def steady_state_error(self, form: LinearForm) -> float:
        """What is left of a unit step in the reference or in the sensor's offset, if the gain is off.

        Taken after a long wait rather than at z = 1, where Eq. 40 has both a pole and a zero within rounding.
        """
        plant, feedback = self.systems[LOW_GAIN], form.feedback
        sensors = feedback.inputs
        loop = _state_matrix(plant, feedback)
        from_steps = np.pad(np.hstack([form.from_targets.sum(axis=0), feedback.b]), [(plant.order, 0), (0, 0)])
        held = np.block([[loop, from_steps], [np.zeros((2 * sensors, len(loop))), np.eye(2 * sensors)]])
        settled = np.linalg.matrix_power(held, _SETTLED)[:, len(loop) :]
        to_error = np.hstack([plant.c, plant.d @ feedback.c, -np.eye(sensors), np.eye(sensors)])
        return float(np.abs(to_error @ settled).max())

    def error_gain(self, responses: Responses) -> float:
        """Below one, no model error of the measured size can destabilise the loop (the small-gain theorem)."""
        return float((norms(responses.effort[NOMINAL]) * self.uncertainty).max())
