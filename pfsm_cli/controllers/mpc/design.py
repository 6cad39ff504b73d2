"""Tunes what the MPC's settings leave open, and precomputes its tables."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.plan import Plan
from pfsm_cli.control.settings import Brief, Tables
from pfsm_cli.controllers.mpc import tracking_design
from pfsm_cli.controllers.mpc.condense import condense, cost_weights
from pfsm_cli.controllers.mpc.learning_filter import q_filters
from pfsm_cli.controllers.mpc.observer import make_observer, sampled_model
from pfsm_cli.controllers.mpc.observer_tuning import tune_observer
from pfsm_cli.controllers.mpc.predictor_design import predictor_designs
from pfsm_cli.controllers.mpc.predictor_margin import allowed_regions, binding_bound
from pfsm_cli.controllers.mpc.settings import MpcSettings
from pfsm_cli.controllers.mpc.tracking_design import Planner
from pfsm_cli.controllers.mpc.unconstrained import planner_form, whole_form
from pfsm_cli.controllers.mpc.voltage_bounds import make_budget
from pfsm_cli.design import margin
from pfsm_cli.design.closed_loop import Plants
from pfsm_cli.design.jitter import review_jitter, with_sensor_noise
from pfsm_cli.design.review import review_loop
from pfsm_cli.errors import CheckError
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig


class _Tuned(NamedTuple):
    settings: MpcSettings  # with none left open
    predictor: Tables  # empty with another observer
    plants: Plants
    limited_by: str | None = None  # what holds the predictor back


def _tune_predictor(
    settings: MpcSettings, planner: Planner, model: Model, rig: Rig, jitter: Array | None
) -> _Tuned | None:
    """Tracking first, and then the feedback around it. None if no predictor keeps the margin."""
    settings = tracking_design.tune_tracking(settings, planner)
    tables = planner.tables(settings)
    without_feedback = planner_form(tables, planner.system.period)
    plants = Plants(model, rig, without_feedback)
    allowed = allowed_regions(without_feedback, planner.system, plants, make_budget(model, rig, jitter))
    as_read = None if jitter is None else with_sensor_noise(jitter, model, rig)
    for predictor in predictor_designs(allowed, as_read, settings.adapt, rig.rate):
        form = whole_form(tables | predictor, planner.system.period)
        responses = plants.close(form)
        if margin.violation(plants, form, responses) <= 1:  # the design saw only its own few frequencies
            return _Tuned(settings, predictor, plants, binding_bound(allowed, plants, responses))
    return None


def _tune_mpc(given: MpcSettings, planner: Planner, model: Model, rig: Rig, jitter: Array | None) -> _Tuned:
    given = tracking_design.with_horizon(given, planner.system)
    settings = tracking_design.with_observer(given, jitter is not None)
    if settings.observer == "forecast":
        if tuned := _tune_predictor(settings, planner, model, rig, jitter):
            return tuned
        if given.observer or settings.adapt or jitter is not None:
            raise CheckError("no disturbance predictor keeps the margin; compile with no flags, or identify again.")
        settings = replace(given, observer="disturbance")  # this one can be slowed down as far as need be
    plants = Plants(model, rig)
    noise = float(np.mean(model.noise / (rig.half_range / 2)))  # over the rms of a usual sine
    return _Tuned(tune_observer(settings, planner, plants, noise), {}, plants)


def design(draft: Plan, brief: Brief) -> Plan:
    jitter = brief.jitter
    settings, model, rig = cast(MpcSettings, draft.settings), draft.model, draft.rig
    system, weights = sampled_model(model, rig, settings), cost_weights(model)
    gain = float(np.linalg.norm(weights.errors[:, None] * model.static_gain(), 2))
    settings, predictor, plants, limited_by = _tune_mpc(settings, Planner(system, weights, gain), model, rig, jitter)
    condensed = condense(make_observer(system, settings), settings, weights, limit_slew=bool(rig.limits.slew))
    tables = condensed.tables | predictor
    if not all(np.isfinite(table).all() for table in tables.values()):
        raise np.linalg.LinAlgError
    form = whole_form(tables, system.period)
    tables |= q_filters(form, plants) if settings.learn else {"smoothing": np.zeros(0)}
    plan = Plan(draft.controller, settings, model, rig, tables, condensed.matrices, review_loop(form, plants))
    if limited_by:
        plan.review["feedback_limited_by"] = limited_by
    return plan if jitter is None else replace(plan, review=plan.review | review_jitter(plan, jitter))
