"""What can be exported, and its linear part in the form that other tools expect."""

from typing import NamedTuple, TypeAlias

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.plan import Plan, load_plan
from pfsm_cli.errors import InputError
from pfsm_cli.files.artifact import artifact_kind
from pfsm_cli.files.paths import PathLike, find_input
from pfsm_cli.model.linear import StateSpace
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.sampling import sample_exactly
from pfsm_cli.model.store import load_model

Source: TypeAlias = Model | Plan


def load_source(name: PathLike) -> Source:
    path = find_input(name, "models")
    kind = artifact_kind(path)
    if kind not in (None, "model", "plan"):
        raise InputError(f"{path}: this is a {kind}; give a model or a plan.")
    return load_plan(path) if kind == "plan" else load_model(path)


def check_source(source: object) -> None:
    if not isinstance(source, Model | Plan):
        raise InputError(f"got a {type(source).__name__}; give a Model or a Plan, as from load_model() or load_plan().")


class LinearController(NamedTuple):
    """x(k+1) = A x + B y(k) + Σ b_reference[j] r(k+j), and v(k) = C x + D y(k) + Σ d_reference[j] r(k+j).

    As in a run's rows, v(k) is written after reading k. The minus sign of the feedback is in the controller.
    """

    feedback: StateSpace
    b_reference: Array  # (ticks in view, states, sensors)
    d_reference: Array  # (ticks in view, actuators, sensors)


def linear_controller(plan: Plan) -> LinearController:
    form = plan.linear_form()
    if form is None:
        raise InputError(
            f"a '{plan.controller}' plan has no linear controller; compile an mpc, paper, pid or linear plan."
        )
    # The form's output is the voltage that was written a tick ago, so the new one is its next value.
    a, b, c = form.feedback.a, form.feedback.b, form.feedback.c
    return LinearController(StateSpace(a, b, c @ a, c @ b, 1 / plan.rig.rate), form.from_targets, c @ form.from_targets)


def sampled_plant(plan: Plan) -> StateSpace:
    """From the voltage written after a reading to the readings, with the hold and the rig's latency."""
    return sample_exactly(plan.model, plan.rig.rate, plan.rig.latency).delayed(1)


def with_reference_inputs(controller: LinearController) -> StateSpace:
    """Its inputs are the readings, the present reference, and then each later one."""
    feedback = controller.feedback
    b = np.hstack([feedback.b, *controller.b_reference])
    d = np.hstack([feedback.d, *controller.d_reference])
    return StateSpace(feedback.a, b, feedback.c, d, feedback.period)
