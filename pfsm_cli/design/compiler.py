"""The `compile` stage: from a model to a tuned, reviewed plan."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from pfsm_cli import limits
from pfsm_cli.control.baselines import dim
from pfsm_cli.control.baselines.settings import DimSettings
from pfsm_cli.control.mpc.condense import centring_weight, condense
from pfsm_cli.control.mpc.observer import make_observer, sampled_model
from pfsm_cli.control.mpc.settings import MpcSettings
from pfsm_cli.control.mpc.unconstrained import planner_form
from pfsm_cli.control.plan import Plan
from pfsm_cli.control.settings import parse_settings
from pfsm_cli.design.baseline_tuning import tune_baseline
from pfsm_cli.design.closed_loop import Plants
from pfsm_cli.design.learning_filter import smoothing_filters
from pfsm_cli.design.mpc_tuning import tune_mpc
from pfsm_cli.design.review import review_loop, review_trajectory
from pfsm_cli.design.rig_choice import implied_rig
from pfsm_cli.errors import CheckError, InputError, check_kinds
from pfsm_cli.model.mirror import Model, in_unit
from pfsm_cli.model.sampling import check_rate
from pfsm_cli.rig import Rig
from pfsm_cli.runtime.job import fitted_to
from pfsm_cli.trajectories.trajectory import Trajectory

log = logging.getLogger(__name__)

_WORST_CONDITION = 1e4  # of the static gain


def _suited(model: Model, rig: Rig | None) -> tuple[Model, Rig]:
    """The model in the rig's unit, once it is known that it can be controlled there."""
    name = f"the model '{model.name}'"
    if model.inputs < model.outputs:
        raise InputError(
            f"{name} has {model.inputs} inputs and {model.outputs} outputs; it needs an input for each output."
        )
    rig = rig or implied_rig(model)
    if (rig.actuators, rig.sensors) != (model.inputs, model.outputs):
        raise InputError(
            f"{name} has {model.inputs} inputs and {model.outputs} outputs, but the rig has {rig.actuators} and "
            f"{rig.sensors}; correct the rig's channels."
        )
    check_rate(model, rig.rate)
    limits.DELAY.check((model.delay + rig.latency) * rig.rate, name)
    strengths = np.linalg.svd(model.static_gain(), compute_uv=False)
    if not strengths[-1] > strengths[0] / _WORST_CONDITION > 1e-100:
        raise InputError(f"{name} cannot move each axis on its own; check the wiring, and identify it again.")
    if model.rig and abs(model.rig.latency - rig.latency) * rig.rate > 1e-3:
        log.warning("%s has the latency of the rig that it was identified through, which is not this rig's.", name)
    low, high = rig.voltage_range
    if min(operator.least_slope(low, high) for operator in model.hysteresis) <= 0:
        raise InputError(
            f"{name} has no hysteresis inverse over the rig's {low:g} to {high:g} V; identify it over that."
        )
    return in_unit(model, rig.sensor.unit), rig


def _compile_mpc(controller: str, settings: MpcSettings, model: Model, rig: Rig) -> Plan:
    system, plants = sampled_model(model, rig, settings), Plants(model, rig)
    settings = tune_mpc(settings, system, plants, model, rig)
    condensed = condense(
        make_observer(system, settings),
        settings,
        centring_weight(model.static_gain()),
        limit_slew=bool(rig.limits.slew),
    )
    if not all(np.isfinite(matrix).all() for matrix in condensed.tables.values()):
        raise np.linalg.LinAlgError
    form = planner_form(condensed.tables, system.period)
    tables = condensed.tables
    tables |= smoothing_filters(form, plants) if settings.learn else {"smoothing": np.zeros(0)}
    return Plan(controller, settings, model, rig, tables, condensed.matrices, review_loop(form, plants))


def _compile_baseline(controller: str, settings: Any, model: Model, rig: Rig) -> Plan:
    def build(settings: Any) -> Plan:
        return Plan(
            controller,
            settings,
            model,
            rig,
            dim.make_tables(settings, model, rig) if isinstance(settings, DimSettings) else {},
        )

    plan = build(tune_baseline(settings, build, model, rig))
    if not (form := plan.linear_form()):
        return plan
    return replace(plan, review=review_loop(form, Plants(model, rig)))


def compile_plan(
    model: Model,
    controller: str = "mpc",
    *,
    rig: Rig | None = None,
    trajectory: Trajectory | None = None,
    allow_unstable: bool = False,
    **settings: Any,
) -> Plan:
    """Tune what `settings` leave open, precompute all that does not change, and review the result.

    Raises CheckError if the loop is unstable, unless that is allowed; `paper` only warns.
    """
    check_kinds(model=(model, Model), rig=(rig, Rig), trajectory=(trajectory, Trajectory))
    chosen = parse_settings(controller, settings, "compile")
    model, rig = _suited(model, rig)
    if trajectory and trajectory.is_voltage:
        raise InputError(
            f"the trajectory '{trajectory.name}' is open-loop voltage; `pfsm run` plays it without a plan."
        )
    trajectory = trajectory and fitted_to(trajectory, rig)
    try:
        with threadpool_limits(1), np.errstate(all="ignore"):  # the same numbers on any number of cores
            compile_one = _compile_mpc if isinstance(chosen, MpcSettings) else _compile_baseline
            plan = compile_one(controller, chosen, model, rig)
    except np.linalg.LinAlgError as error:
        raise InputError("these settings make the design singular; leave some for compile to choose.") from error
    if plan.review.get("stable") is False:
        message = f"the loop is unstable on the model (pole radius {plan.review['pole_radius']:.4f})"
        if controller != "paper" and not allow_unstable:
            gentler = "raise --rho" if isinstance(chosen, MpcSettings) else "lower the gains"
            raise CheckError(f"{message}; leave the tuning to compile, {gentler}, or add --allow-unstable.")
        log.warning("%s; expect a limit cycle. A larger --rho steadies an MPC.", message)
    elif plan.review.get("stable_within_margin") is False:
        log.warning("the loop is stable on the model, but not with its gain or latency a little off.")
    if trajectory:
        plan = replace(plan, trajectory=trajectory, review=plan.review | review_trajectory(plan, trajectory))
    return plan
