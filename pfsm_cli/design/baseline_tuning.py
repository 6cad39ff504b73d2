"""One procedure for all four baselines: minimise the simulated tracking error on the model and its variants."""

import dataclasses
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize

from pfsm_cli.arrays import Array
from pfsm_cli.control.plan import Plan
from pfsm_cli.design.closed_loop import STABLE_RADIUS, pole_radius
from pfsm_cli.design.stress import GAIN_MARGIN
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.sampling import sample_exactly
from pfsm_cli.rig import LATENCY_MARGIN, Rig
from pfsm_cli.runtime.simulation import simulate
from pfsm_cli.trajectories.generate import make_trajectory

_TONES = (1 / 200, 1 / 40, 1 / 10)  # over the rate: the paper's 10, 50 and 200 Hz
_TICKS = 600
_EVALUATIONS = 30  # per open setting
_STOPPED = 10.0  # the error charged for a run that a guard stopped
_UNSTABLE = 100.0  # the cost of an unstable loop, above that of any stable one


def _variants(model: Model, rig: Rig) -> list[Model]:
    """Gain high and latency long are the directions that destabilise. A sampled model can only vary in gain."""
    later = model.delay + (0 if model.rate else LATENCY_MARGIN / rig.rate)
    return [
        model,
        replace(model, dynamics=model.dynamics.scaled(1 + GAIN_MARGIN), delay=later),
        replace(model, dynamics=model.dynamics.scaled(1 - GAIN_MARGIN)),
    ]


def tune_baseline(settings: Any, build: Callable[[Any], Plan], model: Model, rig: Rig) -> Any:
    """`settings` with the open ones chosen by Nelder and Mead's search, in logarithms.

    The cost is the geometric mean, over three sines and a step, of the worst relative error on any variant.
    """
    searched = {f.name: f.metadata["search"] for f in dataclasses.fields(settings) if getattr(settings, f.name) is None}
    if not searched:
        return settings
    travel = np.abs(np.diag(model.static_gain())) * np.ptp(rig.voltage_range) / 2
    centre = np.clip(model.rest, *rig.angle_limits)
    amplitude = np.minimum(0.6 * travel, 0.8 * np.abs(rig.angle_limits - centre).min(axis=0) + 0.01 * rig.half_range)
    common: dict[str, Any] = {"rig": rig, "amp": amplitude, "offset": centre, "duration": _TICKS / rig.rate}
    trajectories = [make_trajectory("sine", freq=tone * rig.rate, **common) for tone in _TONES]
    trajectories.append(make_trajectory("step", at=_TICKS / rig.rate / 6, **common))
    plants = _variants(replace(model, sensor_offset=0 * model.sensor_offset), rig)
    sampled = [sample_exactly(plant, rig.rate, rig.latency) for plant in plants]

    def chosen(logarithms: Array) -> Any:
        return replace(
            settings, **{name: float(f"{v:.3g}") for name, v in zip(searched, np.exp(logarithms), strict=True)}
        )

    def cost(logarithms: Array) -> float:
        plan, errors = build(chosen(logarithms)), np.full((len(trajectories), len(plants)), _STOPPED)
        if form := plan.linear_form():  # a slow divergence does not show in a short run
            radius = max(pole_radius(system, form) for system in sampled)
            if radius >= STABLE_RADIUS:
                return _UNSTABLE * radius
        for (i, j), _ in np.ndenumerate(errors):
            run = simulate(plan, trajectories[i], plant=plants[j])
            if run.status == "complete":
                error = (run.read("reference") - run.read("angle"))[round(run.period or 0) :]
                # The last third counts thrice, so that a slowly growing oscillation is not overlooked.
                weights = np.where(np.arange(len(error)) > 2 * len(error) / 3, 3, 1)
                errors[i, j] = np.sqrt(np.average((error / amplitude) ** 2, axis=0, weights=weights).mean())
        return float(np.log(errors.max(axis=1) + 1e-9).mean() + (errors == _STOPPED).sum())

    start, least, most = np.log(list(searched.values())).T
    # A slow start and a lively one: the lively one may lie where every run is stopped.
    start = min((np.clip(start + shift, least, most) for shift in (0, -1.5, -3)), key=cost)
    options = {"maxfev": _EVALUATIONS * len(start), "initial_simplex": start + np.eye(len(start) + 1, len(start))}
    found = optimize.minimize(cost, start, method="Nelder-Mead", bounds=optimize.Bounds(least, most), options=options)
    return chosen(found.x)
