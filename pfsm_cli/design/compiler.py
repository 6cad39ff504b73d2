"""The `compile` stage: from a model to a tuned, reviewed plan."""

import logging
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from pfsm_cli import maxima
from pfsm_cli.control.plan import Plan
from pfsm_cli.control.registry import choose, module_of
from pfsm_cli.control.settings import Brief
from pfsm_cli.design.alias_perturbations import assumed_highest_resonance
from pfsm_cli.design.jitter import jitter_record
from pfsm_cli.design.review import review_trajectory
from pfsm_cli.design.rig_choice import rig_for
from pfsm_cli.errors import CheckError, InputError, check_kinds
from pfsm_cli.model.mirror import Model, in_unit
from pfsm_cli.model.piezo_range import tell_of_unstated_range, within_stated_range
from pfsm_cli.model.sampling import answers_within_a_row, at_rate, in_loop_time, serves_any_rate
from pfsm_cli.rig import Rig
from pfsm_cli.runs.run import Run
from pfsm_cli.runtime.job import in_rigs_terms
from pfsm_cli.trajectories.trajectory import Trajectory

log = logging.getLogger(__name__)

_WORST_CONDITION = 1e4  # of the static gain
_SAME_LATENCY = 1e-3  # samples


def _say_assumed_timing(model: Model, rig: Rig, name: str) -> None:
    """A sampled model has a latency in it, which is known only if it was measured through a rig."""
    remedy = "if that is not so, identify it from a run through this rig"
    if answers_within_a_row(model):
        log.warning(
            "%s answers within the row of its input, as no loop can. Its timing is assumed to be one sample earlier "
            "than the loop's, hold and latency included; %s.",
            *(name, remedy),
        )
    elif model.rig and abs(model.rig.latency - rig.latency) * rig.rate > _SAME_LATENCY:
        log.warning("%s has the latency of the rig that it was identified through, which is not this rig's.", name)
    elif model.rate and not (model.rig or model.continuous):
        log.info(
            "%s does not state its timing. Its rows are assumed to be this loop's, each a reading and then a write, "
            "with the rig's latency in them already; %s.",
            *(name, remedy),
        )


def _suited(model: Model, rig: Rig | None) -> tuple[Model, Rig]:
    """The model in the rig's units, once it is known that it can be controlled there."""
    name = f"the model '{model.name}'"
    size = f"{model.inputs} inputs and {model.outputs} outputs"
    if model.inputs < model.outputs:
        raise InputError(f"{name} has {size}; identify at least as many inputs as outputs.")
    rig = within_stated_range(rig_for(model, rig), model)
    tell_of_unstated_range(rig, model, will_write=False)
    if (rig.actuators, rig.sensors) != (model.inputs, model.outputs):
        raise InputError(f"{name} has {size}, but the rig has {rig.actuators} and {rig.sensors}; correct its channels.")
    model = at_rate(model, rig.rate)
    maxima.DELAY.check((model.delay + rig.latency) * rig.rate, name)
    strengths = np.linalg.svd(model.static_gain() / model.output_scale()[:, None], compute_uv=False)
    if not strengths[-1] > strengths[0] / _WORST_CONDITION > 1e-100:
        raise InputError(f"{name} cannot move each axis on its own; check the wiring, and identify it again.")
    _say_assumed_timing(model, rig, name)
    low, high = rig.voltage_range
    if min(operator.least_slope(low, high) for operator in model.hysteresis) <= 0:
        raise InputError(
            f"{name} has no hysteresis inverse over the rig's {low:g} to {high:g} V; identify it over that."
        )
    if model.poor_fit:
        log.warning("%s is a poor one, so the review is too hopeful. %s", name, model.poor_fit)
    return in_unit(in_loop_time(model), rig.sensor_units), rig


def _check_stability(plan: Plan, allow_unstable: bool) -> None:
    if plan.review.get("stable") is False:
        growing = plan.review["growing_at_hz"]
        how = f"it oscillates at {growing:.4g} Hz" if growing else "it runs away, as when a sign is reversed"
        message = f"the loop is unstable on the model (pole radius {plan.review['pole_radius']:.4f}): {how}"
        if plan.controller != "paper" and not allow_unstable:
            raise CheckError(
                f"{message}; leave the tuning to compile, {plan.settings.steadier}, or add --allow-unstable."
            )
        log.warning("%s; expect a limit cycle, or %s.", message, plan.settings.steadier)
    elif plan.review.get("stable_within_margin") is False:
        log.warning("the loop is stable on the model, but not with its gain, latency or resonances a little off.")


def compile_plan(
    model: Model,
    controller: object = "mpc",
    *,
    rig: Rig | None = None,
    trajectory: Trajectory | None = None,
    jitter: Trajectory | Run | Model | None = None,
    allow_unstable: bool = False,
    **settings: object,
) -> Plan:
    """Tune what `settings` leave open, precompute all that does not change, and review the result.

    `controller` is a name, or your own: a linear system or its file, or a law's factory or its MODULE:FACTORY.
    `jitter` is a disturbance to design the feedback for: angles, a run of this mirror, or an identified model, which
    keeps what its inputs did not cause. Raises CheckError if the loop is unstable, unless that is allowed; `paper`
    only warns.
    """
    check_kinds(model=(model, Model), rig=(rig, Rig), trajectory=(trajectory, Trajectory))
    chosen = choose(controller, settings, "compile")
    model, rig = _suited(model, rig)
    if trajectory and trajectory.is_voltage:
        raise InputError(
            f"the trajectory '{trajectory.name}' is open-loop voltage; `pfsm run` plays it without a plan."
        )
    if jitter is not None and not chosen.settings.takes_jitter:
        raise InputError(f"--jitter is for the MPC, not for '{chosen.controller}'; leave out --jitter or --controller.")
    trajectory = trajectory and in_rigs_terms(trajectory, rig)
    record = None if jitter is None else jitter_record(jitter, model, rig)
    draft = Plan(
        chosen.controller, chosen.settings, model, rig, code=controller if chosen.settings.users_code else None
    )
    try:
        with threadpool_limits(1), np.errstate(all="ignore"):  # the same numbers on any number of cores
            plan: Plan = module_of(draft.controller, "design").design(draft, Brief(record, chosen.given))
    except np.linalg.LinAlgError as error:
        raise InputError("these settings make the design singular; leave some for compile to choose.") from error
    if "stable_within_margin" in plan.review and not serves_any_rate(model):
        plan.review["assumed_highest_resonance_hz"] = assumed_highest_resonance(rig)
    _check_stability(plan, allow_unstable)
    if plan.settings.dither and not plan.review.get("disturbance_bandwidth_hz"):
        log.warning("this loop has no known bandwidth to dither in, so a sensor that dies in a hold may go unnoticed.")
        plan = replace(plan, settings=replace(plan.settings, dither=False))
    if trajectory:
        plan = replace(plan, trajectory=trajectory, review=plan.review | review_trajectory(plan, trajectory))
    return plan
