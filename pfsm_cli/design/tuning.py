"""Tunes any controller: minimise the simulated tracking error on the model and its variants."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize

from pfsm_cli.arrays import Array
from pfsm_cli.control.plan import Plan
from pfsm_cli.control.settings import Brief, TuningRange, open_searches, rounded
from pfsm_cli.design import margin
from pfsm_cli.design.closed_loop import STABLE_RADIUS, Plants, pole_radius
from pfsm_cli.design.perturbed_plants import GAIN_MARGIN
from pfsm_cli.design.review import with_loop_review
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.sampling import sample_exactly
from pfsm_cli.rig import LATENCY_MARGIN, Rig
from pfsm_cli.runtime.simulating.simulation import simulate
from pfsm_cli.trajectories.generate import make_trajectory
from pfsm_cli.trajectories.trajectory import Trajectory

log = logging.getLogger(__name__)

_TONES = (1 / 200, 1 / 40, 1 / 10)  # over the rate: the paper's 10, 50 and 200 Hz
_TICKS = 600
_EVALUATIONS = 30  # per open setting
_START_SHIFTS = (0, -1.5, -3, -4.5, -6)  # in logarithms; the usual start may lie where every run is stopped
_STOPPED = 10.0  # the error charged for a run that a guard stopped
_RULED_OUT = 100.0  # the least cost of a loop that is unstable or outside the margin, above that of any other
_LATE_WEIGHT = 3  # of a run's last third, so that a slowly growing oscillation is not overlooked


def _variants(model: Model, rig: Rig) -> list[Model]:
    """Gain high and latency long are the directions that destabilise. A sampled model can only vary in gain."""
    model = replace(model, sensor_offset=0 * model.sensor_offset, level_dependence=None)
    later = model.delay + (0 if model.rate else LATENCY_MARGIN / rig.rate)
    return [
        model,
        replace(model, dynamics=model.dynamics.scaled(1 + GAIN_MARGIN), delay=later),
        replace(model, dynamics=model.dynamics.scaled(1 - GAIN_MARGIN)),
    ]


class _Course:
    """Three sines and a step, well within the mirror's reach, on three variants of the model."""

    def __init__(self, model: Model, rig: Rig) -> None:
        travel = np.abs(model.static_gain()).max(axis=1) * np.ptp(rig.voltage_range) / 2
        centre = np.clip(model.rest, *rig.angle_limits)
        room = np.abs(rig.angle_limits - centre).min(axis=0)
        self.amplitude = np.minimum(0.6 * travel, 0.8 * room + 0.01 * rig.half_range)
        common: dict[str, Any] = {"rig": rig, "amp": self.amplitude, "offset": centre, "duration": _TICKS / rig.rate}
        self.trajectories = [make_trajectory("sine", freq=tone * rig.rate, **common) for tone in _TONES]
        self.trajectories.append(make_trajectory("step", at=_TICKS / rig.rate / 6, **common))
        self.plants = _variants(model, rig)

    def _error(self, plan: Plan, trajectory: Trajectory, plant: Model) -> float:
        run = simulate(plan, trajectory, plant=plant)
        if run.status != "complete":
            return _STOPPED
        error = (run.read("reference") - run.read("angle"))[round(run.period or 0) :] / self.amplitude
        weights = np.where(np.arange(len(error)) > 2 * len(error) / 3, _LATE_WEIGHT, 1)
        return float(np.sqrt(np.average(error**2, axis=0, weights=weights).mean()))

    def cost(self, plan: Plan) -> float:
        """The mean logarithm, over the trajectories, of the worst relative error on any variant."""
        errors = np.array([[self._error(plan, each, plant) for plant in self.plants] for each in self.trajectories])
        return float(np.log(errors.max(axis=1) + 1e-9).mean() + (errors == _STOPPED).sum())


def tuned(
    draft: Plan, build: Callable[[Plan], Plan] = replace, keeps_margin: bool = False, **ranges: TuningRange
) -> Plan:
    """With the open settings chosen by Nelder and Mead's search, in logarithms, with a fixed budget.

    `build` adds the tables that go with a plan's settings, and `ranges` open further settings. A linear controller
    that need not keep the margin must still be stable on each variant: a slow divergence does not show in a short run.
    """
    searches, model, rig = open_searches(draft.settings) | ranges, draft.model, draft.rig
    if not searches:
        return with_loop_review(build(draft))
    course = _Course(model, rig)
    sampled = [sample_exactly(plant, rig.rate, rig.latency) for plant in course.plants]
    plants = Plants(model, rig) if keeps_margin else None

    def chosen(logarithms: Array) -> Plan:
        values: dict[str, Any] = dict(zip(searches, map(rounded, np.exp(logarithms)), strict=True))
        return build(replace(draft, settings=replace(draft.settings, **values)))

    def cost(logarithms: Array) -> float:
        plan = chosen(logarithms)
        if form := plan.linear_form():
            radius = max(pole_radius(system, form) for system in sampled)
            if radius >= STABLE_RADIUS:
                return _RULED_OUT**2 * radius
            violation = margin.violation(plants, form, plants.close(form)) if plants else 0
            if violation > 1:
                return _RULED_OUT * min(violation, _RULED_OUT)
        return course.cost(plan)

    usual, least, most = np.log(list(searches.values())).T
    start = min((np.clip(usual + shift, least, most) for shift in _START_SHIFTS), key=cost)
    options = {"maxfev": _EVALUATIONS * len(start), "initial_simplex": start + np.eye(len(start) + 1, len(start))}
    found = optimize.minimize(cost, start, method="Nelder-Mead", bounds=optimize.Bounds(least, most), options=options)
    if plants and found.fun >= _RULED_OUT:
        log.warning(margin.NOT_KEPT)
    return with_loop_review(chosen(found.x))


def design(draft: Plan, brief: Brief) -> Plan:
    """For a controller that has none of its own."""
    return tuned(draft)
